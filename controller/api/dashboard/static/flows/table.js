// The table of flows. The controller searches and pages, however many flows there are.

import { byId, fill, setAttributes } from "../dom.js";
import { known } from "../state.js";
import { isOpen } from "../tabs.js";
import { plain } from "../wording.js";
import { flowRow } from "./row.js";

const PAGE = 50;
const NONE = "No flows yet. Pick two ends, set a rate and request one.";
let cursors = []; // the `after` of each page up to this one

export function setUpTable() {
  const turnTo = (wanted) => {
    cursors = wanted;
    byId("flows-table").scrollTop = 0;
  };
  byId("flows-search").oninput = byId("flows-state").oninput = () => turnTo([]);
  byId("flows-back").onclick = () => turnTo(cursors.slice(0, -1));
  byId("flows-next").onclick = () =>
    known.page.answer && turnTo([...cursors, known.page.answer.next]);
}

export function drawTable() {
  const search = byId("flows-search").value.trim() || null;
  const state = byId("flows-state").value || null;
  if (known.page.answer?.flows.length === 0) cursors.pop();
  const { answer, problem, latest } = known.page.ask({
    limit: PAGE,
    search,
    state,
    after: cursors.at(-1),
  });
  if (!isOpen("flows-tab")) return;
  const { flows = [], total = 0, next = null } = latest.value ?? {};
  setAttributes(byId("flows-table"), { "aria-busy": !answer && !problem });
  fill(byId("flows-rows"), ...flows.map(flowRow));

  const [first, all] = [cursors.length * PAGE, total.toLocaleString("en")];
  const isPaged = next !== null || first > 0;
  fill(byId("flows-range"), isPaged ? `${first + 1}–${first + flows.length} of ${all}` : all);
  Object.assign(byId("flows-back"), { hidden: !isPaged, disabled: first === 0 });
  Object.assign(byId("flows-next"), { hidden: !isPaged, disabled: next === null });
  fill(
    byId("flows-none"),
    problem ? plain(problem.message) : search || state ? "No flow matches." : NONE,
  );
  byId("flows-none").hidden = flows.length > 0 || !(answer || problem);
}

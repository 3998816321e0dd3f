// The dialog that asks before a change that no form previews. It is drawn like every other panel, so
// it follows the controller for as long as it is open.

import { Change } from "./change.js";
import { button, byId, fill, html } from "./dom.js";
import { drawNow, known, redraw } from "./state.js";

// A search for a better arrangement is too costly to repeat unasked.
const change = new Change({ refresh: "never" });
let asked = null;

/** `describe(preview, answer)` gives the `title` and the `parts` to show, and the `request` with its
 * button's `verb`. With `staysOpen` it is then shown the change's answer. */
export function openDialog(describe, { staysOpen = false } = {}) {
  asked = { describe, staysOpen };
  drawNow();
  byId("dialog").showModal();
}

function close() {
  asked = null;
  byId("dialog").close();
}

async function confirm() {
  const mine = asked;
  const { answer, isLost } = await change.make();
  if (mine !== asked) return;
  if (answer && mine.staysOpen) mine.answer = answer;
  else if (answer || isLost) close();
}

export function setUpDialog() {
  byId("dialog").onclose = () => {
    if (!byId("dialog").open) asked = null;
    redraw();
  };
}

export function drawDialog() {
  const describe = () => asked?.describe(change.preview, asked.answer);
  change.offer(describe()?.request ?? null);
  if (!asked) return known.doomed.ask(null);
  const { title, parts, verb, isHarmful } = describe();
  const kind = isHarmful ? "primary harmful" : "primary";
  // The second click of a double click may land on either button, and must press neither.
  const once = (action) => (event) => event.detail < 2 && action();
  fill(
    byId("dialog"),
    html("h2", { id: "dialog-title" }, title),
    html("div", { id: "dialog-words", role: "status" }, change.failure, ...parts),
    html(
      "div",
      { class: "buttons" },
      button("Close", once(close), { id: "dialog-close", autofocus: "" }),
      verb && button(verb, once(confirm), { id: "dialog-confirm", class: kind, ...change.button }),
    ),
  );
}

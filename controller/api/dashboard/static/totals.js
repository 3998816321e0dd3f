// The page's header: the counts, and who is signed in.

import { hasToken } from "./api.js";
import { button, byId, fill, html, setAttributes } from "./dom.js";
import { known, network } from "./state.js";
import { count, formatRate } from "./units.js";

function describeProject({ name, used_bps: used, max_rate_bps: quota }) {
  return `Project ${name}: ${formatRate(used)} ${quota === null ? "in use" : `of ${formatRate(quota)}`}`;
}

export function drawCaller() {
  const { role, project } = known.caller.answer ?? {};
  fill(byId("caller"), project ? describeProject(project) : role === "reader" && "Read only");
  setAttributes(document.body, { "data-role": role });
  byId("sign-out").hidden = !hasToken();
}

/** `showUnfit` is for a click. */
export function drawTotals(bookings, showUnfit) {
  if (!known.topology.latest.value) return;
  const scheduled = bookings.filter(({ flow }) => flow.state === "scheduled").length;
  const unfit = bookings.filter((booking) => booking.isUnfit).length;
  const waiting = (known.waiting.answer?.total ?? 0) - unfit;
  const [switches, cables] = [[...network().switches.values()], [...network().cables.values()]];
  const cablesWith = (test) => cables.filter((cable) => cable.links.some(test)).length;
  const down = cablesWith((link) => link.state !== "up");
  const short = cablesWith((link) => link.shortfall_bps);
  const stuck = cablesWith((link) => link.drained && link.reserved_bps);
  const faulty = switches.filter((each) => each.state !== "up").length;
  const sizes = [
    count(switches.length, "switch", "switches"),
    count(cables.length, "link"),
    count(network().hosts.size, "host"),
    scheduled && `${count(scheduled, "flow")} scheduled`,
  ];
  const alarms = [
    faulty && count(faulty, "switch fault"),
    down && `${count(down, "link")} down`,
    short && `${count(short, "link")} falling short`,
    stuck && `${count(stuck, "drained link")} in use`,
    waiting > 0 && `${count(waiting, "flow")} waiting`,
  ];
  const unfitWords = count(unfit, "booking no longer fits", "bookings no longer fit");
  fill(
    byId("totals"),
    ...sizes.filter(Boolean).map((text) => html("li", {}, text)),
    ...alarms.filter(Boolean).map((text) => html("li", { class: "alarm" }, text)),
    unfit && html("li", {}, button(unfitWords, showUnfit, { class: "state unfit" })),
  );
}

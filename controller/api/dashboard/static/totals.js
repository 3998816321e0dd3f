// The counts in the page's header.

import { byId, fill, html } from "./dom.js";
import { count } from "./units.js";

/** `waiting` counts the flows without a route, bookings too. `showUnfit` is for a click. */
export function showTotals(network, waiting, bookings, showUnfit) {
  const scheduled = bookings.filter(({ flow }) => flow.state === "scheduled").length;
  const unfit = bookings.filter((booking) => booking.isUnfit).length;
  const [switches, cables] = [[...network.switches.values()], [...network.cables.values()]];
  const down = cables.filter((cable) => cable.links.some((link) => link.state !== "up")).length;
  const short = cables.filter((cable) => cable.links.some((link) => link.shortfall_bps)).length;
  const faulty = switches.filter((each) => each.state !== "up").length;
  const sizes = [
    count(switches.length, "switch", "switches"),
    count(cables.length, "link"),
    count(network.hosts.size, "host"),
    scheduled && `${count(scheduled, "flow")} scheduled`,
  ];
  const alarms = [
    faulty && count(faulty, "switch fault"),
    down && `${count(down, "link")} down`,
    short && `${count(short, "link")} falling short`,
    waiting > unfit && `${count(waiting - unfit, "flow")} waiting`,
  ];
  const unfitWords = count(unfit, "booking no longer fits", "bookings no longer fit");
  fill(
    byId("totals"),
    ...sizes.filter(Boolean).map((text) => html("li", {}, text)),
    ...alarms.filter(Boolean).map((text) => html("li", { class: "alarm" }, text)),
    unfit &&
      html("li", {}, html("button", { class: "state unfit", onclick: showUnfit }, unfitWords)),
  );
}

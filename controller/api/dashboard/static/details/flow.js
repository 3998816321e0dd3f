// The selected flow: what it is, whether it delivers, and what has happened to it.

import { Problem, call, flowPath } from "../api.js";
import { box, button, facts, html, small } from "../dom.js";
import { eventItem } from "../feed.js";
import { askToRemove } from "../flows/removal.js";
import * as words from "../flows/words.js";
import { refusal } from "../refusal.js";
import { known, mayChange, network, redraw, view } from "../state.js";
import { now } from "../time/clock.js";
import { DAY, formatMoment, formatTime, formatWindow, windowOf } from "../time/moments.js";
import { count, formatRate } from "../units.js";
import { nameOfEnd } from "../wording.js";
import { rateChart } from "./rate-chart.js";
import { resizeForm } from "./resize.js";

const pathOf = (flow) => JSON.stringify([flow.route?.links, flow.delivery.where]);
const formatAge = (moment) => (now() - moment < DAY / 2 ? formatTime : formatMoment)(moment);

const describeMove = ({ at, route }) =>
  html(
    "p",
    {},
    route ? network().describeRoute(route) : "waits",
    small(`from ${formatMoment(Date.parse(at))}`),
  );

async function check(flow) {
  const mine = (view.selected.check = { path: pathOf(flow) });
  try {
    mine.answer = await call("POST", `${flowPath(flow.id)}/check`);
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
    mine.problem = problem;
  }
  mine.at = now();
  redraw();
}

/** The last check, for as long as the flow has the route that was checked. */
function checked(flow) {
  const { path, answer, problem, at } = view.selected.check ?? {};
  if (path !== pathOf(flow)) return null;
  if (problem) return refusal(problem);
  if (!answer) return html("p", { class: "hint" }, "Probing each hop…");
  const hop = ({ dpid, sent, arrived }) => `${network().name(dpid)} ${arrived}/${sent}`;
  return box(
    answer.delivers ? "granted" : "problem",
    `Checked at ${formatTime(at)}`,
    words.deliveryWords(answer.delivery),
    ...answer.paths.flatMap(({ reverse, hops, mtu, hosts_mtu: wanted }) => [
      `Probes ${reverse ? "back" : "that arrived"}: ${hops.map(hop).join(", ")}`,
      mtu !== null && mtu < wanted && `Only packets of up to ${mtu} bytes get through.`,
    ]),
  );
}

function describe(flow, time) {
  const { id, route, backup, measured } = flow;
  const [window, isActive] = [windowOf(flow), flow.state === "active"];
  const events = known.history.answer?.events ?? [];
  const addresses =
    [flow.src, flow.dst].some((end) => nameOfEnd(end) !== end) && `${flow.src} → ${flow.dst}`;
  return [
    html(
      "p",
      {},
      words.stateBadge(flow),
      " ",
      html("b", { class: "rate" }, formatRate(flow.rate_bps)),
      ...words.troubles(flow),
    ),
    facts({
      Packets: [words.packets(flow), small(addresses)],
      Project: flow.project,
      When: (window.start || window.end) && formatWindow(window),
      Route: route && html("span", { class: "path" }, network().describeRoute(route)),
      Backup: backup && network().describeRoute(backup),
      Detours: flow.moves?.length && flow.moves.map(describeMove),
      Options: words.traits(flow),
      Delivery: isActive && words.deliveryWords(flow.delivery),
      Measured: measured && words.measuredRate(measured),
      Dropped: measured?.dropped_packets && count(measured.dropped_packets, "packet"),
    }),
    rateChart(flow),
    html(
      "div",
      { class: "buttons" },
      isActive && mayChange() && button("Check", () => check(flow)),
      window.start > now() && button("Show its start", () => time.go(window.start)),
      mayChange() &&
        button(window.start > now() ? "Cancel booking" : "Remove", () => askToRemove(id)),
    ),
    html("output", { id: "check" }, checked(flow)),
    events.length && html("h3", {}, "History"),
    html("ol", { id: "history", class: "events" }, ...events.map((x) => eventItem(x, formatAge))),
  ];
}

export function flowDetails(id, time) {
  const flow = known.selected.answer;
  const { form, value, problem } = resizeForm(flow);
  const none = html(
    "p",
    { class: "hint" },
    flow === null ? "This flow has ended, or was removed." : "…",
  );
  return {
    title: `Flow ${id}`,
    parts: flow ? describe(flow, time) : [none],
    form: flow !== null && mayChange() && form,
    marks: words.marksOf(value ?? flow, problem),
  };
}

// The planner's answer in words: a route, a new flow, or why there is none.

import { html } from "./dom.js";
import { refusal } from "./refusal.js";
import { formatMoment, formatWindow, windowOf } from "./time/moments.js";
import { count, formatLimit, formatRate } from "./units.js";

const HINT =
  "Pick two hosts or two switches on the map, or type their names. Then drag the slider.";
const CUT_SHORT = "There may be wider routes: the search for them would take too long.";

const lines = (kind, title, ...rest) =>
  html(
    "div",
    { class: kind },
    html("b", {}, title),
    ...rest.filter(Boolean).map((x) => html("p", {}, x)),
  );

const names = (flows) =>
  flows
    .map(({ id, yields_at: from }) => (from ? `${id} from ${formatMoment(Date.parse(from))}` : id))
    .join(", ");

function granted(flow) {
  const verb = flow.state === "scheduled" ? "Booked" : "Reserved";
  return lines(
    "granted",
    `${verb} ${formatRate(flow.rate_bps)} for flow ${flow.id}`,
    (flow.start_at || flow.end_at) && formatWindow(windowOf(flow)),
    flow.moved?.length && `It moved ${names(flow.moved)}.`,
    flow.displaced?.length && `It displaced ${names(flow.displaced)}.`,
  );
}

/** With a `moment`, the answer is about that instant and not about the request. The `offers` are
 * `useRate(text)` and `startAt(moment)`. */
export function describeAnswer(network, answer, offers) {
  const { flow, problem, route, backup, displaced, moved, frontier, moment, overlap } = answer;
  if (problem) return refusal(network, problem, offers);
  if (flow) return granted(flow);
  if (!frontier) return html("p", { class: "hint" }, HINT);
  const then = moment ? ` at ${formatMoment(moment)}` : "";
  const cutShort = answer.omitted?.includes("frontier") && CUT_SHORT;
  if (!route) {
    const widest = !cutShort && frontier.at(-1)?.bottleneck_bps;
    const room = widest && `The widest has room for ${formatLimit(widest)}.`;
    return lines("problem", `No route fits${then}`, room, overlap, cutShort);
  }
  const isFree = route.bottleneck_bps && !displaced?.length && !moved?.length;
  const room = isFree ? `, room for ${formatLimit(route.bottleneck_bps)}` : "";
  const offer = { type: "button", value: moment, onclick: () => offers.startAt(moment) };
  return lines(
    "found",
    count(route.hops, "hop") + room + then,
    network.describeRoute(route),
    backup && `Backup: ${network.describeRoute(backup)}`,
    moved?.length && `It would move ${names(moved)}.`,
    displaced?.length && `It would displace ${names(displaced)}.`,
    cutShort,
    moment && html("button", offer, `Book from ${formatMoment(moment)}`),
  );
}

// What a request would get, or has got, in words.

import { box, button } from "../dom.js";
import { stateWord } from "../flows/words.js";
import { network, select } from "../state.js";
import { formatMoment, formatWindow, windowOf } from "../time/moments.js";
import { count, formatLimit, formatRate } from "../units.js";
import { plain } from "../wording.js";

const names = (flows) =>
  flows
    .map(({ id, yields_at: from }) => (from ? `${id} from ${formatMoment(Date.parse(from))}` : id))
    .join(", ");

const routeLines = ({ route, backup }) => [
  route && network().describeRoute(route),
  backup && `Backup: ${network().describeRoute(backup)}`,
];

/** The dry run of a request or a change. `room` is what its route has free, if that is known. */
export function previewed(flow, room) {
  const { route, displaced = [], moved = [], yields_at: yields } = flow;
  const isHarmless = !displaced.length && !moved.length;
  const free = isHarmless && room ? `, room for ${formatLimit(room)}` : "";
  return box(
    isHarmless && route ? "found" : "notice",
    route ? count(route.hops, "hop") + free : "It would wait",
    ...routeLines(flow),
    flow.detail && plain(flow.detail),
    moved.length && `It would move ${names(moved)}.`,
    displaced.length && `It would displace ${names(displaced)}.`,
    flow.moves?.length && "It would take a detour during maintenance.",
    yields && `It would give way ${formatMoment(Date.parse(yields))}.`,
  );
}

/** A button's words, which say so if other flows would pay for it. */
export function warned(words, { displaced = [], moved = [] } = {}) {
  if (displaced.length) return `${words}, displace ${displaced.length}`;
  return moved.length ? `${words}, move ${moved.length}` : words;
}

/** The flow as it is now, and whom its request moved or displaced. */
export function requested(flow, { moved, displaced }) {
  const verb = flow.state === "scheduled" ? "Booked" : flow.reserve ? "Reserved" : "Routed";
  const title = flow.route
    ? `${verb} ${formatRate(flow.rate_bps)} for flow ${flow.id}`
    : `Flow ${flow.id} ${flow.state === stateWord(flow) ? "is waiting" : "no longer fits"}`;
  return box(
    flow.route ? "granted" : "problem",
    title,
    ...routeLines(flow),
    flow.detail && plain(flow.detail),
    (flow.start_at || flow.end_at) && formatWindow(windowOf(flow)),
    moved?.length && `It moved ${names(moved)}.`,
    displaced?.length && `It displaced ${names(displaced)}.`,
    button("Details", () => select({ flow: flow.id })),
  );
}

/** What is free at one later instant. That is no preview, so it offers to make it one. */
export function foreseen(found, moment, { steps = [], isCutShort } = {}, startAt) {
  const then = `at ${formatMoment(moment)}`;
  const { route } = found;
  if (!route) {
    const widest = !isCutShort && steps.at(-1)?.bottleneck_bps;
    const room = widest && `The widest has room for ${formatLimit(widest)}.`;
    return box("problem", `No route fits ${then}`, room);
  }
  const room = route.bottleneck_bps ? `, room for ${formatLimit(route.bottleneck_bps)}` : "";
  return box(
    "found",
    `${count(route.hops, "hop")}${room} ${then}`,
    ...routeLines(found),
    button(`Book from ${formatMoment(moment)}`, () => startAt(moment)),
  );
}

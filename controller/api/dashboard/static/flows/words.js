// A flow in words and marks, for every panel that shows one.

import { html, small } from "../dom.js";
import { network } from "../state.js";
import { now } from "../time/clock.js";
import { formatLength, formatMoment, windowOf } from "../time/moments.js";
import { formatMeasured, shortRate } from "../units.js";
import { nameOfEnd, plain } from "../wording.js";

const STALE_MS = 4000;
const UNSHARED = { switches: "shares no switch", risks: "shares no risk" };

export function stateWord(flow) {
  if (flow.state === "waiting" && Date.parse(flow.start_at) > now()) return "no longer fits";
  return flow.state === "active" && !flow.confirmed ? "installing" : flow.state;
}

export function stateBadge(flow) {
  const word = stateWord(flow);
  return html("span", { class: `state ${word.includes(" ") ? "unfit" : word}` }, word);
}

export const traits = (flow) =>
  [
    flow.protect && (flow.protected ? "protected" : "no backup"),
    flow.protected && UNSHARED[flow.disjoint],
    flow.path?.length && "explicit path",
    flow.via?.length && `via ${flow.via.join(" ")}`,
    flow.avoid?.length && `avoids ${flow.avoid.join(" ")}`,
    flow.diverse_from?.length && `diverse from ${flow.diverse_from.join(" and ")}`,
    flow.priority && `priority ${flow.priority}`,
    flow.pinned && "pinned",
    flow.auto && `auto ${shortRate(flow.min_rate_bps)}–${shortRate(flow.max_rate_bps)}`,
    flow.reverse_rate_bps && `${shortRate(flow.reverse_rate_bps)} back`,
    flow.reserve === false
      ? "not reserved"
      : flow.state === "active" && !flow.policed && "not policed",
  ]
    .filter(Boolean)
    .join(", ");

/** Its ends and its match. */
export function packets({ match, src, dst }) {
  const end = (name, port) => (port === undefined ? name : `${name}:${port}`);
  const from = end(match.src_prefix ?? nameOfEnd(src), match.src_port);
  const to = end(match.dst_prefix ?? nameOfEnd(dst), match.dst_port);
  const labelled = (label, value) => (value === undefined ? undefined : `${label} ${value}`);
  const parts = [
    from,
    "→",
    to,
    match.proto,
    labelled("VLAN", match.vlan),
    labelled("DSCP", match.dscp),
  ];
  return parts.filter((part) => part !== undefined).join(" ");
}

/** The drained switch or link that a running flow could not leave. */
function stuckOn({ state, route }) {
  if (state !== "active") return null;
  const node = route.switches.map((dpid) => network().node(dpid)).find((each) => each?.drained);
  const link = route.links.find((each) =>
    network()
      .cable(each)
      ?.links.some((x) => x.drained),
  );
  return node?.label ?? (link && network().describeLink(link));
}

export function deliveryWords({ state, loss, where }) {
  const place = where ? ` at ${where.name}${where.rule ? `, by the rule ${where.rule}` : ""}` : "";
  if (state === "lossy")
    return `Loses ${Number((100 * loss).toPrecision(2))}% of its packets${place}`;
  if (state === "dead") return `Loses all its packets${place}`;
  return { ok: "Its packets arrive", idle: "It sends nothing", unknown: "Not known" }[state];
}

/** All that is wrong with it, a line for each. */
export function troubles(flow) {
  const [drained, isLosing] = [stuckOn(flow), ["lossy", "dead"].includes(flow.delivery?.state)];
  return [
    flow.detail && plain(flow.detail),
    drained && `Stuck on ${drained}, which is drained`,
    flow.hint ? plain(flow.hint) : isLosing && deliveryWords(flow.delivery),
    flow.yields_at && `gives way ${formatMoment(Date.parse(flow.yields_at))}`,
  ].map((line) => small(line, "trouble"));
}

/** Counters keep their last values while their switch is out of reach. */
export const isStale = (measured) => now() - Date.parse(measured.at) > STALE_MS;

export function measuredRate(measured) {
  if (!measured) return "–";
  const rate = formatMeasured(measured.rate_bps);
  if (!isStale(measured)) return rate;
  const age = formatLength(now() - Date.parse(measured.at));
  return html("span", { class: "stale" }, html("s", {}, rate), small(`${age} ago`));
}

/** For the map: of a flow, a preview or a lookup, and of a refusal. */
export function marksOf(flow, problem) {
  const marks = { limiting: problem?.limiting_links, stretch: problem?.stretch };
  if (!flow) return marks;
  const { src, dst, route, backup, state, start_at, end_at, yields_at } = flow;
  return {
    ...marks,
    ends: [src, dst].map((name) => network().find(name ?? "")?.key),
    route,
    backup,
    fault: flow.delivery?.where,
    window: windowOf({
      start_at: state === "active" ? null : start_at,
      end_at: yields_at ?? end_at,
    }),
  };
}

// The controller's messages in the page's words: its labels, its hosts' names and local times.

import { network } from "./state.js";
import { withLocalTimes } from "./time/moments.js";

const LABELS = {
  src: "From",
  dst: "To",
  id: "Name",
  project: "Project",
  rate: "Rate",
  min_rate: "Rate",
  max_rate: "Grow up to",
  reverse_rate: "Reverse rate",
  priority: "Priority",
  max_hops: "Most hops",
  max_latency_ms: "Most latency",
  avoid: "Avoid",
  via: "Via",
  path: "Path",
  diverse_from: "Diverse from",
  protect: "Protect",
  disjoint: "The backup shares",
  rearrange: "Move other flows",
  start_at: "Start",
  end_at: "End",
  duration_s: "Duration",
  proto: "Protocol",
  src_port: "Source port",
  dst_port: "Destination port",
  src_prefix: "Source subnet",
  dst_prefix: "Destination subnet",
  vlan: "VLAN",
  dscp: "DSCP",
};
const quoted = (name) => (Object.hasOwn(LABELS, name) ? `“${LABELS[name]}”` : name);
const PLAIN_NAMES = "protect|disjoint|via|path|avoid|rearrange|proto";

const REWORDINGS = [
  [/ (See|To name one: PUT) \/v1\/\S+$/, ""],
  [/ (in|against) \/v1\/topology/g, " on the map"],
  [/ \(see \/openapi\.json\)/g, ""],
  [/"auto", (.*) drop "reserve"/, "“Grow up to”, $1 tick “Reserve the rate”"],
  [/\bsrc and dst\b/g, "“From” and “To”"],
  [/^match needs/, "A protocol, port, VLAN, DSCP or subnet needs"],
  [/(^|; )(?:match\.)?(\w+)(?:\.\d+)?(?=: )/g, (_, before, name) => before + quoted(name)],
  [/(^|; )match: /g, "$1"],
  [/\bmatch\.(\w+)|(?<![\w-])[a-z]+(?:_[a-z]+)+(?![\w-])/g, (all, name) => quoted(name ?? all)],
  // These are everyday words too, so they count only where they must mean the field.
  [
    new RegExp(
      `(?<=^|\\b(?:[Dd]rop|[Cc]hange|[Uu]se|Check|with|in|along|passes|needs|and) )(${PLAIN_NAMES})(?![\\w-])`,
      "g",
    ),
    quoted,
  ],
  [/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase()],
  [
    /(?<![\w:])(?:[0-9a-f]{2}:){5}[0-9a-f]{2}(?![\w]|:\w)/g,
    (mac) => network().find(mac)?.label ?? mac,
  ],
];

export const plain = (message) =>
  REWORDINGS.reduce((text, [pattern, by]) => text.replace(pattern, by), withLocalTimes(message));

/** A flow's end, by its host's name if it has one under any of its addresses. */
export function nameOfEnd(text) {
  const node = network().find(text);
  return (node?.mac && node.name) || network().describeEnd(text);
}

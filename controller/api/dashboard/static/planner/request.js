// From the planner's form to what the API takes.

import { Problem } from "../api.js";
import { toWire } from "../time/moments.js";
import { formatRate, lacksUnit } from "../units.js";

const MATCH = ["proto", "src_port", "dst_port", "src_prefix", "dst_prefix", "vlan", "dscp"];
const LOOKUP = [
  "src",
  "dst",
  "reverse_rate",
  "max_hops",
  "avoid",
  "metric",
  "max_latency_ms",
  "protect",
  "disjoint",
  "via",
  "path",
  "diverse_from",
];
const WINDOW = ["start_at", "end_at", "duration_s"];
// A flow's id may have a comma in it.
const SEPARATORS = { avoid: ",", via: ",", path: /[,>]/, diverse_from: "\n" };
const RATES = ["rate", "reverse_rate", "max_rate"];
const NUMBERS = /^(priority|max_hops|max_latency_ms|proto|src_port|dst_port|vlan|dscp)$/;

/** The fields that are not at their defaults, by name. Text that is no number stays text, for the
 * controller to refuse: a browser's own number field would pass it over in silence. */
export function readFields(form) {
  const fields = {};
  for (const { name, type, value, checked, defaultChecked, disabled } of form.elements) {
    if (!name || disabled || !value.trim() || (type === "checkbox" && checked === defaultChecked))
      continue;
    if (name in SEPARATORS)
      fields[name] = value
        .split(SEPARATORS[name])
        .map((each) => each.trim())
        .filter(Boolean);
    else if (type === "checkbox") fields[name] = checked;
    else fields[name] = NUMBERS.test(name) && isFinite(value) ? Number(value) : value.trim();
  }
  return fields;
}

/** A Problem if this rate needs a unit. Its choices call `use(text)`. */
export function unitProblem(text, use) {
  if (!lacksUnit(text)) return null;
  const choice = (words) => ({ words: `Use ${words}`, choose: () => use(words) });
  const detail = `${text.trim()} has no unit, and would mean ${formatRate(Number(text))}.`;
  return new Problem({ detail, choices: ["M", "k", "bps"].map((x) => choice(text.trim() + x)) });
}

export const unitProblemOf = ({ elements }) =>
  RATES.map((name) => elements[name])
    .map((input) => unitProblem(input.value, (text) => (input.value = text)))
    .find(Boolean);

const only = (fields, keep) =>
  Object.fromEntries(Object.entries(fields).filter(([name]) => keep(name)));

export const asLookup = (fields) =>
  only(fields, (name) => LOOKUP.includes(name) || WINDOW.includes(name));

/** A lookup of one instant, whatever the window. */
export const asLookupAt = (fields, moment) => ({
  ...only(fields, (name) => LOOKUP.includes(name)),
  start_at: toWire(moment),
  end_at: toWire(moment + 1),
});

const NOT_OVER_TIME = ["metric", "protect", "disjoint"];

/** What /v1/availability takes, besides its span. */
export const asConstraints = (fields) =>
  only(fields, (name) => LOOKUP.includes(name) && !NOT_OVER_TIME.includes(name));

export function asFlow(fields) {
  return {
    ...only(fields, (name) => !MATCH.includes(name)),
    ...(fields.max_rate && { rate: "auto", min_rate: fields.rate }),
    match: only(fields, (name) => MATCH.includes(name)),
  };
}

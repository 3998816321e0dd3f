// From the planner's form to what the API takes.

import { toWire } from "./time/moments.js";

const MATCH = ["proto", "src_port", "dst_port", "src_prefix", "dst_prefix", "vlan", "dscp"];
const LOOKUP = [
  "src",
  "dst",
  "rate",
  "reverse_rate",
  "max_hops",
  "avoid",
  "metric",
  "max_latency_ms",
  "protect",
  "disjoint",
  "via",
  "diverse_from",
];
const WINDOW = ["start_at", "end_at", "duration_s"];
// A flow's id may have a comma in it.
const SEPARATORS = { avoid: ",", via: ",", diverse_from: "\n" };

/** The fields that are filled in, by name. */
export function readFields(form) {
  const fields = {};
  for (const { name, type, value, checked, disabled } of form.elements) {
    if (!name || disabled || !value.trim() || (type === "checkbox" && !checked)) continue;
    if (name in SEPARATORS)
      fields[name] = value
        .split(SEPARATORS[name])
        .map((each) => each.trim())
        .filter(Boolean);
    else fields[name] = type === "checkbox" || (type === "number" ? Number(value) : value.trim());
  }
  return fields;
}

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

const NOT_OVER_TIME = ["rate", "metric", "protect", "disjoint"];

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

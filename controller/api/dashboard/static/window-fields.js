// The planner's start, end and duration: local time in the form, RFC 3339 for the API.

import { Problem } from "./api.js";
import { byId, fill } from "./dom.js";
import { now } from "./time/clock.js";
import { MomentField } from "./time/moment-field.js";
import { SECOND, formatWindow, parseSeconds, toWire, windowOf } from "./time/moments.js";

const LONGEST_S = 1e9;

/** The time for which these fields ask. A start that has passed is now. */
export function askedWindow(fields) {
  const { start, end } = windowOf(fields);
  const lasting = fields.duration_s && (start ?? now()) + fields.duration_s * SECOND;
  return { start: start > now() ? start : null, end: lasting ? Math.round(lasting) : end };
}

export class WindowFields {
  #start = new MomentField(byId("start"), "Start");
  #end = new MomentField(byId("end"), "End");

  constructor() {
    byId("end").oninput = () => (byId("duration").value = "");
    byId("duration").oninput = () => this.#end.set(null);
    fill(byId("zone"), `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`);
  }

  /** Those of `start_at`, `end_at` and `duration_s` that are given. Throws a Problem. */
  read() {
    const [start, end, text] = [this.#start.read(), this.#end.read(), byId("duration").value];
    const seconds = parseSeconds(text);
    if (text.trim() && !(seconds && seconds <= LONGEST_S))
      throw new Problem({ detail: "Write the duration like 90s, 1h30m or 2d, up to 30 years." });
    if (end !== null && end <= Math.max(start, now()))
      throw new Problem({ detail: `End must be later than ${start > now() ? "Start" : "now"}.` });
    return {
      ...(start && { start_at: toWire(start) }),
      ...(end && { end_at: toWire(end) }),
      ...(seconds && { duration_s: seconds }),
    };
  }

  /** Move the window to this start, and keep its length. */
  startAt(moment) {
    try {
      const [start, end] = [this.#start.read(), this.#end.read()];
      if (end > now()) this.#end.set(moment + end - Math.max(start, now()));
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem; // it has no length to keep
    }
    this.#start.set(moment);
    byId("when").open = true;
  }

  clear() {
    for (const id of ["start", "end", "duration"]) byId(id).value = "";
  }

  /** Say what was understood. `fields` is null if they could not be read. */
  echo(fields) {
    const isSet = fields && (fields.start_at || fields.end_at || fields.duration_s);
    fill(byId("when-set"), isSet && formatWindow(askedWindow(fields)));
  }
}

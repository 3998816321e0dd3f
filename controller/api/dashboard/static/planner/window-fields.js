// A form's start, end and duration: local time in the form, RFC 3339 for the API.

import { Problem } from "../api.js";
import { fill } from "../dom.js";
import { now } from "../time/clock.js";
import { MomentField } from "../time/moment-field.js";
import { SECOND, parseSeconds, toWire, windowOf } from "../time/moments.js";

const LONGEST_S = 1e9;

/** The time for which these fields ask. A start that has passed is now. */
export function askedWindow(fields) {
  const { start, end } = windowOf(fields);
  const lasting = fields.duration_s && (start ?? now()) + fields.duration_s * SECOND;
  return { start: start > now() ? start : null, end: lasting ? Math.round(lasting) : end };
}

export class WindowFields {
  #start;
  #end;
  #duration;

  /** `parent` has an element of each of the classes `start`, `end`, `duration` and `zone`. */
  constructor(parent) {
    const find = (name) => parent.querySelector(`.${name}`);
    this.#start = new MomentField(find("start"), "Start");
    this.#end = new MomentField(find("end"), "End");
    this.#duration = find("duration");
    find("end").oninput = () => (this.#duration.value = "");
    this.#duration.oninput = () => this.#end.set(null);
    fill(find("zone"), `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`);
  }

  /** The `times`: those of `start_at`, `end_at` and `duration_s` that are given. Or a `problem`. */
  read() {
    try {
      return { times: this.#times() };
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      return { problem };
    }
  }

  #times() {
    const [start, end, text] = [this.#start.read(), this.#end.read(), this.#duration.value];
    const seconds = parseSeconds(text);
    if (text.trim() && !(seconds && seconds <= LONGEST_S))
      throw new Problem({ detail: "Write the duration like 90s, 1h30m or 2d, up to 30 years." });
    if (start !== null && start <= now()) {
      const choices = [{ words: "Start now", choose: () => this.#start.set(null) }];
      throw new Problem({ detail: "Start has passed.", choices });
    }
    if (end !== null && end <= Math.max(start, now()))
      throw new Problem({ detail: `End must be later than ${start ? "Start" : "now"}.` });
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
  }

  clear() {
    for (const field of [this.#start, this.#end]) field.set(null);
    this.#duration.value = "";
  }
}

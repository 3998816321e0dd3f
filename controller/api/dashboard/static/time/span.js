// The stretch of time that the slider and the timeline cover, and its axis.

import { svg } from "../dom.js";
import { clamp } from "../units.js";
import { now } from "./clock.js";
import { DAY, HOUR, MINUTE, formatAs, offsetAt } from "./moments.js";

/** Each span's length, and the slider's step in it. */
export const SCALES = {
  "1 hour": [HOUR, MINUTE],
  "6 hours": [6 * HOUR, 5 * MINUTE],
  "1 day": [DAY, 15 * MINUTE],
  "1 week": [7 * DAY, HOUR],
  "30 days": [30 * DAY, 6 * HOUR],
  "1 year": [365 * DAY, DAY],
};
const TICKS = [
  ...[5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28, 56, 112, 224].map((days) => days * DAY),
];
const TICK_PIXELS = 64;

/** The last moment at which the local clock showed a multiple of the step. */
function roundDown(moment, step) {
  const rounded = moment - ((moment + offsetAt(moment)) % step);
  return step > HOUR ? rounded + offsetAt(moment) - offsetAt(rounded) : rounded;
}

export class Span {
  /** It begins at `from`, or follows the present if that is null or past. */
  constructor(scale, from) {
    [this.length, this.step] = SCALES[scale];
    this.start = roundDown(Math.max(from ?? 0, now()), this.step);
    this.end = this.start + this.length;
    this.key = `${this.start} ${this.end}`;
  }

  get hasPresent() {
    return this.start <= now();
  }

  /** The moment so many steps in. A day on which the clocks change is not 24 hours. */
  moment(steps) {
    return Math.min(roundDown(this.start + (steps + 0.5) * this.step, this.step), this.end);
  }

  /** The end is included, since the slider can stand there. */
  shows(moment) {
    return this.start <= moment && moment <= this.end;
  }

  /** From 0 at the start to 1 at the end. */
  share(moment) {
    return clamp((moment - this.start) / this.length, 0, 1);
  }

  percent(moment) {
    return `${(100 * this.share(moment)).toFixed(3)}%`;
  }

  /** A line across a chart, if the moment is in view. */
  line(kind, moment) {
    if (moment === null || !this.shows(moment)) return null;
    const x = this.percent(moment);
    return svg("line", { class: kind, x1: x, x2: x, y2: "100%" });
  }

  /** A line and a label at each round time, as many as this width has room for. */
  axis(pixels) {
    const gap = TICKS.find((each) => (each / this.length) * pixels >= TICK_PIXELS) ?? TICKS.at(-1);
    const parts = [];
    const after = (moment) => roundDown(moment + 1.5 * gap, gap);
    for (let at = after(roundDown(this.start, gap) - gap); at < this.end; at = after(at)) {
      const isMidnight = (at + offsetAt(at)) % DAY === 0;
      const words = isMidnight
        ? { day: "numeric", month: "short" }
        : { hour: "2-digit", minute: "2-digit" };
      const place = { class: isMidnight ? "day" : null, x: this.percent(at), y: 11, dx: 4 };
      const hasRoom = at >= this.start && (1 - this.share(at)) * pixels > 44;
      parts.push(this.line("grid", at), hasRoom && svg("text", place, formatAs(at, words)));
    }
    return parts;
  }
}

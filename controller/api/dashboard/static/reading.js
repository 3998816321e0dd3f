// A question to the controller, kept answered. Nothing else puts the controller's state on the page,
// not even the answer to a change, so nothing that the page shows can outlive its cause.

import { Problem } from "./api.js";

const LATE_MS = 2500;
const readings = [];
let onOutage = null; // while this is null, nothing is read
let onAnswer = () => {};
let round = 0; // what was read in an earlier round may be from before a change of ours

export const whenAnswered = (listener) => (onAnswer = listener);

/** Something has happened, so read everything again soon. */
export const hurry = () => readings.forEach((reading) => reading.hurry());

/** Read everything again at once. Until then no answer `isCurrent`. */
export function distrust() {
  round++;
  hurry();
}

/** Keep reading until the signal. The promise is rejected when the controller is out of reach. */
export function keepReading(signal) {
  signal.addEventListener("abort", () => (onOutage = null));
  return new Promise((_, reject) => {
    onOutage = reject;
    distrust();
  });
}

export class Reading {
  #load;
  #refresh;
  #longestRest;
  #question = null;
  #key = "null";
  #last = {}; // the latest outcome: its `key`, `round`, and `value` or `problem`
  #startedAt = null; // of the read that is under way
  #endedAt = 0;
  #took = 0;
  #hasNews = false;
  #timer;

  /** `load(question)` gives the answer. It is read again `always`, mostly on `news`, or `never`. */
  constructor(load, { refresh = "always", longestRest = 10_000 } = {}) {
    [this.#load, this.#refresh, this.#longestRest] = [load, refresh, longestRest];
    readings.push(this);
  }

  /** Say what is wanted now, as a JSON value, or with a falsy one that nothing is. */
  ask(question) {
    const key = JSON.stringify(question || null);
    if (key === this.#key) return this;
    [this.#question, this.#key] = [question || null, key];
    if (!question) this.#last = {};
    this.#schedule();
    return this;
  }

  get isAsked() {
    return this.#question !== null;
  }

  /** To this very question, or undefined. */
  get answer() {
    return this.#last.key === this.#key ? this.#last.value : undefined;
  }

  get problem() {
    return this.#last.key === this.#key ? this.#last.problem : undefined;
  }

  /** The `value` or `problem` of this question or the one before, so that a panel need not blink. */
  get latest() {
    return this.#last;
  }

  get isCurrent() {
    return this.#last.key === this.#key && this.#last.round === round;
  }

  get isLate() {
    return this.#startedAt !== null && performance.now() > this.#startedAt + LATE_MS;
  }

  hurry() {
    this.#hasNews = true;
    this.#schedule();
  }

  /** It rests in proportion to how long a read takes, so that a page cannot load the controller. */
  #rest() {
    if (!this.isCurrent) return 0;
    if (this.#refresh === "never") return Infinity;
    if (this.#hasNews) return Math.min(100 + 2 * this.#took, 3000);
    // Not all news reaches everybody: a project does not hear of others' flows.
    if (this.#refresh === "news") return Math.max(20 * this.#took, 4000);
    return Math.min(Math.max(8 * this.#took, 1000), this.#longestRest);
  }

  #schedule() {
    clearTimeout(this.#timer);
    const wait = this.#endedAt + this.#rest() - performance.now();
    if (this.#startedAt === null && wait < Infinity)
      this.#timer = setTimeout(() => this.#read(), wait);
  }

  async #read() {
    if (!onOutage || !this.isAsked) return;
    const [outcome, report] = [{ key: this.#key, round }, onOutage];
    [this.#startedAt, this.#hasNews] = [performance.now(), false];
    try {
      outcome.value = await this.#load(this.#question);
    } catch (problem) {
      if (!(problem instanceof Problem)) reportError(problem);
      outcome.problem = problem;
    }
    this.#endedAt = performance.now();
    [this.#took, this.#startedAt] = [this.#endedAt - this.#startedAt, null];
    if (outcome.problem?.isOutage) {
      report(outcome.problem);
      if (report === onOutage) return; // the next connection starts it again
    } else if (this.isAsked) this.#keep(outcome);
    this.#schedule();
  }

  /** An answer that is the same stays the same object, so that it need not be drawn again. */
  #keep(outcome) {
    const last = this.#last;
    const isSame = (name) =>
      outcome[name] === last[name] || JSON.stringify(outcome[name]) === JSON.stringify(last[name]);
    if (isSame("value")) outcome.value = last.value;
    this.#last = outcome;
    if (!["key", "round", "value", "problem"].every(isSame)) onAnswer();
  }
}

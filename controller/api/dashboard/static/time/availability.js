// The frontier of the planner's two ends, period by period over the span.

import { Problem, get } from "../api.js";
import { coalesced } from "../pacing.js";
import { toWire, windowOf } from "./moments.js";

const MOST_PAGES = 8;

export class Availability {
  /** Each has `start`, `end` and the `widest` rate. They may stop short of the span's end. */
  periods = [];
  problem = null;
  isLoading = false;
  refresh = coalesced(() => this.#load());
  #wanted = { key: null };
  #isStale = false;
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  /** `query` has the ends and constraints, or is null. */
  follow(query, span) {
    const key = query && JSON.stringify([query, span.key]);
    if (key === this.#wanted.key) return;
    // As the span creeps on with the present, what is known stays in view.
    const old = this.#wanted;
    const isSame = JSON.stringify(query) === JSON.stringify(old.query);
    if (!isSame || !old.span.shows(span.start)) this.periods = [];
    this.#wanted = { key, query, span };
    [this.problem, this.isLoading] = [null, Boolean(query)];
    this.#isStale = true;
    this.refresh();
  }

  /** Something has happened, so the next refresh must read again. */
  expire() {
    this.#isStale = true;
  }

  async #load() {
    const wanted = this.#wanted;
    if (!this.#isStale || !wanted.query) return;
    this.#isStale = false;
    const periods = [];
    let [next, problem] = [toWire(wanted.span.start), null];
    try {
      for (let page = 0; next && page < MOST_PAGES && wanted === this.#wanted; page++) {
        const query = { ...wanted.query, start_at: next, end_at: toWire(wanted.span.end + 1) };
        const answer = await get("v1/availability", query);
        periods.push(...answer.periods.map(summarise));
        next = answer.next;
      }
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      problem = error;
      this.#isStale ||= !(error.status < 500);
    }
    if (wanted !== this.#wanted) return;
    [this.periods, this.problem, this.isLoading] = [periods, problem, false];
    this.#changed();
  }
}

function summarise(period) {
  const route = period.frontier.at(-1);
  return { ...windowOf(period), widest: route ? (route.bottleneck_bps ?? Infinity) : 0 };
}

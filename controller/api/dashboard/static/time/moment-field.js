// A field for a local date and time.

import { Problem } from "../api.js";
import { formatMoment, fromLocal, toLocal } from "./moments.js";

export class MomentField {
  #input;
  #label;
  #given = null; // the last moment set, which tells apart the two of an hour that comes twice

  constructor(input, label) {
    [this.#input, this.#label] = [input, label];
  }

  set(moment) {
    this.#given = moment;
    this.#input.value = moment === null ? "" : toLocal(moment);
  }

  /** The moment, or null if it is empty. A Problem may have `choices`, each with `words`, a `moment`
   * and a function to `choose` it. */
  read() {
    const { value, validity } = this.#input;
    const refuse = (words, facts) => new Problem({ detail: `${this.#label} ${words}`, ...facts });
    if (validity.badInput) throw refuse("needs both a date and a time.");
    if (!value) return null;
    if (validity.rangeUnderflow || validity.rangeOverflow)
      throw refuse("must be between the years 2000 and 9998.");
    const moments = fromLocal(value);
    if (moments.length === 1) return moments[0];
    if (moments.includes(this.#given)) return this.#given;
    if (!moments.length) throw refuse("does not exist here, as the clocks go forward then.");
    const choices = moments.map((moment) => ({
      words: formatMoment(moment),
      moment,
      choose: () => this.set(moment),
    }));
    throw refuse("comes twice here, as the clocks go back then. Which is meant?", { choices });
  }
}

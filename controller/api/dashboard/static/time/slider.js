// The time that the page shows: now, or a later moment.

import { Problem } from "../api.js";
import { byId, fill, html, setAttributes } from "../dom.js";
import { now } from "./clock.js";
import { MomentField } from "./moment-field.js";
import { contains, formatLength, formatMoment } from "./moments.js";
import { SCALES, Span } from "./span.js";

export class TimeSlider {
  moment = null; // null is now
  #from = null; // where the span begins, unless it follows the present
  #span = null; // the same object until it changes
  #field = new MomentField(byId("time-field"), "That time");
  #listener;

  /** The listener hears of `moved()` for the moment, and `turned()` for the span. Its `kept()`
   * may give a moment that is to stay in view when the span's length changes. */
  constructor(listener) {
    this.#listener = listener;
    const [slider, scale] = [byId("time-slider"), byId("time-scale")];
    fill(scale, ...Object.keys(SCALES).map((name) => html("option", {}, name)));
    scale.value = "1 day";
    scale.onchange = () => {
      this.#from = null;
      this.reveal(listener.kept() ?? this.moment);
      this.#turn(this.#from);
    };
    slider.oninput = () => this.#move(this.span.moment(slider.valueAsNumber));
    byId("time-field").onchange = () => this.#readField();
    byId("time-field").onblur = () => this.#resetField();
    byId("time-earlier").onclick = () => this.#page(-1);
    byId("time-later").onclick = () => this.#page(1);
    byId("time-now").onclick = byId("time-back").onclick = () => this.#goBack();
    byId("time").addEventListener("keydown", ({ key }) => key === "Escape" && this.#goBack());
    this.#render();
  }

  get span() {
    const span = new Span(byId("time-scale").value, this.#from);
    if (span.key !== this.#span?.key) this.#span = span;
    return this.#span;
  }

  /** Show this moment. Null, or one that has passed, is now. */
  go(moment) {
    this.reveal(moment);
    this.#move(moment);
  }

  /** Bring a moment into the span, without going there. */
  reveal(moment) {
    const wanted = Math.max(moment ?? 0, now());
    if (contains(this.span, wanted)) return;
    const first = new Span(byId("time-scale").value, null);
    this.#turn(contains(first, wanted) ? null : wanted - first.length / 4);
  }

  /** Let time pass. The present may have caught up with the moment. */
  tick() {
    this.#move(this.moment);
  }

  #goBack() {
    const hadFocus = document.activeElement.matches("#time-now, #time-back");
    this.go(null);
    this.#resetField();
    if (hadFocus) byId("time-slider").focus({ preventScroll: true });
  }

  #resetField() {
    this.#field.set(this.moment);
    fill(byId("time-problem"));
  }

  #readField() {
    fill(byId("time-problem"));
    try {
      this.go(this.#field.read());
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      // Looking changes nothing, so take the first of two. The header says which it is.
      if (problem.choices) this.go(problem.choices[0].moment);
      else if (byId("time-field").value) fill(byId("time-problem"), problem.message);
    }
  }

  #page(way) {
    const { span: old, moment } = this;
    const into = moment !== null && old.shows(moment) ? moment - old.start : 0;
    this.#turn(old.start + way * old.length + old.step / 2); // the clocks may change on the way
    this.#move(this.span.moment(Math.round(into / old.step)));
    if (byId("time-earlier").disabled) byId("time-slider").focus();
  }

  #turn(from) {
    this.#from = from;
    this.#render();
    this.#listener.turned();
  }

  #move(wanted) {
    const moment = wanted > now() ? wanted : null;
    const hasMoved = moment !== this.moment;
    this.moment = moment;
    if (hasMoved && document.activeElement !== byId("time-field")) this.#field.set(moment);
    this.#render();
    if (hasMoved) this.#listener.moved();
  }

  #render() {
    const { span, moment } = this;
    const words = moment === null ? "Now" : formatMoment(moment);
    const steps = span.length / span.step;
    setAttributes(byId("time-slider"), { max: steps, "aria-valuetext": words });
    byId("time-slider").value = Math.round(span.share(moment ?? 0) * steps);
    byId("time-earlier").disabled = span.hasPresent;
    byId("time-now").disabled = moment === null && span.hasPresent;
    byId("later").hidden = moment === null;
    document.body.classList.toggle("later", moment !== null);
    if (moment !== null)
      fill(byId("later-words"), `Showing ${words}, in ${formatLength(moment - now())}`);
  }
}

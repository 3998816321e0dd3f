// Two ends and a rate: what they would get, and the button that asks for it. The form alone holds
// what was typed, and is read afresh each time that it is drawn.

import { getFlow } from "../api.js";
import { Change } from "../change.js";
import { box, byId, fill, html, setAttributes, small } from "../dom.js";
import { marksOf } from "../flows/words.js";
import { remembered } from "../pacing.js";
import { refusal } from "../refusal.js";
import { known, network, redraw } from "../state.js";
import { isOpen, openTab } from "../tabs.js";
import { formatMoment, formatWindow, toWire, windowOf } from "../time/moments.js";
import { isTyping } from "../typing.js";
import { exactRate, formatRate, parseRate } from "../units.js";
import { foreseen, previewed, requested, warned } from "./answer.js";
import { RateScale, drawFrontier } from "./frontier.js";
import {
  asConstraints,
  asFlow,
  asLookup,
  asLookupAt,
  readFields,
  unitProblemOf,
} from "./request.js";
import { WindowFields, askedWindow } from "./window-fields.js";

const BASICS = ["src", "dst", "rate"];
const HINT =
  "Pick two hosts or two switches on the map, or type their names. Then drag the slider.";
const CUT_SHORT = "There may be wider routes: the search for them would take too long.";

/** The page names a flow itself, so that it can look for it if the answer is lost. */
const madeUpName = () => `flow-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;

const listEndpoints = remembered((network) => {
  const where = (node) => (node.mac ? `host on ${network.name(node.dpid)}` : "switch");
  const option = (node) => html("option", { value: node.endpoint, label: where(node) });
  fill(byId("endpoints"), ...[...network.hosts.values(), ...network.switches.values()].map(option));
});

export class Planner {
  #form = byId("request");
  #inputs = this.#form.elements;
  #window = new WindowFields(byId("when"));
  #change = new Change();
  #name = madeUpName();
  #sent = null; // until the form changes: the flow's `id`, the form's `text`, and any `answer`
  #start; // the last that the time slider was sent to
  #scale;
  #time;
  #booked;

  /** `booked(id)` is called when a booking has been made. */
  constructor(time, booked) {
    [this.#time, this.#booked] = [time, booked];
    const { src, dst, rate, slider } = this.#inputs;
    slider.oninput = () => (rate.value = exactRate(this.#scale.rate(slider.valueAsNumber)));
    byId("swap").onclick = () => this.#setEnds(dst.value, src.value);
    byId("when-clear").onclick = () => this.#window.clear();
    byId("frontier").addEventListener("click", ({ target }) => {
      if (target.dataset.rate) rate.value = exactRate(Number(target.dataset.rate));
    });
    byId("submit").onclick = () => this.#request();
  }

  /** The first pick is the source, the second the destination, and the third starts again. */
  pick({ endpoint }) {
    const { src, dst } = this.#inputs;
    if (src.value === endpoint && !dst.value) this.#setEnds("", "");
    else if (src.value && !dst.value) this.#setEnds(src.value, endpoint);
    else this.#setEnds(endpoint, src.value ? "" : dst.value);
  }

  /** Fill in a plain request, whatever the form held. */
  propose(src, dst, rate) {
    this.#form.reset();
    this.#inputs.rate.value = rate;
    this.#setEnds(src, dst);
    this.#time.go(null);
    openTab("route-tab");
    byId("submit").focus();
  }

  #setEnds(src, dst) {
    [this.#inputs.src.value, this.#inputs.dst.value] = [src, dst];
  }

  #text() {
    const typed = [...this.#form.querySelectorAll("input:not([type=range]), select, textarea")];
    return JSON.stringify(typed.map((input) => [input.value, input.checked]));
  }

  async #request() {
    const [id, text] = [this.#inputs.id.value.trim() || this.#name, this.#text()];
    const { answer, isLost } = await this.#change.make();
    if (!answer && !isLost) return;
    const isUntouched = text === this.#text();
    if (answer && this.#inputs.id.value.trim() === id) this.#inputs.id.value = "";
    if (answer) this.#name = madeUpName();
    this.#sent = { id, answer, text: isUntouched ? this.#text() : text };
    if (answer?.start_at) this.#booked(id);
    redraw();
  }

  /** The form's `fields`, and a `problem` if they cannot be sent. */
  #read() {
    const { rate, protect, disjoint } = this.#inputs;
    const [narrowest] = network().capacities;
    if (narrowest) rate.defaultValue ||= exactRate(Math.ceil(narrowest / 2));
    disjoint.disabled = !protect.checked;
    const { times, problem } = this.#window.read();
    if (times && times.start_at !== this.#start) {
      this.#start = times.start_at;
      this.#time.go(windowOf(times).start);
    }
    if (this.#sent && this.#sent.text !== this.#text())
      [this.#sent, this.#name] = [null, madeUpName()];
    const fields = { ...readFields(this.#form), ...times };
    return { fields, problem: problem ?? unitProblemOf(this.#form) };
  }

  /** Gives the `marks` for the map, and the `rate` and `isProtected` for the chart of room. */
  draw() {
    const { fields, problem } = this.#read();
    const { moment: shown, span } = this.#time;
    // At the request's own start, its own answer says more than a lookup.
    const moment = shown === windowOf(fields).start ? null : shown;
    const hasEnds = fields.src && fields.dst;
    const lookup = hasEnds && (moment ? asLookupAt(fields, moment) : asLookup(fields));
    if (!isTyping()) {
      known.frontier.ask(lookup);
      known.routeThen.ask(moment && !problem && lookup && { ...lookup, rate: fields.rate });
      const during = { start_at: toWire(span.start), end_at: toWire(span.end + 1) };
      known.availability.ask(hasEnds && { ...asConstraints(fields), ...during });
    }
    const flow = known.requested.ask(this.#sent?.id).answer;
    const isSent = Boolean(this.#sent) && flow !== null;
    const isComplete = hasEnds && fields.rate && !problem && !moment && !isSent;
    const request = isComplete && isOpen("route-tab") ? this.#asRequest(fields) : null;
    this.#change.offer(request, { isTyping: isTyping() });

    const found = this.#found(isSent && !moment, problem, moment);
    const rate = parseRate(fields.rate ?? "");
    this.#drawForm(fields, rate, found, moment);
    this.#drawAnswer(found, rate, moment, Boolean(request));
    const ends = [fields.src, fields.dst].map((text) => network().find(text ?? "")?.key);
    const marks = { ...marksOf(found.value, found.problem), ends };
    return { marks, rate, isProtected: fields.protect };
  }

  #asRequest(fields) {
    const id = fields.id ?? this.#name;
    return {
      method: "POST",
      path: "v1/flows",
      body: asFlow({ ...fields, id }),
      words: `Requesting flow ${id}`,
      isMade: async () => Boolean(await getFlow(id)),
    };
  }

  /** What the answer is about: a `value` with a route, or a `problem`. */
  #found(isSent, problem, moment) {
    if (isSent) return { value: known.requested.answer, isSent };
    if (problem) return { problem };
    return moment ? known.routeThen.latest : this.#change.preview.latest;
  }

  #drawForm(fields, rate, found, moment) {
    const { slider, id } = this.#inputs;
    const steps = known.frontier.latest.value?.steps ?? [];
    const window = askedWindow(fields);
    const times = (window.start || window.end) && formatWindow(window);
    this.#scale = new RateScale(network().capacities, steps);
    setAttributes(slider, { max: this.#scale.steps, "aria-valuetext": rate && formatRate(rate) });
    if (rate) slider.value = Math.round(this.#scale.step(rate));
    const asked = { rate: !found.isSent && (found.value || found.problem) && rate, ...found.value };
    const when = moment ? `at ${formatMoment(moment)}` : times;
    drawFrontier(byId("frontier"), this.#scale, steps, asked, when);
    const options = Object.keys(readFields(this.#form)).filter((name) => !BASICS.includes(name));
    fill(byId("options-set"), options.length && `${options.length} set`);
    fill(byId("when-set"), times);
    setAttributes(id, { placeholder: this.#name });
    listEndpoints(network());
    const words = window.start ? "Book flow" : "Request flow";
    fill(byId("submit"), warned(words, this.#change.preview.answer));
    setAttributes(byId("submit"), this.#change.button);
  }

  #drawAnswer({ value, problem, isSent }, rate, moment, isPreview) {
    const frontier = known.frontier.answer;
    // These buttons go once they are pressed, so the focus moves on.
    const chosen = () => byId("submit").focus();
    const useRate = (text) => {
      this.#inputs.rate.value = text;
      chosen();
    };
    const startAt = (start) => {
      this.#window.startAt(start);
      chosen();
    };
    const describe = () => {
      if (problem) return refusal(problem, { useRate, startAt, chosen });
      if (!value) return html("p", { class: "hint" }, isPreview || isSent || moment ? "…" : HINT);
      if (isSent) return requested(value, this.#sent.answer ?? {});
      if (moment) return foreseen(value, moment, frontier, startAt);
      const step = frontier?.steps.find((each) => each.bottleneck_bps >= rate);
      return previewed(value, step?.hops === value.route?.hops && step?.bottleneck_bps);
    };
    const isGone = this.#sent?.answer && known.requested.answer === null;
    fill(
      byId("answer"),
      isGone && box("notice", null, `Flow ${this.#sent.id} has ended, or was removed.`),
      this.#change.failure,
      describe(),
      frontier?.isCutShort && small(CUT_SHORT),
    );
    const isBusy = isPreview
      ? !this.#change.isCurrent
      : known.routeThen.isAsked && !known.routeThen.isCurrent;
    setAttributes(byId("answer"), { "aria-busy": isBusy });
  }
}

// Two ends and a rate: the route that they would get, and the button that asks for it.

import { describeAnswer } from "./answer.js";
import { Problem, call, get } from "./api.js";
import { byId, fill, html, setAttributes } from "./dom.js";
import { RateScale, drawFrontier } from "./frontier.js";
import { Network } from "./network.js";
import { coalesced } from "./pacing.js";
import { asConstraints, asFlow, asLookup, asLookupAt, readFields } from "./request.js";
import { formatMoment, formatWindow, windowOf } from "./time/moments.js";
import { exactRate, formatRate, parseRate } from "./units.js";
import { WindowFields, askedWindow } from "./window-fields.js";

const BASICS = ["src", "dst", "rate"];

/** Why nothing fits, or whom a request would displace. In a batch, a refusal is not an error. */
async function rehearse(fields) {
  const body = { flows: [asFlow({ ...fields, id: undefined })] };
  const [result] = (await call("POST", "v1/flows/batch", { query: { dry_run: true }, body }))
    .results;
  const { route, backup, displaced, moved } = result;
  if (!result.code) return { route, backup, displaced, moved };
  if (result.code === "overlap") return { overlap: result.detail };
  return result.code === "invalid_request" ? {} : { problem: result };
}

/** What the request would get, or with a `moment`, what is free at that instant. */
async function lookUp(fields, moment) {
  if (!fields.src || !fields.dst) return {};
  const found = await get("v1/routes", moment ? asLookupAt(fields, moment) : asLookup(fields));
  const isRefused = found.route === null && fields.rate && !moment;
  return { ...found, ...(isRefused && (await rehearse(fields))), fields, moment };
}

function describeTime({ fields, moment }) {
  if (moment) return `at ${formatMoment(moment)}`;
  const window = askedWindow(fields ?? {});
  return window.start || window.end ? formatWindow(window) : null;
}

export class Planner {
  #form = byId("request");
  #inputs = this.#form.elements;
  #network = new Network();
  #scale;
  #window = new WindowFields();
  #moment = null; // the time that the page shows, unless that is now
  #asked = { fields: {} }; // the form as of the last finished edit
  #found = {}; // the latest lookup: fields, moment, route, backup, frontier, displaced, problem
  #outcome = null; // of the request, until the form changes: a flow or a problem
  #isSending = false;
  #lookUp = coalesced(() => this.#fetchRoute());
  #listener;

  /** The listener hears of `edited()`, `requested(flow)`, `changed()` for the marks, and
   * `timed(start)` when the page should show the request's start, which is null for now. */
  constructor(listener) {
    this.#listener = listener;
    const { src, dst, slider } = this.#inputs;
    slider.oninput = () => this.#setRate(exactRate(this.#scale.rate(slider.valueAsNumber)));
    this.#form.addEventListener("input", ({ target }) =>
      this.#edited(BASICS.includes(target.name) && this.#isKnown()),
    );
    this.#form.addEventListener("change", () => this.#edited(true));
    // The browser cannot point at a field that is folded away.
    const unfold = ({ target }) => target.closest("details")?.setAttribute("open", "");
    this.#form.addEventListener("invalid", unfold, { capture: true });
    byId("when-clear").onclick = () => {
      this.#window.clear();
      this.#edited(true);
    };
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      if (!this.#isSending) this.#request();
    };
    byId("swap").onclick = () => this.#setEnds(dst.value, src.value);
    byId("frontier").addEventListener("click", ({ target }) => {
      if (target.dataset.rate) this.#setRate(exactRate(Number(target.dataset.rate)));
    });
    this.#render();
  }

  show(network) {
    const isFirst = !this.#network.switches.size;
    this.#network = network;
    const [narrowest] = network.capacities;
    if (narrowest) this.#inputs.rate.defaultValue ||= exactRate(Math.ceil(narrowest / 2));
    const nodes = [...network.hosts.values(), ...network.switches.values()];
    const where = (node) => (node.mac ? `host on ${network.name(node.dpid)}` : "switch");
    fill(
      byId("endpoints"),
      ...nodes.map((node) => html("option", { value: node.endpoint, label: where(node) })),
    );
    this.#render();
    // What failed for its wording is not asked again until it is edited.
    const isMistaken = this.#found.problem instanceof Problem && this.#found.problem.status < 500;
    const isMended = this.#found.problem?.endpoint && network.find(this.#found.problem.endpoint);
    if (isFirst) this.#asked = this.#read();
    if (!isMistaken || isMended) this.#lookUp();
  }

  /** Follow the time slider. */
  showMoment(moment) {
    [this.#moment, this.#outcome] = [moment, null];
    this.#render();
    this.#lookUp();
  }

  /** The first pick is the source, the second the destination, and the third starts again. */
  pick({ endpoint }) {
    const { src, dst } = this.#inputs;
    if (src.value === endpoint && !dst.value) this.#setEnds("", "");
    else if (src.value && !dst.value) this.#setEnds(src.value, endpoint);
    else this.#setEnds(endpoint, src.value ? "" : dst.value);
  }

  /** Request a plain flow, whatever the form held. */
  reserve(src, dst, rate) {
    this.#form.reset();
    this.#inputs.rate.value = rate;
    this.#setEnds(src, dst);
    if (!this.#isSending) this.#request();
  }

  get marks() {
    const ends = [this.#inputs.src, this.#inputs.dst].map(
      (input) => this.#network.find(input.value.trim())?.key,
    );
    const answer = this.#outcome?.problem ? this.#outcome : this.#found;
    const { route, backup, problem, fields, moment } = answer;
    const window = fields && !moment ? askedWindow(fields) : null;
    const { limiting_links: limiting, stretch } = problem ?? {};
    return { ends, route, backup, window, limiting, stretch };
  }

  /** The ends and constraints of the latest lookup, if it was answered. */
  get constraints() {
    return this.#found.frontier ? asConstraints(this.#found.fields) : null;
  }

  get rate() {
    return parseRate(this.#inputs.rate.value);
  }

  /** The form's `fields`, and the `problem` if its times cannot be read. */
  #read() {
    this.#inputs.disjoint.disabled = !this.#inputs.protect.checked;
    const fields = readFields(this.#form);
    try {
      return { fields: { ...fields, ...this.#window.read() } };
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      return { fields, problem };
    }
  }

  /** The slider's moment, unless the request starts then: the request's own answer says more. */
  #otherMoment(fields) {
    return this.#moment === windowOf(fields).start ? null : this.#moment;
  }

  /** Whether the ends and the rate make sense, so that they can be looked up while typing. */
  #isKnown() {
    return this.marks.ends.every(Boolean) && this.rate !== null;
  }

  #setEnds(src, dst) {
    [this.#inputs.src.value, this.#inputs.dst.value] = [src, dst];
    this.#edited(true);
  }

  #setRate(text) {
    this.#inputs.rate.value = text;
    this.#edited(true);
  }

  #startAt(moment) {
    this.#window.startAt(moment);
    this.#timesChosen();
    this.#listener.timed(moment);
  }

  /** By a button in the answer, which now goes, so the focus moves on. */
  #timesChosen() {
    this.#edited(true);
    byId("submit").focus();
  }

  #edited(isFinished) {
    this.#outcome = null;
    this.#listener.edited();
    this.#render();
    if (!isFinished) return;
    const before = this.#asked.fields.start_at;
    const asked = this.#read();
    // While the times cannot be read, the page stays at the last start that could.
    if (asked.problem) asked.fields.start_at = before;
    this.#asked = asked;
    if (asked.fields.start_at !== before) this.#listener.timed(windowOf(asked.fields).start);
    this.#lookUp();
  }

  async #fetchRoute() {
    const { fields, problem } = this.#asked;
    try {
      this.#found = problem ? { problem } : await lookUp(fields, this.#otherMoment(fields));
    } catch (problem) {
      this.#found = { problem };
    }
    this.#render();
  }

  async #request() {
    const { fields, problem } = this.#read();
    this.#isSending = true;
    try {
      if (problem) throw problem;
      this.#listener.timed(windowOf(fields).start);
      const flow = await call("POST", "v1/flows", { body: asFlow(fields) });
      this.#outcome = { flow };
      this.#inputs.id.value = "";
      this.#listener.requested(flow);
    } catch (problem) {
      this.#outcome = { problem };
      this.#listener.edited();
    }
    this.#isSending = false;
    this.#render();
  }

  #render() {
    const { fields, problem } = this.#read();
    const { rate } = this;
    const { slider } = this.#inputs;
    const { frontier = [] } = this.#found;
    this.#scale = new RateScale(this.#network.capacities, frontier);
    setAttributes(slider, { max: this.#scale.steps, "aria-valuetext": rate && formatRate(rate) });
    if (rate) slider.value = Math.round(this.#scale.step(rate));
    drawFrontier(byId("frontier"), this.#scale, frontier, rate, describeTime(this.#found));
    const options = Object.keys(readFields(this.#form)).filter((name) => !BASICS.includes(name));
    fill(byId("options-set"), options.length && `${options.length} set`);
    this.#window.echo(problem ? null : fields);
    const plain = this.#moment === null ? "Request flow" : "Request flow now";
    fill(byId("submit"), askedWindow(fields).start || problem ? "Book flow" : plain);
    const offers = {
      useRate: (text) => this.#setRate(text),
      startAt: (moment) => this.#startAt(moment),
      chosen: () => this.#timesChosen(),
    };
    fill(byId("answer"), describeAnswer(this.#network, this.#outcome ?? this.#found, offers));
    this.#listener.changed();
  }
}

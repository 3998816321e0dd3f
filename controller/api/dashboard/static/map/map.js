// The live map: what it shows, and what the pointer and the keys do on it.

import { byId, fill } from "../dom.js";
import { CableCanvas } from "./cables.js";
import { Camera } from "./camera.js";
import { labels } from "./labels.js";
import { Layout } from "./layout.js";
import { drawLegend } from "./legend.js";
import { casings } from "./marks.js";
import { Nodes } from "./nodes.js";
import { Scene } from "./scene.js";
import { showTip } from "./tip.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_STEP = 1.5;
const PAN_STEP = 80;
const keyOf = (event) => event.target.closest("[data-key]")?.dataset.key;

export class NetworkMap {
  #element = byId("map");
  #layout = new Layout();
  #camera = new Camera(this.#element, this.#layout, () => this.#redraw(true));
  #cables = new CableCanvas(this.#element.querySelector("canvas"));
  #nodes = new Nodes(byId("nodes"));
  #network = null;
  #scene = null;
  #marks = {};
  #hover = null; // a node's or cable's key, and for a cable the pointer's place
  #isStale = true;
  #frame = 0;
  #pick;

  /** `pick` is called with the switch, host or cable that the user chose. */
  constructor(pick) {
    this.#pick = (key) => key && pick(this.#part(key));
    const on = (type, listener) => this.#element.addEventListener(type, listener);
    on("click", (event) => this.#pick(this.#keyUnder(event)));
    on("keydown", (event) => this.#press(event));
    on("pointermove", (event) => this.#point(event));
    on("focusin", (event) => this.#focus(event));
    for (const type of ["pointerleave", "focusout"]) on(type, () => this.#setHover(null));
    byId("zoom-in").onclick = () => this.#camera.zoomBy(ZOOM_STEP);
    byId("zoom-out").onclick = () => this.#camera.zoomBy(1 / ZOOM_STEP);
    byId("zoom-fit").onclick = () => this.#camera.fit();
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#redraw(true));
  }

  show(network) {
    this.#network = network;
    if (this.#layout.update(network)) this.#camera.fit();
    byId("empty").hidden = network.switches.size > 0;
    this.#redraw(true);
  }

  /** Highlight a `route`, its `backup`, `limiting` links, a failing `stretch`, two `ends` and a
   * `cable`. Say where the `flows` lose packets or cannot leave, and mark a further `fault`. With
   * `isStale`, the loads are old. */
  mark(marks) {
    const needsPainting = (name) => String(marks[name]) !== String(this.#marks[name]);
    this.#redraw(["ends", "isStale"].some(needsPainting));
    this.#marks = marks;
  }

  #part(key) {
    return this.#network.node(key) ?? this.#network.cables.get(key);
  }

  /** A drag ends in a click too, but on the map itself, which has captured the pointer. */
  #keyUnder(event) {
    if (!this.#scene || event.target === this.#element) return null;
    return keyOf(event) ?? this.#scene.cableNear(this.#camera.pointer(event))?.key;
  }

  #point(event) {
    const key = !event.buttons && this.#keyUnder(event);
    this.#setHover(key ? { key, near: this.#camera.pointer(event) } : null);
  }

  #focus(event) {
    const key = keyOf(event);
    if (!key) return;
    this.#nodes.focused(key);
    this.#camera.reveal(this.#scene.places.get(key));
    this.#setHover({ key });
  }

  #setHover(hover) {
    if (!hover && !this.#hover) return;
    this.#hover = hover;
    this.#redraw(false);
  }

  #press(event) {
    const [key, arrow] = [keyOf(event), ARROWS[event.key]];
    if (!key || event.ctrlKey || event.metaKey || event.altKey) return;
    const place = this.#scene.places.get(key);
    if (arrow && event.shiftKey) this.#camera.panBy(-PAN_STEP * arrow[0], -PAN_STEP * arrow[1]);
    else if (arrow) this.#nodes.step(this.#scene, key, arrow);
    else if (event.key === "Enter" || event.key === " ") this.#pick(key);
    else if (event.key === "+" || event.key === "=") this.#camera.zoomBy(ZOOM_STEP, place);
    else if (event.key === "-") this.#camera.zoomBy(1 / ZOOM_STEP, place);
    else if (event.key === "0") this.#camera.fit();
    else if (event.key === "Escape") this.#setHover(null);
    else return;
    event.preventDefault();
  }

  #redraw(everything) {
    this.#isStale ||= everything;
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#network?.switches.size && this.#element.clientHeight) this.#draw();
    });
  }

  #draw() {
    const [network, marks, hover] = [this.#network, this.#marks, this.#hover];
    if (this.#isStale) {
      this.#isStale = false;
      this.#scene = new Scene(network, this.#camera.view(), marks);
      this.#cables.show(this.#scene);
    }
    const scene = this.#scene;
    const near = hover && (scene.places.get(hover.key) ?? hover.near);
    const hovered = near && this.#part(hover.key);
    const isMarked = Boolean(marks.route || marks.limiting?.length);
    this.#element.classList.toggle("faded", isMarked && scene.widestLane < 1);
    this.#nodes.draw(scene, marks);
    fill(byId("marks"), ...casings(scene, marks, hovered));
    const { badges, tags } = labels(scene, marks);
    fill(byId("badges"), ...badges);
    fill(byId("tags"), ...tags);
    drawLegend(scene);
    showTip(byId("tip"), scene, hovered, near);
  }
}

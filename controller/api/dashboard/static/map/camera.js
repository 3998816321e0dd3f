// Pan and zoom.

import { clamp } from "../units.js";

const MOST_ZOOM = 40;
const DRAG_THRESHOLD = 4;

export class Camera {
  #zoom = 1;
  #pan = { x: 0, y: 0 };
  #element;
  #layout;
  #moved;

  constructor(element, layout, moved) {
    [this.#element, this.#layout, this.#moved] = [element, layout, moved];
    new ResizeObserver(moved).observe(element);
    element.addEventListener("pointerdown", (event) => event.button === 0 && this.#drag(event));
    const wheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(Math.exp(-clamp(pixels, -200, 200) / 400), this.pointer(event));
    };
    element.addEventListener("wheel", wheel, { passive: false });
  }

  pointer(event) {
    const { left, top } = this.#element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  #drag(start) {
    const ending = new AbortController();
    const { signal } = ending;
    let last = start;
    const move = (event) => {
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (event.pointerId !== start.pointerId) return;
      if (last === start && Math.hypot(dx, dy) < DRAG_THRESHOLD) return;
      this.#element.setPointerCapture(event.pointerId); // so that the drag does not end in a pick
      last = event;
      this.panBy(dx, dy);
    };
    addEventListener("pointermove", move, { signal });
    for (const type of ["pointerup", "pointercancel"])
      addEventListener(type, () => ending.abort(), { signal });
  }

  panBy(dx, dy) {
    this.#pan = { x: this.#pan.x + dx, y: this.#pan.y + dy };
    this.#moved();
  }

  /** Layers only spread sideways, so that a route stays in view from top to bottom. */
  zoomBy(factor, about) {
    const middle = { x: this.#element.clientWidth / 2, y: this.#element.clientHeight / 2 };
    const zoom = clamp(this.#zoom * factor, 0.5, MOST_ZOOM);
    const shift = (axis) =>
      ((about ?? middle)[axis] - middle[axis] - this.#pan[axis]) * (1 - zoom / this.#zoom);
    this.panBy(shift("x"), this.#layout.isLayered ? 0 : shift("y"));
    this.#zoom = zoom;
  }

  fit() {
    this.#zoom = 1;
    this.panBy(-this.#pan.x, -this.#pan.y);
  }

  reveal({ x, y }) {
    const { clientWidth, clientHeight } = this.#element;
    const [dx, dy] = [clamp(x, 24, clientWidth - 24) - x, clamp(y, 24, clientHeight - 24) - y];
    if (dx || dy) this.panBy(dx, dy);
  }

  /** The present view: the layout as fitted to it, magnified, and `project` for its points. */
  view() {
    const { clientWidth: width, clientHeight: height } = this.#element;
    const { boxes, spacing, font } = this.#layout.fitted(width, height);
    const [zoom, pan, { isLayered }] = [this.#zoom, this.#pan, this.#layout];
    const project = ({ x, y }) => ({
      x: x * zoom + width / 2 + pan.x,
      y: y * (isLayered ? 1 : zoom) + height / 2 + pan.y,
    });
    return { width, height, isLayered, boxes, project, spacing: spacing * zoom, font: font * zoom };
  }
}

// What is already drawn in the view, so that the next label can go where it covers nothing.

const EIGHTH = Math.PI / 4;

const shared = (a, b, axis, side) =>
  Math.max(
    Math.min(a[axis] + a[side] / 2, b[axis] + b[side] / 2) -
      Math.max(a[axis] - a[side] / 2, b[axis] - b[side] / 2),
    0,
  );
const overlap = (a, b) => shared(a, b, "x", "width") * shared(a, b, "y", "height");

/** A box is the x and y of its middle, its width and its height. */
export class Space {
  #view;
  #taken;

  constructor({ width, height, places }) {
    this.#view = { x: width / 2, y: height / 2, width, height };
    this.#taken = [...places.values()].filter((box) => this.isInView(box));
  }

  isInView(box) {
    return overlap(box, this.#view) > 0;
  }

  /** The first of the spots that is free and in view. Failing that the least covered, or for what
   * `isOptional`, null. */
  take(spots, width, height, isOptional = false) {
    let [best, least] = [null, isOptional ? 0.1 : Infinity];
    for (const { x, y } of spots) {
      const box = { x, y, width, height };
      let covered = width * height - overlap(box, this.#view);
      for (const other of this.#taken) if ((covered += overlap(box, other)) >= least) break;
      if (covered < least) [best, least] = [box, covered];
      if (least < 0.1) break;
    }
    if (best) this.#taken.push(best);
    return best;
  }

  /** As `take`, for the spots round a box, starting from the way that it points. */
  takeBeside(box, width, height, isOptional = false) {
    const first = Math.round((box.angle ?? -Math.PI / 2) / EIGHTH);
    const spots = (isOptional ? [2] : [2, 14]).flatMap((gap) =>
      [0, 1, -1, 2, -2, 3, -3, 4].map((turn) => {
        const angle = (first + turn) * EIGHTH;
        const [dx, dy] = [Math.round(Math.cos(angle)), Math.round(Math.sin(angle))];
        return {
          x: box.x + dx * (dy ? width / 2 : (box.width + width) / 2 + gap),
          y: box.y + dy * ((box.height + height) / 2 + gap),
        };
      }),
    );
    return this.take(spots, width, height, isOptional);
  }
}

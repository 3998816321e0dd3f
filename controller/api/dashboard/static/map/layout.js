// Where the switches go. They stay put while links fail and return, and while a restarted
// controller finds them again. Only a new switch, name or position, or much new cabling,
// moves them.

import { geographic } from "./geography.js";
import { layered } from "./layers.js";
import { mesh } from "./mesh.js";
import { switchSize } from "./scene.js";
import { spread } from "./spread.js";

const SETTLING_MS = 10_000;
const NEW_CABLING = 0.1;
const MOST_STRETCH = 2.4;
const WIDEST_SPACING = 420; // pixels
const READABLE_FONT = 12;
const MOST_COVERED = 0.22; // of the view, by switches. If they need more, names wait for a zoom.

const identity = ({ label, position }) => JSON.stringify([label, position]);
const extent = (values) => [Math.min(...values), Math.max(...values)];

export class Layout {
  points = new Map();
  isLayered = false;
  #pairs = new Set();
  #switches = new Map(); // as they were when it was made
  #fitted = null;
  #madeAt = -Infinity;

  /** Return whether the switches moved. */
  update(network, now = performance.now()) {
    const pairs = new Set([...network.cables.values()].map((cable) => cable.pair));
    const unseen = [...pairs].filter((pair) => !this.#pairs.has(pair)).length;
    // While links are still being discovered each one counts, so that all pages end up alike.
    const tolerated = now < this.#madeAt + SETTLING_MS ? 0 : NEW_CABLING * pairs.size;
    const dpids = [...network.switches.keys()].sort();
    const isKnown = (node) => identity(this.#switches.get(node.key) ?? {}) === identity(node);
    if (unseen <= tolerated && [...network.switches.values()].every(isKnown)) return false;

    const index = new Map(dpids.map((dpid, position) => [dpid, position]));
    const graph = dpids.map(() => []);
    for (const pair of [...pairs].sort()) {
      const [a, b] = pair.split(" ").map((dpid) => index.get(dpid));
      graph[a].push(b);
      graph[b].push(a);
    }
    const withHosts = [...graph.keys()].filter(
      (node) => network.switches.get(dpids[node]).hosts.length,
    );
    const given = geographic(
      graph,
      dpids.map((dpid) => network.switches.get(dpid).position),
    );
    const inLayers = given ? null : layered(graph, withHosts);
    const points = given ?? inLayers ?? mesh(graph);
    this.points = new Map(dpids.map((dpid, node) => [dpid, points[node]]));
    this.isLayered = Boolean(inLayers);
    this.#pairs = pairs;
    this.#madeAt = now;
    [this.#switches, this.#fitted] = [network.switches, null];
    return true;
  }

  /** For a view of this size: each switch's pixels from the middle, how far one is from its nearest
   * neighbour in the more crowded parts, and the largest font in which names stay apart. */
  fitted(width, height) {
    if (this.#fitted?.width !== width || this.#fitted.height !== height)
      this.#fitted = { width, height, ...this.#fit(width, height) };
    return this.#fitted;
  }

  #fit(width, height) {
    const points = [...this.points.values()];
    const sizes = new Map(
      [...this.#switches].map(([dpid, node]) => [dpid, switchSize(node, READABLE_FONT)]),
    );
    // The margins are for hosts and their names.
    const widest = Math.max(...[...sizes.values()].map((size) => size.width));
    const isSmall = points.length < 16 && !this.isLayered;
    const [sides, ends] = isSmall ? [width / 7, Math.min(height / 5, 72)] : [width / 22, 30];
    const below = this.isLayered ? 44 : 0;
    const reach = {
      x: Math.max(width / 2 - sides - widest / 2, width / 4),
      y: Math.max((height - below) / 2 - ends, height / 4),
    };
    const [left, right] = extent(points.map((point) => point.x));
    const [top, bottom] = extent(points.map((point) => point.y));
    let x = Math.min((2 * reach.x) / (right - left), WIDEST_SPACING);
    let y = Math.min((2 * reach.y) / (bottom - top), WIDEST_SPACING);
    if (!this.isLayered) [x, y] = [Math.min(x, y * MOST_STRETCH), Math.min(y, x * MOST_STRETCH)];
    const boxes = new Map();
    for (const [dpid, point] of this.points) {
      const at = { x: (point.x - (left + right) / 2) * x, y: (point.y - (top + bottom) / 2) * y };
      boxes.set(dpid, { x: at.x, y: at.y - below / 2, ...sizes.get(dpid) });
    }
    const covered = [...sizes.values()].reduce((sum, size) => sum + size.width * size.height, 0);
    const shrink = Math.min(Math.sqrt((MOST_COVERED * 4 * reach.x * reach.y) / covered), 1);
    for (const box of boxes.values()) for (const side of ["width", "height"]) box[side] *= shrink;
    const links = [...this.#pairs].map((pair) => pair.split(" ").map((dpid) => boxes.get(dpid)));
    if (!this.isLayered) spread([...boxes.values()], links, reach);
    return { boxes, ...this.#crowding([...boxes.values()], READABLE_FONT * shrink) };
  }

  /** Layers zoom only sideways, so there only the switches of one layer count as neighbours. */
  #crowding(boxes, boxedFont) {
    const [gaps, fonts] = [[], []];
    for (const a of boxes) {
      let [gap, font] = [WIDEST_SPACING, Infinity];
      for (const b of boxes) {
        if (a === b || (this.isLayered && a.y !== b.y)) continue;
        const [dx, dy] = [Math.abs(a.x - b.x), Math.abs(a.y - b.y)];
        gap = Math.min(gap, Math.sqrt(dx * dx + dy * dy));
        font = Math.min(font, Math.max(dx / ((a.width + b.width) / 2), dy / a.height));
      }
      gaps.push(gap);
      fonts.push(font * boxedFont);
    }
    const share = (values, part) => values.sort((a, b) => a - b)[Math.floor(values.length * part)];
    return { spacing: share(gaps, 0.2), font: 0.88 * share(fonts, 0.01) };
  }
}

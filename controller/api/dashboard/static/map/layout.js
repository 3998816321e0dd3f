// Where the switches go. They stay put while links fail and return, and while a restarted
// controller finds them again. Only a new switch, or much new cabling, moves them.

import { layered } from "./layers.js";
import { mesh } from "./mesh.js";

const SETTLING_MS = 10_000;
const NEW_CABLING = 0.1;

export class Layout {
  points = new Map();
  isLayered = false;
  #pairs = new Set();
  #madeAt = -Infinity;

  /** Return whether the switches moved. */
  update(network, now = performance.now()) {
    const pairs = new Set([...network.cables.values()].map((cable) => cable.pair));
    const unseen = [...pairs].filter((pair) => !this.#pairs.has(pair)).length;
    // While links are still being discovered each one counts, so that all pages end up alike.
    const tolerated = now < this.#madeAt + SETTLING_MS ? 0 : NEW_CABLING * pairs.size;
    const dpids = [...network.switches.keys()].sort();
    if (unseen <= tolerated && dpids.every((dpid) => this.points.has(dpid))) return false;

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
    const inLayers = layered(graph, withHosts);
    const points = inLayers ?? mesh(graph);
    this.points = new Map(dpids.map((dpid, node) => [dpid, points[node]]));
    this.isLayered = Boolean(inLayers);
    this.#pairs = pairs;
    this.#madeAt = now;
    this.#measure(points);
    return true;
  }

  #measure(points) {
    const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
    const [left, right, top, bottom] = [xs, ys].flatMap((all) => [
      Math.min(...all),
      Math.max(...all),
    ]);
    this.centre = { x: (left + right) / 2, y: (top + bottom) / 2 };
    this.size = { x: right - left, y: bottom - top };
    const gapTo = (p, q) =>
      p === q || (this.isLayered && p.y !== q.y) ? Infinity : Math.hypot(p.x - q.x, p.y - q.y);
    const gaps = points.map((p) => Math.min(...points.map((q) => gapTo(p, q)), 2));
    /** How far a switch is from its nearest neighbour, in the more crowded parts. */
    this.spacing = gaps.sort((a, b) => a - b)[Math.floor(gaps.length / 5)];
  }
}

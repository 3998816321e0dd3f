// The parts of the legend that are drawn as the map draws them.

import { byId, fill, html, svg } from "../dom.js";
import { shortLimit } from "../units.js";
import { badge } from "./marks.js";

const BADGES = {
  down: "Down",
  damped: "Damped",
  short: "Falls short",
  drained: "Drained",
  trouble: "Switch fault",
};

export function drawLegend(scene) {
  const { capacities } = scene.network;
  const samples = [...new Set([capacities[0], capacities.at(-1)])]
    .filter(Boolean)
    .flatMap((capacity) => {
      const line = svg("path", {
        class: "sample",
        d: "M0 7h18",
        "stroke-width": 2 * scene.laneWidth(capacity),
      });
      return [svg("svg", { viewBox: "0 0 18 14" }, line), html("span", {}, shortLimit(capacity))];
    });
  fill(byId("widths"), ...samples);
  const keys = Object.entries(BADGES).map(([kind, name]) => [
    svg("svg", { viewBox: "-9 -9 18 18" }, badge(kind)),
    name,
  ]);
  fill(byId("badge-keys"), ...keys.flat());
}

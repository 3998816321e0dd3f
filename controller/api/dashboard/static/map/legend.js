// The parts of the legend that are drawn as the map draws them. It has only the badges in use.

import { byId, fill, html, svg } from "../dom.js";
import { shortLimit } from "../units.js";
import { badge } from "./marks.js";

const BADGES = {
  down: "Down",
  damped: "Damped",
  short: "Falls short",
  drained: "Drained",
  trouble: "Switch fault",
  loss: "Loses packets",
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
  const keys = Object.entries(BADGES)
    .filter(([kind]) => byId("badges").querySelector(`.${kind}`))
    .flatMap(([kind, name]) => [svg("svg", { viewBox: "-9 -9 18 18" }, badge(kind)), name]);
  const isUnverified = (cable) => cable.links.some((link) => link.verified === false);
  if (!scene.isCrowded && [...scene.network.cables.values()].some(isUnverified)) {
    const line = svg("path", { class: "sample dotted", d: "M0 7h18" });
    keys.push(svg("svg", { viewBox: "0 0 18 14" }, line), "Unverified");
  }
  fill(byId("badge-keys"), ...keys);
}

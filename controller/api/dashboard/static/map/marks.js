// What is drawn over the cables: the route, its backup, limiting links, and the badges' shapes.

import { svg } from "../dom.js";
import { cableShapes, hostShapes } from "./cables.js";

export const BADGE_SIZE = 17;
const GLYPHS = {
  down: "M-2.6-2.6l5.2 5.2m0-5.2l-5.2 5.2",
  damped: "M-4 1q2-5 4-1t4-1",
  drained: "M-1.8-3v6m3.6-6v6",
  short: "M0-3.5v6.5m-3-3l3 3l3-3",
  trouble: "M0-3.5v3.7m0 3v.1",
  loss: "M-4.5 0h4.5m-2-2.2l2.2 2.2l-2.2 2.2m5-5.7v7",
};
export const translate = ({ x, y }) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;

export function badge(kind, attributes = {}) {
  const parts = [svg("circle", { r: 7.5 }), svg("path", { d: GLYPHS[kind] })];
  return svg("g", { class: `badge ${kind}`, ...attributes }, ...parts);
}

function asElement({ d, width, colour, fill, dash }) {
  const paint = { stroke: `var(${colour})`, fill: fill ? `var(${fill})` : "none" };
  return svg("path", { d, ...paint, "stroke-width": width, "stroke-dasharray": dash?.join(" ") });
}

/** A casing around a cable or a host's link, which is drawn again inside it. */
function casing(scene, kind, part) {
  const isHost = !part.links;
  const curve = isHost ? scene.hostCurve(part) : scene.curve(part);
  if (!curve) return null;
  const shapes = isHost ? hostShapes(scene, part) : cableShapes(scene, part);
  const inner =
    Math.max(...shapes.map(({ width, right = 0 }) => width + 2 * right)) + scene.widestLane / 2;
  const [d, rim] = [curve.path(), kind === "hover" ? 2 : 4 + scene.widestLane / 2];
  return svg(
    "g",
    {
      class: `mark ${kind}`,
      "data-between": isHost ? part.label : `${part.a.label} ${part.b.label}`,
    },
    kind === "hover" ? null : svg("path", { class: "glow", d, "stroke-width": inner + rim + 9 }),
    svg("path", { class: "rim", d, "stroke-width": inner + rim }),
    svg("path", { class: "bed", d, "stroke-width": inner }),
    ...shapes.map(asElement),
  );
}

export function casings(scene, { route, backup, limiting = [], ends = [], cable }, hovered) {
  const { network } = scene;
  const macs = route?.stretches?.flatMap(({ src, dst }) => [src, dst]) ?? [];
  const hosts = [...ends, ...macs].map((key) => network.hosts.get(key));
  const cables = (links = []) => links.map((link) => network.cable(link));
  const limits = limiting.flatMap((link) =>
    link.src && link.dst ? network.cable(link) : network.hostsAt(link.src ?? link.dst),
  );
  const chosen = hovered?.links ? hovered : network.cables.get(cable);
  const sharesRisk = (other) => other.risks.some((risk) => chosen.risks.includes(risk));
  const parts = {
    risk: chosen?.risks.length ? [...network.cables.values()].filter(sharesRisk) : [],
    hover: [chosen, ...(hovered?.cables ?? [])],
    backup: cables(backup?.links),
    route: route ? [...cables(route.links), ...hosts] : [],
    limit: limits,
  };
  return Object.entries(parts).flatMap(([kind, list]) =>
    [...new Set(list)].filter(Boolean).map((part) => casing(scene, kind, part)),
  );
}

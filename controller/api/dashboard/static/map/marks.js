// What is drawn over the cables: the route, its backup, limiting links, badges and captions.

import { svg } from "../dom.js";
import { isMeasured, linkState } from "../network.js";
import { shortLimit } from "../units.js";
import { cableShapes, hostShapes } from "./cables.js";
import { shorten, textWidth } from "./scene.js";

const MOST_CAPTIONS = 24;
const GLYPHS = {
  down: "M-2.6-2.6l5.2 5.2m0-5.2l-5.2 5.2",
  damped: "M-4 1q2-5 4-1t4-1",
  drained: "M-1.8-3v6m3.6-6v6",
  short: "M0-3.5v6.5m-3-3l3 3l3-3",
  trouble: "M0-3.5v3.7m0 3v.1",
};
const translate = ({ x, y }) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;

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

export function casings(scene, { route, backup, limiting = [], ends = [] }, hovered) {
  const { network } = scene;
  const macs = route?.stretches?.flatMap(({ src, dst }) => [src, dst]) ?? [];
  const hosts = [...ends, ...macs].map((key) => network.hosts.get(key));
  const cables = (links = []) => links.map((link) => network.cable(link));
  const limits = limiting.flatMap((link) =>
    link.src && link.dst ? network.cable(link) : network.hostsAt(link.src ?? link.dst),
  );
  const parts = {
    hover: hovered?.links ? [hovered] : (hovered?.cables ?? []),
    backup: cables(backup?.links),
    route: route ? [...cables(route.links), ...hosts] : [],
    limit: limits,
  };
  return Object.entries(parts).flatMap(([kind, list]) =>
    [...new Set(list)].filter(Boolean).map((part) => casing(scene, kind, part)),
  );
}

/** On each cable: a badge if it is out of use or falls short, or else in a small network its capacity. */
export function cableBadges(scene) {
  const cables = [...scene.network.cables.values()];
  return cables.flatMap((cable) => {
    const states = cable.links.map((link) => (link.shortfall_bps ? "short" : linkState(link)));
    const isSaid = (state) => state === "drained" && (cable.a.drained || cable.b.drained); // by the switch's badge
    const state = ["down", "damped", "short", "drained"].find(
      (each) => states.includes(each) && !isSaid(each),
    );
    if (!state && (cables.length > MOST_CAPTIONS || scene.spacing < 100)) return [];
    const transform = translate(scene.curve(cable).at(0.5));
    const label = `${cable.a.label} to ${cable.b.label}: ${state}`;
    if (state) return badge(state, { transform, role: "img", "aria-label": label });
    const rates = cable.links.map((link) =>
      isMeasured(link) ? shortLimit(link.capacity_bps) : "?",
    );
    const text = [...new Set(rates)].join(" / ");
    return pill("caption", text, transform);
  });
}

const pillWidth = (text) => textWidth(text) * 11 + 14;

function pill(kind, text, transform) {
  const width = pillWidth(text);
  const box = svg("rect", { x: -width / 2, y: -9, width, height: 18, rx: 9 });
  return svg(
    "g",
    { class: `pill ${kind}`, transform, "aria-hidden": true },
    box,
    svg("text", {}, text),
  );
}

/** Where a pill covers the fewest nodes and stays in view, as near as can be to the way a host points. */
function freeSpot(scene, place, half, clear) {
  const angle = place.angle ?? -Math.PI / 2;
  const cost = ({ x, y, turn }) => {
    const isCovered = (other) =>
      Math.abs(other.x - x) < half + scene.radius && Math.abs(other.y - y) < 9 + scene.radius;
    const covered = [...scene.places.values()].filter(
      (other) => other !== place && isCovered(other),
    );
    const outside =
      Math.max(half - x, x + half - scene.width, 0) + Math.max(9 - y, y + 9 - scene.height, 0);
    return 2 * covered.length + outside + turn;
  };
  const spots = [
    [0, -1],
    [0, 1],
    [-1, 0],
    [1, 0],
    [-0.7, -1],
    [0.7, -1],
    [-0.7, 1],
    [0.7, 1],
  ].map(([dx, dy]) => ({
    x: place.x + dx * (clear + half),
    y: place.y + dy * (clear + 9),
    turn: 1 - Math.cos(Math.atan2(dy, dx) - angle) + (dx && dy ? 0.4 : 0),
  }));
  const costs = spots.map(cost);
  return spots[costs.indexOf(Math.min(...costs))];
}

/** Names beside nodes: the two ends, those of a stretch that fails, hosts if they are few, and the
 * route's nameless switches. */
export function tags(scene, { route, ends = [], stretch }) {
  const { network } = scene;
  const wanted = new Map();
  if (network.hosts.size <= 12 && scene.spacing > 120)
    for (const key of network.hosts.keys()) wanted.set(key, "");
  if (!scene.fontSize) for (const key of route?.switches ?? []) wanted.set(key, "");
  ends.forEach((key, index) => wanted.set(key, ["From ", "To "][index]));
  if (stretch) wanted.set(stretch.src, "No way from ").set(stretch.dst, "No way to ");
  return [...wanted].flatMap(([key, role]) => {
    const [node, place] = [network.node(key), scene.places.get(key)];
    if (!place) return [];
    const text = role + (node.mac ? node.label : shorten(node.label));
    const spot = freeSpot(
      scene,
      place,
      pillWidth(text) / 2,
      (node.mac ? scene.hostRadius : scene.radius) + 5,
    );
    const isFailing = key === stretch?.src || key === stretch?.dst;
    const kind = role ? "end" : node.mac ? "address" : "caption";
    return pill(isFailing ? "end failing" : kind, text, translate(spot));
  });
}

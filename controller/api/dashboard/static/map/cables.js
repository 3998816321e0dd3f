// How a cable looks: a lane for each direction, keeping right, and arrowheads for measured load.
// They are painted on a canvas, because there may be thousands.

import { linkState } from "../network.js";

const NOISE_BPS = 100_000; // probes and the like stay below this
const ARROWS_WHEN_FULL = 5;
const DART = [[0, -1], [1.15, 0], [0, 1], [0.35, 0]];

/** Colours are the names of CSS variables. */
function reservedColour(reserved, capacity) {
  return `--reserved-${Math.min(Math.ceil((4 * reserved) / capacity), 4)}`;
}

function lane(scene, curve, link) {
  const state = linkState(link);
  const isIdle = state === "up" && !link.reserved_bps;
  const width = Math.max(scene.laneWidth(link.capacity_bps), isIdle ? 0 : Math.min(2 * scene.widestLane, 1.6));
  const right = width / 2 + Math.min(scene.widestLane / 8, 0.6);
  const shape = { d: curve.path(right), width, right, isIdle };
  if (state === "up") return { ...shape, colour: reservedColour(link.reserved_bps, link.capacity_bps) };
  return { ...shape, colour: `--${state}`, dash: [5, 5] };
}

function arrows(scene, curve, link, right) {
  const share = link.load_bps / link.capacity_bps;
  if (link.state === "down" || (link.load_bps < NOISE_BPS && share < 0.01)) return [];
  const number = Math.min(Math.ceil(share * ARROWS_WHEN_FULL), ARROWS_WHEN_FULL);
  const size = Math.min(3 + scene.widestLane / 2.5, curve.length / 16);
  const step = (1.7 * size) / curve.length;
  const heads = Array.from({ length: number }, (_, rank) => {
    const t = (curve.length > 150 ? 0.3 : 0.5) + (rank - number / 2) * step;
    const corners = DART.map(([along, aside]) => curve.at(t + along * step, right + aside * size));
    return `M${corners.map(({ x, y }) => `${x} ${y}`).join("L")}z`;
  });
  return [{ d: heads.join(""), width: 1, colour: "--surface", fill: "--ink" }];
}

/** The paths that make up a cable: each has `d`, `width` and `colour`, and may have more. */
export function cableShapes(scene, cable) {
  const forward = scene.curve(cable);
  const curves = cable.links.map((link) => (link.src.dpid === cable.a.dpid ? forward : forward.reversed()));
  const lanes = cable.links.map((link, way) => lane(scene, curves[way], link));
  const heads = cable.links.flatMap((link, way) => arrows(scene, curves[way], link, lanes[way].right));
  const isFine = lanes.every((each) => each.isIdle && each.width < 1); // too fine to tell two lanes apart
  return [...(isFine ? [{ ...lanes[0], d: forward.path() }] : lanes), ...heads];
}

export function hostShapes(scene, host) {
  const curve = scene.hostCurve(host);
  if (!curve) return [];
  const reserved = Math.max(host.reserved_in_bps, host.reserved_out_bps);
  const [width, colour] = [scene.hostRadius / (reserved ? 2 : 3), reservedColour(reserved, host.capacity_bps)];
  return [{ d: curve.path(), width, colour, isIdle: !reserved }];
}

export function paintCables(canvas, scene) {
  const { network, width, height } = scene;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const inView = ({ a, b }) => {
    const [p, q] = [scene.places.get(a.key), scene.places.get(b.key)];
    return Math.max(p.x, q.x) > 0 && Math.min(p.x, q.x) < width;
  };
  const shapes = [
    ...[...network.cables.values()].filter(inView).flatMap((cable) => cableShapes(scene, cable)),
    ...[...network.hosts.values()].flatMap((host) => hostShapes(scene, host)),
  ];
  const [style, colours] = [getComputedStyle(canvas), {}];
  const colour = (name) => (colours[name] ??= style.getPropertyValue(name));
  const depth = (shape) => (shape.fill ? 2 : shape.isIdle ? 0 : 1);
  for (const shape of shapes.sort((a, b) => depth(a) - depth(b))) {
    const path = new Path2D(shape.d);
    pen.globalAlpha = shape.isIdle && scene.widestLane < 1 ? scene.widestLane : 1;
    pen.strokeStyle = colour(shape.colour);
    pen.lineWidth = shape.width;
    pen.setLineDash(shape.dash ?? []);
    pen.stroke(path);
    if (shape.fill) {
      pen.fillStyle = colour(shape.fill);
      pen.fill(path);
    }
  }
}

// How a cable looks: a lane for each direction, keeping right, and arrowheads for measured load.
// They are painted on a canvas, because there may be thousands.

import { linkState } from "../network.js";

const NOISE_BPS = 100_000; // probes and the like stay below this
const ARROWS_WHEN_FULL = 5;
const QUICK_TO_PAINT = 400; // cables
const REST_MS = 150;
const DART = [
  [0, -1],
  [1.15, 0],
  [0, 1],
  [0.35, 0],
];

/** Colours are the names of CSS variables. */
function reservedColour(reserved, capacity) {
  return `--reserved-${Math.min(Math.ceil((4 * reserved) / capacity), 4)}`;
}

function lane(scene, curve, link) {
  const state = linkState(link);
  const isIdle = state === "up" && !link.reserved_bps;
  const width = Math.max(
    scene.laneWidth(link.capacity_bps),
    isIdle ? 0 : Math.min(2 * scene.widestLane, 2.2),
  );
  const right = width / 2 + Math.min(scene.widestLane / 8, 0.6);
  const urgency = state === "up" ? link.reserved_bps / link.capacity_bps : 1;
  const shape = { d: curve.path(right), width, right, isIdle, urgency };
  const colour = reservedColour(link.reserved_bps, link.capacity_bps);
  if (state !== "up") {
    const isStuck = state === "drained" && link.reserved_bps;
    return { ...shape, colour: isStuck ? colour : `--${state}`, dash: [5, 5] };
  }
  return { ...shape, colour, dash: link.verified === false && !scene.isCrowded ? [2, 2] : null };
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
  const steered = Math.round((number * (link.steered_bps ?? 0)) / link.load_bps);
  const parts = scene.isStale
    ? { "--reserved-0": heads }
    : { "--steered": heads.slice(0, steered), "--ink": heads.slice(steered) };
  return Object.entries(parts)
    .filter(([, some]) => some.length)
    .map(([fill, some]) => ({ d: some.join(""), width: 1, colour: "--surface", fill, urgency: 2 }));
}

/** The paths that make up a cable: each has `d`, `width` and `colour`, and may have more.
 * Those with more `urgency` are painted on top. */
export function cableShapes(scene, cable) {
  const forward = scene.curve(cable);
  const curves = cable.links.map((link) =>
    link.src.dpid === cable.a.dpid ? forward : forward.reversed(),
  );
  const lanes = cable.links.map((link, way) => lane(scene, curves[way], link));
  const heads = cable.links.flatMap((link, way) =>
    arrows(scene, curves[way], link, lanes[way].right),
  );
  const isPlain = scene.isCrowded && lanes.every((each) => each.isIdle);
  return [...(isPlain ? [{ ...lanes[0], d: forward.path(), right: 0 }] : lanes), ...heads];
}

export function hostShapes(scene, host) {
  const curve = scene.hostCurve(host);
  if (!curve) return [];
  const reserved = Math.max(host.reserved_in_bps, host.reserved_out_bps);
  const [width, colour] = [
    scene.hostRadius / (reserved ? 2 : 3),
    reservedColour(reserved, host.capacity_bps),
  ];
  return [{ d: curve.path(), width, colour, isIdle: !reserved, urgency: 0 }];
}

function paint(canvas, scene) {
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
  for (const shape of shapes.sort((a, b) => a.urgency - b.urgency)) {
    const path = new Path2D(shape.d);
    pen.globalAlpha = shape.isIdle ? Math.min(0.4 + 0.2 * scene.widestLane ** 2, 1) : 1;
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

export class CableCanvas {
  #canvas;
  #painted = null; // the scene
  #timer = 0;

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** While a large network is panned or zoomed, stretch the last picture, and paint at rest. */
  show(scene) {
    const old = this.#painted;
    clearTimeout(this.#timer);
    if (old?.network !== scene.network || scene.network.cables.size <= QUICK_TO_PAINT)
      return this.#paint(scene);
    const [[p, q], [r, s]] = [old, scene].map(({ project }) => [
      project({ x: 0, y: 0 }),
      project({ x: 1, y: 1 }),
    ]);
    const [x, y] = ["x", "y"].map((axis) => (s[axis] - r[axis]) / (q[axis] - p[axis]));
    this.#canvas.style.transform = `matrix(${x}, 0, 0, ${y}, ${r.x - x * p.x}, ${r.y - y * p.y})`;
    this.#timer = setTimeout(() => this.#paint(scene), REST_MS);
  }

  #paint(scene) {
    this.#painted = scene;
    this.#canvas.style.transform = "";
    paint(this.#canvas, scene);
  }
}

// The geometry of one view of the network, in pixels: where each node is, and each cable's curve.

import { clamp } from "../units.js";
import { distanceToSegment } from "./mesh.js";

const HOSTS_SHOWN = 24; // on one switch; those that are picked show as well
const LONGEST_LABEL = 14;
const ruler = new OffscreenCanvas(1, 1).getContext("2d");
const textWidths = new Map();

export function shorten(label) {
  const letters = [...label];
  return letters.length > LONGEST_LABEL
    ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…`
    : label;
}

/** In ems. */
export function textWidth(text) {
  if (!textWidths.has(text)) {
    ruler.font = `600 100px ${getComputedStyle(document.body).fontFamily}`;
    textWidths.set(text, ruler.measureText(text).width / 100);
  }
  return textWidths.get(text);
}

export function switchSize(node, font) {
  return { width: font * Math.max(textWidth(shorten(node.label)) + 0.7, 1.7), height: font * 1.6 };
}

/** A line from p to q whose middle is pushed `bend` pixels to the right. */
export class Curve {
  constructor(p, q, bend = 0) {
    this.length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
    this.ahead = { x: (q.x - p.x) / this.length, y: (q.y - p.y) / this.length };
    [this.p, this.q, this.bend] = [p, q, bend];
  }

  reversed() {
    return new Curve(this.q, this.p, -this.bend);
  }

  at(t, right = 0) {
    const { p, q, ahead } = this;
    const aside = right + 4 * t * (1 - t) * this.bend;
    return {
      x: p.x + t * (q.x - p.x) - aside * ahead.y,
      y: p.y + t * (q.y - p.y) + aside * ahead.x,
    };
  }

  path(right = 0) {
    const spell = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
    const way = this.bend ? `Q${spell(this.at(0.5, right + this.bend))} ` : "L";
    return `M${spell(this.at(0, right))}${way}${spell(this.at(1, right))}`;
  }

  distanceTo(point) {
    if (!this.bend) return distanceToSegment(point, this.p, this.q);
    const quarters = [0, 0.25, 0.5, 0.75];
    return Math.min(
      ...quarters.map((t) => distanceToSegment(point, this.at(t), this.at(t + 0.25))),
    );
  }
}

export class Scene {
  /** For each node, by key: its x, y, width and height, and for a host the way that it points. */
  places = new Map();

  constructor(network, view, { ends = [], isStale }) {
    Object.assign(this, view, { network, isStale });
    const switches = [...network.switches.values()];
    const fitting = Math.min(view.font, view.spacing / 12 + 7, 15);
    /** Zero if the switches are too close for names. */
    this.fontSize = fitting >= 8.5 ? fitting : 0;
    const side = clamp(view.spacing * 0.7, 4, 16);
    for (const node of switches) {
      const size = this.fontSize ? switchSize(node, this.fontSize) : { width: side, height: side };
      this.places.set(node.key, { ...view.project(view.boxes.get(node.key)), ...size });
    }
    this.hostRadius = clamp(view.spacing / 14, 2, 6);
    const crowding = (2 * network.cables.size) / switches.length;
    this.widestLane = clamp(view.spacing / (8 + 1.5 * crowding), 0.5, 6);
    /** If so, an idle cable is one faint line, which leaves the eye to those in use. */
    this.isCrowded = this.widestLane < 2;

    for (const node of switches) {
      const hosts = node.hosts.filter(
        (host, rank) => rank < HOSTS_SHOWN || ends.includes(host.key),
      );
      if (view.isLayered) this.#hangHosts(node, hosts);
      else if (hosts.length) this.#fanHosts(node, hosts);
    }
  }

  /** Width goes with the logarithm of capacity, from the network's least to its greatest. */
  laneWidth(capacity) {
    const [least, most] = [this.network.capacities[0], this.network.capacities.at(-1)];
    const span = Math.log(Math.max(most / least, 10));
    const share = capacity >= least ? 1 - Math.log(most / capacity) / span : 0;
    return this.widestLane * (0.28 + 0.72 * share ** 2);
  }

  curve(cable) {
    const { a, b, bundle } = cable;
    const apart = Math.min(5 * this.widestLane + 14, 120 / bundle.length);
    const bend = (bundle.indexOf(cable) - (bundle.length - 1) / 2) * apart;
    return new Curve(this.places.get(a.key), this.places.get(b.key), bend);
  }

  hostCurve(host) {
    return (
      this.places.has(host.key) && new Curve(this.places.get(host.dpid), this.places.get(host.key))
    );
  }

  cableNear(point) {
    let [best, least] = [null, this.widestLane + 4];
    for (const cable of this.network.cables.values()) {
      const distance = this.curve(cable).distanceTo(point);
      if (distance < least) [best, least] = [cable, distance];
    }
    return best;
  }

  #putHost(host, x, y, angle) {
    const side = 2 * this.hostRadius;
    this.places.set(host.key, { x, y, angle, width: side, height: side });
  }

  #hangHosts(node, hosts) {
    const { x, y, height } = this.places.get(node.key);
    const pitch = 2 * this.hostRadius + 2.5;
    const fitting = clamp(Math.floor(this.spacing / pitch - 0.3), 1, hosts.length);
    const columns = Math.ceil(hosts.length / Math.ceil(hosts.length / fitting));
    const across = Math.max(pitch, Math.min(this.spacing / columns, 64));
    hosts.forEach((host, rank) => {
      const aside = ((rank % columns) - (columns - 1) / 2) * across;
      const below = height / 2 + 18 + Math.floor(rank / columns) * pitch;
      this.#putHost(host, x + aside, y + below, Math.PI / 2);
    });
  }

  /** Hosts go in the widest gap between their switch's cables. */
  #fanHosts(node, hosts) {
    const { x, y, width, height } = this.places.get(node.key);
    const others = node.cables.map(({ a, b }) => this.places.get((a === node ? b : a).key));
    const angles = others
      .map((other) => Math.atan2(other.y - y, other.x - x))
      .sort((a, b) => a - b);
    const gaps = angles.map((angle, rank) => (angles[rank + 1] ?? angles[0] + 2 * Math.PI) - angle);
    const gap = gaps.length ? Math.max(...gaps) : 2 * Math.PI;
    const middle = gaps.length ? angles[gaps.indexOf(gap)] + gap / 2 : Math.PI / 2;
    const [reach, pitch] = [clamp(this.spacing / 7, 5, 30), 2 * this.hostRadius + 3];
    const inRing = clamp(Math.floor((0.7 * gap * (height / 2 + reach)) / pitch), 1, hosts.length);
    const step = Math.min((0.7 * gap) / inRing, 0.8);
    hosts.forEach((host, rank) => {
      const angle = middle + ((rank % inRing) - (inRing - 1) / 2) * step;
      const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
      const rim = Math.min(width / Math.abs(cos), height / Math.abs(sin)) / 2;
      const far = rim + reach + Math.floor(rank / inRing) * pitch;
      this.#putHost(host, x + far * cos, y + far * sin, angle);
    });
  }
}

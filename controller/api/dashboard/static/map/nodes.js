// The switches and hosts on the map: buttons that share one tab stop.

import { arrange, fill, setAttributes, svg } from "../dom.js";
import { translate } from "./marks.js";
import { shorten } from "./scene.js";

function parts(scene, node) {
  if (node.mac) return [svg("circle", { r: scene.hostRadius })];
  const { width, height } = scene.places.get(node.key);
  return [
    svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: height / 4 }),
    scene.fontSize && svg("text", { "font-size": scene.fontSize }, shorten(node.label)),
  ];
}

function spoken(node) {
  if (node.mac) return `Host ${node.label}`;
  return [`Switch ${node.label}`, node.state !== "up" && node.state, node.drained && "drained"]
    .filter(Boolean)
    .join(", ");
}

export class Nodes {
  #group;
  #drawn = new Map();
  #tabStop = null;

  constructor(group) {
    this.#group = group;
  }

  draw(scene, { route, ends = [] }) {
    const before = this.#drawn;
    this.#drawn = new Map();
    if (!scene.places.has(this.#tabStop)) [this.#tabStop] = scene.places.keys();
    for (const [key, place] of scene.places) {
      const node = scene.network.node(key);
      const element = before.get(key)?.element ?? svg("g", { role: "button", "data-key": key });
      const label = spoken(node);
      const look = [label, scene.fontSize, place.width, scene.hostRadius].join();
      if (look !== before.get(key)?.look) fill(element, ...parts(scene, node));
      const isOut = node.drained || (node.state ?? "up") !== "up";
      const classes = [
        node.mac ? "host" : "switch",
        isOut && "out",
        route?.switches.includes(key) && "on-route",
      ];
      setAttributes(element, {
        transform: translate(place),
        class: classes.filter(Boolean).join(" "),
        tabindex: key === this.#tabStop ? 0 : -1,
        "aria-label": label,
        "aria-pressed": ends.includes(key),
        "aria-describedby": key === this.#tabStop ? "tip" : null,
      });
      this.#drawn.set(key, { element, look });
    }
    arrange(
      this.#group,
      [...this.#drawn.values()].map((each) => each.element),
    );
  }

  /** Focus the nearest node in a direction, preferring those straight ahead. */
  step(scene, from, [dx, dy]) {
    const here = scene.places.get(from);
    let [best, least] = [from, Infinity];
    for (const [key, { x, y }] of scene.places) {
      const ahead = (x - here.x) * dx + (y - here.y) * dy;
      const aside = Math.abs((x - here.x) * dy - (y - here.y) * dx);
      if (ahead > 1 && ahead + 2 * aside < least) [best, least] = [key, ahead + 2 * aside];
    }
    this.#drawn.get(best).element.focus({ preventScroll: true });
  }

  focused(key) {
    this.#tabStop = key;
  }
}

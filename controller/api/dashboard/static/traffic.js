// The host pairs with the heaviest best-effort traffic.

import { get } from "./api.js";
import { arrange, byId, fill, html, setAttributes } from "./dom.js";
import { Network } from "./network.js";
import { coalesced } from "./pacing.js";
import { exactRate, formatRate } from "./units.js";

const SHOWN = 20;

const keyOf = (pair) => `${pair.src_mac} ${pair.dst_mac}`;

/** What it sends, to two digits, but no more than its route has room for. */
const rateToReserve = ({ rate_bps: rate, route }) =>
  Math.min(Number(rate.toPrecision(2)), route?.bottleneck_bps || Infinity);

export class TrafficList {
  refresh = coalesced(() => this.#load());
  #network = new Network();
  #pairs = new Map();
  #rows = new Map(); // they are kept, so that a button stays under the pointer
  #selected = null; // a key
  #listener;

  /** The listener hears of `picked()`, `changed()` for the marks, and `reserve(src, dst, rate)`. */
  constructor(listener) {
    this.#listener = listener;
  }

  show(network) {
    this.#network = network;
    this.#render();
  }

  select(key) {
    if (key === this.#selected) return;
    this.#selected = key;
    this.#render();
  }

  /** What the map should show for the selected pair, or null. */
  get marks() {
    const pair = this.#pairs.get(this.#selected);
    if (!pair) return null;
    const ends = [pair.src_mac, pair.dst_mac].map((mac) => this.#network.find(mac)?.key);
    return { ends, route: pair.route };
  }

  async #load() {
    const { pairs } = await get("v1/traffic", { limit: SHOWN });
    const fresh = new Map(pairs.map((pair) => [keyOf(pair), pair]));
    const order = [...this.#pairs.keys(), ...fresh.keys()].filter((key) => fresh.has(key));
    this.#pairs = new Map(order.map((key) => [key, fresh.get(key)]));
    this.#render();
  }

  #newRow(key) {
    const pick = () => {
      this.#listener.picked();
      this.select(key === this.#selected ? null : key);
    };
    const reserve = () => {
      const pair = this.#pairs.get(key);
      this.#listener.reserve(pair.src, pair.dst, exactRate(rateToReserve(pair)));
    };
    return html(
      "li",
      {},
      html("button", { class: "name", onclick: pick }),
      html("span"),
      html("button", { onclick: reserve }, "Reserve"),
      html("small"),
    );
  }

  #render() {
    const old = this.#rows;
    this.#rows = new Map([...this.#pairs.keys()].map((x) => [x, old.get(x) ?? this.#newRow(x)]));
    for (const [key, pair] of this.#pairs) {
      const [name, rate, reserve, way] = this.#rows.get(key).children;
      const route = pair.route ? this.#network.describeRoute(pair.route) : "No route";
      const [src, dst] = [pair.src, pair.dst].map((text) => this.#network.describeEnd(text));
      fill(name, `${src} → ${dst}`);
      setAttributes(name, { "aria-pressed": key === this.#selected });
      fill(rate, formatRate(pair.rate_bps));
      setAttributes(reserve, { "aria-label": `Reserve ${src} to ${dst}` });
      fill(way, pair.steered ? `Steered by ${route}: ${pair.reason}` : route);
    }
    arrange(byId("pairs"), [...this.#rows.values()]);
    byId("traffic").hidden = !this.#rows.size;
    this.#listener.changed();
  }
}

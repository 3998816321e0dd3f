// The host pairs with the heaviest best-effort traffic, heaviest first.

import { button, byId, fill, html, small } from "./dom.js";
import { known, network, view } from "./state.js";
import { isOpen } from "./tabs.js";
import { exactRate, formatRate } from "./units.js";
import { nameOfEnd } from "./wording.js";

const HEADROOM = 1.1;

const keyOf = (pair) => `${pair.src_mac} ${pair.dst_mac}`;

/** A flow's meter drops what exceeds its rate, and a measured rate is only a mean. */
function rateToReserve(bps) {
  const unit = 10 ** Math.max(Math.floor(Math.log10(HEADROOM * bps)) - 1, 0);
  return exactRate(Math.ceil((HEADROOM * bps) / unit) * unit);
}

function pairRow(pair, propose) {
  const key = keyOf(pair);
  const [src, dst] = [pair.src, pair.dst].map(nameOfEnd);
  const isShown = key === view.pair;
  const show = () => (view.pair = isShown ? null : key);
  // Pairs are counted by MAC, so only a flow between the MACs has all of it, IPv4 and IPv6 alike.
  const reserve = () => propose(pair.src_mac, pair.dst_mac, rateToReserve(pair.rate_bps));
  const route = pair.route ? network().describeRoute(pair.route) : "No route";
  return html(
    "tr",
    { "data-key": key, class: isShown ? "selected" : null },
    html(
      "th",
      { scope: "row" },
      button(`${src} → ${dst}`, show, { class: "name", "aria-pressed": isShown }),
    ),
    html(
      "td",
      { class: "way" },
      pair.steered ? `Steered by ${route}` : route,
      small(pair.steered && pair.reason),
    ),
    html("td", { class: "number" }, formatRate(pair.rate_bps)),
    html(
      "td",
      { class: "actions" },
      button("Reserve…", reserve, { "aria-label": `Reserve ${src} to ${dst}` }),
    ),
  );
}

/** `propose(src, dst, rate)` fills in the form. Gives the marks of the pair that is picked, if any. */
export function drawTraffic(propose) {
  const { pairs = [], steering = true } = known.traffic.answer ?? {};
  fill(byId("traffic-count"), pairs.length && String(pairs.length));
  if (!isOpen("traffic-tab")) return null;
  fill(byId("pairs"), ...pairs.map((pair) => pairRow(pair, propose)));
  fill(
    byId("pairs-none"),
    steering
      ? "No pair of hosts sends much outside a flow."
      : "With steering off, pairs are not counted.",
  );
  byId("pairs-none").hidden = pairs.length > 0;
  const pair = pairs.find((each) => keyOf(each) === view.pair);
  return pair && { ends: [pair.src_mac, pair.dst_mac], route: pair.route };
}

// A flow's recent rate. The controller keeps only the last reading, so the page collects them.

import { html, small, svg } from "../dom.js";
import { now } from "../time/clock.js";
import { shortRate } from "../units.js";

const KEPT_MS = 120_000;
const LONGEST_GAP_MS = 15_000;
const [WIDTH, HEIGHT, TOP] = [300, 60, 14];
const readings = new Map(); // for each flow, its rates by their times

const keyOf = (flow) => `${flow.id} ${flow.created_at}`;

export function noteRates(flows) {
  for (const flow of flows.filter((each) => each?.measured)) {
    if (!readings.has(keyOf(flow))) readings.set(keyOf(flow), new Map());
    readings.get(keyOf(flow)).set(Date.parse(flow.measured.at), flow.measured.rate_bps);
  }
  for (const [key, rates] of readings) {
    for (const at of rates.keys()) if (at < now() - KEPT_MS) rates.delete(at);
    if (!rates.size) readings.delete(key);
  }
}

export function rateChart(flow) {
  const points = [...(readings.get(keyOf(flow)) ?? [])].sort(([a], [b]) => a - b);
  if (!points.length) return null;
  const most = Math.max(flow.rate_bps, ...points.map(([, rate]) => rate));
  const x = (at) => (WIDTH * Math.min(1 - (now() - at) / KEPT_MS, 1)).toFixed(1);
  const y = (rate) => (HEIGHT - 1 - ((HEIGHT - TOP) * rate) / most).toFixed(1);
  const isJoined = (at, index) => index > 0 && at - points[index - 1][0] < LONGEST_GAP_MS;
  const d = points.map(([at, rate], n) => `${isJoined(at, n) ? "L" : "M"}${x(at)} ${y(rate)}h0`);
  const label = `Its rate in the last two minutes: up to ${shortRate(Math.max(...points.map(([, rate]) => rate)))}`;
  return html(
    "figure",
    { id: "rate-chart" },
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
      svg("path", { class: "axis", d: `M0 ${HEIGHT - 1}H${WIDTH}` }),
      svg("path", { class: "reserved", d: `M0 ${y(flow.rate_bps)}H${WIDTH}` }),
      svg("text", { y: y(flow.rate_bps) - 3 }, shortRate(flow.rate_bps)),
      svg("path", { class: "sent", d: d.join("") }),
    ),
    small("The last two minutes, as far as this page has watched"),
  );
}

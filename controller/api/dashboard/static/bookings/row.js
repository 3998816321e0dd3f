// One booking on the timeline: its name, and a bar over its window.

import { html, svg } from "../dom.js";
import { formatMoment, formatWindow } from "../time/moments.js";
import { shortRate } from "../units.js";
import { nameOfEnd } from "../wording.js";

const LETTER_PIXELS = 6.2;
const NARROWEST_PIXELS = 3;

function bar(kind, span, pixels, start, end) {
  if (end <= span.start || start >= span.end) return null;
  const share = Math.max(
    span.share(end) - span.share(start),
    NARROWEST_PIXELS / Math.max(pixels, 1),
  );
  const box = { x: span.percent(start), width: `${(100 * share).toFixed(3)}%`, y: 5, height: 14 };
  return svg("rect", { class: kind, rx: 3, ...box });
}

/** Words after the bar, or before it, or failing that on it. An arrow points to one out of view. */
function caption(words, span, pixels, start, end) {
  const text = (x, dx, anchor, content = words, kind = null) =>
    svg("text", { class: kind, x, dx, y: 16, "text-anchor": anchor }, content);
  if (start >= span.end) return text("100%", 0, "end", `${words} →`);
  if (end <= span.start) return text(0, 0, "start", `← ${words}`);
  const needed = words.length * LETTER_PIXELS + 10;
  if ((1 - span.share(end)) * pixels > needed) return text(span.percent(end), 9, "start");
  if (span.share(start) * pixels > needed) return text(span.percent(start), -6, "end");
  const isLong = (span.share(end) - span.share(start)) * pixels > needed;
  return isLong && text(span.percent(start), 6, "start", words, "lane");
}

/** As `bookingRow`, for a maintenance window. */
export function windowRow({ window, start, end }, span, pixels) {
  const [words, last] = [formatWindow({ start, end }), end ?? Infinity];
  const parts = [
    html("span", {}, html("b", {}, "Maintenance"), " ", window.name),
    svg(
      "svg",
      {},
      bar("drained", span, pixels, start, last),
      caption(words, span, pixels, start, last),
    ),
  ];
  return { parts, label: `Maintenance of ${window.name}, ${words}` };
}

/** The row's `parts`, and the `label` that says the same in words. `pixels` is the axis's width. */
export function bookingRow(booking, span, pixels) {
  const { flow, isUnfit } = booking;
  const [start, end] = [booking.start ?? 0, booking.end ?? Infinity];
  const yields = flow.yields_at ? Date.parse(flow.yields_at) : null;
  const state = isUnfit ? "no longer fits" : flow.state;
  const remark = yields ? `gives way ${formatMoment(yields)}` : !flow.route && state;
  const words = [(booking.start || booking.end) && formatWindow(booking), remark]
    .filter(Boolean)
    .join(", ");
  const ends = [flow.src, flow.dst].map(nameOfEnd);
  const what = `${shortRate(flow.rate_bps)} ${ends.join(" → ")}`;
  const parts = [
    html("span", {}, html("b", {}, flow.id), " ", what),
    svg(
      "svg",
      {},
      bar(flow.state, span, pixels, start, yields ?? end),
      yields && bar("waiting", span, pixels, yields, end),
      caption(words, span, pixels, start, end),
    ),
  ];
  return { parts, label: `${flow.id}, ${what}, ${words}${flow.route ? `, ${state}` : ""}` };
}

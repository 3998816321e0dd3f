// The frontier as a staircase: bandwidth across, on the slider's own scale, and hops upwards.

import { fill, setAttributes, svg } from "../dom.js";
import { clamp, count, formatLimit, shortLimit, shortRate } from "../units.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [28, 330, 22, 128]; // planner.css lines the slider up with these
const STEPS_PER_DECADE = 20;

/** A logarithmic scale of rates, from well below the frontier's first step to above the widest link. */
export class RateScale {
  constructor(capacities, frontier) {
    const widest = capacities.at(-1) ?? 1e9;
    const narrowest = Math.min(frontier[0]?.bottleneck_bps ?? capacities[0] ?? widest, widest / 10);
    this.low = Math.max(Math.floor(Math.log10(narrowest)) - 1, 0);
    this.steps = Math.ceil((Math.log10(2 * widest) - this.low) * STEPS_PER_DECADE);
  }

  step(bps) {
    return clamp((Math.log10(bps) - this.low) * STEPS_PER_DECADE, 0, this.steps);
  }

  rate(step) {
    return Math.round(Number((10 ** (this.low + step / STEPS_PER_DECADE)).toPrecision(2)));
  }
}

const width = (route) => route.bottleneck_bps ?? Infinity;
const line = (kind, d) => svg("path", { class: kind, d });
const text = (kind, x, y, words) => svg("text", { class: kind, x, y }, words);

function rateAxis(scale, x) {
  const parts = [line("axis", `M${LEFT} ${BOTTOM}H${RIGHT}`)];
  const ticks = scale.steps > 3 * STEPS_PER_DECADE ? /^10*$/ : /^[125]0*$/;
  for (let step = 0; step < scale.steps - 2; step++) {
    const bps = scale.rate(step);
    if (!ticks.test(bps)) continue;
    parts.push(
      line("grid", `M${x(bps)} ${TOP}V${BOTTOM + 4}`),
      text("tick", x(bps), BOTTOM + 16, shortRate(bps)),
    );
  }
  return parts;
}

/** The dot stands for the answer and not for the step, since a priority or a policy can give a
 * request another route than the step's. */
function staircase(frontier, { rate, route: answer }, x) {
  const lengths = [...frontier, answer].filter(Boolean).map((route) => route.hops);
  const [fewest, most] = [Math.min(...lengths), Math.max(...lengths)];
  const y = (hops) => BOTTOM - ((hops - fewest + 1) * (BOTTOM - TOP)) / (most - fewest + 1.6);
  const chosen = frontier.find((route) => width(route) >= rate);
  const parts = [text("title", 2, 11, "hops")];
  const ticks = [];
  let [left, outline] = [LEFT, `M${LEFT} ${y(frontier[0].hops)}`];
  for (const route of frontier) {
    const [right, top] = [x(width(route)), y(route.hops)];
    const box = { x: left, y: top, width: right - left, height: BOTTOM - top };
    const title = svg("title", {}, describeStep(route));
    const kind = route === chosen && route.hops === answer?.hops ? "step chosen" : "step";
    parts.push(svg("rect", { class: kind, ...box, "data-rate": route.bottleneck_bps }, title));
    if (ticks.every((tick) => Math.abs(tick - top) > 11)) {
      ticks.push(top);
      parts.push(text("hops", LEFT - 8, top + 4, String(route.hops)));
      if (route.bottleneck_bps)
        parts.push(
          text("width", Math.max(right - 3, LEFT + 34), top - 8, shortLimit(width(route))),
        );
    }
    outline += `V${top}H${right}`;
    left = right;
  }
  parts.push(line("stairs", outline));
  if (!rate) return parts;
  if (!answer) return [...parts, line("needle over", `M${x(rate)} ${TOP}V${BOTTOM}`)];
  const [cx, cy] = [x(rate), y(answer.hops)];
  return [...parts, line("needle", `M${cx} ${cy}V${BOTTOM}`), svg("circle", { cx, cy, r: 4.5 })];
}

const describeStep = (route) =>
  `${count(route.hops, "hop")} ${route.bottleneck_bps ? `up to ${formatLimit(route.bottleneck_bps)}` : "at any rate"}`;

/** `asked` has the `rate` and the `route` that it would get.
 * `when` says in words which time it is for, unless that is from now on. */
export function drawFrontier(element, scale, frontier, asked, when) {
  const x = (bps) => LEFT + ((RIGHT - LEFT) * scale.step(bps)) / scale.steps;
  const caption = text("tick", (LEFT + RIGHT) / 2, (TOP + BOTTOM) / 2, "Hops against bandwidth");
  fill(
    element,
    ...rateAxis(scale, x),
    ...(frontier.length ? staircase(frontier, asked, x) : [caption]),
    when && text("when", RIGHT, 11, when),
  );
  setAttributes(element, {
    "aria-label": `Frontier${when ? ` ${when}` : ""}: ${frontier.map(describeStep).join("; ") || "empty"}`,
  });
}

// Above the time slider: how much room the planner's ends have, and how many bookings there are.

import { byId, fill, setAttributes, svg } from "../dom.js";
import { remembered } from "../pacing.js";
import { count, formatLimit } from "../units.js";
import { plain } from "../wording.js";
import { now } from "./clock.js";
import { contains, formatMoment } from "./moments.js";

const COLUMNS = 720;
const HEIGHT = 16;
const [ROOM_TOP, BOOKED_TOP] = [14, 32];

const column = (span, moment) => span.share(moment) * COLUMNS;

/** The columns that a window touches, so that even the shortest shows. */
const columns = (span, { start, end }) => [
  Math.floor(column(span, start ?? 0)),
  Math.ceil(column(span, end ?? Infinity)),
];

/** An area with a height from 0 to 1 in each column. */
function area(kind, top, heights) {
  const y = (height) => (height ? (HEIGHT - 2) * (1 - height) : HEIGHT).toFixed(1);
  const steps = heights.map((height, x) => (height === heights[x - 1] ? "" : `H${x}V${y(height)}`));
  const box = { viewBox: `0 0 ${COLUMNS} ${HEIGHT}`, preserveAspectRatio: "none" };
  const d = `M0 ${HEIGHT}${steps.join("")}H${COLUMNS}V${HEIGHT}z`;
  return svg("svg", { y: top, height: HEIGHT, ...box }, svg("path", { class: kind, d }));
}

function tally(span, bookings) {
  const changes = new Array(COLUMNS + 1).fill(0);
  for (const booking of bookings) {
    const [first, last] = columns(span, booking);
    changes[first]++;
    changes[last]--;
  }
  let sum = 0;
  return changes.slice(0, COLUMNS).map((change) => (sum += change));
}

function bookedAreas(span, bookings) {
  const [all, unfit] = [bookings, bookings.filter((x) => x.isUnfit)].map((x) => tally(span, x));
  const most = Math.max(...all, 1);
  const heights = (numbers) => numbers.map((number) => number / most);
  return [area("booked", BOOKED_TOP, heights(all)), area("unfit", BOOKED_TOP, heights(unfit))];
}

/** A column shows the least room within it, so that it never promises too much. */
function roomAreas(span, periods, rate) {
  const least = new Array(COLUMNS).fill(null);
  for (const period of periods) {
    const [first, last] = columns(span, period);
    for (let x = first; x < last; x++) least[x] = Math.min(least[x] ?? Infinity, period.widest);
  }
  const most = Math.max(...least.filter(Number.isFinite), 1);
  const isShort = (room) => room !== null && room < (rate ?? 1);
  const heights = (keep) => least.map((room) => (keep(room) ? Math.min(room / most, 1) : 0));
  const isEnough = (room) => !isShort(room);
  return [
    area("lacking", ROOM_TOP, least.map(isShort).map(Number)),
    area("scarce", ROOM_TOP, heights(isShort)),
    area("room", ROOM_TOP, heights(isEnough)),
  ];
}

function describeRoom({ answer, problem, isAsked }, span, moment) {
  if (problem) return plain(problem.message);
  if (!answer) return isAsked ? "Room: …" : "Pick two ends to see their room over time";
  const { periods, next } = answer;
  const rest = next ? `. Too many changes to show after ${formatMoment(Date.parse(next))}` : "";
  const here = span.shows(moment) && periods.find((period) => moment < period.end);
  if (!here) return `Room between the two ends${rest}`;
  const change = periods.find(({ start, widest }) => start > here.start && widest !== here.widest);
  const room = here.widest === Infinity ? "any rate" : formatLimit(here.widest);
  const until = change ? ` until ${formatMoment(change.start)}` : "";
  return `${here.widest ? `Room for ${room}` : "No room"}${until}${rest}`;
}

const drawAreas = remembered((span, bookings, periods = [], rate) =>
  fill(byId("time-areas"), ...roomAreas(span, periods, rate), ...bookedAreas(span, bookings)),
);

export function drawTimeChart({ span, moment }, bookings, availability, { rate, isProtected }) {
  const shown = moment ?? now();
  const held = bookings.filter((booking) => contains(booking, shown)).length;
  const single = isProtected && availability.answer ? " (without a backup)" : "";
  const room = describeRoom(availability, span, shown) + single;
  fill(byId("time-room"), room);
  setAttributes(byId("time-room"), { title: room });
  fill(byId("time-booked"), `${count(held, "booking")} ${moment === null ? "now" : "then"}`);
  drawAreas(span, bookings, availability.answer?.periods, rate);
  fill(
    byId("time-axis"),
    ...span.axis(byId("time-chart").clientWidth),
    span.line("cursor", moment),
  );
}

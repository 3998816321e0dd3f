// Moments and lengths of time as people read and write them, in the browser's time zone.

import { now } from "./clock.js";

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const UNITS = { d: DAY, h: HOUR, min: MINUTE, m: MINUTE, s: SECOND };

const formats = new Map(); // making one takes far longer than using it

export function formatAs(moment, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key))
    formats.set(key, new Intl.DateTimeFormat([], { hourCycle: "h23", ...options }));
  return formats.get(key).format(moment);
}

/** How far local time is ahead of UTC at that moment. */
export const offsetAt = (moment) => -new Date(moment).getTimezoneOffset() * MINUTE;

export const toWire = (moment) => new Date(moment).toISOString();

/** What the local clock shows, as a datetime-local field holds it. */
export const toLocal = (moment) => toWire(moment + offsetAt(moment)).replace(/(:00\.000)?Z$/, "");

/** The moments at which the local clock shows this. Where daylight saving changes: none, or two. */
export function fromLocal(text) {
  const shown = Date.parse(`${text}Z`);
  const offsets = new Set([shown - DAY, shown + DAY].map(offsetAt));
  return [...offsets]
    .map((offset) => shown - offset)
    .filter((moment) => moment + offsetAt(moment) === shown);
}

export const formatTime = (moment) =>
  formatAs(moment, { hour: "2-digit", minute: "2-digit", second: "2-digit" });

function formatClock(moment) {
  const isAmbiguous = fromLocal(toLocal(moment)).length > 1;
  return formatAs(moment, {
    hour: "2-digit",
    minute: "2-digit",
    second: moment % MINUTE >= SECOND ? "2-digit" : undefined,
    timeZoneName: isAmbiguous ? "shortOffset" : undefined,
  });
}

function formatDay(moment) {
  const isThisYear = new Date(moment).getFullYear() === new Date(now()).getFullYear();
  const year = isThisYear ? undefined : "numeric";
  return formatAs(moment, { weekday: "short", day: "numeric", month: "short", year });
}

export const formatMoment = (moment) => `${formatDay(moment)} ${formatClock(moment)}`;

/** A start that is null is now, and an end that is null is never. */
export function formatWindow({ start, end }) {
  if (end === null) return start === null ? "from now on" : `from ${formatMoment(start)} on`;
  if (start === null) return `until ${formatMoment(end)}`;
  const isOneDay = formatDay(start) === formatDay(end);
  return `${formatMoment(start)} – ${isOneDay ? formatClock(end) : formatMoment(end)}`;
}

/** In its two largest units. */
export function formatLength(length) {
  const grain = length >= DAY ? HOUR : length >= MINUTE ? MINUTE : SECOND;
  let rest = Math.round(length / grain) * grain;
  const parts = ["d", "h", "min", "s"].map((unit) => {
    const number = Math.floor(rest / UNITS[unit]);
    rest -= number * UNITS[unit];
    return number && `${number} ${unit}`;
  });
  return parts.filter(Boolean).join(" ") || "0 s";
}

/** The seconds in "90", "45m" or "1h30m", or null. */
export function parseSeconds(text) {
  const part = /(\d+(?:\.\d+)?) *(d|h|min|m|s|$) */g;
  const words = text.trim().toLowerCase();
  const parts = [...words.matchAll(part)];
  // "1h30" is more likely to mean minutes than seconds, so it is not guessed at.
  if (words.replace(part, "") || (parts.length > 1 && !parts.at(-1)[2])) return null;
  const length = parts.reduce((sum, [, number, unit]) => sum + number * UNITS[unit || "s"], 0);
  return length / SECOND || null;
}

/** The controller's messages give times in UTC. */
export const withLocalTimes = (message) =>
  message.replace(/(?<=\b(?:from|until|at|is) )\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}\+00:00/g, (text) =>
    Number.isNaN(Date.parse(text)) ? text : formatMoment(Date.parse(text)),
  );

/** Of a flow, a period or a request. */
export function windowOf({ start_at: start, end_at: end }) {
  return { start: start ? Date.parse(start) : null, end: end ? Date.parse(end) : null };
}

export const contains = ({ start, end }, moment) =>
  (start ?? -Infinity) <= moment && moment < (end ?? Infinity);

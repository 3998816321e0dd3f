// The recent events, newest first.

import { byId, fill, html } from "./dom.js";
import { remembered } from "./pacing.js";
import { network, view } from "./state.js";
import { formatTime } from "./time/moments.js";
import { plain } from "./wording.js";

const KEPT = 100;
const TONES = {
  bad: [
    "down",
    "waiting",
    "refused",
    "gone",
    "lost",
    "disconnected",
    "stalled",
    "refusing",
    "loss",
  ],
  notable: [
    ...["moved", "damped", "flapping", "shared", "shortfall", "drift", "missed"],
    ...["started", "standby", "expired", "steered", "set"],
  ],
  good: ["added", "resumed", "up", "recovered", "leader"],
};

// Every host has several addresses, and they would crowd out what moved and why.
const isNews = (event) => event.type !== "host.address";

// After a reconnection the recent events come again; after a restart their ids do.
const keyOf = ({ id, time }) => `${id} ${time}`;

export function addEvents(events) {
  const kept = new Set(view.events.map(keyOf));
  const fresh = events
    .filter(isNews)
    .slice(-KEPT)
    .filter((event) => !kept.has(keyOf(event)));
  view.events = [...fresh.reverse(), ...view.events].slice(0, KEPT);
}

export function eventItem(event, format = formatTime) {
  const { time, type, message, actor = "controller" } = event;
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(type.split(".").at(-1)));
  // These two say which address a name stands for, or which hosts claim one.
  const words = ["host.named", "host.conflict"].includes(type) ? message : plain(message);
  return html(
    "li",
    { class: tone, "data-key": keyOf(event) },
    html("time", { datetime: time }, format(Date.parse(time))),
    html("span", {}, words, actor !== "controller" && html("i", {}, ` by ${actor}`)),
  );
}

const draw = remembered((events) => {
  fill(byId("feed"), ...events.map((event) => eventItem(event)));
  fill(byId("last-event"), events.length && plain(events[0].message));
});

export const drawFeed = () =>
  draw(view.events, [...network().hosts.values()].map((x) => x.label).join());

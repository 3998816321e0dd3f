// The recent events, newest first.

import { byId, html } from "./dom.js";
import { withLocalTimes } from "./time/moments.js";

const KEPT = 100;
const TONES = {
  bad: ["down", "waiting", "refused", "gone", "lost", "disconnected", "stalled", "refusing"],
  notable: [
    ...["moved", "damped", "flapping", "shared", "shortfall", "drift", "missed"],
    ...["started", "standby", "expired", "steered", "set"],
  ],
  good: ["added", "resumed", "up", "recovered", "leader"],
};

// Every host has several addresses, and they would crowd out what moved and why.
const isNews = (event) => event.type !== "host.address";

export function addEvents(events) {
  const feed = byId("feed");
  // After a reconnection the recent events come again; after a restart their ids do.
  const shown = new Set([...feed.children].map((item) => item.dataset.key));
  for (const { id, time, type, message } of events.filter(isNews).slice(-KEPT)) {
    const key = `${id} ${time}`;
    if (shown.has(key)) continue;
    const tone = Object.keys(TONES).find((name) => TONES[name].includes(type.split(".").at(-1)));
    const clock = html(
      "time",
      { datetime: time },
      new Date(time).toLocaleTimeString([], { hourCycle: "h23" }),
    );
    const words = html("span", {}, withLocalTimes(message));
    feed.prepend(html("li", { class: tone, "data-key": key }, clock, words));
  }
  while (feed.children.length > KEPT) feed.lastChild.remove();
}

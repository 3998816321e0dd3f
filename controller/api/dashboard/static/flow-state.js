// A flow's state in words.

import { html } from "./dom.js";
import { now } from "./time/clock.js";

/** Whether it is a booking that has lost its route before its start. */
export const isUnfit = (flow) => flow.state === "waiting" && Date.parse(flow.start_at) > now();

export function stateBadge(flow) {
  if (isUnfit(flow)) return html("span", { class: "state unfit" }, "no longer fits");
  const word = flow.state === "active" && !flow.confirmed ? "installing" : flow.state;
  return html("span", { class: `state ${word}` }, word);
}

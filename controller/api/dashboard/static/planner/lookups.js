// What two ends could have: by rate, and over time.

import { get } from "../api.js";
import { windowOf } from "../time/moments.js";

const MOST_STEPS = 12;
const MOST_PAGES = 8;

const width = (route) => route.bottleneck_bps ?? Infinity;

/** The `steps` of hops against rate, and whether they are `isCutShort`.
 *
 * The API's frontier is of single paths with the fewest hops. For a request with a backup or another
 * metric, each step is found by asking what a rate just above the step before would get. */
export async function readFrontier(query) {
  if (!query.protect && !query.metric) {
    const { frontier, omitted } = await get("v1/routes", query);
    return { steps: frontier, isCutShort: omitted?.includes("frontier") };
  }
  const steps = [];
  for (let [rate, asked] = [1, 0]; asked < MOST_STEPS; asked++) {
    const { route, backup } = await get("v1/routes", { ...query, rate });
    if (!route) return { steps };
    const widest = Math.max(Math.min(width(route), width(backup ?? route)), rate);
    if (steps.at(-1)?.hops === route.hops) steps.pop();
    steps.push({ hops: route.hops, bottleneck_bps: widest < Infinity ? widest : null });
    if (widest === Infinity) return { steps };
    rate = widest + 1;
  }
  return { steps, isCutShort: true };
}

/** `periods`, each with `start`, `end` and the `widest` rate, and `next` if they stop short. */
export async function readAvailability(query) {
  const periods = [];
  let next = query.start_at;
  for (let page = 0; next && page < MOST_PAGES; page++) {
    const answer = await get("v1/availability", { ...query, start_at: next });
    for (const { frontier, ...period } of answer.periods)
      periods.push({ ...windowOf(period), widest: frontier.length ? width(frontier.at(-1)) : 0 });
    next = answer.next;
  }
  return { periods, next };
}

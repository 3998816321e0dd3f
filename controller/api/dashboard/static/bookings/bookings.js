// Every flow that has a start or an end. They are read once, and then one by one as events name them.

import { get, getFlow } from "../api.js";
import { now } from "../time/clock.js";
import { windowOf } from "../time/moments.js";

const PAGE = 250; // the controller does nothing else while it writes a page
const MOST_SINGLY = 20;
const REST = 5; // times as long as reading them all took, before doing so again

const isBooking = (flow) => Boolean(flow.start_at || flow.end_at || flow.yields_at);

/** Those that are bookings, each with `flow`, `start`, `end`, and `isUnfit` if it has lost its route
 * before its start. */
export const asBookings = (flows) =>
  flows.filter(isBooking).map((flow) => {
    const window = windowOf(flow);
    return { flow, ...window, isUnfit: flow.state === "waiting" && window.start > now() };
  });

const inOrder = (a, b) =>
  b.isUnfit - a.isUnfit || (a.start ?? 0) - (b.start ?? 0) || (a.flow.id < b.flow.id ? -1 : 1);

export async function readAllFlows(query) {
  const flows = [];
  let page = {};
  do {
    page = await get("v1/flows", { ...query, limit: PAGE, after: page.next });
    flows.push(...page.flows);
  } while (page.next !== null);
  return flows;
}

export class Bookings {
  #list = [];
  #byId = new Map();
  #named = new Set(); // by events, since they were last read
  #isStale = false;
  #restsUntil = 0;

  /** Events may have been missed, so read everything. */
  expire() {
    [this.#isStale, this.#restsUntil] = [true, 0];
  }

  hear(events) {
    for (const { type, flow: id } of events) {
      if (type === "missed" || type === "clock.set") this.#isStale = true;
      else if (id) this.#named.add(id);
    }
  }

  /** The unfit come first, then all by start. */
  async read() {
    const isDue = this.#isStale || this.#named.size > MOST_SINGLY;
    if (!isDue && !this.#named.size) return this.#list;
    try {
      await (isDue && performance.now() >= this.#restsUntil ? this.#readAll() : this.#readNamed());
    } catch (problem) {
      this.#isStale = true;
      throw problem;
    }
    return (this.#list = asBookings([...this.#byId.values()]).sort(inOrder));
  }

  async #readAll() {
    const started = performance.now();
    this.#isStale = false;
    this.#named.clear();
    this.#byId = new Map((await readAllFlows()).filter(isBooking).map((flow) => [flow.id, flow]));
    this.#restsUntil = performance.now() + REST * (performance.now() - started);
  }

  async #readNamed() {
    for (const id of [...this.#named].slice(-MOST_SINGLY)) {
      this.#named.delete(id);
      const flow = await getFlow(id);
      if (flow && isBooking(flow)) this.#byId.set(id, flow);
      else this.#byId.delete(id);
    }
  }
}

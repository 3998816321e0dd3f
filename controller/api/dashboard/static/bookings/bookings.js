// Every flow that has a start or an end. They are read once, and then one by one as events name them.

import { get, getFlow } from "../api.js";
import { isUnfit } from "../flow-state.js";
import { coalesced } from "../pacing.js";
import { windowOf } from "../time/moments.js";

const PAGE = 250; // the controller does nothing else while it writes a page
const MOST_SINGLY = 20;
const REST = 5; // times as long as reading them all took, before doing so again

export const isBooking = (flow) => Boolean(flow.start_at || flow.end_at || flow.yields_at);

const asBooking = (flow) => ({ flow, ...windowOf(flow), isUnfit: isUnfit(flow) });

const inOrder = (a, b) =>
  b.isUnfit - a.isUnfit || (a.start ?? 0) - (b.start ?? 0) || (a.flow.id < b.flow.id ? -1 : 1);

export class Bookings {
  /** Each has `flow`, `start`, `end` and `isUnfit`. The unfit come first, then all by start. */
  list = [];
  isRead = false;
  refresh = coalesced(() => this.#load());
  #byId = new Map();
  #named = new Set(); // by events, since they were last read
  #overtaken = new Map(); // what was put or removed during a read, which is newer than its answer
  #isStale = false;
  #restsUntil = 0;
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  /** Events may have been missed, so read everything. */
  expire() {
    this.#isStale = true;
  }

  hear(events) {
    const gone = new Map();
    for (const { type, flow: id } of events) {
      if (type === "missed" || type === "clock.set") this.expire();
      else if (type === "flow.removed" || type === "flow.expired") {
        gone.set(id, null);
        this.#named.delete(id);
      } else if (id) this.#named.add(id);
    }
    if (gone.size) this.update(gone);
  }

  /** Take news that needs no reading: pairs of an id and its flow, or null if that is gone. */
  update(flows) {
    for (const [id, flow] of flows) this.#overtaken.set(id, flow);
    this.#take(flows);
  }

  async #load() {
    this.#overtaken.clear();
    const isDue = this.#isStale || this.#named.size > MOST_SINGLY;
    if (isDue && performance.now() >= this.#restsUntil) await this.#readAll();
    else if (this.#named.size) await this.#readNamed();
  }

  // A failed read ends the connection, and the next one begins by reading everything.
  async #readAll() {
    const started = performance.now();
    this.#isStale = false;
    this.#named.clear();
    const flows = [];
    let page = {};
    do {
      page = await get("v1/flows", { limit: PAGE, after: page.next });
      flows.push(...page.flows.filter(isBooking).map((flow) => [flow.id, flow]));
    } while (page.next !== null);
    this.#restsUntil = performance.now() + REST * (performance.now() - started);
    this.#byId.clear();
    this.isRead = true;
    this.#take([...flows, ...this.#overtaken]);
  }

  async #readNamed() {
    const flows = [];
    for (const id of [...this.#named].slice(-MOST_SINGLY))
      if (this.#named.delete(id)) flows.push([id, await getFlow(id)]);
    this.#take([...flows, ...this.#overtaken]);
  }

  #take(flows) {
    for (const [id, flow] of flows) {
      if (flow && isBooking(flow)) this.#byId.set(id, asBooking(flow));
      else this.#byId.delete(id);
    }
    this.list = [...this.#byId.values()].sort(inOrder);
    this.#changed();
  }
}

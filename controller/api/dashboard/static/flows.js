// The table of flows. It reads one page at a time, however many flows there are.

import { call, flowPath, get, getFlow } from "./api.js";
import { arrange, byId, fill } from "./dom.js";
import { FlowRow } from "./flow-row.js";
import { Network, isNamedBy } from "./network.js";
import { coalesced } from "./pacing.js";
import { refusal } from "./refusal.js";
import { windowOf } from "./time/moments.js";

const PAGE = 50;
const SEARCH_PAGE = 500;

export class FlowTable {
  refresh = coalesced(() => this.#load());
  #network = new Network();
  #page = { flows: [], total: 0, next: null };
  #cursors = []; // the `after` of each page up to this one
  #rows = new Map();
  #selected = null; // a flow, shown first if it is not on this page
  #problem = null; // of the last resize or removal
  #listener;

  /** The listener hears of `changed()` for the marks, and `acted()` when a flow was altered. */
  constructor(listener) {
    this.#listener = listener;
    const turnTo = (cursors) => {
      this.#cursors = cursors;
      this.#reload();
    };
    byId("flows-search").oninput = byId("flows-state").onchange = () => turnTo([]);
    byId("flows-back").onclick = () => turnTo(this.#cursors.slice(0, -1));
    byId("flows-next").onclick = () => turnTo([...new Set([...this.#cursors, this.#page.next])]);
  }

  show(network) {
    this.#network = network;
    this.#render();
  }

  get selected() {
    return this.#selected;
  }

  select(flow) {
    if (!flow && !this.#selected) return;
    [this.#selected, this.#problem] = [flow, null];
    this.#render();
    this.#rows.get(flow?.id)?.element.scrollIntoView({ block: "nearest", container: "nearest" });
  }

  /** Forget a flow that is gone, before asking for it fails. */
  forget(id) {
    if (this.#selected?.id === id) this.select(null);
  }

  /** Remove a flow, and say whether that worked. */
  remove(flow) {
    this.forget(flow.id);
    return this.#alter(flow, "DELETE");
  }

  /** What the map should show for the selected flow, or null. */
  get marks() {
    if (!this.#selected) return null;
    const { src, dst, route, backup } = this.#selected;
    const ends = [src, dst].map((name) => this.#network.find(name)?.key);
    const { state, start_at, end_at, yields_at } = this.#selected;
    const window = windowOf({
      start_at: state === "active" ? null : start_at,
      end_at: yields_at ?? end_at,
    });
    return { ends, route, backup, window, limiting: this.#problem?.limiting_links };
  }

  /** A failure here will also befall the next poll, which reports it. */
  #reload() {
    return this.refresh().catch(() => {});
  }

  async #load() {
    const state = byId("flows-state").value || null;
    const words = byId("flows-search").value.trim().toLowerCase();
    const page = words
      ? await this.#search(words, state)
      : await get("v1/flows", { limit: PAGE, state, after: this.#cursors.at(-1) });
    if (!page.flows.length && this.#cursors.length) {
      this.#cursors.pop();
      return this.#load();
    }
    const selected = this.#selected;
    if (selected) {
      const fresh = page.flows.find(({ id }) => id === selected.id) ?? (await getFlow(selected.id));
      if (this.#selected === selected) this.#selected = fresh;
    }
    this.#page = page;
    this.#render();
  }

  /** The API has no search, so read on until a page's worth has matched. */
  async #search(words, state) {
    const matches = (flow) => isNamedBy(this.#network, flow, words);
    const flows = [];
    let page = {};
    do {
      page = await get("v1/flows", { limit: SEARCH_PAGE, state, after: page.next });
      flows.push(...page.flows.filter(matches));
    } while (page.next !== null && flows.length <= PAGE);
    return {
      flows: flows.slice(0, PAGE),
      total: page.total,
      next: null,
      isSearch: true,
      hasMore: flows.length > PAGE,
    };
  }

  async #alter(flow, method, body) {
    try {
      const altered = await call(method, flowPath(flow.id), { body });
      this.#problem = null;
      this.select(altered);
    } catch (problem) {
      this.select(flow);
      this.#problem = problem;
    }
    const isDone = !this.#problem;
    this.#render();
    this.#listener.acted();
    await this.#reload();
    return isDone;
  }

  #shown() {
    const { flows } = this.#page;
    const selected = this.#selected;
    if (selected && !flows.some(({ id }) => id === selected.id)) return [selected, ...flows];
    return flows.map((flow) => (flow.id === selected?.id ? selected : flow));
  }

  #newRow(id) {
    const flow = () => this.#shown().find((each) => each.id === id);
    return new FlowRow(id, {
      select: () => this.select(this.#selected?.id === id ? null : flow()),
      resize: (rate) => this.#alter(flow(), "PATCH", { rate }),
      remove: async () => {
        const { nextSibling, previousSibling } = this.#rows.get(id).element;
        const heir =
          (nextSibling ?? previousSibling)?.querySelector("button") ?? byId("flows-search");
        if (await this.remove(flow())) heir.focus();
      },
    });
  }

  #render() {
    const shown = this.#shown();
    this.#rows = new Map(shown.map(({ id }) => [id, this.#rows.get(id) ?? this.#newRow(id)]));
    for (const flow of shown)
      this.#rows.get(flow.id).show(this.#network, flow, flow === this.#selected);
    arrange(
      byId("flows").querySelector("tbody"),
      [...this.#rows.values()].map((row) => row.element),
    );
    fill(
      byId("flows-problem"),
      this.#selected && this.#problem && refusal(this.#network, this.#problem),
    );
    this.#renderPaging(shown.length);
    this.#listener.changed();
  }

  #renderPaging(rows) {
    const { flows, total, next, isSearch, hasMore } = this.#page;
    const [first, all] = [this.#cursors.length * PAGE, total.toLocaleString("en")];
    const isPaged = next !== null || first > 0;
    const range = isPaged ? `${first + 1}–${first + flows.length} of ${all}` : all;
    fill(
      byId("flows-range"),
      isSearch ? `${hasMore ? "the first " : ""}${flows.length} found in ${all}` : range,
    );
    Object.assign(byId("flows-back"), { hidden: !isPaged, disabled: first === 0 });
    Object.assign(byId("flows-next"), { hidden: !isPaged, disabled: next === null });
    const isFiltered = isSearch || byId("flows-state").value;
    fill(
      byId("flows-none"),
      isFiltered ? "No flow matches." : "No flows yet. Pick two ends, set a rate and request one.",
    );
    byId("flows-none").hidden = rows > 0;
  }
}

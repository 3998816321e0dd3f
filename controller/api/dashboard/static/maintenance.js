// Maintenance windows: the form that previews and books one, and the list of those that are booked.

import { Problem, call, get } from "./api.js";
import { Change } from "./change.js";
import { openDialog } from "./dialog.js";
import { box, button, byId, fill, html, setAttributes, small } from "./dom.js";
import { WindowFields } from "./planner/window-fields.js";
import { refusal } from "./refusal.js";
import { isAdmin, known, network, redraw } from "./state.js";
import { isOpen, openTab } from "./tabs.js";
import { now } from "./time/clock.js";
import { SECOND, formatWindow, windowOf } from "./time/moments.js";
import { isTyping } from "./typing.js";

const HINT = "Pick a switch or a link on the map, and give an end or a duration.";

export const windows = () => known.maintenance.answer?.windows ?? [];

const readWindows = async () => (await get("v1/maintenance")).windows;

function pathOf(part) {
  const [, name, port] = /^(.*?)(?::(\d+))?$/s.exec(part);
  const isPort = port && !network().find(part); // a dpid may be written with colons
  return isPort
    ? `v1/ports/${encodeURIComponent(name)}/${port}/drain`
    : `v1/switches/${encodeURIComponent(part)}/drain`;
}

function previewed({ moved, stuck, unprotected = [], window }) {
  return box(
    stuck.length || unprotected.length ? "notice" : "found",
    `${window.name}, ${formatWindow(windowOf(window))}`,
    !moved.length && !stuck.length && "No flow would be affected.",
    moved.length && `These would move: ${moved.join(", ")}.`,
    unprotected.length && `These would have no backup: ${unprotected.join(", ")}.`,
    stuck.length && `These would have to wait: ${stuck.join(", ")}.`,
  );
}

function askToCancel({ id, name }) {
  const request = {
    method: "DELETE",
    path: `v1/maintenance/${encodeURIComponent(id)}`,
    isPlain: true,
    words: `Cancelling the maintenance of ${name}`,
    isMade: async () => !(await readWindows()).some((each) => each.id === id),
  };
  openDialog(() => {
    const [title, window] = [
      `Cancel the maintenance of ${name}?`,
      windows().find((x) => x.id === id),
    ];
    if (!window) return { title, parts: [html("p", {}, "It has ended, or was cancelled.")] };
    const warning = window.state === "active" && "It has begun: traffic would return at once.";
    const parts = [
      html("p", {}, formatWindow(windowOf(window))),
      warning && box("notice", null, warning),
    ];
    return { title, parts, request, verb: "Cancel window", isHarmful: true };
  });
}

function listed(window) {
  const state = window.state === "active" ? "under way" : "scheduled";
  const cancel = { "aria-label": `Cancel the maintenance of ${window.name}` };
  return html(
    "li",
    { "data-key": window.id },
    html(
      "span",
      {},
      html("b", {}, window.name),
      ` ${state}`,
      small(formatWindow(windowOf(window))),
    ),
    isAdmin() && button("Cancel", () => askToCancel(window), cancel),
  );
}

export class MaintenanceForm {
  #parts = byId("parts");
  #window = new WindowFields(byId("maintenance"));
  #change = new Change();
  #search = {}; // for the earliest time: the `key` of the request that it was for, and any `problem`

  constructor() {
    byId("drain").onclick = () => this.#book();
    byId("earliest").onclick = () => this.#findEarliest();
  }

  /** Add a switch or a cable to the window, or take it out again. */
  pick(part) {
    const port = part.links?.[0].src;
    const name = port ? `${network().node(port.dpid).endpoint}:${port.port}` : part.endpoint;
    const names = this.#names();
    this.#parts.value = (
      names.includes(name) ? names.filter((x) => x !== name) : [...names, name]
    ).join(", ");
  }

  open(part) {
    this.#parts.value = "";
    this.pick(part);
    openTab("maintenance-tab");
  }

  #names() {
    return this.#parts.value
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
  }

  /** The `request`, if the form is complete, or a `problem`. */
  #read() {
    const [[first, ...also], { times, problem }] = [this.#names(), this.#window.read()];
    if (problem || !first || !(times.end_at || times.duration_s)) return { problem };
    const { name } = this.#change.preview.answer?.window ?? {};
    const before = new Set(windows().map(({ id }) => id));
    const request = {
      method: "PUT",
      path: pathOf(first),
      body: { ...times, also },
      words: `Booking the maintenance of ${[first, ...also].join(", ")}`,
      isMade: async () => (await readWindows()).some((x) => x.name === name && !before.has(x.id)),
    };
    return { request };
  }

  async #book() {
    const text = this.#parts.value;
    const { answer, isLost } = await this.#change.make();
    if ((answer || isLost) && this.#parts.value === text) this.#parts.value = "";
  }

  /** Only the form's start is set, so that what is booked is a time that the user has seen. */
  async #findEarliest() {
    const { request } = this.#read();
    if (!request) return;
    const [{ also, start_at, duration_s }, { start, end }] = [request.body, windowOf(request.body)];
    const seconds = duration_s ?? (end - (start ?? now())) / SECOND;
    const body = { also, start_at, duration_s: seconds, earliest: true };
    const search = (this.#search = { key: JSON.stringify(request) });
    try {
      const { window } = await call("PUT", request.path, { query: { dry_run: true }, body });
      const found = Date.parse(window.start_at);
      if (found > now() + SECOND && JSON.stringify(this.#read().request) === search.key)
        this.#window.startAt(found);
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      search.problem = problem;
    }
    redraw();
  }

  /** Gives the marks for the map, if the panel is open. */
  draw() {
    const isShown = isOpen("maintenance-tab");
    const { request = null, problem: mistake } = isShown ? this.#read() : {};
    this.#change.offer(request, { isTyping: isTyping() });
    if (!isShown) return null;
    const { value, problem } = mistake ? { problem: mistake } : this.#change.preview.latest;
    const isHarmful = Boolean(value?.stuck.length || value?.unprotected?.length);
    if (!isHarmful || this.#search.key !== JSON.stringify(request)) this.#search = {};
    fill(
      byId("drain-answer"),
      this.#change.failure,
      problem
        ? refusal(problem)
        : value
          ? previewed(value)
          : html("p", { class: "hint" }, request ? "…" : HINT),
      this.#search.problem && refusal(this.#search.problem),
    );
    setAttributes(byId("drain-answer"), {
      "aria-busy": Boolean(request) && !this.#change.isCurrent,
    });
    setAttributes(byId("drain"), this.#change.button);
    byId("earliest").disabled = !isHarmful;
    fill(byId("windows"), ...windows().map(listed));
    byId("windows-title").hidden = !windows().length;
    return { limiting: this.#links(value?.window.parts ?? []) };
  }

  #links(parts) {
    const isAt = (end) =>
      parts.some(({ dpid, port }) => dpid === end.dpid && (port ?? end.port) === end.port);
    const links = [...network().cables.values()].flatMap((cable) => cable.links);
    return links.filter((link) => isAt(link.src));
  }
}

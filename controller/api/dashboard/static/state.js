// All that the page is drawn from, besides its forms: what the controller says, and what the user
// has chosen to look at.

import { get, getFlow } from "./api.js";
import { Bookings, readAllFlows } from "./bookings/bookings.js";
import { Network } from "./network.js";
import { remembered } from "./pacing.js";
import { readAvailability, readFrontier } from "./planner/lookups.js";
import { Reading } from "./reading.js";
import { openTab } from "./tabs.js";

const answerOf = (path, options) => new Reading((query) => get(path, query), options);
const ON_NEWS = { refresh: "news" };

export const bookings = new Bookings();

/** Each panel says, as it is drawn, what it wants to know of these. */
export const known = {
  health: answerOf("healthz", { longestRest: 1000 }).ask({}),
  caller: answerOf("v1/whoami", ON_NEWS).ask({}),
  topology: answerOf("v1/topology"),
  waiting: answerOf("v1/flows", ON_NEWS).ask({ state: "waiting", limit: 1 }),
  page: answerOf("v1/flows"), // of the table
  traffic: answerOf("v1/traffic").ask({ limit: 20 }),
  bookings: new Reading(() => bookings.read()).ask({}),
  maintenance: answerOf("v1/maintenance", ON_NEWS).ask({}),
  foundBookings: new Reading(readAllFlows, ON_NEWS),
  selected: new Reading(getFlow),
  doomed: new Reading(getFlow), // the flow that the dialog offers to remove
  history: answerOf("v1/history"),
  requested: new Reading(getFlow), // the flow that the form has just made
  frontier: new Reading(readFrontier, ON_NEWS),
  routeThen: answerOf("v1/routes", ON_NEWS),
  availability: new Reading(readAvailability, ON_NEWS),
};

export const view = {
  connection: { state: "connecting" },
  events: [], // newest first
  /** What the details are of: a `flow`'s id, or the key of a `part` of the network. */
  selected: {},
  pair: null, // the key of the best-effort pair whose route is on the map
  lost: null, // a change whose answer never came
};

const isSilent = ({ state }) => ["disconnected", "stalled", "lost"].includes(state);

const indexed = remembered((topology, isLater) => {
  if (!topology) return new Network();
  // Load says nothing of a later time, and is not measured while a switch is out of reach.
  const silent = new Set(topology.switches.filter(isSilent).map(({ dpid }) => dpid));
  const links = topology.links.map((link) => {
    if (isLater) return { ...link, load_bps: null, steered_bps: 0, measured: null };
    return silent.has(link.src.dpid) ? { ...link, load_bps: null } : link;
  });
  return new Network({ ...topology, links });
});

export function network() {
  const { value, key } = known.topology.latest;
  return indexed(value, Boolean(value && JSON.parse(key).at));
}

export const isLive = () =>
  view.connection.state === "live" &&
  ![known.health, known.topology, known.page].some((reading) => reading.isLate);

export const isAdmin = () => known.caller.answer?.role === "admin";
export const mayChange = () => isAdmin() || known.caller.answer?.role === "project";

/** Show the details of something. With `{}`, go back to the form. */
export function select(selected) {
  [view.selected, view.pair] = [selected, null];
  openTab(Object.keys(selected).length ? "details-tab" : "route-tab");
}

let draw = null;
let isDrawDue = false;

export const drawWith = (page) => (draw = page);

export function drawNow() {
  isDrawDue = false;
  draw();
}

export function redraw() {
  if (!isDrawDue) queueMicrotask(() => isDrawDue && drawNow());
  isDrawDue = true;
}

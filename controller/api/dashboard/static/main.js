// The dashboard: its parts, and what each tells the others.

import { get } from "./api.js";
import { Bookings } from "./bookings/bookings.js";
import { Timeline } from "./bookings/timeline.js";
import { stayConnected } from "./connection.js";
import { byId, fill } from "./dom.js";
import { addEvents } from "./feed.js";
import { FlowTable } from "./flows.js";
import { NetworkMap } from "./map/map.js";
import { Network } from "./network.js";
import { Optimizer } from "./optimize.js";
import { Poller, coalesced, remembered } from "./pacing.js";
import { Planner } from "./planner.js";
import { setUpTabs } from "./tabs.js";
import { Availability } from "./time/availability.js";
import { drawTimeChart } from "./time/chart.js";
import { now } from "./time/clock.js";
import { contains, formatWindow, toWire } from "./time/moments.js";
import { TimeSlider } from "./time/slider.js";
import { showTotals } from "./totals.js";
import { TrafficList } from "./traffic.js";

let network = null; // until it is first read
let waiting = 0; // flows without a route
let isDrawDue = false;
const drawTotals = remembered(showTotals);

const map = new NetworkMap((node) => planner.pick(node));
const time = new TimeSlider({
  moved() {
    planner.showMoment(time.moment);
    timeline.followMoment();
    refreshNetwork().catch(() => {}); // the next poll will fail too, and report it
  },
  turned() {
    timeline.followSpan();
    changed();
  },
});
const availability = new Availability(changed);
const bookings = new Bookings(changed);
const flows = new FlowTable({ changed, acted: hurry });
const timeline = new Timeline(bookings, time, {
  select: (flow) => flows.select(flow),
  cancel: (flow) => flows.remove(flow),
});
const optimizer = new Optimizer({ acted: hurry });
const traffic = new TrafficList({
  changed,
  picked: () => flows.select(null),
  reserve: (...request) => planner.reserve(...request),
});
const planner = new Planner({
  changed,
  edited() {
    flows.select(null);
    traffic.select(null);
  },
  timed: (start) => time.go(start),
  requested(flow) {
    bookings.update([[flow.id, flow]]);
    flows.select(flow);
    if (flow.start_at) timeline.open("", flow);
    hurry();
  },
});
setUpTabs(byId("tabs"));
new ResizeObserver(changed).observe(byId("time-chart"));

function changed() {
  if (!isDrawDue) queueMicrotask(draw);
  isDrawDue = true;
}

/** What depends on more than one part. */
function draw() {
  isDrawDue = false;
  const marks = flows.marks ?? traffic.marks ?? planner.marks;
  map.mark(marks);
  const isElsewhen = marks.route && marks.window && !contains(marks.window, time.moment ?? now());
  fill(byId("route-note"), isElsewhen && `This route applies ${formatWindow(marks.window)}`);
  availability.follow(planner.constraints, time.span);
  drawTimeChart(time, bookings.list, availability, planner.rate);
  if (!network) return;
  timeline.show(network, flows.selected);
  drawTotals(network, waiting, bookings.list, showUnfit);
}

function showUnfit() {
  timeline.open("unfit", flows.selected);
  byId("timeline").focus();
}

const refreshNetwork = coalesced(async () => {
  const { moment } = time;
  const [topology, withoutRoute] = await Promise.all([
    get("v1/topology", { at: moment && toWire(moment) }),
    get("v1/flows", { state: "waiting", limit: 1 }),
  ]);
  // Load is measured now, and says nothing of a later time.
  if (moment) for (const link of topology.links) [link.load_bps, link.steered_bps] = [null, 0];
  [network, waiting] = [new Network(topology), withoutRoute.total];
  time.tick();
  for (const part of [map, planner, flows, traffic, optimizer]) part.show(network);
});

// Events only say that it is time to look again. Polling brings the measured rates.
const reads = [refreshNetwork, ...[flows, traffic, bookings, availability].map((x) => x.refresh)];
const pollers = reads.map((read) => new Poller(read));

function hurry() {
  availability.expire();
  for (const poller of pollers) poller.hurry();
}

stayConnected(pollers, {
  opened() {
    bookings.expire();
    hurry();
  },
  receive(events) {
    addEvents(events);
    bookings.hear(events);
    for (const { type, flow } of events)
      if (type === "flow.removed" || type === "flow.expired") flows.forget(flow);
    hurry();
  },
});

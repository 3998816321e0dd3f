// The dashboard. Whenever an answer comes or the user does anything, the whole page is drawn from
// state.js and the forms. A handler changes only those, and never the page.

import { signOut } from "./api.js";
import { Timeline } from "./bookings/timeline.js";
import { drawLostChange } from "./change.js";
import { drawConnection, stayConnected } from "./connection.js";
import { drawDetails } from "./details/details.js";
import { drawDialog, setUpDialog } from "./dialog.js";
import { byId, fill, setAttributes } from "./dom.js";
import { addEvents, drawFeed } from "./feed.js";
import { askToOptimize } from "./flows/optimize.js";
import { drawTable, setUpTable } from "./flows/table.js";
import { MaintenanceForm } from "./maintenance.js";
import { NetworkMap } from "./map/map.js";
import { remembered } from "./pacing.js";
import { Planner } from "./planner/planner.js";
import { hurry, whenAnswered } from "./reading.js";
import { bookings, drawWith, isLive, known, network, redraw, select, view } from "./state.js";
import { isOpen, openTab, setUpTabs } from "./tabs.js";
import { drawTimeChart } from "./time/chart.js";
import { now } from "./time/clock.js";
import { contains, formatWindow, toWire, windowOf } from "./time/moments.js";
import { TimeSlider } from "./time/slider.js";
import { drawCaller, drawTotals } from "./totals.js";
import { drawTraffic } from "./traffic.js";
import { watchTyping } from "./typing.js";

const NO_BOOKINGS = [];

const time = new TimeSlider({
  moved: () => timeline.followMoment(),
  turned: () => timeline.followSpan(),
  kept: () => windowOf(known.selected.answer ?? {}).start,
});
const timeline = new Timeline(time);
const planner = new Planner(time, (id) => {
  view.selected = { flow: id };
  timeline.open("");
});
const maintenance = new MaintenanceForm();
const map = new NetworkMap((part) => {
  if (isOpen("maintenance-tab") && !part.mac) return maintenance.pick(part);
  select({ part: part.key });
  if (part.links) return;
  planner.pick(part);
  openTab("route-tab");
});

const showNetwork = remembered((network) => map.show(network));
const markMap = remembered((text, flows) => map.mark({ ...JSON.parse(text), flows }));

function drawMap(marks) {
  if (known.topology.latest.value) showNetwork(network());
  markMap(JSON.stringify({ ...marks, isStale: !isLive() }), known.page.latest.value?.flows);
  const isElsewhen = marks.route && marks.window && !contains(marks.window, time.moment ?? now());
  fill(byId("route-note"), isElsewhen && `This route applies ${formatWindow(marks.window)}`);
}

function showUnfit() {
  timeline.open("unfit");
  byId("timeline").focus();
}

drawWith(() => {
  time.tick();
  const planned = planner.draw();
  known.topology.ask({ at: time.moment && toWire(time.moment) });
  const booked = known.bookings.latest.value ?? NO_BOOKINGS;
  const detailed = drawDetails(time, (part) => maintenance.open(part));
  const drained = maintenance.draw();
  const pair = drawTraffic((...request) => {
    view.pair = null;
    planner.propose(...request);
  });
  drawMap(pair ?? detailed ?? drained ?? planned.marks);
  drawTable();
  byId("time").classList.toggle("wanted", isOpen("bookings-tab") || time.moment !== null);
  drawTimeChart(time, booked, known.availability, planned);
  timeline.draw(booked);
  drawTotals(booked, showUnfit);
  drawFeed();
  drawDialog();
  drawLostChange();
  drawConnection();
  drawCaller();
});

for (const list of document.querySelectorAll("[role=tablist]")) setUpTabs(list);
setUpTable();
setUpDialog();
watchTyping();
byId("optimize").onclick = askToOptimize;
byId("sign-out").onclick = signOut;
byId("enlarge").onclick = () =>
  setAttributes(byId("enlarge"), { "aria-pressed": document.body.classList.toggle("enlarged") });
byId("events").open = innerHeight > 780;

for (const type of ["input", "change", "click", "keydown", "keyup"])
  document.addEventListener(type, redraw);
for (const id of ["time-chart", "timeline"]) new ResizeObserver(redraw).observe(byId(id));
setInterval(() => document.hidden || redraw(), 1000); // figures grow old without any answer
whenAnswered(redraw);
stayConnected({
  opened: () => bookings.expire(),
  receive(events) {
    addEvents(events);
    bookings.hear(events);
    hurry();
    redraw();
  },
});

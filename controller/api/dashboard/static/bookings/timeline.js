// The maintenance windows and the bookings, a row each.
// Only the rows in view are elements, however many there are.

import { byId, fill, html, setAttributes } from "../dom.js";
import { windows } from "../maintenance.js";
import { remembered } from "../pacing.js";
import { known, redraw, select, view } from "../state.js";
import { isOpen, openTab } from "../tabs.js";
import { now } from "../time/clock.js";
import { contains, windowOf } from "../time/moments.js";
import { clamp } from "../units.js";
import { asBookings } from "./bookings.js";
import { bookingRow, windowRow } from "./row.js";

const ROW_PIXELS = 24; // as in bookings.css
const SPARE_ROWS = 4;
const NONE = "No bookings yet. Give a flow a start or an end under When.";

const idOf = ({ flow, window }) =>
  flow ? `booking-${encodeURIComponent(flow.id)}` : `window-${window.id}`;
const foundAmong = remembered((flows = []) => asBookings(flows));

export class Timeline {
  #box = byId("timeline");
  #listed = []; // the bookings that pass the filters
  #scrolledTo = null; // the id of the selected booking, once it has been brought into view
  #window = null; // the id of the maintenance window that was picked last
  #time;

  constructor(time) {
    this.#time = time;
    byId("bookings-search").oninput = byId("bookings-state").oninput = () =>
      (this.#box.scrollTop = 0);
    this.#box.onscroll = redraw;
    this.#box.onkeydown = (event) => this.#press(event);
  }

  /** Come to the front, with all bookings or those of one kind. */
  open(kind) {
    openTab("bookings-tab");
    [byId("bookings-search").value, byId("bookings-state").value] = ["", kind];
    [this.#box.scrollTop, this.#scrolledTo] = [0, null];
  }

  /** Scroll to the first booking that starts in the span, unless one is selected. */
  followSpan() {
    const { span } = this.#time;
    if (this.#selectedIndex() >= 0) return;
    const index = this.#listed.findIndex((x) => x.flow && !x.isUnfit && x.start >= span.start);
    this.#box.scrollTop = span.hasPresent
      ? 0
      : (index < 0 ? this.#listed.length : index) * ROW_PIXELS;
  }

  /** Scroll to the booking that starts last before the time shown, unless one is selected. */
  followMoment() {
    const { moment } = this.#time;
    if (this.#selectedIndex() >= 0) return;
    this.#scrollTo(
      moment ? this.#listed.findLastIndex((x) => x.flow && !x.isUnfit && x.start <= moment) : 0,
    );
  }

  draw(bookings) {
    const search = isOpen("bookings-tab") && byId("bookings-search").value.trim();
    const { latest } = known.foundBookings.ask(search && { search });
    if (!isOpen("bookings-tab")) return;
    const all = [...windows().map((window) => ({ window, ...windowOf(window) })), ...bookings];
    this.#list(all, search ? foundAmong(latest.value) : all);
    const index = this.#selectedIndex();
    const selected = index < 0 ? null : idOf(this.#listed[index]);
    if (selected !== this.#scrolledTo) this.#scrollTo(index);
    this.#scrolledTo = selected;
    this.#drawRows(index);
  }

  #list(bookings, found) {
    const moment = this.#time.moment ?? now();
    const isOfKind = {
      "": () => true,
      unfit: (booking) => booking.isUnfit,
      shown: (booking) => contains(booking, moment),
    }[byId("bookings-state").value];
    this.#listed = found.filter(isOfKind);
    const [some, all] = [this.#listed, bookings].map(({ length }) => length.toLocaleString("en"));
    fill(byId("bookings-range"), some === all ? all : `${some} of ${all}`);
    const none = bookings.length ? "No booking matches." : NONE;
    fill(byId("bookings-none"), known.bookings.answer ? none : "Reading the bookings…");
    byId("bookings-none").hidden = this.#listed.length > 0;
    byId("timeline-rows").style.height = `${this.#listed.length * ROW_PIXELS}px`;
  }

  #selectedIndex() {
    if (isOpen("maintenance-tab"))
      return this.#listed.findIndex((x) => x.window?.id === this.#window);
    return this.#listed.findIndex(({ flow }) => flow && flow.id === view.selected.flow);
  }

  #select(booking) {
    select(booking?.flow ? { flow: booking.flow.id } : {});
    this.#window = booking?.window?.id ?? null;
    if (this.#window) openTab("maintenance-tab");
    const { span } = this.#time;
    const isInView = booking?.start < span.end && (booking.end ?? Infinity) > span.start;
    if (booking && !isInView) this.#time.reveal(booking.start);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { scrollTop, clientHeight } = this.#box;
    const page = Math.max(Math.floor(clientHeight / ROW_PIXELS) - 1, 1);
    const steps = { ArrowUp: -1, ArrowDown: 1, PageUp: -page, PageDown: page };
    const [here, last] = [this.#selectedIndex(), this.#listed.length - 1];
    const next = here < 0 ? Math.ceil(scrollTop / ROW_PIXELS) : here + steps[event.key];
    const index = event.key in steps ? next : { Home: 0, End: last }[event.key];
    if (index !== undefined) this.#select(this.#listed[clamp(index, 0, last)]);
    else if (event.key === "Escape") this.#select(null);
    else if (event.key === "Enter" && here >= 0) this.#time.go(this.#listed[here].start);
    else return;
    event.preventDefault();
  }

  #scrollTo(index) {
    if (index < 0) return;
    const [box, top] = [this.#box, index * ROW_PIXELS];
    box.scrollTop = clamp(box.scrollTop, top + ROW_PIXELS - box.clientHeight, top);
  }

  #drawRows(selected) {
    const { scrollTop, clientHeight } = this.#box;
    const { span, moment } = this.#time;
    const pixels = byId("timeline-axis").clientWidth;
    const first = Math.max(Math.floor(scrollTop / ROW_PIXELS) - SPARE_ROWS, 0);
    const number = Math.ceil(clientHeight / ROW_PIXELS) + 2 * SPARE_ROWS;
    const rows = this.#listed.slice(first, first + number).map((booking, index) => {
      const { parts, label } = (booking.window ? windowRow : bookingRow)(booking, span, pixels);
      const attributes = {
        id: idOf(booking),
        role: "option",
        class: booking.window ? "window" : booking.isUnfit ? "unfit" : null,
        title: label,
        "aria-label": label,
        "aria-selected": first + index === selected,
        "aria-posinset": first + index + 1,
        "aria-setsize": this.#listed.length,
        onclick: () => this.#select(booking),
      };
      return html("div", attributes, ...parts);
    });
    byId("timeline-rows").style.paddingTop = `${first * ROW_PIXELS}px`;
    fill(byId("timeline-rows"), ...rows);
    setAttributes(this.#box, {
      "aria-activedescendant": selected < 0 ? null : idOf(this.#listed[selected]),
    });
    fill(byId("timeline-axis"), ...span.axis(pixels), span.line("cursor", moment));
  }
}

// The bookings, a row each. Only the rows in view are elements, however many there are.

import { arrange, byId, fill, html, setAttributes } from "../dom.js";
import { Network, isNamedBy } from "../network.js";
import { openTab } from "../tabs.js";
import { now } from "../time/clock.js";
import { contains } from "../time/moments.js";
import { clamp } from "../units.js";
import { isBooking } from "./bookings.js";
import { BookingDetails } from "./details.js";
import { bookingRow } from "./row.js";

const ROW_PIXELS = 24; // as in bookings.css
const SPARE_ROWS = 4;

export class Timeline {
  #box = byId("timeline");
  #network = new Network();
  #listed = []; // the bookings that pass the filters
  #rows = new Map();
  #selected = null; // a flow
  #serial = 0; // for the rows' element ids
  #details;
  #bookings;
  #time;
  #listener;

  /** The listener hears of `select(flow)` and `cancel(flow)`. */
  constructor(bookings, time, listener) {
    [this.#bookings, this.#time, this.#listener] = [bookings, time, listener];
    this.#details = new BookingDetails({
      visit: (moment) => time.go(moment),
      cancel: (flow) => {
        this.#box.focus({ preventScroll: true }); // the button goes
        listener.cancel(flow);
      },
    });
    byId("bookings-search").oninput = byId("bookings-state").onchange = () => {
      this.#box.scrollTop = 0;
      this.#list();
      this.#draw();
    };
    this.#box.onscroll = () => this.#draw();
    this.#box.onkeydown = (event) => this.#press(event);
    new ResizeObserver(() => this.#draw()).observe(this.#box);
  }

  /** `flow` is the one that the page has selected, if any. It may be no booking. */
  show(network, flow) {
    const isOther = flow?.id !== this.#selected?.id;
    this.#network = network;
    this.#selected = flow && isBooking(flow) ? flow : null;
    this.#details.show(network, this.#selected);
    this.#list();
    if (isOther && this.#selected) this.#scrollTo(this.#selectedIndex());
    this.#draw();
  }

  /** Come to the front, with all bookings or those of one kind, and scroll to a flow or the top. */
  open(kind, flow) {
    openTab(byId("bookings-tab"));
    [byId("bookings-search").value, byId("bookings-state").value] = ["", kind];
    this.#box.scrollTop = 0;
    this.#selected = null;
    this.show(this.#network, flow);
  }

  /** Scroll to the first booking that starts in the span, unless the selected one does. */
  followSpan() {
    const { span } = this.#time;
    const startsThere = (booking) => contains(span, Math.max(booking.start ?? 0, now()));
    const selected = this.#listed[this.#selectedIndex()];
    if (selected && startsThere(selected)) return;
    const index = this.#listed.findIndex((x) => !x.isUnfit && x.start >= span.start);
    this.#box.scrollTop = span.hasPresent
      ? 0
      : (index < 0 ? this.#listed.length : index) * ROW_PIXELS;
  }

  /** Scroll to the booking that starts last before the time shown, unless one is selected. */
  followMoment() {
    const { moment } = this.#time;
    if (this.#selected) return;
    this.#scrollTo(moment ? this.#listed.findLastIndex((x) => !x.isUnfit && x.start <= moment) : 0);
  }

  #list() {
    const { list, isRead } = this.#bookings;
    const words = byId("bookings-search").value.trim().toLowerCase();
    const moment = this.#time.moment ?? now();
    const isOfKind = {
      "": () => true,
      unfit: (booking) => booking.isUnfit,
      shown: (booking) => contains(booking, moment),
    }[byId("bookings-state").value];
    this.#listed = list.filter(
      (booking) => isOfKind(booking) && (!words || isNamedBy(this.#network, booking.flow, words)),
    );
    const [some, all] = [this.#listed, list].map(({ length }) => length.toLocaleString("en"));
    fill(byId("bookings-range"), some === all ? all : `${some} of ${all}`);
    const none = list.length
      ? "No booking matches."
      : "No bookings yet. Give a flow a start or an end under When.";
    fill(byId("bookings-none"), isRead ? none : "Reading the bookings…");
    byId("bookings-none").hidden = this.#listed.length > 0;
    byId("timeline-rows").style.height = `${this.#listed.length * ROW_PIXELS}px`;
  }

  #selectedIndex() {
    return this.#listed.findIndex(({ flow }) => flow.id === this.#selected?.id);
  }

  #select(booking) {
    this.#listener.select(booking?.flow ?? null);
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

  #newRow(id) {
    const onclick = () => {
      const booking = this.#listed.find(({ flow }) => flow.id === id);
      this.#select(id === this.#selected?.id ? null : booking);
    };
    return html("div", { role: "option", id: `booking-${this.#serial++}`, onclick });
  }

  #draw() {
    const { scrollTop, clientHeight } = this.#box;
    const { span, moment } = this.#time;
    const pixels = byId("timeline-axis").clientWidth;
    const first = Math.max(Math.floor(scrollTop / ROW_PIXELS) - SPARE_ROWS, 0);
    const number = clientHeight ? Math.ceil(clientHeight / ROW_PIXELS) + 2 * SPARE_ROWS : 0;
    const rows = this.#listed.slice(first, first + number).map((booking, index) => {
      const { id } = booking.flow;
      const row = this.#rows.get(id) ?? this.#newRow(id);
      const { parts, label } = bookingRow(this.#network, booking, span, pixels);
      fill(row, ...parts);
      setAttributes(row, {
        class: booking.isUnfit ? "unfit" : null,
        title: label,
        "aria-label": label,
        "aria-selected": id === this.#selected?.id,
        "aria-posinset": first + index + 1,
        "aria-setsize": this.#listed.length,
      });
      return [id, row];
    });
    this.#rows = new Map(rows);
    byId("timeline-rows").style.paddingTop = `${first * ROW_PIXELS}px`;
    arrange(byId("timeline-rows"), [...this.#rows.values()]);
    setAttributes(this.#box, { "aria-activedescendant": this.#rows.get(this.#selected?.id)?.id });
    fill(byId("timeline-axis"), ...span.axis(pixels), span.line("cursor", moment));
  }
}

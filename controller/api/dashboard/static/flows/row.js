// One flow in the table. Nothing in it can be edited, so it never shows what the flow does not have.

import { button, byId, html, small } from "../dom.js";
import { drawNow, mayChange, network, select, view } from "../state.js";
import { formatWindow, windowOf } from "../time/moments.js";
import { count, exactRate, formatMeasured } from "../units.js";
import { askToRemove } from "./removal.js";
import { isStale, measuredRate, packets, stateBadge, traits, troubles } from "./words.js";

function counters({ measured, rate_bps: reserved }) {
  const isFresh = measured && !isStale(measured);
  const share = {
    max: reserved,
    value: measured?.rate_bps,
    "aria-label": "Share of the reserved rate",
  };
  const { dropped_bps: dropping, dropped_packets: dropped } = measured ?? {};
  return [
    html("td", { class: "number" }, measuredRate(measured), isFresh && html("meter", share)),
    html(
      "td",
      { class: "number" },
      dropped ? count(dropped, "packet") : measured ? "0" : "–",
      isFresh && dropping > 0 && small(`now ${formatMeasured(dropping)}`, "trouble"),
    ),
  ];
}

function actions(id) {
  const resize = () => {
    select({ flow: id });
    drawNow();
    byId("new-rate").focus();
  };
  return [
    button("Resize", resize, { "aria-label": `Resize ${id}` }),
    button("Remove", () => askToRemove(id), { "aria-label": `Remove ${id}` }),
  ];
}

export function flowRow(flow) {
  const { id, route, backup } = flow;
  const isSelected = view.selected.flow === id;
  const name = button(id, () => select({ flow: id }), {
    class: "name",
    "aria-pressed": isSelected,
  });
  const times = (flow.start_at || flow.end_at) && formatWindow(windowOf(flow));
  return html(
    "tr",
    { "data-key": id, class: isSelected ? "selected" : null },
    html("th", { scope: "row" }, name, small(packets(flow), "packets"), small(flow.project)),
    html("td", {}, stateBadge(flow), small([traits(flow), times].filter(Boolean).join(", "))),
    html(
      "td",
      { class: "way" },
      route && html("span", { class: "path" }, network().describeRoute(route)),
      small(backup && `backup ${network().describeRoute(backup)}`),
      ...troubles(flow),
    ),
    html("td", { class: "number rate" }, exactRate(flow.rate_bps)),
    ...counters(flow),
    html("td", { class: "actions" }, ...(mayChange() ? actions(id) : [])),
  );
}

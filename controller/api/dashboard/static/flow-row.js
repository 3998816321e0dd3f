// One flow in the table. The row lives as long as the flow shows, so typing survives a refresh.

import { fill, html, setAttributes } from "./dom.js";
import { stateBadge } from "./flow-state.js";
import { remover } from "./remover.js";
import { formatMoment, formatWindow, windowOf, withLocalTimes } from "./time/moments.js";
import { count, exactRate, formatRate, shortRate } from "./units.js";

const small = (text) => text && html("small", {}, text);

function traits(flow) {
  return [
    flow.protect && (flow.protected ? "protected" : "no backup"),
    flow.protected && flow.disjoint === "switches" && "shares no switch",
    flow.via?.length && `via ${flow.via.join(" ")}`,
    flow.diverse_from?.length && `diverse from ${flow.diverse_from.join(" and ")}`,
    flow.priority && `priority ${flow.priority}`,
    flow.pinned && "pinned",
    flow.auto && `auto ${shortRate(flow.min_rate_bps)}–${shortRate(flow.max_rate_bps)}`,
    flow.reverse_rate_bps && `${shortRate(flow.reverse_rate_bps)} back`,
    flow.state === "active" && !flow.policed && (flow.reserve ? "not policed" : "not reserved"),
    (flow.start_at || flow.end_at) && formatWindow(windowOf(flow)),
  ];
}

function ends(network, { match, ...flow }) {
  const [src, dst] = [flow.src, flow.dst].map((text) => network.describeEnd(text));
  const end = (name, port) => (port === undefined ? name : `${name}:${port}`);
  const way = `${end(match.src_prefix ?? src, match.src_port)} → ${end(match.dst_prefix ?? dst, match.dst_port)}`;
  const labelled = (label, value) => (value === undefined ? undefined : `${label} ${value}`);
  const parts = [way, match.proto, labelled("VLAN", match.vlan), labelled("DSCP", match.dscp)];
  return parts.filter((part) => part !== undefined).join(" ");
}

export class FlowRow {
  #ends = html("small");
  #cells = { state: html("td"), route: html("td", { class: "way" }) };
  #rate;

  /** The actions are `select()`, `resize(rate)`, which says whether it worked, and `remove()`. */
  constructor(id, actions) {
    this.name = html(
      "button",
      { class: "name", title: "Show on the map", onclick: actions.select },
      id,
    );
    this.#rate = html("input", {
      "aria-label": `Rate of ${id}`,
      required: "",
      autocomplete: "off",
    });
    const resize = html(
      "form",
      {},
      this.#rate,
      html("button", { "aria-label": `Resize ${id}` }, "Resize"),
    );
    resize.onsubmit = async (event) => {
      event.preventDefault();
      const { value, defaultValue } = this.#rate;
      if (value !== defaultValue && (await actions.resize(value))) resize.reset();
    };
    resize.addEventListener("keydown", (event) => event.key === "Escape" && resize.reset());
    for (const name of ["measured", "dropped"]) this.#cells[name] = html("td", { class: "number" });
    const { state, route, measured, dropped } = this.#cells;
    const cells = [
      state,
      route,
      html("td", {}, resize),
      measured,
      dropped,
      html("td", {}, remover(id, actions.remove)),
    ];
    this.element = html("tr", {}, html("th", { scope: "row" }, this.name, this.#ends), ...cells);
  }

  show(network, flow, isSelected) {
    const { state, route, measured, dropped } = this.#cells;
    setAttributes(this.element, { class: isSelected ? "selected" : null });
    setAttributes(this.name, { "aria-pressed": isSelected });
    setAttributes(this.#rate, { value: exactRate(flow.rate_bps) }); // shows unless it is being edited
    fill(this.#ends, ends(network, flow));
    fill(
      state,
      stateBadge(flow),
      small(traits(flow).filter(Boolean).join(", ")),
      flow.yields_at &&
        html(
          "small",
          { class: "missing" },
          `gives way ${formatMoment(Date.parse(flow.yields_at))}`,
        ),
    );
    if (flow.route) {
      fill(
        route,
        network.describeRoute(flow.route),
        small(flow.backup && `backup ${network.describeRoute(flow.backup)}`),
        flow.hint && html("small", { class: "missing" }, flow.hint),
      );
    } else {
      fill(route, small(flow.detail && withLocalTimes(flow.detail)));
    }
    const { rate_bps: rate, dropped_bps: dropping, dropped_packets: packets } = flow.measured ?? {};
    const gauge = html("meter", {
      max: flow.rate_bps,
      value: rate,
      "aria-label": "Share of the reserved rate",
    });
    fill(measured, ...(flow.measured ? [formatRate(Number(rate.toPrecision(3))), gauge] : ["–"]));
    const now =
      dropping > 0 &&
      html("small", { class: "dropping" }, `now ${formatRate(Number(dropping.toPrecision(3)))}`);
    fill(dropped, packets ? count(packets, "packet") : flow.measured ? "0" : "–", now);
  }
}

// The selected link, switch or host.

import { get } from "../api.js";
import { Change } from "../change.js";
import { button, byId, facts, html } from "../dom.js";
import { measuredRate } from "../flows/words.js";
import { isMeasured, linkState } from "../network.js";
import { isAdmin, network, view } from "../state.js";
import { openTab } from "../tabs.js";
import { count, formatLimit, formatRate } from "../units.js";

const ISOLATION = {
  queue: "A queue: best-effort traffic gets what flows leave",
  meter: "A meter: reservations are kept free, even when idle",
  none: "Nothing keeps best-effort traffic from flows",
};
const naming = new Change();

const capacity = (part) =>
  isMeasured(part)
    ? `${formatLimit(part.capacity_bps)} (${part.capacity_source})`
    : "Being measured";

const direction = (link) => [
  html("h3", {}, network().describeLink(link)),
  facts({
    State: linkState(link),
    Capacity: `${capacity(link)}, ${link.verified ? "verified" : "not verified"}`,
    "Falls short by": link.shortfall_bps && formatRate(link.shortfall_bps),
    Reserved: formatRate(link.reserved_bps),
    Held: link.held_bps && formatRate(link.held_bps),
    Load: measuredRate(link.measured),
    Dropped: link.measured?.dropped_packets && count(link.measured.dropped_packets, "packet"),
    Isolation: ISOLATION[link.isolation],
    Latency: link.latency_ms !== null && `${link.latency_ms} ms`,
    Risks: link.risks?.join(", "),
  }),
];

function namingForm(host) {
  const { selected } = view;
  const name = selected.name ?? "";
  // A name stands for one address. Flows by IP address are the usual kind, as they can cross routers.
  const address = host.name ?? host.ips.find((ip) => !ip.startsWith("fe80:")) ?? host.mac;
  const request = {
    method: "PUT",
    path: `v1/hosts/${encodeURIComponent(address)}/name`,
    body: { name },
    isPlain: true,
    words: `Naming host ${host.label} ${name}`,
    isMade: async () => Object.values((await get("v1/topology")).host_names).includes(name),
  };
  naming.offer(name && name !== host.name ? request : null);
  const oninput = ({ target }) => (selected.name = target.value.trim());
  const input = html("input", {
    value: name,
    placeholder: host.name,
    autocomplete: "off",
    oninput,
  });
  return html(
    "form",
    { class: "sending", "data-key": host.key },
    html("output", {}, naming.failure),
    html(
      "div",
      { class: "submit" },
      html("label", {}, "Host's name", input),
      button("Name host", () => naming.make(), { class: "primary send", ...naming.button }),
    ),
  );
}

function showFlows({ label }) {
  byId("flows-search").value = label;
  byId("flows-search").dispatchEvent(new Event("input"));
  openTab("flows-tab");
}

export function partDetails(key, maintain) {
  const part = network().node(key) ?? network().cables.get(key);
  if (!part)
    return {
      title: "Gone",
      parts: [html("p", { class: "hint" }, "It is no longer in the network.")],
    };
  const buttons = html(
    "div",
    { class: "buttons" },
    !part.links && button("Its flows", () => showFlows(part)),
    !part.mac && isAdmin() && button("Plan maintenance", () => maintain(part)),
  );
  if (part.links) {
    const title = `Link ${part.a.label} – ${part.b.label}`;
    return { title, parts: [...part.links.flatMap(direction), buttons], marks: { cable: key } };
  }
  if (!part.mac) {
    const about = facts({
      State: part.drained ? `${part.state}, drained` : part.state,
      Datapath: part.dpid,
      Meters: part.has_meters ? "Yes" : "None: flows are not policed",
      "Others' rules": part.foreign_rules.join("; "),
    });
    return { title: `Switch ${part.label}`, parts: [about, buttons] };
  }
  const about = facts({
    Addresses: [part.mac, ...part.ips].join(", "),
    Port: `${network().name(part.dpid)}:${part.port}`,
    Capacity: capacity(part),
    Reserved: `${formatRate(part.reserved_in_bps)} from it, ${formatRate(part.reserved_out_bps)} to it`,
    Isolation: ISOLATION[part.isolation],
  });
  return {
    title: `Host ${part.label}`,
    parts: [about, buttons],
    form: isAdmin() && namingForm(part),
  };
}

// The figures for the node or cable under the pointer, or in focus.

import { fill, html } from "../dom.js";
import { isMeasured, linkState } from "../network.js";
import { clamp, count, formatLimit, formatRate, shortLimit, shortRate } from "../units.js";

const MOST_ROWS = 16;
const ISOLATION = { queue: ", queue for flows", meter: ", meter" };
const TROUBLE = {
  disconnected: "Disconnected: its rules keep forwarding",
  lost: "Lost: it has been disconnected for long",
  stalled: "Stalled: it does not answer",
  refusing: "Refusing: it rejects new rules",
};

function linkTable(network, links) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const figures = (link) => [
    isMeasured(link) ? shortLimit(link.capacity_bps) : "–",
    shortRate(link.reserved_bps),
    link.load_bps === null ? "–" : shortRate(link.load_bps),
  ];
  const rows = links.slice(0, MOST_ROWS).map((link) => {
    const rates = figures(link);
    const shortfall = link.shortfall_bps ? `, ${shortRate(link.shortfall_bps)} short` : "";
    const held = link.held_bps ? `, ${shortRate(link.held_bps)} held` : "";
    const steered = link.steered_bps ? `, ${shortRate(link.steered_bps)} steered` : "";
    const queue = ISOLATION[link.isolation] ?? "";
    const state = linkState(link) + shortfall + held + steered + queue;
    return row("td", [network.describeLink(link), ...rates, state]);
  });
  return [
    links.length &&
      html(
        "table",
        {},
        row("th", ["Link, in bit/s", "Capacity", "Reserved", "Load", "State"]),
        ...rows,
      ),
    links.length > MOST_ROWS &&
      html("p", {}, `and ${count(links.length - MOST_ROWS, "more link")}`),
  ];
}

function content(network, part) {
  const lines = (title, ...rest) => [
    html("b", {}, title),
    ...rest.filter(Boolean).map((x) => html("p", {}, x)),
  ];
  if (part.links) {
    const [{ capacity_source: source, latency_ms: latency }] = part.links;
    const doubt = part.links.some((link) => link.verified === false) ? ", unverified" : "";
    const delay = latency === null ? "" : ` · latency ${latency} ms`;
    const facts = [
      `Capacity source: ${source}${doubt}${delay}`,
      part.risks.length && `Fails with the other links of: ${part.risks.join(", ")}`,
    ];
    const title = `${part.a.label} – ${part.b.label}`;
    return [...lines(title, ...facts), ...linkTable(network, part.links)];
  }
  if (part.mac) {
    return lines(
      `Host ${part.label}`,
      [part.mac, ...part.ips].filter((address) => address !== part.label).join(" · "),
      `On ${network.name(part.dpid)}:${part.port} at ${isMeasured(part) ? formatLimit(part.capacity_bps) : "?"}`,
      `Reserved: ${formatRate(part.reserved_in_bps)} from it, ${formatRate(part.reserved_out_bps)} to it`,
    );
  }
  const leaving = part.cables
    .flatMap((cable) => cable.links)
    .filter((link) => link.src.dpid === part.dpid);
  const facts = [
    TROUBLE[part.state],
    part.drained && "Drained",
    !part.has_meters && "No meters: flows are not policed",
    part.has_meters &&
      part.unpoliced_ports?.length > 0 &&
      `No meter for port ${part.unpoliced_ports.join(", ")}`,
  ];
  const title = lines(
    `Switch ${part.label}`,
    `${part.dpid} · ${count(part.hosts.length, "host")}`,
    ...facts,
  );
  return [...title, ...linkTable(network, leaving)];
}

export function showTip(element, scene, part, near) {
  element.hidden = !part;
  if (!part) return;
  fill(element, ...content(scene.network, part));
  const { offsetWidth: width, offsetHeight: height } = element;
  const x = near.x + 24 + width < scene.width ? near.x + 24 : near.x - 24 - width;
  const y = clamp(near.y + 16, 4, Math.max(scene.height - height - 4, 4));
  element.style.translate = `${Math.round(Math.max(x, 4))}px ${Math.round(y)}px`;
}

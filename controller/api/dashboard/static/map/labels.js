// The badges and words on the map. The more that one matters, the earlier it chooses its place.

import { svg } from "../dom.js";
import { isMeasured, linkState } from "../network.js";
import { shortLimit } from "../units.js";
import { BADGE_SIZE, badge, translate } from "./marks.js";
import { shorten, textWidth } from "./scene.js";
import { Space } from "./space.js";

const MOST_CAPTIONS = 24;
const MOST_HOST_NAMES = 200;
const MOST_NOTES = 8;
const FAULTS = ["down", "damped", "short", "drained"];
const ALONG = [0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82];

/** The badges, which tell of faults, and the tags. */
export function labels(scene, marks) {
  const space = new Space(scene);
  const cables = [...scene.network.cables.values()];
  const losses = lossesOf(scene.network, marks);
  const faulty = [...cables, ...scene.network.switches.values()].filter(faultOf);
  const badges = [
    ...faulty.map((part) => badgeOn(scene, space, part, faultOf(part))),
    ...[...losses.keys()].map((part) => badgeOn(scene, space, part, "loss")),
  ];
  const notes = [...losses, ...stuckOn(scene.network, marks)]
    .slice(0, MOST_NOTES)
    .map(([part, text]) => tag(scene, space, part, "note", `${nameOf(part)} ${text}`));
  const named = namedNodes(scene, marks);
  const names = [...named].map(([node, [kind, text]]) => tag(scene, space, node, kind, text));
  const hasCaptions = cables.length <= MOST_CAPTIONS && scene.spacing >= 100;
  const captions = cables
    .filter((cable) => hasCaptions && !faulty.includes(cable) && !losses.has(cable))
    .map((cable) => caption(scene, space, cable));
  const hosts = [...scene.network.hosts.values()].filter(
    (host) =>
      !named.has(host) && scene.places.has(host.key) && space.isInView(scene.places.get(host.key)),
  );
  const addresses = hosts
    .filter(() => scene.fontSize && hosts.length <= MOST_HOST_NAMES)
    .map((host) => hostName(scene, space, host));
  return { badges: [...badges, ...captions], tags: [...addresses, ...names, ...notes] };
}

/** Of a switch or a cable. */
function faultOf(part) {
  if (!part.links) return part.state === "up" ? part.drained && "drained" : "trouble";
  const states = part.links.map((link) =>
    link.shortfall_bps && link.state === "up" ? "short" : linkState(link),
  );
  const fault = FAULTS.find((each) => states.includes(each));
  const isSaid = fault === "drained" && (part.a.drained || part.b.drained); // by a switch
  return isSaid ? null : fault;
}

const nameOf = (part) => (part.links ? `${nameOf(part.a)}–${nameOf(part.b)}` : shorten(part.label));
const listed = (ids) => shorten(ids[0]) + (ids.length > 1 ? ` and ${ids.length - 1} more` : "");

/** For each cable, host or switch where flows lose packets, what to say there. */
function lossesOf(network, { flows = [], fault }) {
  const partAt = ({ link, switch: dpid }) =>
    link
      ? (network.cable(link) ?? [link.src, link.dst].flatMap((end) => network.hostsAt(end))[0])
      : network.node(dpid);
  const ids = new Map(fault ? [[partAt(fault), []]] : []);
  for (const { id, delivery } of flows) {
    const part = delivery?.where && partAt(delivery.where);
    if (part) ids.set(part, [...new Set([...(ids.get(part) ?? []), id])]);
  }
  ids.delete(undefined);
  const say = (some) => `loses packets${some.length ? ` of ${listed(some)}` : ""}`;
  return new Map([...ids].map(([part, some]) => [part, say(some)]));
}

/** The drained switches and cables that are still in use. The links' reservations tell of flows
 * that the page does not hold. */
function stuckOn(network, { flows = [] }) {
  const running = flows.filter((flow) => flow.state === "active" && flow.route);
  const drained = [
    ...[...network.switches.values()].filter((node) => node.drained),
    ...[...network.cables.values()].filter((cable) => faultOf(cable) === "drained"),
  ];
  return drained.flatMap((part) => {
    const cables = part.cables ?? [part];
    const isOnIt = (route) => route?.links.some((link) => cables.includes(network.cable(link)));
    const ids = running.filter((x) => isOnIt(x.route) || isOnIt(x.backup)).map((x) => x.id);
    if (ids.length) return [[part, `still carries ${listed([...new Set(ids)])}`]];
    const isReserved = cables.some((cable) => cable.links.some((link) => link.reserved_bps));
    return isReserved ? [[part, "still carries flows"]] : [];
  });
}

/** The two ends, those of a stretch that fails, and the route's switches if they have no names. */
function namedNodes(scene, { route, ends = [], stretch }) {
  const wanted = new Map();
  if (!scene.fontSize) for (const key of route?.switches ?? []) wanted.set(key, ["caption", ""]);
  ends.forEach((key, index) => wanted.set(key, ["end", ["From ", "To "][index]]));
  if (stretch) {
    wanted.set(stretch.src, ["end failing", "No way from "]);
    wanted.set(stretch.dst, ["end failing", "No way to "]);
  }
  const named = [...wanted].flatMap(([key, [kind, role]]) => {
    const node = scene.network.node(key);
    return node ? [[node, [kind, role + (node.mac ? node.label : shorten(node.label))]]] : [];
  });
  return new Map(named);
}

function badgeOn(scene, space, part, kind) {
  const curve = part.links ? scene.curve(part) : part.mac && scene.hostCurve(part);
  const box = curve ? { ...curve.at(0.5), width: 1, height: 1 } : scene.places.get(part.key);
  if (!box || !space.isInView(box)) return null;
  const along = curve && ALONG.slice(0, scene.fontSize ? Infinity : 1);
  const spot = curve
    ? space.take(
        [0, -9, 9].flatMap((aside) => along.map((t) => curve.at(t, aside))),
        BADGE_SIZE,
        BADGE_SIZE,
      )
    : space.takeBeside({ ...box, angle: 0 }, BADGE_SIZE, BADGE_SIZE);
  const name = part.links ? `${part.a.label} to ${part.b.label}` : part.label;
  return badge(kind, { transform: translate(spot), role: "img", "aria-label": `${name}: ${kind}` });
}

/** Its capacity, with a question mark while that is unverified, and its risks. */
function caption(scene, space, cable) {
  const rates = cable.links.map((link) =>
    isMeasured(link) ? shortLimit(link.capacity_bps) + (link.verified === false ? "?" : "") : "?",
  );
  const risks = shorten(cable.risks.join(" "));
  const text = [...new Set(rates)].join(" / ") + (risks && ` · ${risks}`);
  const curve = scene.curve(cable);
  const spots = ALONG.map((t) => curve.at(t));
  return pill("caption", text, space.take(spots, pillWidth(text), 18, true));
}

function tag(scene, space, part, kind, text) {
  const middle = part.links && scene.curve(part).at(0.5);
  const box = middle ? { ...middle, width: 18, height: 18 } : scene.places.get(part.key);
  return box && space.isInView(box) && pill(kind, text, space.takeBeside(box, pillWidth(text), 18));
}

/** In a row of hosts, a name that is not straight below would pass for the next host's. */
function hostName(scene, space, { key, label }) {
  const [box, width] = [scene.places.get(key), textWidth(label) * 10 + 2];
  const below = [8, 20, 32].map((far) => ({ x: box.x, y: box.y + box.height / 2 + far }));
  const spot = scene.isLayered
    ? space.take(below, width, 12, true)
    : space.takeBeside(box, width, 12, true);
  return spot && svg("text", { class: "address", transform: translate(spot) }, label);
}

const pillWidth = (text) => textWidth(text) * 11 + 14;

function pill(kind, text, spot) {
  if (!spot) return null;
  const box = svg("rect", { x: -spot.width / 2, y: -9, width: spot.width, height: 18, rx: 9 });
  const attributes = { class: `pill ${kind}`, transform: translate(spot) };
  return svg("g", attributes, box, svg("text", {}, text));
}

// The answer of /v1/topology, indexed for drawing. A node is a switch or a host. A cable is the
// two directions of a link; either may be missing.

const portKey = ({ dpid, port }) => `${dpid}:${port}`;
const cableKey = ({ src, dst }) => [portKey(src), portKey(dst)].sort().join(" ");

export const linkState = (link) => (link.state === "up" && link.drained ? "drained" : link.state);

/** Of a link or host, whose `capacity_bps` means nothing until then. */
export const isMeasured = (part) => part.capacity_source !== "pending";

export class Network {
  switches = new Map();
  hosts = new Map();
  cables = new Map();
  #named = new Map();
  #hostNames;

  constructor({ switches = [], links = [], hosts = [], host_names: hostNames = {} } = {}) {
    this.#hostNames = new Map(Object.entries(hostNames));
    for (const each of switches) {
      const label = each.name === each.dpid ? `0x${each.dpid.replace(/^0+(?=.)/, "")}` : each.name;
      const node = { ...each, key: each.dpid, label, endpoint: each.name, hosts: [], cables: [] };
      this.switches.set(node.key, node);
      const namesake = this.#named.get(node.name);
      if (namesake) for (const one of [node, namesake]) one.endpoint = one.dpid;
      this.#named.set(node.name, node);
    }
    for (const node of this.switches.values()) this.#named.set(node.dpid, node);
    for (const each of hosts.filter((host) => this.switches.has(host.dpid))) {
      const address = each.ips.find((ip) => !ip.startsWith("fe80:")) ?? each.mac;
      const namesake = this.#named.get(each.name);
      if (namesake && !namesake.mac) namesake.endpoint = namesake.dpid;
      const endpoint = namesake ? address : (each.name ?? address);
      const node = { ...each, key: each.mac, label: each.name ?? address, endpoint };
      this.hosts.set(node.key, node);
      this.switches.get(node.dpid).hosts.push(node);
      for (const address of [node.mac, ...node.ips]) this.#named.set(address, node);
    }
    for (const [address, name] of this.#hostNames) {
      const node = this.#named.get(address);
      if (node && !this.#named.has(name)) this.#named.set(name, node);
    }
    this.#joinDirections(links);
  }

  #joinDirections(links) {
    const bundles = new Map();
    for (const link of links) {
      const [a, b] = [link.src.dpid, link.dst.dpid].sort().map((dpid) => this.switches.get(dpid));
      if (!a || !b || a === b) continue;
      const key = cableKey(link);
      if (!this.cables.has(key)) {
        const pair = `${a.dpid} ${b.dpid}`;
        const bundle = bundles.get(pair) ?? bundles.set(pair, []).get(pair);
        const cable = { key, a, b, pair, bundle, links: [], risks: link.risks ?? [] };
        for (const list of [bundle, a.cables, b.cables]) list.push(cable);
        this.cables.set(key, cable);
      }
      this.cables.get(key).links.push(link);
    }
    for (const bundle of bundles.values()) bundle.sort((x, y) => (x.key < y.key ? -1 : 1));
    const capacities = links.filter(isMeasured).map((link) => link.capacity_bps);
    this.capacities = [...new Set(capacities)].sort((x, y) => x - y);
  }

  node(key) {
    return this.switches.get(key) ?? this.hosts.get(key);
  }

  /** The node that goes by this name or address, if any. */
  find(text) {
    return this.#named.get(text) ?? this.#named.get(text.toLowerCase());
  }

  cable(link) {
    return this.cables.get(cableKey(link));
  }

  hostsAt({ dpid, port }) {
    return this.switches.get(dpid)?.hosts.filter((host) => host.port === port) ?? [];
  }

  name(dpid) {
    return this.switches.get(dpid)?.label ?? dpid;
  }

  /** A flow's end: the host's name if this address has one, else as it is. */
  describeEnd(text) {
    return this.#hostNames.get(text.toLowerCase()) ?? text;
  }

  describeRoute(route) {
    const describe = ({ switches }) => switches.map((dpid) => this.name(dpid)).join(" > ");
    return (route.stretches ?? [route]).map(describe).join(" > router > ");
  }

  describeLink({ src, dst }) {
    return [src, dst]
      .map((end) => (end ? `${this.name(end.dpid)}:${end.port}` : "host"))
      .join(" > ");
  }
}

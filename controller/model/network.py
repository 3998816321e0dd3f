"""The network as the controller knows it. Discovery writes it; everything else reads it."""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field

import topology
from controller.model.elements import (
    ETHERNET_MTU,
    LOCAL,
    OUTSIDE,
    Address,
    End,
    Host,
    Link,
    Port,
    Switch,
    SwitchState,
    format_dpid,
)
from controller.model.host_names import HostNames
from controller.model.l3_paths import DIRECT, L3Path, Pair
from controller.model.maintenance import Calendar, in_order
from controller.model.queues import Queue
from controller.model.timeline import BEGUN, Window
from controller.model.vlans import UNRESTRICTED, PortVlans, host_key
from topology.rates import MAX_RATE

EVERY_GROUP = "*"
"""The multicast group whose members, such as routers, get the traffic of all groups."""
UNTIMED = 1e10
"""The latency of a link that is still being timed. It exceeds every bound that a request may set,
so a search by latency takes such a link last, and a bounded one never."""
REFERENCE_BANDWIDTH = 10**8
"""As in OSPF, a link that has been given no cost costs this, divided by its capacity."""
Adjacency = Mapping[int, Mapping[Link, int]]


def reachable(links: Adjacency, start: int, passable: Callable[[Link], bool]) -> set[int]:
    seen, stack = {start}, [start]
    while stack:
        for link, far in links[stack.pop()].items():
            if far not in seen and passable(link):
                seen.add(far)
                stack.append(far)
    return seen


@dataclass
class Changes:
    """What has changed since flows and rules were last brought in line with the network."""

    switches: set[int] = field(default_factory=set)
    links: set[Link] = field(default_factory=set)
    latencies: set[Link] = field(default_factory=set)
    mtus: set[Link] = field(default_factory=set)
    queues: set[Link] = field(default_factory=set)
    risks: set[Link] = field(default_factory=set)
    hosts: set[Host] = field(default_factory=set)  # each as it was, and as it is
    ports: set[Port] = field(default_factory=set)  # whose ``guarded`` has changed
    l3_paths: set[Pair] = field(default_factory=set)
    detours: bool = False  # drains, faults or switch states, which paths keep away from
    maintenance: set[int | Port] = field(default_factory=set)  # whose windows have changed
    edges: set[Port] = field(default_factory=set)
    groups: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        """Whether flows must follow. Latencies do not count, since they change often and concern
        few flows. Queues, edge ports and multicast groups concern none."""
        return bool(
            self.switches or self.links or self.hosts or self.ports or self.l3_paths or self.detours
        )

    def add(self, other: "Changes") -> None:
        self.switches |= other.switches
        self.links |= other.links
        self.latencies |= other.latencies
        self.mtus |= other.mtus
        self.queues |= other.queues
        self.risks |= other.risks
        self.hosts |= other.hosts
        self.ports |= other.ports
        self.l3_paths |= other.l3_paths
        self.detours |= other.detours
        self.maintenance |= other.maintenance
        self.edges |= other.edges
        self.groups |= other.groups


class Network:
    """Only links that work are in here. ``version`` counts changes to switches and links."""

    def __init__(self) -> None:
        self.version = 0
        self.switches: dict[int, Switch] = {}
        self.without_extensions: frozenset[int] = frozenset()  # those that are not Open vSwitch
        self.has_vlans = False  # whether any port has ever had VLANs of its own
        self.named: dict[str, set[int]] = {}
        self.capacity: dict[Link, int] = {}
        self.idle: dict[Link, int] = {}  # the last capacity of each link that is expected back
        self.latency: dict[Link, float] = {}  # milliseconds
        self.untimed: set[Link] = set()
        self.costs: dict[Port, float] = {}  # of the link that leaves by each port, where given
        self.risks: dict[Port, frozenset[str]] = {}  # of the cable on each port, where given
        self.positions: dict[int, tuple[float, float]] = {}  # of switches on a map, where given
        self.mtu: dict[Link, int] = {}  # bytes of IP packet; absent while unknown
        self._odd_mtus: set[Link] = set()  # links below Ethernet's MTU, and hosts' links above it
        self.queues: dict[Link, Queue] = {}  # at the port that sends on it
        self.fifos: dict[Link, int] = {}  # the most bits that its default queue holds, or 0
        self.unverified: set[Link] = set()  # whose capacity is only a claim or the default
        self.drops_marks: set[Link] = set()  # see ``discovery/marks.py``
        self.may_drop_marks: set[Link] = set()  # those, and the ones not yet probed
        self.awaits_shapers = False  # whether some port's capacity is still pending
        self.grown_at: dict[Link, float] = {}  # when it last came up or gained capacity
        # For each switch, its links and the switch at their other end, in port order.
        self.out: dict[int, dict[Link, int]] = {}
        self.into: dict[int, dict[Link, int]] = {}
        self.hosts: dict[str, Host] = {}  # by key
        self.places: dict[str, set[int]] = {}  # the VLANs in which a MAC has a place of its own
        self.owners: dict[str, dict[int | None, Host]] = {}  # of each IP address, by VLAN
        self.host_names = HostNames()
        # What ``names.find_ends`` has found since the last change to a switch or a host.
        self.found_ends: dict[tuple[str, str, int | None], tuple[End, End]] = {}
        self.hosts_on: dict[int, dict[str, Host]] = {}
        self.l3_paths: dict[Pair, L3Path] = {}  # as far as they have been traced
        self.guarded: set[Port] = set()  # ports with their own packet-in rate limit
        self.edges: set[Port] = set()  # the ports that have proved to lead to no switch
        self.members: dict[str, set[Port]] = {}  # of each multicast group
        self.drained: set[int | Port] = set()  # until further notice
        self.calendar = Calendar()
        self._in_windows: set[int | Port] = set()  # or about to be
        self.bypassed: set[int | Port] = set()  # both kinds, which best-effort traffic goes round
        self.faulty: frozenset[int | Port] = frozenset()  # where flows have lost packets
        self.trouble: dict[int, SwitchState] = {}  # the switches that are not up
        self.label_salts: dict[Hashable, int] = {}  # the rule stage's: see ``rules/labels.py``
        self.changes = Changes()
        self.watchers: list[set[Link]] = []  # each set collects the links whose capacity changes

    def take_changes(self) -> Changes:
        changes, self.changes = self.changes, Changes()
        return changes

    def put_switch(self, switch: Switch) -> None:
        old = self.switches.get(switch.dpid)
        if old == switch:
            return
        if old:
            self._unname(old)
        self.switches[switch.dpid] = switch
        self.has_vlans |= bool(switch.vlans)
        if switch.has_extensions == (switch.dpid in self.without_extensions):
            self.without_extensions ^= {switch.dpid}
        self.found_ends.clear()
        self.named.setdefault(switch.name, set()).add(switch.dpid)
        self.out.setdefault(switch.dpid, {})
        self.into.setdefault(switch.dpid, {})
        self.changes.switches.add(switch.dpid)
        self.version += 1

    def drop_switch(self, dpid: int) -> None:
        """Forget a switch whose links and hosts have been dropped."""
        self._unname(self.switches.pop(dpid))
        self.without_extensions -= {dpid}
        self.found_ends.clear()
        del self.out[dpid], self.into[dpid]
        self.set_state(dpid, SwitchState.UP)
        self.changes.switches.add(dpid)
        self.version += 1

    def _unname(self, switch: Switch) -> None:
        self.named[switch.name].discard(switch.dpid)
        if not self.named[switch.name]:
            del self.named[switch.name]

    def put_link(self, link: Link, capacity: int, now: float) -> None:
        old = self.capacity.get(link, 0)
        if old == capacity:
            return
        self.capacity[link] = capacity
        self._note(link)
        if capacity > old:
            self.grown_at[link] = now
        if link.joins_switches:
            self.version += 1
            if not old:
                src, dst = link.src.dpid, link.dst.dpid
                self.out[src] = dict(sorted([*self.out[src].items(), (link, dst)]))
                self.into[dst] = dict(sorted([*self.into[dst].items(), (link, src)]))

    def drop_link(self, link: Link) -> None:
        if (capacity := self.capacity.pop(link, None)) is None:
            return
        del self.grown_at[link]
        self.latency.pop(link, None)
        self.untimed.discard(link)
        self.mtu.pop(link, None)
        self._odd_mtus.discard(link)
        self.queues.pop(link, None)
        self.fifos.pop(link, None)
        self.unverified.discard(link)
        self.drops_marks.discard(link)
        self.may_drop_marks.discard(link)
        self._note(link)
        if link.joins_switches:
            del self.out[link.src.dpid][link], self.into[link.dst.dpid][link]
            self.version += 1
        if not link.joins_switches or self._is_in_window(link):
            self.idle[link] = capacity

    def _is_in_window(self, link: Link) -> bool:
        return self.calendar.closes(link, Window(BEGUN, BEGUN))

    def _note(self, link: Link) -> None:
        for links in (self.changes.links, *self.watchers):
            links.add(link)

    def capacity_later(self, link: Link) -> int:
        """The capacity that a booking can count on. A host that is off today is expected back on
        its port, and a link that went down in its maintenance window when that ends. A port that we
        have not seen counts as unlimited, and is checked once we see it."""
        if (capacity := self.capacity.get(link)) is not None:
            return capacity
        return self.idle.get(link, 0 if link.joins_switches else MAX_RATE)

    def set_latency(self, link: Link, milliseconds: float) -> None:
        if link in self.capacity and self.latency.get(link) != milliseconds:
            self.latency[link] = milliseconds
            self.changes.latencies.add(link)
            (self.untimed.add if milliseconds == UNTIMED else self.untimed.discard)(link)

    def set_costs(self, costs: dict[Port, float]) -> None:
        if costs != self.costs:
            self.costs = costs
            self.version += 1
            self.changes.detours = True

    def cost(self, link: Link, capacity: int = 1) -> float:
        """``capacity`` is for a link that is down."""
        given = self.costs.get(link.src)
        return given or REFERENCE_BANDWIDTH / (self.capacity.get(link) or capacity or 1)

    def set_risks(self, risks: dict[Port, frozenset[str]]) -> None:
        if risks != self.risks:
            changed = {port for port, _ in risks.items() ^ self.risks.items()}
            self.risks = risks
            self.version += 1
            self.changes.risks.update(self.links_of(changed))
            self.changes.detours = True

    def risks_of(self, *links: Link) -> set[str]:
        """The names of the groups that these links fail with. Either end's port may name one."""
        return {name for link in links for end in link for name in self.risks.get(end, ())}

    def set_mtu(self, link: Link, mtu: int | None) -> None:
        if link in self.capacity and self.mtu.get(link) != mtu:
            self.changes.mtus.add(link)
            if mtu is None:
                del self.mtu[link]
            else:
                self.mtu[link] = mtu
            excess = (mtu or ETHERNET_MTU) - ETHERNET_MTU
            is_odd = excess < 0 if link.joins_switches else excess > 0
            (self._odd_mtus.add if is_odd else self._odd_mtus.discard)(link)

    def set_queue(self, link: Link, queue: Queue | None) -> None:
        if link in self.capacity and self.queues.get(link) != queue:
            self.changes.queues.add(link)
            if queue is None:
                del self.queues[link]
            else:
                self.queues[link] = queue

    def set_fifo(self, link: Link, bits: int) -> None:
        if link in self.capacity and self.fifos.get(link, 0) != bits:
            self.changes.queues.add(link)
            self.fifos[link] = bits

    def set_drops_marks(self, link: Link, drops: bool) -> None:
        if link in self.capacity:
            self.changes.detours |= drops != (link in self.drops_marks)
            for links in (self.drops_marks, self.may_drop_marks):
                (links.add if drops else links.discard)(link)

    @property
    def has_flaws(self) -> bool:
        """Whether any path may lose packets, or be narrower than its hosts' links."""
        return bool(self.faulty or self._odd_mtus)

    def known_latency(self, link: Link) -> float | None:
        return None if link in self.untimed else self.latency.get(link)

    def is_measured(self, *, latencies: bool) -> bool:
        """Whether every capacity is known, and if asked, every latency."""
        return not self.awaits_shapers and not (latencies and self.untimed)

    def put_host(self, host: Host) -> None:
        if host.key in self.hosts:
            self.drop_host(host.key)
        self.hosts[host.key] = host
        self._note_place(host)
        self.found_ends.clear()
        self.hosts_on.setdefault(host.port.dpid, {})[host.key] = host
        for ip, vlan in host.addresses:
            owners = self.owners.setdefault(ip, {})
            self.changes.hosts.update(owners.values())  # the address may now stand for another
            owners[vlan] = host
        self.changes.hosts.add(host)

    def _note_place(self, host: Host) -> None:
        """The host has come or gone."""
        if host.vlan is not None:
            self.places[host.mac] = self.places.get(host.mac, set()) ^ {host.vlan}
            if not self.places[host.mac]:
                del self.places[host.mac]
            self.changes.hosts.update(filter(None, [self.hosts.get(host.mac)]))

    def host_in(self, mac: str, vlan: int | None) -> Host | None:
        """The host that gets this VLAN's frames for the MAC."""
        return self.hosts.get(host_key(mac, vlan) if vlan in self.places.get(mac, ()) else mac)

    def drop_host(self, key: str) -> None:
        self._note_place(host := self.hosts.pop(key))
        self.found_ends.clear()
        del self.hosts_on[host.port.dpid][key]
        if not self.hosts_on[host.port.dpid]:
            del self.hosts_on[host.port.dpid]
        for ip, vlan in host.addresses:
            del self.owners[ip][vlan]
            if not self.owners[ip]:
                del self.owners[ip]
        self.changes.hosts.add(host)

    def hosts_with(self, address: Address) -> dict[int | None, Host]:
        """The hosts that may have this address, by the VLAN in which they do."""
        if host := self.host_in(*address):
            return {None: host}
        owners = self.owners.get(address.text, {})
        if address.vlan is None:
            return owners
        return next(({x: owners[x]} for x in (address.vlan, None) if x in owners), {})

    def owner(self, address: Address) -> Host | None:
        """The host with this address; of several, any."""
        return next(iter(self.hosts_with(address).values()), None)

    def vlans_of(self, port: Port) -> PortVlans:
        switch = self.switches.get(port.dpid)
        return switch.vlans.get(port.port, UNRESTRICTED) if switch else UNRESTRICTED

    def hosts_at(self, port: Port) -> list[Host]:
        return [host for host in self.hosts_on.get(port.dpid, {}).values() if host.port == port]

    def name_of(self, host: Host) -> str | None:
        """The name of its usual address, or else of another."""
        names = self.host_names.by_address
        return next((names[x] for x in (host.address, *host.ips, host.mac) if x in names), None)

    def set_l3_path(self, pair: Pair, l3_path: L3Path | None) -> None:
        old = self.l3_paths.pop(pair, None)
        if l3_path:
            self.l3_paths[pair] = l3_path
        # A two-way flow may have assumed the reverse of the other direction, so even a direct path
        # can be news.
        is_routed = {old, l3_path, self.l3_paths.get(pair.reverse)} - {None, DIRECT}
        if old != l3_path and is_routed:
            self.changes.l3_paths.add(pair)

    def set_guarded(self, port: Port, guarded: bool) -> None:
        if guarded != (port in self.guarded):
            self.guarded ^= {port}
            self.changes.ports.add(port)

    def set_edge(self, port: Port, is_edge: bool) -> None:
        if is_edge != (port in self.edges):
            self.edges ^= {port}
            self.changes.edges.add(port)

    def set_member(self, group: str, port: Port, is_member: bool) -> None:
        members = self.members.setdefault(group, set())
        if is_member != (port in members):
            members ^= {port}
            self.changes.groups.add(group)
        if not members:
            del self.members[group]

    def links_of(self, parts: Iterable[int | Port]) -> Iterator[Link]:
        """The links between switches that begin or end at these switches or ports."""
        for part in parts:
            dpid = part if isinstance(part, int) else part.dpid
            links = (*self.out.get(dpid, ()), *self.into.get(dpid, ()))
            yield from links if part == dpid else (link for link in links if part in link)

    def set_drained(self, target: int | Port, drained: bool) -> None:
        if drained != (target in self.drained):
            self.drained ^= {target}
            self.bypassed = self.drained | self._in_windows
            self.changes.detours = True

    def set_calendar(self, calendar: Calendar) -> None:
        changed = {*self.calendar.windows.values()} ^ {*calendar.windows.values()}
        parts = {part for each in changed for part in each.parts}
        self.calendar = calendar
        self.changes.maintenance |= parts
        self.changes.detours |= bool(parts)
        for links in self.watchers:
            links.update(self.links_of(parts))
        for link in [x for x in self.idle if x.joins_switches and not self._is_in_window(x)]:
            del self.idle[link]
            self._note(link)

    def set_in_windows(self, parts: set[int | Port]) -> None:
        self.changes.detours |= parts != self._in_windows
        self.changes.maintenance |= parts - self._in_windows
        self._in_windows, self.bypassed = parts, self.drained | parts

    def set_faulty(self, parts: frozenset[int | Port]) -> None:
        self.changes.detours |= parts != self.faulty
        self.faulty = parts

    def state(self, dpid: int) -> SwitchState:
        return self.trouble.get(dpid, SwitchState.UP)

    def set_state(self, dpid: int, state: SwitchState) -> None:
        if self.state(dpid) is state:
            return
        if state is SwitchState.UP:
            del self.trouble[dpid]
        else:
            self.trouble[dpid] = state
        self.changes.detours = True

    def is_silent(self, dpid: int) -> bool:
        """Whether the switch is out of reach, so that its rules cannot be changed for now."""
        return dpid in self.trouble and self.trouble[dpid] is not SwitchState.REFUSING

    def path_latency(self, path: Iterable[Link]) -> float:
        return sum(self.latency.get(link, 0.0) for link in path)

    def name(self, dpid: int) -> str:
        switch = self.switches.get(dpid)
        return switch.name if switch else format_dpid(dpid)

    def name_port(self, port: Port) -> str:
        return f"{self.name(port.dpid)}:{'LOCAL' if port.port == LOCAL else port.port}"

    def describe(self, link: Link) -> str:
        """A link as people read it: ``s1:2 > s3:1``."""
        ends = ("host" if end == OUTSIDE else self.name_port(end) for end in link)
        return " > ".join(ends)

    def describe_part(self, part: int | Port) -> str:
        if isinstance(part, Port):
            return f"The link on {self.name_port(part)}"
        return f"Switch {self.name(part)}"

    def name_parts(self, parts: Iterable[int | Port]) -> str:
        names = (self.name(x) if isinstance(x, int) else self.name_port(x) for x in in_order(parts))
        return ", ".join(names)

    def copy(self) -> "Network":
        """A copy that another thread may keep."""
        twin = Network()
        shared = vars(self).keys() - {"changes", "watchers", "host_names"}
        vars(twin).update((name, copy(getattr(self, name))) for name in shared)
        for name in ("named", "out", "into", "owners", "hosts_on", "members"):
            index = getattr(twin, name)
            index.update({key: entries.copy() for key, entries in index.items()})
        twin.host_names = HostNames(*map(dict, vars(self.host_names).values()))
        return twin

    def snapshot(self) -> "topology.Network":
        """As the path library takes it, in an order that does not depend on that of discovery."""
        switches = sorted(self.switches)
        edges = [
            _edge(src, dst, self.capacity[link])
            for src in switches
            for link, dst in self.out[src].items()
        ]
        return topology.Network(edges, nodes=switches)


_edge = functools.lru_cache(maxsize=65536, typed=True)(topology.Edge)

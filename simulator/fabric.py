"""The truth: switches, cables and hosts, and where a packet really goes."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller.discovery.ports import PortState
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.queues import Queue
from controller.rules.items import Item, Rule
from controller.rules.layout import Priority
from simulator.switch import CONTROLLER, Header, Switch

M = 10**6


@dataclass
class Host:
    mac: str
    ips: list[str]
    port: Port
    groups: set[str] = field(default_factory=set)  # the multicast that it has joined
    is_router: bool = False  # of multicast

    def speaks_igmpv1(self, group: str | None) -> bool:
        """Every other host does, for IPv4. It answers no query for one group."""
        return "." in (group or "") and int(self.mac[-2:], 16) % 2 == 1


@dataclass
class Journey:
    hops: list[tuple[Link, Header]] = field(default_factory=list)  # with the header it had there
    arrivals: list[tuple[Port, Header]] = field(default_factory=list)  # at edge ports
    reports: list[tuple[Port, Rule, Header]] = field(default_factory=list)  # to the controller
    meters: dict[Port, tuple[int, ...]] = field(default_factory=dict)  # passed on the way out of it
    queues: dict[Port, int] = field(default_factory=dict)  # asked for on the way out of it
    used: list[Item] = field(default_factory=list)

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple(link for link, _ in self.hops)

    @property
    def punts(self) -> list[tuple[Port, int]]:
        """The ingress port and the table of each report."""
        return [(port, rule.table) for port, rule, _ in self.reports]


class Fabric:
    """It starts empty. By default, a switch's ports are numbered from 1, as they are added."""

    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.ports: dict[int, list[Port]] = {}
        self.hosts: list[Host] = []
        self.speed: dict[Port, int] = {}
        self.delay: dict[Port, float] = {}  # in milliseconds, as a `capacities` file would give it
        self.risks: dict[Port, tuple[str, ...]] = {}  # likewise
        self.queues: dict[Port, Queue] = {}  # for flows
        self.fifos: dict[Port, int] = {}  # the bits of the default queues whose length can be read
        self.peer: dict[Port, Port] = {}
        self.overrides: Mapping[Port, int] = {}
        self.carried: dict[Link, int] = {}  # by the links that carry less than they say
        self.dark: set[Port] = set()  # ports without carrier
        self.lossy: set[Link] = set()  # these lose the frames with a path's label, and probes of it
        self.bridged: set[Port] = set()  # their cables drop frames from a group address
        self.mute: set[Port] = set()  # ports whose frames vanish on the cable

    def add_switch(self, switch: Switch) -> None:
        self.switches[switch.dpid], self.ports[switch.dpid] = switch, []

    def add_port(self, dpid: int, speed: int, number: int | None = None) -> Port:
        self.ports[dpid].append(port := Port(dpid, number or len(self.ports[dpid]) + 1))
        self.speed[port] = speed
        return port

    def add_cable(self, one: int, other: int, speed: int, delay: float | None = None) -> None:
        a, b = self.add_port(one, speed), self.add_port(other, speed)
        self.peer |= {a: b, b: a}
        if delay is not None:
            self.delay |= {a: delay, b: delay}

    def add_host(self, port: Port) -> Host:
        """Hosts are numbered from 1, and have Mininet's addresses."""
        number = len(self.hosts) + 1
        self.hosts.append(host := Host(mac(number), [ip(number)], port))
        return host

    @property
    def edge_ports(self) -> list[Port]:
        return [port for port in self.speed if port not in self.peer]

    def state(self, port: Port) -> PortState:
        address = (0x0A << 40 | port.dpid << 8 | port.port).to_bytes(6).hex(":")
        name = f"s{port.dpid}-eth{port.port}"
        return PortState(name, address, port not in self.dark, self.speed[port])

    def host(self, address: str | None) -> Host | None:
        for host in self.hosts:
            if address == host.mac or address in host.ips:
                return host
        return None

    def carries(self, port: Port) -> bool:
        return port not in self.dark and port not in self.mute

    def is_dropped_by_bridge(self, header: Header, port: Port) -> bool:
        return port in self.bridged and bool(int(header.get("eth_src", "00")[:2], 16) & 1)

    def links(self) -> list[Link]:
        return [Link(near, far) for near, far in self.peer.items() if self.carries(near)]

    def capacity(self, link: Link) -> int:
        if link in self.carried:
            return self.carried[link]
        near, far = link
        if near in self.overrides or far in self.overrides:
            return self.overrides[near if near in self.overrides else far]
        if OUTSIDE in link:
            return self.speed[far if near == OUTSIDE else near]
        return min(self.speed[near], self.speed[far])

    def trace(
        self, header: Header, port: Port, table: int = 0, first: Rule | None = None, queue: int = 0
    ) -> Journey:
        """Follow a packet that enters at the port. It is an error for it to loop. The ``queue``
        that its sender asks for holds in the first switch alone."""
        journey, arriving = Journey(), [(port, header, table, 0)]
        while arriving:
            here, header, table, hops = arriving.pop()
            switch = self.switches[here.dpid]
            leaving = switch.forward(
                header, here.port, self.dark, journey.used, table, first, queue
            )
            first, queue = None, 0
            is_labelled = bool(self.lossy) and any(map(_is_in_a_path, journey.used))
            for number, header, rule, meters, asked_for in leaving:
                if number == CONTROLLER:
                    journey.reports.append((here, rule, header))
                    continue
                if not self.carries(out := Port(here.dpid, number)):
                    continue
                journey.meters[out], journey.queues[out] = meters, asked_for
                if far := self.peer.get(out):
                    if Link(out, far) in self.lossy and is_labelled:
                        continue
                    if self.is_dropped_by_bridge(header, far):
                        continue
                    assert hops < 2 * len(self.peer), f"{header} loops over {journey.links[:12]}"
                    journey.hops.append((Link(out, far), header))
                    arriving.append((far, header, 0, hops + 1))
                else:
                    journey.arrivals.append((out, header))
        return journey


def _is_in_a_path(item: Item) -> bool:
    return isinstance(item, Rule) and item.priority in (Priority.ENTRY, Priority.TUNNEL)


def mac(host: int) -> str:
    return host.to_bytes(6).hex(":")


def ip(host: int) -> str:
    return "10.{}.{}.{}".format(*host.to_bytes(3))


def fat_tree(k: int, speed: int = 1000 * M) -> Fabric:
    """Edge switches are numbered first, then aggregation, then core. Uplinks have the low
    ports, and the other ports of an edge switch are free."""
    fabric, half = Fabric(), k // 2
    for dpid in range(1, k * k + half * half + 1):
        fabric.add_switch(Switch(dpid))
    for lower, upper in _fat_tree_cables(k):
        fabric.add_cable(lower, upper, speed)
    for edge, _ in itertools.product(range(1, k * half + 1), range(half)):
        fabric.add_port(edge, speed)
    return fabric


def _fat_tree_cables(k: int) -> Iterator[tuple[int, int]]:
    half = k // 2
    places = list(itertools.product(range(k), range(half), range(half)))
    for pod, near, far in places:
        yield 1 + (k + pod) * half + far, 1 + k * k + far * half + near
    for pod, near, far in places:
        yield 1 + pod * half + near, 1 + (k + pod) * half + far

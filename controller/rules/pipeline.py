"""Deriving what every switch should hold for best-effort unicast. ``flooding.py`` does the same for
broadcast and multicast, and ``tunnels.py`` for the flows.

Each switch, port, link and host owns a rule set that depends on nothing but the present state.
A change re-derives the rule sets that it can affect.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from controller.discovery.frame import PING_CODE, Frame
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.network import Changes, Network
from controller.model.vlans import host_key
from controller.rules import default_routes, vlans
from controller.rules.branches import Branches
from controller.rules.checking import check_rules
from controller.rules.flooding import Flooding
from controller.rules.floods import stray_mark_rules
from controller.rules.isolation import forged_label_rule, reset_queue
from controller.rules.items import (
    CONTROLLER,
    NOTHING,
    Item,
    Rule,
    RuleChanges,
    RuleSet,
    match,
)
from controller.rules.layout import (
    FLOWS,
    HOSTS,
    PORTS,
    MeterIds,
    Note,
    Priority,
)
from controller.rules.mirroring import probe_rules
from controller.rules.policing import Policing
from controller.rules.probes import port_probe_rules, switch_probe_rules
from controller.rules.trees import Trees
from controller.rules.view import SwitchView
from controller.settings import Settings

_TO_CONTROLLER = (("output", CONTROLLER),)
_ARP_REPLY = {"eth_type": 0x0806, "arp_op": 2}
_PING_REPLY = {"eth_type": 0x0800, "ip_proto": 1, "icmpv4_type": 0, "icmpv4_code": PING_CODE}
_NEIGHBOUR_ADVERT = {"eth_type": 0x86DD, "ip_proto": 58, "icmpv6_type": 136}


class Pipeline:
    def __init__(
        self,
        network: Network,
        policing: Policing,
        trees: Trees,
        flooding: Flooding,
        switches: SwitchView,
        settings: Settings,
    ) -> None:
        self._flooding = flooding
        self._network = network
        self._policing = policing
        self._ids = MeterIds(settings.first_meter_id)
        self._grace = settings.startup_grace
        self._trees = trees
        self._directories = trees.directories
        self._places: dict[str, Port] = {}  # where hosts were when their rules were derived
        self._prepared: dict[Link, int] = {}  # by ``prepare``, with their capacities then
        self._branches = Branches(network, trees, switches, self._ids)

    def inherit(self, dpid: int, found: Sequence[Item], now: float) -> None:
        """Read back what an earlier controller's rules on a newly connected switch show."""
        legacy = default_routes.legacy(found, has_hosts=bool(hosts_in(found)))
        self._directories.inherit(dpid, legacy, now + self._grace)

    def note_frame(self, frame: Frame, port: Port) -> None:
        """A packet-in. Only frames from host ports trigger the installation of routes."""
        sender = self._network.hosts.get(frame.src)
        if port in self._network.edges or (sender and sender.port == port):
            self._directories.note_frame(frame.src, frame.dst, port.dpid)

    def prepare(self, links: Iterable[Link], now: float) -> RuleChanges:
        """Give new links their own rules and meters, so that ``update`` has less to do at once."""
        capacity = self._network.capacity
        new = {x: capacity[x] for x in links if x in capacity and self._policing.is_new(x)}
        yield from self._follow_links(new, now)
        self._prepared |= new

    def _follow_links(self, links: Collection[Link], now: float) -> RuleChanges:
        yield from self._policing.update(links, now)
        for link in links:
            yield ("link", link), self._link(link)
            far = self._network.switches.get(link.dst.dpid)
            if far and link.dst.port in far.vlans and link.joins_switches:
                yield ("switch", far.dpid), self._switch(far.dpid)

    def update(
        self, changes: Changes, taken: Iterable[Link], now: float, *, settled: bool
    ) -> RuleChanges:
        """``taken`` are the links whose reserved bandwidth has changed. Until discovery has
        settled, the unicast trees are left as the switches have them."""
        network, directories = self._network, self._directories
        directories.follow(changes, self._trees.roots, self._trees.with_hosts, settled=settled)
        if settled:
            directories.advance(self._trees.distances, now)
        moved = {x for x in changes.hosts if self._places.get(x.key) != self._place(x.key)}
        prepared = {x for x, was in self._prepared.items() if network.capacity.get(x) == was}
        links, ports, hosts = {*(changes.links - prepared), *taken}, set(changes.ports), set(moved)
        for dpid in sorted(directories.to_enlarge):
            yield ("switch", dpid), self._switch(dpid)
            hosts.update(network.hosts_on.get(dpid, {}).values())
        for dpid in sorted(changes.switches):
            yield ("switch", dpid), self._switch(dpid)
            links.update(network.out.get(dpid, ()))
            ports.update(port for port in network.guarded if port.dpid == dpid)
            hosts.update(network.hosts_on.get(dpid, {}).values())
        for port in sorted(ports):
            yield ("port", port), self._port(port)
        for host in hosts:
            links.add(Link(host.port, OUTSIDE))
            yield ("host", host.key), self._host(host.key)
        yield from self._follow_links(links, now)
        self._prepared = {}
        felt = replace(changes, hosts=moved)
        yield from self._flooding.update(felt, directories, now, settled=settled)
        for key in {host.key for host in moved}:
            if place := self._place(key):
                self._places[key] = place
            else:
                del self._places[key]
        directories.to_enlarge.clear()
        if not settled:
            self._trees.weigh(links | prepared)
            return
        self._trees.update(changes, links)
        yield from self._branches.update(changes)

    @property
    def has_work_left(self) -> bool:
        """Whether ``update`` should be called again without waiting for the next tick."""
        return self._policing.has_work_left

    @property
    def is_behind(self) -> bool:
        """Whether some host still awaits its tree, so that stale rules must not be deleted yet."""
        return bool(self._trees.unplanted)

    @property
    def can_improve(self) -> bool:
        """Whether some tree, for unicast or for floods, has yet to follow the network."""
        return self._trees.can_improve or self._flooding.is_outgrown

    def _place(self, key: str) -> Port | None:
        host = self._network.hosts.get(key)
        return host.port if host else None

    def tick(self) -> None:
        self._policing.tick()
        self._flooding.tick()
        self._trees.tick()
        self._directories.tick()

    def _ids_on(self, dpid: int) -> MeterIds:
        return self._ids.on(self._network.switches[dpid])

    def _switch(self, dpid: int) -> RuleSet:
        if dpid not in self._network.switches:
            return NOTHING
        packet_ins = self._ids_on(dpid).shared_packet_in_limit(dpid)
        limit = packet_ins.id if packet_ins else None
        items: list[Item] = [
            *switch_probe_rules(dpid),
            Rule(dpid, PORTS, Priority.MISS, (), limit, _TO_CONTROLLER),
            Rule(dpid, FLOWS, Priority.MISS, (), goto=HOSTS),
            Rule(dpid, HOSTS, Priority.MISS, (), limit, _TO_CONTROLLER),
            Rule(dpid, HOSTS, Priority.NO_ENTRY, match(metadata=Note.IN_FLOW)),
            *probe_rules(dpid, limit),
            *check_rules(dpid, limit),
            *stray_mark_rules(dpid),
            forged_label_rule(dpid),
        ]
        if dpid in self._directories.enlarged:
            items.append(default_routes.answers_rule(dpid))
        for number in (switch := self._network.switches[dpid]).vlans:
            own = self._ids_on(dpid).packet_in_limit(Port(dpid, number))
            items += vlans.port_rules(switch, number, own.id if own else None)
            items += [own] if own else []
            if all(link.dst.port != number for link in self._network.into.get(dpid, ())):
                items.append(default_routes.forged_mark_rule(dpid, number))
        if packet_ins:
            items.append(packet_ins)
        return RuleSet(tuple(items))

    def _port(self, port: Port) -> RuleSet:
        """A port's own packet-in rate limit, so that a flood from it starves no other port."""
        if port not in self._network.guarded:
            return NOTHING
        packet_ins = self._ids_on(port.dpid).packet_in_limit(port)
        limit = packet_ins.id if packet_ins else None

        def punt(table: int, priority: int, goto: int | None = None, **fields: Any) -> Rule:
            fields = {"in_port": port.port, **fields}
            return Rule(port.dpid, table, priority, match(**fields), limit, _TO_CONTROLLER, goto)

        items: list[Item] = [
            *port_probe_rules(port, limit),
            punt(PORTS, Priority.PORT_MISS),
            punt(HOSTS, Priority.PORT_MISS),
            # We only need a copy of these. The original goes on, with or without a controller.
            punt(FLOWS, Priority.NEIGHBOUR, HOSTS, **_ARP_REPLY),
            punt(FLOWS, Priority.NEIGHBOUR, HOSTS, **_NEIGHBOUR_ADVERT),
            punt(FLOWS, Priority.NEIGHBOUR, HOSTS, **_PING_REPLY),
        ]
        if packet_ins:
            items.append(packet_ins)
        return RuleSet(tuple(items))

    def _host(self, key: str) -> RuleSet:
        """No other frame from an edge port is forwarded. That port may be a cable which no probe
        has crossed, and a frame that comes back over it is from a host that is not known there."""
        if (host := self._network.hosts.get(key)) is None:
            return NOTHING
        dpid, fields = host.port.dpid, match(in_port=host.port.port, eth_src=host.mac)
        note = Note.FROM_HOST if dpid in self._directories.enlarged else None
        switch = self._network.switches[dpid]
        rule = Rule(dpid, PORTS, Priority.KNOWN, fields, None, reset_queue(switch), FLOWS, note)
        return RuleSet(tuple(vlans.host_rules(rule, host, self._network)))

    def _link(self, link: Link) -> RuleSet:
        """Best-effort traffic is let in at the far end of a link between switches."""
        if link not in self._network.capacity or not link.joins_switches:
            return NOTHING
        fields = (("in_port", link.dst.port),)
        return RuleSet((Rule(link.dst.dpid, PORTS, Priority.LINK, fields, goto=HOSTS),))


def link_ports_in(rules: Iterable[Rule]) -> list[Port]:
    """The ports on which an earlier controller had found a link."""
    links = (x for x in rules if (x.table, x.priority, x.goto) == (PORTS, Priority.LINK, HOSTS))
    return [Port(x.dpid, number) for x in links for name, number in x.match if name == "in_port"]


def hosts_in(items: Iterable[Item]) -> list[tuple[str, Port]]:
    """The hosts that an earlier controller had learned, read back from a switch's rules."""
    found = []
    for rule in items:
        if isinstance(rule, Rule) and (rule.table, rule.goto) == (PORTS, FLOWS):
            match rule.match:
                case (("eth_src", str(mac)), ("in_port", int(port)), *_):
                    found.append((host_key(mac, vlans.vlan_of_host(rule)), Port(rule.dpid, port)))
    return list(dict.fromkeys(found))

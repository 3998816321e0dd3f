"""Keeping every switch's flood rules in line with the tree, the edge ports and the groups."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from itertools import islice

from controller.model.budget import Limits
from controller.model.elements import FEWEST_FLOOD_TABLES, Link, Port, Switch
from controller.model.network import EVERY_GROUP, Changes, Network
from controller.rules import default_routes, floods
from controller.rules.directories import Directories
from controller.rules.floods import Inheritance
from controller.rules.items import NOTHING, Owner, RuleChanges, RuleSet
from controller.rules.layout import MeterIds, Use
from controller.rules.policing import Policing
from controller.rules.replication import EgressPort
from controller.rules.spanning import SpanningTree
from controller.rules.view import SwitchView
from controller.rules.vlans import confined_floods
from controller.settings import Settings


@dataclass(slots=True)
class _Held:
    """What we have asked one switch to hold."""

    switch: Switch | None = None
    egress_ports: list[EgressPort] = field(default_factory=list)
    gates: dict[int, bool] = field(default_factory=dict)  # the open ports; True for a link's
    owners: set[Owner] = field(default_factory=set)
    unconfirmed: set[Owner] = field(default_factory=set)
    to_all: RuleSet = NOTHING
    is_large: bool = False  # whether these are the rules for a large network
    marks: bool | None = None  # whether they let unknown unicast in; None until all are derived


class Flooding:
    """A switch that comes with flood rules is *frozen*, with its rules left as they are, until the
    links of its open ports have been found and probed with a mark, or start-up and
    ``startup_grace`` are over."""

    def __init__(
        self,
        network: Network,
        up: Container[Port],
        policing: Policing,
        switches: SwitchView,
        settings: Settings,
        limits: Limits,
    ) -> None:
        """``up`` is a live view of the ports that are up."""
        self._up = up
        self._network = network
        self._policing = policing
        self._switches = switches
        self._settings = settings
        self._limits = limits
        self._ids = MeterIds(settings.first_meter_id)
        self._tree = SpanningTree(network)
        self._held: dict[int, _Held] = {}
        self._edges: dict[int, set[int]] = {}
        self._toward: dict[str, dict[int, set[int]]] = {}  # each group's ports, by switch
        self._frozen: dict[int, float] = {}  # until when
        self._small: set[int] = set()  # the switches that lack the tables
        self._marks = True  # whether unknown unicast is flooded by the switches
        self._may_drop_marks: set[Link] = set()  # as the tree last saw them
        self._enlarged: Container[int] = ()
        self._budget = self._limits.links_per_tick
        # Pending work. Each item is removed only when it is done, so an exception loses none.
        self.is_outgrown = False
        self._stale_switches: set[int] = set()
        self._stale_groups: set[str] = set()
        self._stale_hosts: set[tuple[int, str]] = set()
        self._unconfirmed: set[int] = set()

    def add_switch(self, dpid: int, found: Inheritance, now: float) -> None:
        self._tree.add_switch(dpid, found.trunks, found.edges)
        held = self._held.setdefault(dpid, _Held())
        held.switch = None
        self._tree.note_sent(dpid, frozenset(held.gates))
        self._frozen[dpid] = now + self._settings.startup_grace

    def ready_switches(self) -> set[int]:
        """Those that can flood, and have confirmed the rules that report a probe's echo."""
        thawed = () if self._small else self._held.keys() - self._frozen.keys()
        return {dpid for dpid in thawed if ("switch", dpid) not in self._switches.unconfirmed}

    def open_ports(self, dpid: int) -> list[int]:
        return sorted(self._tree.confirmed(dpid))

    def tick(self) -> None:
        self._budget = self._limits.links_per_tick

    def update(
        self, changes: Changes, directories: Directories, now: float, *, settled: bool
    ) -> RuleChanges:
        for dpid in (changes.switches & self._held.keys()) - self._network.switches.keys():
            yield from ((owner, NOTHING) for owner in self._held[dpid].owners)
        self._enlarged = directories.enlarged
        self._stale_switches |= directories.to_enlarge
        self._note(changes, marks=directories.can_mark)
        overdue = [dpid for dpid, until in self._frozen.items() if settled and now >= until]
        ready = islice(filter(self._may_thaw, self._frozen), self._limits.thawed)
        for dpid in {*overdue, *ready}:
            self.is_outgrown = True
            self._stale_switches.add(dpid)
            del self._frozen[dpid]
        for dpid in [x for x in self._unconfirmed if self._is_confirmed(x)]:
            self.is_outgrown |= self._tree.is_waiting or dpid in self._network.trouble
            self._tree.note_confirmed(dpid, frozenset(self._held[dpid].gates))
            self._unconfirmed.remove(dpid)
        if self.is_outgrown and self._budget > 0:
            self._budget -= len(self._network.capacity)
            self._stale_switches |= self._tree.grow(self._frozen)
            self._stale_groups |= self._network.members.keys()
            self.is_outgrown = False
        yield from self._follow_groups()
        for dpid in sorted(self._stale_switches):
            if dpid in self._network.switches and dpid not in self._frozen:
                yield from self._derive(self._network.switches[dpid])
            self._stale_switches.remove(dpid)
        for dpid, mac in sorted(self._stale_hosts):
            if dpid in self._held and dpid not in self._frozen:
                yield from self._host(dpid, mac)
            self._stale_hosts.remove((dpid, mac))

    def _note(self, changes: Changes, *, marks: bool) -> None:
        network, was_small = self._network, bool(self._small)
        for dpid in changes.switches:
            self._small.discard(dpid)
            if dpid not in network.switches:
                self._drop_switch(dpid)
            elif network.switches[dpid].tables < FEWEST_FLOOD_TABLES:
                self._small.add(dpid)
        if (was_small, self._marks) != (bool(self._small), marks):
            self._stale_switches |= network.switches.keys()
            self._marks = marks
        if self._may_drop_marks != network.may_drop_marks:
            self.is_outgrown, self._may_drop_marks = True, set(network.may_drop_marks)
        for port in (port for port in changes.edges if port.dpid in network.switches):
            edges = self._edges.setdefault(port.dpid, set())
            (edges.add if port in network.edges else edges.discard)(port.port)
        self._stale_switches |= changes.switches | {port.dpid for port in changes.edges}
        self._stale_switches |= self._policing.reranked
        self._policing.reranked.clear()
        self._stale_groups |= changes.groups
        self._stale_hosts |= {
            (x.port.dpid, x.mac) for x in changes.hosts if x.port.dpid in self._enlarged
        }
        self.is_outgrown |= changes.detours
        for link in (link for link in changes.links if link.joins_switches):
            self._tree.note_link(link)
            self.is_outgrown = True

    def _drop_switch(self, dpid: int) -> None:
        self._held.pop(dpid, None)
        self._edges.pop(dpid, None)
        self._frozen.pop(dpid, None)
        self._unconfirmed.discard(dpid)
        self._tree.drop_switch(dpid)

    def _may_thaw(self, dpid: int) -> bool:
        network = self._network
        cabled = {link.src.port for link in network.out[dpid] if link.reverse in network.capacity}
        unexplained = (Port(dpid, number) for number in self._tree.trunks(dpid) - cabled)
        links = (*network.out[dpid], *network.into[dpid])
        is_probed = network.may_drop_marks.intersection(links) <= network.drops_marks
        return is_probed and not any(port in self._up for port in unexplained)

    def _is_confirmed(self, dpid: int) -> bool:
        held = self._held[dpid]
        if dpid in self._frozen or any(x in self._switches.unconfirmed for x in held.unconfirmed):
            return False
        held.unconfirmed.clear()
        return True

    def _follow_groups(self) -> RuleChanges:
        members = self._network.members
        if EVERY_GROUP in self._stale_groups:
            self._stale_groups |= members.keys()
        for group in sorted(self._stale_groups):
            ports = members.get(group, set())
            new = self._tree.toward(ports and ports | members.get(EVERY_GROUP, set()))
            old, self._toward[group] = self._toward.get(group, {}), new
            changed = {dpid for dpid in old.keys() | new if old.get(dpid) != new.get(dpid)}
            self._stale_switches |= (later := changed - self._stale_switches)
            for dpid in sorted(later):
                if (held := self._held.get(dpid)) and held.switch and not self._small:
                    yield from self._group(held.switch, group)
                self._stale_switches.remove(dpid)
            if not new:
                del self._toward[group]
            self._stale_groups.remove(group)

    def _set(self, dpid: int, name: Iterable[object], rule_set: RuleSet) -> RuleChanges:
        owner, held = ("flood", dpid, *name), self._held[dpid]
        held.owners.add(owner)
        held.unconfirmed.add(owner)
        self._unconfirmed.add(dpid)
        yield owner, rule_set
        if rule_set == NOTHING:
            held.owners.remove(owner)

    def _group(self, switch: Switch, group: str) -> RuleChanges:
        """A multicast group that has no rule here is sent only toward multicast routers."""
        ports = self._toward.get(group, {}).get(switch.dpid, ())
        egress_ports = [x for x in self._held[switch.dpid].egress_ports if x.port in ports]
        is_needed = (egress_ports or group == EVERY_GROUP) and not self._small
        rules = floods.group_rules(switch, group, egress_ports) if is_needed else NOTHING
        yield from self._set(switch.dpid, ("group", group), self._in_vlans(switch.dpid, rules))

    def _host(self, dpid: int, mac: str) -> RuleChanges:
        held, host = self._held[dpid], self._network.hosts_on.get(dpid, {}).get(mac)
        is_needed = host and host.vlan is None and held.is_large
        rules = default_routes.no_echo(host, held.to_all) if host and is_needed else NOTHING
        yield from self._set(dpid, ("host", mac), self._in_vlans(dpid, rules))

    def _in_vlans(self, dpid: int, rules: RuleSet) -> RuleSet:
        """A link carries every VLAN, whatever is set for its port."""
        vlans, gates = self._network.switches[dpid].vlans, self._held[dpid].gates
        return confined_floods(rules, {x: vlans[x] for x in vlans if not gates.get(x)})

    def _derive(self, switch: Switch) -> RuleChanges:
        dpid, held = switch.dpid, self._held[switch.dpid]
        is_large, marks = dpid in self._enlarged, self._marks
        is_other = (switch, is_large, marks) != (held.switch, held.is_large, held.marks)
        held.marks = None
        gates = dict.fromkeys(self._tree.trunks(dpid), True)
        gates = {} if self._small else gates | dict.fromkeys(self._edges.get(dpid, ()), False)
        self._tree.note_sent(dpid, frozenset(gates))
        held.egress_ports = self._egress_ports(dpid, gates, self._ids.on(switch))
        for number in sorted(held.gates.keys() - gates):
            yield from self._set(dpid, ("gate", number), NOTHING)
            del held.gates[number]
        for number, is_trunk in sorted(gates.items()):
            if is_trunk != held.gates.get(number) or is_other:
                yield from self._set(
                    dpid, ("gate", number), self._gate(switch, number, is_trunk=is_trunk)
                )
                held.gates[number] = is_trunk
        fixed = floods.fixed_rules(switch, has_edges=not all(gates.values())) if gates else NOTHING
        yield from self._set(dpid, ("fixed",), fixed)
        to_all = self._to_all(switch, held.egress_ports) if gates else NOTHING
        yield from self._set(dpid, ("all",), self._in_vlans(dpid, to_all))
        if (is_large or held.is_large) and (is_other or to_all != held.to_all):
            macs = {owner[-1] for owner in held.owners if owner[2] == "host"}
            self._stale_hosts |= {
                (dpid, x) for x in macs.union(self._network.hosts_on.get(dpid, ()))
            }
        had = {owner[-1] for owner in held.owners if owner[2] == "group"}
        for group in sorted({EVERY_GROUP, *had, *self._toward}):
            yield from self._group(switch, group)
        if held.switch is None:
            yield from self._clear_inherited(dpid)
        held.switch, held.is_large, held.marks, held.to_all = switch, is_large, marks, to_all

    def _clear_inherited(self, dpid: int) -> RuleChanges:
        """Delete an earlier controller's other flood rules. They get an owner for a moment, so
        that the switch counts as unconfirmed until they are gone."""
        shadow = self._switches.shadows[dpid]
        stale = filter(floods.is_flood_rule, (shadow.held[key] for key in shadow.stale))
        yield from self._set(dpid, ("inherited",), RuleSet(tuple(stale)))
        yield from self._set(dpid, ("inherited",), NOTHING)

    def _to_all(self, switch: Switch, egress_ports: list[EgressPort]) -> RuleSet:
        if switch.dpid not in self._enlarged:
            return floods.flood_rules(switch, egress_ports)
        limit = self._ids.on(switch).broadcast_limit(
            Port(switch.dpid, 0), self._settings.broadcast_limit
        )
        return default_routes.flood_rules(switch, egress_ports, limit)

    def _gate(self, switch: Switch, number: int, *, is_trunk: bool) -> RuleSet:
        if is_trunk:
            return floods.trunk_gate(switch, number)
        edge_gate = default_routes.edge_gate if switch.dpid in self._enlarged else floods.edge_gate
        ids, limit = self._ids.on(switch), self._settings.broadcast_limit
        return edge_gate(switch, number, ids, limit, marks=self._marks)

    def _egress_ports(self, dpid: int, gates: dict[int, bool], ids: MeterIds) -> list[EgressPort]:
        ranks = {number: self._policing.rank(Port(dpid, number)) for number in gates}
        return [
            EgressPort(x, gates[x], None if ranks[x] is None else ids.of_port(x, Use.BEST_EFFORT))
            for x in sorted(gates, key=lambda number: (-(ranks[number] or 0), number))
        ]

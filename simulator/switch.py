"""An OpenFlow 1.3 switch as the specification has it, knowing nothing of our pipeline. Of Open
vSwitch's extensions it has two: setting part of a MAC, and sending a copy through a table. A switch
that lacks those has no queues either."""

import functools
import ipaddress
from collections.abc import Collection, Hashable, ItemsView
from typing import Any, NamedTuple

from controller.rules.items import Group, Item, Match, Meter, Rule

Header = dict[str, Any]
"""A packet, as its OpenFlow fields."""
_Compiled = tuple[ItemsView[str, Any], list[tuple[str, Any]]]

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
_PREREQUISITES = {
    "arp": ("eth_type", {0x0806}),
    "ip": ("eth_type", {0x0800, 0x86DD}),
    "ct": ("eth_type", {0x0800, 0x86DD}),
    "ipv4": ("eth_type", {0x0800}),
    "ipv6": ("eth_type", {0x86DD}),
    "tcp": ("ip_proto", {6}),
    "udp": ("ip_proto", {17}),
    "sctp": ("ip_proto", {132}),
    "icmpv4": ("ip_proto", {1}),
    "icmpv6": ("ip_proto", {58}),
}


@functools.cache
def in_prefix(address: Any, prefix: str | tuple[Any, Any]) -> bool:
    if isinstance(prefix, tuple) and isinstance(prefix[0], int):
        return bool((address or 0) & prefix[1] == prefix[0])
    if address is None:
        return False
    if isinstance(prefix, tuple):
        number, value, mask = (int(mac.replace(":", ""), 16) for mac in (address, *prefix))
        return number & mask == value
    return ipaddress.ip_address(address) in ipaddress.ip_network(prefix)


@functools.lru_cache(maxsize=8192)
def _compiled(match: Match) -> _Compiled:
    """The fields to compare exactly, and those that are prefixes or have masks."""
    fields = dict(match)
    for name in fields:
        if (family := name.split("_")[0]) not in ("eth", "in", "vlan", "metadata", "reg7"):
            needed, values = _PREREQUISITES[family]
            assert fields.get(needed) in values, f"{match} lacks a prerequisite of {name}"
    prefixes = [field for field in match if field[0].startswith("ipv")]
    prefixes += [field for field in match if isinstance(field[1], tuple)]
    return dict(set(match) - set(prefixes)).items(), prefixes


class Leaving(NamedTuple):
    port: int
    header: Header
    rule: Rule
    meters: tuple[int, ...]  # that it has passed
    queue: int


class Switch:
    def __init__(
        self, dpid: int, *, name: str = "", max_meter: int = 200_000, tables: int = 254
    ) -> None:
        self.dpid, self.name = dpid, name or f"s{dpid}"
        self.max_meter = max_meter
        self.tables = tables
        self.has_extensions = True  # Open vSwitch's actions
        self.room: int | None = None  # how many rules fit
        self.rejects = False  # every new or changed rule
        self.hidden: tuple[Rule, ...] = ()  # rules to look past, to see what lies beneath them
        self.foreign: tuple[Rule, ...] = ()  # another application's
        self.clear()

    def clear(self) -> None:
        self.rules: dict[Hashable, Rule] = {}
        self.meters: dict[int, Meter] = {}
        self.groups: dict[int, Group] = {}
        self._lookups: dict[int, _Lookup] = {}  # by table, until that changes

    @property
    def is_faulty(self) -> bool:
        return self.rejects or self.room is not None

    def holdings(self) -> list[Item]:
        return [*self.rules.values(), *self.meters.values(), *self.groups.values()]

    def apply(self, old: Item | None, new: Item | None) -> bool:
        """Carry out the message that replaces old with new. Return False for an error."""
        item = new or old
        assert item
        assert item.dpid == self.dpid
        if isinstance(item, Rule):
            return self._flow_mod(item, delete=new is None)
        assert not isinstance(item, Meter) or 1 <= item.id <= self.max_meter, f"no room for {item}"
        store: dict[int, Any] = self.meters if isinstance(item, Meter) else self.groups
        if new is None:
            store.pop(item.id, None)
            for rule in [x for x in self.rules.values() if not self._resolves(x)]:
                self._flow_mod(rule, delete=True)
        elif (item.id in store) != (old is not None):  # adding what exists, or changing nothing
            return False
        else:
            store[item.id] = item
        return True

    def _flow_mod(self, rule: Rule, *, delete: bool) -> bool:
        key = (rule.table, rule.priority, rule.match)
        self._lookups.pop(rule.table, None)
        if delete:
            self.rules.pop(key, None)
            return True
        assert rule.table < self.tables
        is_extended = any(
            kind in ("clone", "set_queue") or isinstance(x, tuple) for kind, x in rule.actions
        )
        assert self.has_extensions or not is_extended, f"{rule} is beyond OpenFlow 1.3"
        assert rule.goto is None or rule.table < rule.goto < self.tables
        full = self.room is not None and key not in self.rules and len(self.rules) >= self.room
        if full or self.rejects or not self._resolves(rule):
            return False
        self.rules[key] = rule
        return True

    def _resolves(self, rule: Rule) -> bool:
        for kind, value in rule.actions:
            if kind == "group" and value not in self.groups:
                return False
        return rule.meter is None or rule.meter in self.meters

    def _look_up(self, table: int, packet: Header) -> Rule | None:
        if (lookup := self._lookups.get(table)) is None:
            rules = [rule for rule in self.rules.values() if rule.table == table]
            lookup = self._lookups[table] = _Lookup(rules)
        ours = lookup.search(packet, self.hidden) if self.hidden else lookup.find(packet)
        if not self.foreign:
            return ours
        theirs = _Lookup([rule for rule in self.foreign if rule.table == table]).search(packet)
        return max(filter(None, (ours, theirs)), key=lambda rule: rule.priority, default=None)

    def forward(
        self,
        header: Header,
        in_port: int,
        dark: Collection[tuple[int, int]],
        used: list[Item],
        table: int | None = 0,
        first: Rule | None = None,
        queue: int = 0,
    ) -> list[Leaving]:
        """Return each copy that leaves, and add what it met to ``used``. With ``first``, that rule
        takes the packet without a lookup. ``queue`` is the one that its sender has asked for."""
        beside = {"in_port": in_port, "metadata": 0, "set_queue": queue}
        return self._run(header, beside, (), dark, used, table, first)

    def _run(
        self,
        header: Header,
        beside: dict[str, int],
        meters: tuple[int, ...],
        dark: Collection[tuple[int, int]],
        used: list[Item],
        table: int | None,
        first: Rule | None = None,
    ) -> list[Leaving]:
        in_port, leaving = beside["in_port"], []
        while table is not None and (rule := first or self._look_up(table, header | beside)):
            first = None
            used.append(rule)
            if rule.meter is not None:
                used.append(self.meters[rule.meter])
                meters += (rule.meter,)
            for kind, value in rule.actions:
                if kind == "group":
                    used.append(group := self.groups[value])
                    live = (to for watch, to in group.buckets if (self.dpid, watch) not in dark)
                    value = next(live, None)
                elif kind == "clone":
                    leaving += self._run(header, beside.copy(), meters, dark, used, value)
                    continue
                elif kind in ("metadata", "set_queue"):
                    beside[kind] = value
                    continue
                elif kind != "output":
                    header = _rewritten(header, kind, value)
                    continue
                if value == CONTROLLER or value not in (None, in_port):
                    port = in_port if value == IN_PORT else value
                    leaving.append(Leaving(port, header, rule, meters, beside["set_queue"]))
            table = rule.goto
            if rule.metadata is not None:
                beside["metadata"] = rule.metadata
        return leaving


class _Lookup:
    """The rules of one table, and what they have been found to do."""

    def __init__(self, rules: list[Rule]) -> None:
        rules.sort(key=lambda rule: -rule.priority)
        self._rules = [(rule, *_compiled(rule.match)) for rule in rules]
        self._found: dict[Hashable, Rule | None] = {}

    def find(self, packet: Header) -> Rule | None:
        try:
            return self._found[key := tuple(packet.items())]
        except KeyError:
            return self._found.setdefault(key, self.search(packet))

    def search(self, packet: Header, hidden: Collection[Rule] = ()) -> Rule | None:
        found, fields = None, ({"vlan_vid": 0} | packet).items()
        for rule, exact, prefixes in self._rules:
            if found and rule.priority < found.priority:
                break
            if exact <= fields and rule not in hidden:
                if prefixes and not all(in_prefix(packet.get(x), p) for x, p in prefixes):
                    continue
                assert not found or found[4:] == rule[4:], f"undefined: {found} or {rule}?"
                found = rule
        return found


def _rewritten(header: Header, kind: str, value: Any) -> Header:
    if "vlan" in kind:
        assert ("vlan_vid" in header) != (kind == "push_vlan"), f"{kind} does not suit {header}"
    if kind == "pop_vlan":
        return {name: x for name, x in header.items() if name != "vlan_vid"}
    if kind == "push_vlan":
        return {**header, "vlan_vid": 0x1000}
    if isinstance(value, tuple):
        old, bits, mask = (int(mac.replace(":", ""), 16) for mac in (header[kind], *value))
        value = (old & ~mask | bits).to_bytes(6).hex(":")
    return {**header, kind: value}

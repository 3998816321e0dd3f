"""An OpenFlow 1.3 switch as the specification has it, knowing nothing of our pipeline."""

import functools
import ipaddress

from controller.rules.items import Meter, Rule

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
_PREREQUISITES = {
    "arp": ("eth_type", {0x0806}),
    "ip": ("eth_type", {0x0800, 0x86DD}),
    "ipv4": ("eth_type", {0x0800}),
    "ipv6": ("eth_type", {0x86DD}),
    "tcp": ("ip_proto", {6}),
    "udp": ("ip_proto", {17}),
    "sctp": ("ip_proto", {132}),
    "icmpv6": ("ip_proto", {58}),
}


@functools.cache
def in_prefix(address, prefix):
    if isinstance(prefix, tuple):
        address, value, mask = (int(mac.replace(":", ""), 16) for mac in (address, *prefix))
        return address & mask == value
    return address is not None and ipaddress.ip_address(address) in ipaddress.ip_network(prefix)


@functools.lru_cache(maxsize=8192)
def _compiled(match):
    """The fields to compare exactly, and those that are prefixes or have masks."""
    fields = dict(match)
    for name in fields:
        if (family := name.split("_")[0]) not in ("eth", "in", "vlan", "metadata"):
            needed, values = _PREREQUISITES[family]
            assert fields.get(needed) in values, f"{match} lacks a prerequisite of {name}"
    prefixes = [field for field in match if field[0].startswith("ipv")]
    prefixes += [field for field in match if isinstance(field[1], tuple)]
    return dict(set(match) - set(prefixes)).items(), prefixes


class Switch:
    def __init__(self, dpid, *, max_meter, tables=254):
        self.dpid = dpid
        self.max_meter = max_meter
        self.tables = tables
        self.room = None  # how many rules fit
        self.rejects = False  # every new or changed rule
        self.hidden = ()  # rules to look past, to see what lies beneath them
        self.clear()

    def clear(self):
        self.rules, self.meters, self.groups = {}, {}, {}
        self._tables = None

    @property
    def is_faulty(self):
        return self.rejects or self.room is not None

    def has_edge_gate(self, port):
        return (2, 3, (("in_port", port),)) in self.rules

    def holdings(self):
        return [*self.rules.values(), *self.meters.values(), *self.groups.values()]

    def apply(self, old, new):
        """Carry out the message that replaces old with new. Return False for an error."""
        item = new or old
        assert item.dpid == self.dpid
        self._tables = None
        if isinstance(item, Rule):
            return self._flow_mod(item, delete=new is None)
        assert not isinstance(item, Meter) or 1 <= item.id <= self.max_meter, f"no room for {item}"
        store = self.meters if isinstance(item, Meter) else self.groups
        if new is None:
            store.pop(item.id, None)
            self.rules = {key: rule for key, rule in self.rules.items() if self._resolves(rule)}
        elif (item.id in store) != (old is not None):  # adding what exists, or changing nothing
            return False
        else:
            store[item.id] = item
        return True

    def _flow_mod(self, rule, *, delete):
        key = (rule.table, rule.priority, rule.match)
        if delete:
            self.rules.pop(key, None)
            return True
        assert rule.table < self.tables
        assert rule.goto is None or rule.table < rule.goto < self.tables
        full = self.room is not None and key not in self.rules and len(self.rules) >= self.room
        if full or self.rejects or not self._resolves(rule):
            return False
        self.rules[key] = rule
        return True

    def _resolves(self, rule):
        groups = (value for kind, value in rule.actions if kind == "group")
        return (rule.meter is None or rule.meter in self.meters) and all(
            group in self.groups for group in groups
        )

    def _look_up(self, table, packet):
        if self._tables is None:
            self._tables = {}
            for rule in sorted(self.rules.values(), key=lambda rule: -rule.priority):
                self._tables.setdefault(rule.table, []).append((rule, *_compiled(rule.match)))
        found, fields = None, packet.items()
        for rule, exact, prefixes in self._tables.get(table, ()):
            if found and rule.priority < found.priority:
                break
            if exact <= fields and all(in_prefix(packet.get(x), p) for x, p in prefixes):
                if rule in self.hidden:
                    continue
                assert not found or found[4:] == rule[4:], f"undefined: {found} or {rule}?"
                found = rule
        return found

    def forward(self, header, in_port, is_live, used, table=0, first=None):
        """Return each (port, header, rule, meters passed) that leaves, and add what it met to
        ``used``. With ``first``, that rule takes the packet without a lookup."""
        beside, leaving, meters = {"in_port": in_port, "metadata": 0}, [], ()
        while table is not None and (rule := first or self._look_up(table, header | beside)):
            first = None
            used.append(rule)
            if rule.meter is not None:
                used.append(self.meters[rule.meter])
                meters += (rule.meter,)
            for kind, value in rule.actions:
                if kind == "group":
                    used.append(group := self.groups[value])
                    value = next((to for watch, to in group.buckets if is_live(watch)), None)
                elif kind != "output":
                    header = _rewritten(header, kind, value)
                    continue
                if value not in (None, in_port):
                    leaving.append((in_port if value == IN_PORT else value, header, rule, meters))
            table = rule.goto
            if rule.metadata is not None:
                beside["metadata"] = rule.metadata
        return leaving


def _rewritten(header, kind, value):
    """``beneath`` holds the tags under the outer one."""
    if kind == "push_vlan":
        return {
            **header,
            "vlan_vid": 0x1000,
            "vlan_pcp": 0,
            "beneath": (header.get("vlan_vid"), header.get("beneath")),
        }
    if kind == "pop_vlan":
        inner = dict(zip(("vlan_vid", "beneath"), header["beneath"], strict=True), vlan_pcp=None)
        return {name: field for name, field in (header | inner).items() if field is not None}
    return {**header, kind: value}

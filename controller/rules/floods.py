"""The rules for broadcast, multicast and unknown unicast on one switch, and reading them back.

A *gate* is the rule that lets an open port's frames into the flood tables. There a frame is
classified, held to its port's broadcast limit if it is for all hosts, and sent out.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from controller.discovery.frame import BRIDGE_MACS, PROBE_MAC
from controller.model.elements import Port, Switch
from controller.model.network import EVERY_GROUP
from controller.rules.items import CONTROLLER, IN_PORT, Item, Rule, RuleSet, match, outputs
from controller.rules.layout import FLOWS, HOSTS, PORTS, FloodTables, MeterIds, Note, Priority
from controller.rules.replication import (
    FLOODED,
    MULTICAST,
    UNICAST,
    UNMARK,
    EgressPort,
    fan_out,
    ports_of,
)
from controller.rules.vlans import is_vlan_egress

_OTHER_GROUP, _LINK_LOCAL, _JOINED, _REPORT, _FOR_ALL = range(10, 15)  # priorities in the classes

_IPV4, _IPV6 = {"eth_type": 0x0800}, {"eth_type": 0x86DD}
_IGMP, _ICMPV6 = {**_IPV4, "ip_proto": 2}, {**_IPV6, "ip_proto": 58}
_PIM = 103
_MLD_QUERY = {**_ICMPV6, "icmpv6_type": 130}
_MLD_REPORTS = [{**_ICMPV6, "icmpv6_type": kind} for kind in (131, 132, 143)]
_TO_LEARN_FROM: list[dict[str, Any]] = [
    {"eth_type": 0x0806},
    {**_ICMPV6, "ipv6_dst": "ff02::/16"},
    _IGMP,
    _MLD_REPORTS[0],  # it is sent to its group
    {**_IPV4, "ip_proto": _PIM, "ipv4_dst": "224.0.0.13/32"},
    {**_IPV6, "ip_proto": _PIM, "ipv6_dst": "ff02::d/128"},
]
_FLOODED: list[tuple[int, dict[str, Any]]] = [
    (_FOR_ALL, {"eth_dst": UNICAST}),
    (_FOR_ALL, {**_IGMP, "ipv4_dst": "224.0.0.1/32"}),
    (_FOR_ALL, _MLD_QUERY),
    (_LINK_LOCAL, {**_IPV4, "ipv4_dst": "224.0.0.0/24"}),
    (_LINK_LOCAL, {**_IPV6, "ipv6_dst": "ff02::/16"}),
    (Priority.MISS, {}),
]
_ROUTED: list[tuple[int, dict[str, Any]]] = [
    *((_REPORT, fields) for fields in (_IGMP, *_MLD_REPORTS)),
    (_OTHER_GROUP, {**_IPV4, "ipv4_dst": "224.0.0.0/4"}),
    (_OTHER_GROUP, {**_IPV6, "ipv6_dst": "ff00::/8"}),
]
_TO_CONTROLLER = outputs([CONTROLLER])


def flood_rules(switch: Switch, egress_ports: Sequence[EgressPort]) -> RuleSet:
    """The rules that send a frame out of all these ports."""
    head = Rule(switch.dpid, FloodTables.on(switch).egress, Priority.MISS, match(eth_dst=MULTICAST))
    rules = fan_out(switch, head, egress_ports)
    if switch.has_extensions:
        unknown = head._replace(match=match(eth_dst=UNICAST))
        rules += fan_out(switch, unknown, egress_ports, marks=True)
    return RuleSet(tuple(dict.fromkeys(rules)))


def group_rules(switch: Switch, group: str, egress_ports: Sequence[EgressPort]) -> RuleSet:
    """With EVERY_GROUP, what is only for routers: reports, and the groups that nobody joined."""
    tables = FloodTables.on(switch)
    if group == EVERY_GROUP:
        head = Rule(switch.dpid, tables.egress, Priority.KNOWN, match(metadata=Note.FOR_ROUTERS))
    elif ":" in group:
        head = Rule(switch.dpid, tables.groups, _JOINED, match(**_IPV6, ipv6_dst=f"{group}/128"))
    else:
        head = Rule(switch.dpid, tables.groups, _JOINED, match(**_IPV4, ipv4_dst=f"{group}/32"))
    return RuleSet(tuple(fan_out(switch, head, egress_ports)))


def stray_mark_rules(dpid: int) -> list[Rule]:
    """Drop the marked frames that no gate or default route takes. Unknown unicast goes before the
    transit rules see it, since it may be addressed to a path's label."""
    return [
        Rule(dpid, PORTS, Priority.MARKED, match(**FLOODED)),
        Rule(dpid, PORTS, Priority.OTHER_MARK, match(eth_src=MULTICAST)),
    ]


@functools.lru_cache(maxsize=2048)
def fixed_rules(switch: Switch, *, has_edges: bool) -> RuleSet:
    dpid, tables = switch.dpid, FloodTables.on(switch)
    rules = [
        Rule(dpid, tables.limits, Priority.MISS, (), goto=tables.egress),
        *(Rule(dpid, tables.groups, n, match(**x), goto=tables.limits) for n, x in _FLOODED),
        *(
            Rule(dpid, tables.groups, n, match(**x), goto=tables.egress, metadata=Note.FOR_ROUTERS)
            for n, x in _ROUTED
        ),
    ]
    if has_edges:
        rules += [
            Rule(dpid, FLOWS, Priority.PORT_MISS, match(**x), goto=HOSTS, metadata=Note.COPY)
            for x in _TO_LEARN_FROM
        ]
        unwanted = (PROBE_MAC, BRIDGE_MACS)
        rules += [Rule(dpid, HOSTS, Priority.NOT_FORWARDED, match(eth_dst=x)) for x in unwanted]
    return RuleSet(tuple(rules))


def trunk_gate(switch: Switch, number: int) -> RuleSet:
    dpid, tables = switch.dpid, FloodTables.on(switch)
    marked, others = match(in_port=number, **FLOODED), match(in_port=number, eth_dst=MULTICAST)
    rules = [Rule(dpid, HOSTS, Priority.GATE, others, goto=tables.groups)]
    if switch.has_extensions:
        rules += [Rule(dpid, PORTS, Priority.MARKED_GATE, marked, None, (UNMARK,), tables.egress)]
    return RuleSet(tuple(rules))


def edge_gate(
    switch: Switch, number: int, ids: MeterIds, broadcast_limit: int, *, marks: bool
) -> RuleSet:
    """A meter acts before its rule's actions. So frames that are copied to the controller are held
    to the port's packet-in limit, except unknown unicast, which is copied after it is flooded.
    Without ``marks``, unknown unicast is not let in, and so goes to the controller."""
    dpid, tables, port = switch.dpid, FloodTables.on(switch), Port(switch.dpid, number)
    packet_ins, limit = ids.packet_in_limit(port), ids.broadcast_limit(port, broadcast_limit)

    def copy(table: int, priority: int, goto: int | None, **fields: Any) -> Rule:
        meter, fields = packet_ins.id if packet_ins else None, {"in_port": number, **fields}
        return Rule(dpid, table, priority, match(**fields), meter, _TO_CONTROLLER, goto)

    here, admitted = match(in_port=number), None if marks else MULTICAST
    items: list[Item | None] = [
        copy(PORTS, Priority.PORT_MISS, None),  # from a host that we have yet to learn there
        copy(HOSTS, Priority.COPY_GATE, tables.groups, metadata=Note.COPY, eth_dst=admitted),
        Rule(
            dpid, HOSTS, Priority.GATE, match(in_port=number, eth_dst=admitted), goto=tables.groups
        ),
        limit and Rule(dpid, tables.limits, Priority.KNOWN, here, limit.id, goto=tables.egress),
        copy(tables.copies, Priority.KNOWN, None, eth_dst=UNICAST),
        packet_ins,
        limit,
    ]
    return RuleSet(tuple(dict.fromkeys(filter(None, items))))


def is_flood_rule(item: Item) -> bool:
    gates = (Priority.GATE, Priority.COPY_GATE, Priority.MARKED_GATE)
    if not isinstance(item, Rule) or is_vlan_egress(item):
        return False
    return item.table > HOSTS or item.priority in gates


class Inheritance(NamedTuple):
    """What an earlier controller left on a switch."""

    edges: set[int]
    trunks: set[int]
    members: list[tuple[str, Port]]


def inheritance(switch: Switch, found: Iterable[Item]) -> Inheritance:
    rules = [item for item in found if isinstance(item, Rule) and is_flood_rule(item)]
    gates = [(x.priority, dict(x.match).get("in_port", 0)) for x in rules if x.table <= HOSTS]
    ports = {port for _, port in gates}
    ports |= {port for rule in rules for port in ports_of(rule, ())}
    edges = {port for priority, port in gates if priority == Priority.COPY_GATE}
    members = [
        (group, Port(switch.dpid, number))
        for group, head in _group_heads(rules, FloodTables.on(switch))
        for number in sorted(ports_of(head, rules))
    ]
    return Inheritance(edges, ports - edges - {CONTROLLER, IN_PORT}, members)


def _group_heads(rules: list[Rule], tables: FloodTables) -> Iterator[tuple[str, Rule]]:
    for rule in rules:
        match rule.match:
            case (("metadata", _), *_) if rule.table == tables.egress:
                yield EVERY_GROUP, rule
            case (_, ("ipv4_dst" | "ipv6_dst", str(prefix)), *_) if rule.priority == _JOINED:
                yield prefix.partition("/")[0], rule

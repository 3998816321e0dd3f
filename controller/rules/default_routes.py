"""Default routes: how a large network forwards to a host that the first switch has no rule for.

That switch sends the frame towards the directory of the host's bucket (see ``directories.py``),
marked by the group bits of both its MACs. The switches in between go by the bucket alone. The
directory clears those bits and forwards the frame like any other, or floods it if it has no rule
for the host either.

Only a frame that has just come from a host can enter a default route, and no host's rule sees it
until it has left. So default routes and host routes make no loop together, whatever rules are
missing.
"""

from collections.abc import Iterable, Sequence

from controller.discovery.frame import PROBE_MAC
from controller.model.elements import Host, Port, Switch
from controller.rules import floods
from controller.rules.directories import Legacy, bucket_of, macs_in
from controller.rules.items import (
    CONTROLLER,
    IN_PORT,
    NOTHING,
    Item,
    Match,
    Meter,
    Rule,
    RuleSet,
    match,
    outputs,
)
from controller.rules.layout import HOSTS, PORTS, FloodTables, MeterIds, Note, Priority
from controller.rules.replication import MARK, MULTICAST, UNICAST, UNMARK, EgressPort

_ENTER, _LEAVE = (MARK, ("eth_dst", MULTICAST)), (UNMARK, ("eth_dst", UNICAST))


def marked(bucket: int) -> Match:
    value, mask = macs_in(bucket)
    return match(eth_src=MULTICAST, eth_dst=(f"01{value[2:]}", mask))


def answers_rule(dpid: int) -> Rule:
    """Keeps hosts' answers to our own questions off the default routes."""
    for_us = match(eth_dst=PROBE_MAC, metadata=Note.FROM_HOST)
    return Rule(dpid, HOSTS, Priority.NOT_BY_DEFAULT_ROUTE, for_us)


def forged_mark_rule(dpid: int, number: int) -> Rule:
    """Keeps a host from sending straight into a default route, past its limits and its VLANs."""
    return Rule(dpid, PORTS, Priority.MARKED_GATE, match(in_port=number, eth_src=MULTICAST))


# Towards the directory.


def ingress(switch: Switch, bucket: int, port: int, meter: int | None) -> Rule:
    fields = match(eth_dst=macs_in(bucket), metadata=Note.FROM_HOST)
    actions = (*_ENTER, ("output", port), *_LEAVE)
    rule = Rule(switch.dpid, HOSTS, Priority.DEFAULT_ROUTE, fields, meter, actions)
    return rule._replace(goto=FloodTables.on(switch).copies, metadata=Note.SENT_TO_DIRECTORY)


def arrival(dpid: int, bucket: int) -> Rule:
    rule = Rule(dpid, PORTS, Priority.MARKED, marked(bucket), None, _LEAVE)
    return rule._replace(goto=HOSTS, metadata=Note.AT_DIRECTORY)


def turn_back(rule: Rule, port: int) -> Rule:
    """Lets a directory send a frame back out of its ingress port, which a plain output does not."""
    fields = match(**dict(rule.match), in_port=port, metadata=Note.AT_DIRECTORY)
    return rule._replace(priority=Priority.TURN_BACK, match=fields, actions=outputs([IN_PORT]))


# The rules of ``floods.py``, adapted to a large network.


def edge_gate(
    switch: Switch, number: int, ids: MeterIds, broadcast_limit: int, *, marks: bool
) -> RuleSet:
    dpid, packet_ins = switch.dpid, ids.copy_limit(Port(switch.dpid, number))
    fields = match(in_port=number, metadata=Note.SENT_TO_DIRECTORY)
    copy = Rule(dpid, FloodTables.on(switch).copies, Priority.KNOWN + 1, fields)
    items = (
        *floods.edge_gate(switch, number, ids, broadcast_limit, marks=marks).ingress,
        forged_mark_rule(dpid, number),
        copy._replace(meter=packet_ins.id if packet_ins else None, actions=outputs([CONTROLLER])),
        packet_ins,
    )
    return RuleSet(tuple(dict.fromkeys(filter(None, items))))


def flood_rules(switch: Switch, egress_ports: Sequence[EgressPort], limit: Meter | None) -> RuleSet:
    """A directory floods too, within the ``limit``, and also out of the frame's ingress port."""
    dpid, tables = switch.dpid, FloodTables.on(switch)
    unknown = Rule(dpid, HOSTS, Priority.DEFAULT_ROUTE, match(metadata=Note.AT_DIRECTORY))
    items: list[Item | None] = [
        *floods.flood_rules(switch, egress_ports).ingress,
        unknown._replace(meter=limit.id if limit else None, goto=tables.limits),
        limit,
    ]
    back = (MARK, ("output", IN_PORT), UNMARK)
    for port, _, meter in (egress for egress in egress_ports if egress.is_trunk):
        fields = match(in_port=port, metadata=Note.AT_DIRECTORY)
        items.append(Rule(dpid, tables.limits, Priority.KNOWN, fields, meter, back, tables.egress))
    return RuleSet(tuple(filter(None, items)))


def no_echo(host: Host, to_all: RuleSet) -> RuleSet:
    """Keeps a host's own frames, flooded by a directory, from coming back out of its port, where a
    bridge would think that it had moved. ``to_all`` are the ``flood_rules`` of its switch."""
    own, send = match(eth_src=host.mac, eth_dst=UNICAST), ("output", host.port.port)
    for rule in (x for x in to_all.ingress if isinstance(x, Rule) and send in x.actions):
        others = tuple(action for action in rule.actions if action != send)
        if rule.match == match(eth_dst=UNICAST):
            return RuleSet((rule._replace(priority=rule.priority + 1, match=own, actions=others),))
        if rule.priority == Priority.STEP:
            skip = rule._replace(priority=Priority.STEP + 2, meter=None, actions=others)
            return RuleSet((skip._replace(match=match(**dict(rule.match + own))),))
    return NOTHING


def legacy(found: Iterable[Item], *, has_hosts: bool) -> Legacy:
    is_large, buckets, called = False, [], []
    for rule in found:
        match rule:
            case Rule(_, table, Priority.KNOWN, (("eth_dst", str(mac)),)) if table == HOSTS:
                called += [mac] * has_hosts
            case Rule(match=(("eth_dst", (mac, _)), *_), metadata=Note.AT_DIRECTORY):
                buckets.append(bucket_of(mac))
            case Rule(_, table, Priority.NOT_BY_DEFAULT_ROUTE) if table == HOSTS:
                is_large = True
    return Legacy(is_large, buckets, called)

"""Keeping frames within their VLANs. Only the rules of ports with VLANs of their own differ.

A frame is checked and tagged as it enters, by its host's rule in table 0. The rules between
switches take no notice of VLANs. It is checked again, and perhaps untagged, as it leaves:

- Unicast goes to the last table with its port in the metadata, and that port's rules send it out.
  So the rule that chose the port keeps its match, and with that its counters.
- A rule that floods is split into several, each for VLANs that its ports treat alike.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from controller.model.elements import OUTSIDE, Host, Link, Port, Switch
from controller.model.network import Network
from controller.model.vlans import EVERY_VLAN, UNRESTRICTED, UNTAGGED, Mode, PortVlans, runs
from controller.rules.items import CONTROLLER, Action, Item, Rule, RuleSet, match, outputs
from controller.rules.layout import HOSTS, PORTS, FloodTables, Priority

Tags = int | tuple[int, int]
"""What ``vlan_vid`` is to match: a value, perhaps with a mask."""
PRESENT, _NO_TAG = 0x1000, 0
_WHOLE = 0x1FFF
_MODES: tuple[Mode, ...] = get_args(Mode)
_PUSH: Action = ("push_vlan", 0x8100)
_POP: Action = ("pop_vlan", None)


@functools.lru_cache(maxsize=1024)
def _tags(vlans: frozenset[int]) -> tuple[Tags, ...]:
    """Matches that do not overlap, and together take just these VLANs. A tag that gives only a
    priority is in VLAN 0."""
    found: list[Tags] = [_NO_TAG] if UNTAGGED in vlans else []
    for run in runs(vlans):
        first = run.start
        while first < run.stop:
            size = min(first & -first or PRESENT, 1 << (run.stop - first).bit_length() - 1)
            found.append(PRESENT | first if size == 1 else (PRESENT | first, _WHOLE & -size))
            first += size
    return tuple(found)


def _vlans_in(tags: Tags) -> range:
    value, mask = tags if isinstance(tags, tuple) else (tags, _WHOLE)
    return range(value & ~PRESENT, (value | _WHOLE & ~mask) % PRESENT + 1)


def tags_of(vlan: int) -> Tags:
    """One match for one VLAN."""
    return PRESENT | vlan if vlan else (_NO_TAG, PRESENT - 1)


def _narrowed(rule: Rule, tags: Tags) -> Rule:
    return rule._replace(match=match(**dict(rule.match), vlan_vid=tags))


# Coming in.


def _admitting(rule: Rule, vlans: PortVlans) -> list[Rule]:
    """A rule of table 0 for one port, limited to what that port takes. If it passes a frame on, it
    gives one without a VLAN the port's native one."""
    tagged = frozenset() if vlans.mode == "access" else vlans.carried - {UNTAGGED}
    rules = [_narrowed(rule, tags) for tags in _tags(tagged)]
    if vlans.native in vlans.carried:
        tag = ("vlan_vid", PRESENT | vlans.native)
        for tags, actions in ((_NO_TAG, (_PUSH, tag)), (PRESENT, (tag,))):
            more = actions if vlans.native and rule.goto else ()
            rules.append(_narrowed(rule._replace(actions=rule.actions + more), tags))
    return rules


def host_rules(rule: Rule, host: Host, network: Network) -> list[Rule]:
    """A host's rule of table 0, for the VLANs that it stands for."""
    vlans = network.vlans_of(host.port)
    if host.vlan is None:
        return _admitting(rule, vlans) if vlans != UNRESTRICTED else [rule]
    rule = rule._replace(priority=Priority.KNOWN_IN_VLAN)
    return _admitting(rule, vlans._replace(carried=frozenset([host.vlan])))


def port_rules(switch: Switch, number: int, packet_ins: int | None) -> list[Rule]:
    """Frames of other VLANs are dropped before they can use up the port's packet-in limit. The
    others go to the controller, unless a host's rule takes them."""
    dpid, vlans, here = switch.dpid, switch.vlans[number], match(in_port=number)
    punt = Rule(dpid, PORTS, Priority.IN_VLAN, here, packet_ins, outputs([CONTROLLER]))
    # No table reads this metadata. It is for ``vlans_in``.
    punt = punt._replace(metadata=vlans.native * len(_MODES) + _MODES.index(vlans.mode))
    rules = [Rule(dpid, PORTS, Priority.NOT_FORWARDED, here), *_admitting(punt, vlans)]
    if table := _last_table(switch):
        drop = Rule(dpid, table, Priority.NOT_SENT, match(metadata=_label(number)))
        send = drop._replace(priority=Priority.SENT, actions=outputs([number]))
        rules += [drop, *(x for x in _split(send, {number: vlans}) if x.actions)]
    return rules


# Going out.


def _last_table(switch: Switch) -> int | None:
    return table if (table := FloodTables.on(switch).copies) > HOSTS else None


def _label(number: int) -> int:
    """The metadata that names a port. No ``Note`` is this large, and no step's label is odd."""
    return number << 8 | 1


def leaving(rule: Rule, switch: Switch) -> Rule:
    """A rule whose last action sends unicast to a host, made to keep to that port's VLANs. A switch
    that has no table for that drops the frame."""
    if (number := rule.actions[-1][1]) not in switch.vlans:
        return rule
    table = _last_table(switch)
    return rule._replace(actions=rule.actions[:-1], goto=table, metadata=table and _label(number))


def confined(rules: RuleSet, network: Network) -> RuleSet:
    """The rules of a flow or a steered pair, with ``leaving`` applied where they reach a host."""

    def confine(item: Item) -> Item:
        switch = network.switches.get(item.dpid)
        if switch and switch.vlans and isinstance(item, Rule) and item.actions:
            kind, number = item.actions[-1]
            if kind == "output" and Link(Port(item.dpid, number), OUTSIDE) in network.capacity:
                return leaving(item, switch)
        return item

    if not network.has_vlans:
        return rules
    return RuleSet(*(tuple(map(confine, items)) for items in rules))


def confined_floods(rules: RuleSet, vlans: Mapping[int, PortVlans]) -> RuleSet:
    """Rules that flood, made to keep to the ``vlans`` of these edge ports."""
    if not vlans:
        return rules
    parts = (_split(x, vlans) if isinstance(x, Rule) else [x] for x in rules.ingress)
    return RuleSet(tuple(item for part in parts for item in part))


def _split(rule: Rule, vlans: Mapping[int, PortVlans]) -> Iterator[Rule]:
    ports = [number for kind, number in rule.actions if kind == "output" and number in vlans]
    if not ports:
        yield rule
        return
    for alike in _alike(frozenset(vlans[number] for number in ports)):
        vlan = min(alike)
        barred = outputs(x for x in ports if vlans[x].tag_of(vlan) != vlan)
        actions = tuple(action for action in rule.actions if action not in barred)
        if vlan and (plain := outputs(x for x in ports if vlans[x].tag_of(vlan) == UNTAGGED)):
            actions += (_POP, *plain)
            if rule.goto:  # the later tables go by the tag too
                actions += (_PUSH, ("vlan_vid", PRESENT | vlan))
        # A port's policer must not count what the port does not get.
        part = rule._replace(actions=actions, meter=rule.meter if actions else None)
        yield from (_narrowed(part, tags) for tags in _tags(alike))


@functools.lru_cache(maxsize=256)
def _alike(ports: frozenset[PortVlans]) -> list[frozenset[int]]:
    """All VLANs, divided into the sets within which each of these ports makes no difference."""
    parts = [EVERY_VLAN]
    for vlans in {x for each in ports for x in (each.carried, frozenset([each.native]))}:
        parts = [x for part in parts for x in (part & vlans, part - vlans) if x]
    return sorted(parts, key=min)


# Reading back.


def vlan_of_host(rule: Rule) -> int | None:
    """The reverse of ``host_rules``."""
    if rule.priority != Priority.KNOWN_IN_VLAN:
        return None
    return int(dict(rule.match + rule.actions)["vlan_vid"]) % PRESENT


def is_vlan_egress(rule: Rule) -> bool:
    return rule.priority in (Priority.NOT_SENT, Priority.SENT) and rule.table > HOSTS


def vlans_in(rules: Iterable[Rule]) -> dict[int, PortVlans]:
    """The reverse of ``port_rules``: what an earlier controller had set for a switch's ports."""
    found: dict[int, PortVlans] = {}
    for rule in (x for x in rules if (x.table, x.priority) == (PORTS, Priority.IN_VLAN)):
        fields, (native, mode) = dict(rule.match), divmod(rule.metadata or 0, len(_MODES))
        vlans = found.get(fields["in_port"], PortVlans(_MODES[mode], native, frozenset()))
        carried = vlans.carried | {x or native for x in _vlans_in(fields["vlan_vid"])}
        found[fields["in_port"]] = vlans._replace(carried=carried)
    return found

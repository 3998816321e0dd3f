"""Telling a flow's IP fragments from other traffic's, with Open vSwitch's connection tracker.

A switch sees no ports in a fragment, and no protocol in an IPv6 fragment but the first. So the
fragments that may be a flow's go through the tracker, and then through table 1 again. On a switch
without the tracker they match no such flow, and are best-effort traffic.

The kernel datapath returns the whole datagram, which the flow's own rule matches. The userspace
datapath returns the fragments. It shows the ports only for the first, but gives all of them the
mark that is set by the one that completes the datagram. So there, in three conntrack zones:

1. ``WHOLE`` returns the fragments once all have come, the first with its ports.
2. The later ones are copied into ``MARKED``, to wait for the first. That waits in ``DELAYED``
   until they have followed it there, since the datapath would otherwise serve it before them.
3. The first completes the datagram in ``MARKED``, and marks it with its ports. Each flow has a
   second rule, which matches the mark.

The userspace tracker refuses IPv4 fragments when they are small or it is full, but would keep each
datagram's last one. So after a refusal, the switch has those two hosts bypass it for a while.
"""

import functools
from collections import Counter
from collections.abc import Iterable

from controller.rules.items import NOTHING, Action, Item, Match, Rule, RuleChanges, RuleSet, match
from controller.rules.layout import FLOWS, Priority

WHOLE, DELAYED, MARKED = ZONES = range(0xF17E, 0xF17E + 3)
BYPASS_TABLE, BYPASS_SECONDS = 99, 60
TO_TRACK, BYPASSED = 1, 2
"""The values of register 7, which is 0 until a fragment has been looked up in ``BYPASS_TABLE``."""

_IPV4, _IPV6, _LATER_FRAGMENT = 0x0800, 0x86DD, 44
_PORT_SHIFTS = {
    f"{protocol}_{side}": shift
    for protocol in ("tcp", "udp", "sctp")
    for side, shift in (("src", 16), ("dst", 0))
}
_FIRST, _LATER, _ANY_FRAGMENT = 1, 3, (1, 1)  # of ``ip_frag``
_INV, _TRK = 0x10, 0x20  # bits of ``ct_state``
_UNTRACKED, _VALID, _INVALID = (0, _TRK), (_TRK, _TRK | _INV), (_TRK | _INV, _TRK | _INV)
_AGAIN: Action = ("resubmit", FLOWS)


def fragment_rules(ingress: Iterable[Rule]) -> tuple[Item, ...]:
    """For each of a flow's ingress rules that would miss fragments, one that matches their mark."""
    found: list[Item] = []
    for rule in ingress:
        portless, mark, mask = [], 0, 0
        for field in rule.match:
            if (shift := _PORT_SHIFTS.get(field[0])) is None:
                portless.append(field)
            else:
                mark, mask = mark | field[1] << shift, mask | 0xFFFF << shift
        if fields := _tracked(tuple(portless), has_ports=bool(mask)):
            ports = (("ct_mark", mark if mask == 2**32 - 1 else (mark, mask)),) if mask else ()
            found.append(rule._replace(match=(*ports, *fields)))
    return tuple(found)


@functools.lru_cache(maxsize=4096)
def _tracked(portless: Match, *, has_ports: bool) -> Match | None:
    fields = dict(portless)
    protocol = fields.pop("ip_proto", _LATER_FRAGMENT)
    if has_ports or (fields.get("eth_type") == _IPV6 and protocol != _LATER_FRAGMENT):
        return match(**fields, ct_nw_proto=protocol, ct_state=_VALID, ct_zone=MARKED)
    return None


@functools.lru_cache(maxsize=4096)
def _diverting_rule(dpid: int, tracked: Match) -> Rule:
    """The rule for all fragments that may turn out to have this match."""
    fields = {name: value for name, value in tracked if not name.startswith("ct_")}
    protocol = dict(tracked)["ct_nw_proto"] if fields["eth_type"] == _IPV4 else None
    seen = match(**fields, ip_proto=protocol, ip_frag=_ANY_FRAGMENT, reg7=0)
    actions = (("reg7", TO_TRACK), ("resubmit", BYPASS_TABLE), _AGAIN)
    return Rule(dpid, FLOWS, Priority.FRAGMENT, seen, None, actions)


def _tracking_rules(dpid: int, eth_type: int) -> tuple[Item, ...]:
    def rule(frag: object, state: object, zone: int | None, *actions: Action) -> Rule:
        fields = match(eth_type=eth_type, ip_frag=frag, ct_state=state, ct_zone=zone, reg7=TO_TRACK)
        return Rule(dpid, FLOWS, Priority.FRAGMENT, fields, None, actions)

    rules = (
        rule(_ANY_FRAGMENT, _UNTRACKED, None, ("ct", WHOLE)),
        rule(_FIRST, _VALID, WHOLE, ("ct", DELAYED)),
        rule(_LATER, _VALID, WHOLE, ("ct_copy", MARKED), ("ct", DELAYED)),
        rule(_FIRST, _VALID, DELAYED, ("ct_mark_ports", MARKED)),
        rule(_LATER, _VALID, DELAYED),
    )
    bypass = ("learn", BYPASS_TABLE), ("reg7", BYPASSED), _AGAIN
    return (*rules, rule(_ANY_FRAGMENT, _INVALID, WHOLE, *bypass)) if eth_type == _IPV4 else rules


class Tracking:
    """The rules that take fragments through the tracker, which flows between two hosts share."""

    def __init__(self) -> None:
        self._needed: dict[int, list[Rule]] = {}  # by meter index
        self._users: Counter[Rule] = Counter()
        self._changed: dict[Rule, None] = {}

    def renew(self, index: int, marked: Iterable[Item]) -> None:
        """The flow with this meter index has these ``fragment_rules`` now."""
        new = [
            _diverting_rule(x.dpid, x.match[x.match[0][0] == "ct_mark" :])
            for x in marked
            if isinstance(x, Rule)
        ]
        for rules, sign in ((new, +1), (self._needed.pop(index, ()), -1)):
            for rule in rules:
                self._users[rule] = users = self._users[rule] + sign
                if users == (sign > 0):
                    self._changed[rule] = None
        if new:
            self._needed[index] = new

    def update(self) -> RuleChanges:
        for rule in list(self._changed):
            rules = RuleSet((rule,), _tracking_rules(rule.dpid, dict(rule.match)["eth_type"]))
            yield ("fragments", rule.dpid, rule.match), rules if self._users[rule] else NOTHING
            del self._changed[rule]
            if not self._users[rule]:
                del self._users[rule]

"""Which flow carries the fragments that could belong to several.

A switch sees ports 0 in a fragment, and protocol 44 in each IPv6 fragment but the first. So a flow
that names ports, or a protocol over IPv6, needs further rules. Flows that differ only in what a
fragment hides would need the same ones, and one of them is elected: the one with the highest rate.
The result depends only on the flows, so a restarted controller derives the same rules.
"""

import functools
from bisect import bisect_left, insort
from collections.abc import Iterator
from typing import NamedTuple

from controller.model.flow import Reservation
from controller.model.selector import is_within
from controller.rules.items import Item, Match, Rule, RuleSet, match
from controller.rules.layout import Priority, for_slot

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_PORT_FIELDS = {f"{name}_{side}" for name in _TRANSPORTS.values() for side in ("src", "dst")}
_IPV6, _UDP, _LATER_FRAGMENT = 0x86DD, 17, 44

_Hosts = tuple[int, str, str]  # the switch, and the MACs of the sender and the receiver
_Rank = tuple[bool, int, bool, int]  # it ends in the slot


class _Bid(NamedTuple):
    """A flow's rule for some fragments. The lowest rank wins."""

    rank: _Rank
    rate: int
    rule: Rule


class _Entered(NamedTuple):
    bids: list[tuple[_Hosts, Match]]
    portless: list[_Hosts]
    ports: dict[str | None, int | None]  # of the senders, by MAC


@functools.lru_cache(maxsize=16384)
def _as_fragments(portless: Match, *, has_ports: bool) -> tuple[Match, ...]:
    """What a switch sees of the fragments that a rule would miss."""
    fields, found = dict(portless), []
    if has_ports:
        transport = _TRANSPORTS[fields["ip_proto"]]
        found.append(match(**fields, **{f"{transport}_src": 0, f"{transport}_dst": 0}))
    if fields.get("eth_type") == _IPV6 and fields.get("ip_proto") not in (None, _LATER_FRAGMENT):
        found.append(match(**fields | {"ip_proto": _LATER_FRAGMENT}))
    return tuple(found)


def _covers(wide: Match, narrow: Match) -> bool:
    fields = dict(narrow)
    return all(
        is_within(fields.get(name), value) if name.startswith("ipv") else fields.get(name) == value
        for name, value in wide
    )


class Fragments:
    def __init__(self) -> None:
        self._entered: dict[int, _Entered] = {}  # by slot
        self._bids: dict[_Hosts, dict[Match, dict[int, _Bid]]] = {}
        self._ranks: dict[tuple[_Hosts, Match], list[_Rank]] = {}  # of the bids, in order
        self._portless: dict[_Hosts, dict[int, list[tuple[Rule, int]]]] = {}  # with their rates
        self._winners: dict[tuple[_Hosts, Match], int] = {}
        self._open: dict[tuple[_Hosts, Match], None] = {}  # elections to hold
        self._reopened: dict[_Hosts, None] = {}  # between these, all of them

    def renew(self, slot: int, reservation: Reservation | None, rules: RuleSet) -> tuple[Item, ...]:
        """These are the slot's rules now. Return those for the fragments that it has won so far."""
        self._withdraw(slot)
        if reservation is None or not reservation.selector.is_between_hosts:
            return ()
        directions = reservation.directions
        ports = {each.placement.src.mac: each.placement.src.port for each in directions}
        self._entered[slot] = entered = _Entered([], [], ports)
        rates = {each.selector.ends: each.rate for each in directions}
        for rule in rules.entry:
            if isinstance(rule, Rule) and rule.priority < Priority.NEIGHBOUR:
                fields = dict(rule.match)
                hosts = (rule.dpid, fields["eth_src"], fields["eth_dst"])
                self._enter(slot, entered, hosts, rule, rates[hosts[1:]])
        return self.rules(slot)

    def _enter(self, slot: int, entered: _Entered, hosts: _Hosts, rule: Rule, rate: int) -> None:
        portless = tuple(field for field in rule.match if field[0] not in _PORT_FIELDS)
        has_ports = len(portless) < len(rule.match)
        if not has_ports:
            self._portless.setdefault(hosts, {}).setdefault(slot, []).append((rule, rate))
            entered.portless.append(hosts)
            self._reopened[hosts] = None
        # Of the protocols that share later IPv6 fragments, it is UDP that has them in practice.
        rank = (("ip_proto", _UDP) not in portless, -rate, has_ports, slot)
        for fields in _as_fragments(portless, has_ports=has_ports):
            bids = self._bids.setdefault(hosts, {}).setdefault(fields, {})
            bids[slot] = _Bid(rank, rate, rule)
            insort(self._ranks.setdefault((hosts, fields), []), rank)
            entered.bids.append((hosts, fields))
            self._open[hosts, fields] = None

    def _withdraw(self, slot: int) -> None:
        if (entered := self._entered.pop(slot, None)) is None:
            return
        for hosts, fields in entered.bids:
            ranks = self._ranks[hosts, fields]
            del ranks[bisect_left(ranks, self._bids[hosts][fields].pop(slot).rank)]
            if not ranks:
                del self._bids[hosts][fields], self._ranks[hosts, fields]
            if not self._bids[hosts]:
                del self._bids[hosts]
            self._open[hosts, fields] = None
        for hosts in set(entered.portless):
            del self._portless[hosts][slot]
            if not self._portless[hosts]:
                del self._portless[hosts]
            self._reopened[hosts] = None

    def elect(self) -> Iterator[int]:
        """Hold the elections that are due. Yield the slots that win or lose by them."""
        for hosts in self._reopened:
            self._open.update({(hosts, fields): None for fields in self._bids.get(hosts, ())})
        due, self._open, self._reopened = self._open, {}, {}
        for election in due:
            old, new = self._winners.pop(election, None), self._winner(*election)
            if new is not None:
                self._winners[election] = new
            if old != new:
                yield from (slot for slot in (old, new) if slot is not None)

    def _winner(self, hosts: _Hosts, fields: Match) -> int | None:
        """None if a flow with at least that rate takes these fragments by its own rule."""
        if not (bids := self._bids.get(hosts, {}).get(fields)):
            return None
        slot = self._ranks[hosts, fields][0][-1]
        portless = (each for rules in self._portless.get(hosts, {}).values() for each in rules)
        takers = [(rule.priority, rate) for rule, rate in portless if _covers(rule.match, fields)]
        return None if takers and max(takers)[1] >= bids[slot].rate else slot

    def rules(self, slot: int) -> tuple[Item, ...]:
        if (entered := self._entered.get(slot)) is None:
            return ()
        return tuple(
            for_slot(
                self._bids[hosts][fields][slot].rule._replace(
                    priority=Priority.FRAGMENT, match=fields
                ),
                slot,
                entered.ports[hosts[1]],
            )
            for hosts, fields in entered.bids
            if self._winners.get((hosts, fields)) == slot
        )

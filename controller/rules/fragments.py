"""Which flow carries the fragments that could belong to several.

A switch sees ports 0 in a fragment, and protocol 44 in each IPv6 fragment but the first. So a flow
that names ports, or a protocol over IPv6, needs further rules. Flows that differ only in what a
fragment hides would need the same ones, and one of them is elected: the one with the highest rate.
The result depends only on the flows, so a restarted controller derives the same rules.
"""

import functools
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from controller.model.flow import Direction
from controller.model.selector import is_within
from controller.rules.items import Item, Match, Rule, match
from controller.rules.layout import Priority, for_meter_index

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_PORT_FIELDS = {f"{name}_{side}" for name in _TRANSPORTS.values() for side in ("src", "dst")}
_IPV6, _UDP, _LATER_FRAGMENT = 0x86DD, 17, 44

_Hosts = tuple[int, str, str]  # the switch, and the MACs of the sender and the receiver
_ORDER = attrgetter("rank", "meter_index")


class _Bid(NamedTuple):
    """A flow's rule for some fragments. The lowest rank wins, and then the lowest meter index."""

    rank: tuple[bool, int, bool]
    meter_index: int
    rate: int
    rule: Rule
    port: int | None  # the sender's port


@dataclass(eq=False, slots=True)
class _Election:
    hosts: _Hosts
    fields: Match
    bids: list[_Bid] = field(default_factory=list)  # in order
    winner: int | None = None


class _Entered(NamedTuple):
    bids: list[tuple[_Election, _Bid]]
    portless: list[_Hosts]


@functools.lru_cache(maxsize=16384)
def _as_fragments(
    portless: Match, has_ports: bool
) -> tuple[tuple[str, str], bool, tuple[Match, ...]]:
    """A rule's two MACs, whether it is for UDP, and what a switch sees of the fragments that it
    would miss."""
    fields, found = dict(portless), []
    if has_ports:
        transport = _TRANSPORTS[fields["ip_proto"]]
        found.append(match(**fields, **{f"{transport}_src": 0, f"{transport}_dst": 0}))
    if fields.get("eth_type") == _IPV6 and fields.get("ip_proto") not in (None, _LATER_FRAGMENT):
        found.append(match(**fields | {"ip_proto": _LATER_FRAGMENT}))
    return (fields["eth_src"], fields["eth_dst"]), fields.get("ip_proto") == _UDP, tuple(found)


def _covers(wide: Match, narrow: Match) -> bool:
    fields = dict(narrow)
    return all(
        is_within(fields.get(name), value) if name.startswith("ipv") else fields.get(name) == value
        for name, value in wide
    )


class Fragments:
    def __init__(self) -> None:
        self._entered: dict[int, _Entered] = {}  # by meter index
        self._elections: dict[_Hosts, dict[Match, _Election]] = {}
        self._portless: dict[_Hosts, dict[int, list[tuple[Rule, int]]]] = {}  # with their rates
        self._open: dict[_Election, None] = {}  # the elections that are due
        self._reopened: dict[_Hosts, None] = {}  # all elections between these hosts are due

    def renew(
        self, index: int, directions: Sequence[Direction], ingress: Iterable[Item]
    ) -> tuple[Item, ...]:
        """Take note of a flow's new ingress rules, and return its fragment rules. Those may
        change again with the next ``elect``."""
        self._withdraw(index)
        if not directions or not directions[0].selector.is_between_hosts:
            return ()
        self._entered[index] = _Entered([], [])
        by_ends = {each.selector.ends: each for each in directions}
        for rule in ingress:
            if isinstance(rule, Rule) and rule.priority < Priority.NEIGHBOUR:
                self._enter(index, rule, by_ends)
        return self.rules(index)

    def _enter(self, index: int, rule: Rule, by_ends: Mapping[tuple[str, str], Direction]) -> None:
        portless = tuple([each for each in rule.match if each[0] not in _PORT_FIELDS])
        has_ports, entered = len(portless) < len(rule.match), self._entered[index]
        ends, is_udp, seen = _as_fragments(portless, has_ports)
        hosts, (placement, _, rate, *_) = (rule.dpid, *ends), by_ends[ends]
        if not has_ports:
            self._portless.setdefault(hosts, {}).setdefault(index, []).append((rule, rate))
            entered.portless.append(hosts)
            self._reopened[hosts] = None
        # Of the protocols that share later IPv6 fragments, it is UDP that has them in practice.
        bid = _Bid((not is_udp, -rate, has_ports), index, rate, rule, placement.src.port)
        for fields in seen:
            elections = self._elections.setdefault(hosts, {})
            if (election := elections.get(fields)) is None:
                election = elections[fields] = _Election(hosts, fields)
            insort(election.bids, bid, key=_ORDER)
            entered.bids.append((election, bid))
            self._open[election] = None

    def _withdraw(self, index: int) -> None:
        if (entered := self._entered.pop(index, None)) is None:
            return
        for election, bid in entered.bids:
            del election.bids[bisect_left(election.bids, _ORDER(bid), key=_ORDER)]
            self._open[election] = None
        for hosts in set(entered.portless):
            del self._portless[hosts][index]
            if not self._portless[hosts]:
                del self._portless[hosts]
            self._reopened[hosts] = None

    def elect(self) -> Iterator[int]:
        """Hold the elections that are due. Yield the meter indexes that win or lose by them."""
        for hosts in self._reopened:
            self._open.update(dict.fromkeys(self._elections.get(hosts, {}).values()))
        due, self._open, self._reopened = self._open, {}, {}
        for election in due:
            old, election.winner = election.winner, self._winner(election)
            if not election.bids:
                del self._elections[election.hosts][election.fields]
                if not self._elections[election.hosts]:
                    del self._elections[election.hosts]
            if old != election.winner:
                yield from (index for index in (old, election.winner) if index is not None)

    def _winner(self, election: _Election) -> int | None:
        """None if a flow with at least that rate takes these fragments by its own rule."""
        if not election.bids:
            return None
        best, rule_lists = election.bids[0], self._portless.get(election.hosts, {}).values()
        portless = (each for rules in rule_lists for each in rules)
        takers = [(x.priority, rate) for x, rate in portless if _covers(x.match, election.fields)]
        return None if takers and max(takers)[1] >= best.rate else best.meter_index

    def rules(self, index: int) -> tuple[Item, ...]:
        bids = self._entered[index].bids if index in self._entered else ()
        return tuple(
            for_meter_index(
                x.rule._replace(priority=Priority.FRAGMENT, match=won.fields), index, x.port
            )
            for won, x in bids
            if won.winner == index
        )

"""Probing and polling the switches in turn, spread evenly over the interval."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from controller.discovery.discovery import Discovery
from controller.discovery.health import SLOW, Health
from controller.engine.link_reader import LinkReader
from controller.model.elements import Link, format_dpid
from controller.model.ledger import Ledger

PROBES_PER_SECOND, METERS_PER_SECOND = 300, 3000
"""In a large network, rounds of probes and counters slow down to stay within these."""


class Poll(NamedTuple):
    """A switch whose port counters are due, and perhaps its meters' too. If there are ``links``,
    their far ends are to be read as well, and all of it is for ``links_read``."""

    dpid: int
    is_round: bool  # if not, it is for ``links_read`` alone
    meters: bool
    links: Sequence[Link]
    for_discovery: bool = False  # the port counters are to explain missing probes


class Polling:
    def __init__(
        self,
        discovery: Discovery,
        health: Health,
        ledger: Ledger,
        link_reader: LinkReader,
        shortest_interval: float,
    ) -> None:
        self._discovery = discovery
        self._network = discovery.network
        self._health = health
        self._ledger = ledger
        self._link_reader = link_reader
        self._shortest_interval = shortest_interval
        self.switches: deque[int] = deque()
        self._turns_due = 0.0

    def tick(self, elapsed: float, now: float) -> list[Poll]:
        due: dict[int, bool] = {}  # and whether it is the switch's turn in the round
        ports, flows = len(self._discovery.ports.up_since), len(self._ledger.by_meter_index)
        interval = max(
            self._shortest_interval, ports / PROBES_PER_SECOND, flows / METERS_PER_SECOND
        )
        self._turns_due += len(self.switches) * min(elapsed / interval, 1)
        for _ in range(min(math.floor(self._turns_due), len(self.switches))):
            self.switches.rotate(-1)
            if self._keeps_up(dpid := self.switches[-1], now):
                self._discovery.links.probe_switch(dpid, interval, now)
                self._health.ping(dpid)
                due[dpid] = True
        self._turns_due %= 1
        for dpid in self._link_reader.due(now):
            if self._keeps_up(dpid, now):
                due.setdefault(dpid, False)
        polls = [self._poll(dpid, is_round=is_round) for dpid, is_round in due.items()]
        to_read = self._discovery.links.to_read
        for dpid in sorted(to_read & self._network.switches.keys()):
            if self._keeps_up(dpid, now):
                polls.append(Poll(dpid, False, False, (), for_discovery=True))
        to_read.clear()
        return polls

    def _keeps_up(self, dpid: int, now: float) -> bool:
        """Whether the switch answers promptly. More probes and polls would slow a late
        one further."""
        if dpid in self._discovery.links.pacing.waiting:
            return False
        return not self._network.is_silent(dpid) and self._health.owed(dpid, now) < SLOW

    def _poll(self, dpid: int, *, is_round: bool) -> Poll:
        links = self._link_reader.watched(dpid)
        meters = self._network.switches[dpid].has_meters and (bool(links) or self._is_an_end(dpid))
        return Poll(dpid, is_round, meters, links)

    def _is_an_end(self, dpid: int) -> bool:
        """Whether any flow may enter at this switch, so that its meters are worth reading."""
        ends = (format_dpid(dpid), *(x.mac for x in self._network.hosts_on.get(dpid, {}).values()))
        flows, at_end = self._ledger.flows, self._ledger.at_end
        return any(flows[each].has_started for end in ends for each in at_end.get(end, ()))

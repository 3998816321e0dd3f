"""Probing and polling the switches in turn, spread evenly over the interval."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from controller.discovery.discovery import Discovery
from controller.discovery.health import Health
from controller.discovery.links import SLOW
from controller.engine.link_reader import LinkReader
from controller.model.ledger import Ledger
from controller.model.network import Link, format_dpid

PROBES_PER_SECOND, METERS_PER_SECOND = 300, 3000
"""In a large network, rounds of probes and counters slow down to stay within these."""


class Poll(NamedTuple):
    """A switch whose port counters are due, and perhaps its meters' too. If there are ``links``,
    their far ends are to be read as well, and all of it is for ``links_read``."""

    dpid: int
    is_round: bool  # if not, it is for ``links_read`` alone
    meters: bool
    links: Sequence[Link]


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
        self._to_poll: dict[int, bool] = {}  # and whether it is the switch's turn in the round

    def tick(self, elapsed: float, now: float) -> None:
        ports, flows = len(self._discovery.ports.up_since), len(self._ledger.in_slot)
        interval = max(
            self._shortest_interval, ports / PROBES_PER_SECOND, flows / METERS_PER_SECOND
        )
        self._turns_due += len(self.switches) * min(elapsed / interval, 1)
        for _ in range(min(math.floor(self._turns_due), len(self.switches))):
            self.switches.rotate(-1)
            if self._keeps_up(dpid := self.switches[-1], now):
                self._discovery.links.probe_switch(dpid, interval, now)
                self._health.to_ping.add(dpid)
                self._to_poll[dpid] = True
        self._turns_due %= 1
        for dpid in self._link_reader.take_due(now):
            if self._keeps_up(dpid, now):
                self._to_poll.setdefault(dpid, False)

    def _keeps_up(self, dpid: int, now: float) -> bool:
        """More probes and polls would only put a switch that is behind, or us, further behind."""
        if dpid in self._discovery.links.pacing.waiting:
            return False
        return not self._network.is_silent(dpid) and self._health.owed(dpid, now) < SLOW

    def take_polls(self) -> list[Poll]:
        due, self._to_poll = self._to_poll, {}
        polls = []
        for dpid, is_round in due.items():
            if switch := self._network.switches.get(dpid):
                links = self._link_reader.watched(dpid)
                meters = switch.has_meters and (bool(links) or self._is_an_end(dpid))
                polls.append(Poll(dpid, is_round, meters, links))
        return polls

    def _is_an_end(self, dpid: int) -> bool:
        """Whether any flow may enter at this switch, so that its meters are worth reading."""
        ends = (format_dpid(dpid), *self._network.hosts_on.get(dpid, ()))
        flows, at_end = self._ledger.flows, self._ledger.at_end
        return any(flows[each].has_started for end in ends for each in at_end.get(end, ()))

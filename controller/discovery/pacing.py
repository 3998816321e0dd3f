"""Pacing the first LLDP probes, when many switches connect at once.

Each probe that finds a link brings packet-ins and new rules. All at once, they would keep the
switches and us from answering each other for so long that connections break.
"""

import heapq
import math
from collections.abc import Callable

from controller.discovery.health import Health
from controller.model.elements import Port
from controller.model.network import Network

WINDOW = 1024
"""The most ports whose probes may be outstanding, on switches that have not answered since."""
GATHERING, LONGEST_GATHERING = 0.25, 10.0
"""A probe toward a switch that has yet to connect is wasted. So queued switches wait until none has
connected for ``GATHERING`` seconds, but no longer than ``LONGEST_GATHERING``."""


class Pacing:
    def __init__(
        self, network: Network, health: Health, unknown: Callable[[int], list[Port]]
    ) -> None:
        """``unknown`` gives those of a switch's ports that still need a probe."""
        self._unknown = unknown
        self._network = network
        self._health = health
        self.waiting: set[int] = set()
        self._line: list[int] = []  # a heap of those, with some outdated entries
        self._set_aside: set[int] = set()  # those that were silent when their turn came
        self._probed: dict[int, tuple[int, float]] = {}  # how many ports, and when
        self._in_flight = 0
        self._gather_until = self._gather_at_most_until = -math.inf

    @property
    def has_line(self) -> bool:
        """Whether some switch waits only for others, and not because it is silent itself."""
        return len(self.waiting) > len(self._set_aside)

    def admit(self, dpid: int, ports: int, now: float) -> None:
        """A switch has connected. Unless it is among ``waiting`` after this, probe it now."""
        self.forget(dpid)
        if not self.has_line and self._has_room():
            self._begin(dpid, ports, now)
            return
        if not self.has_line:
            self._gather_at_most_until = now + LONGEST_GATHERING
        self._gather_until = min(now + GATHERING, self._gather_at_most_until)
        self.waiting.add(dpid)
        heapq.heappush(self._line, dpid)

    def forget(self, dpid: int) -> None:
        self.waiting.discard(dpid)
        self._set_aside.discard(dpid)
        self._in_flight -= self._probed.pop(dpid, (0, 0.0))[0]

    def take_due(self, now: float) -> list[Port]:
        """The ports to probe now, lowest dpid first. The flood tree prefers low dpids, so in this
        order it mostly grows, and is rarely rebuilt."""
        for dpid in [x for x in self._set_aside if not self._network.is_silent(x)]:
            self._set_aside.remove(dpid)
            heapq.heappush(self._line, dpid)
        due: list[Port] = []
        if not self.has_line or now < self._gather_until:
            return due
        self._drop_answered()
        while self.has_line and self._in_flight < WINDOW:
            if (dpid := heapq.heappop(self._line)) not in self.waiting:
                continue
            if self._network.is_silent(dpid):
                self._set_aside.add(dpid)
                continue
            self.waiting.remove(dpid)
            if ports := self._unknown(dpid):
                self._begin(dpid, len(ports), now)
                self._health.ping(dpid)
                due += ports
        return due

    def _begin(self, dpid: int, ports: int, now: float) -> None:
        self._probed[dpid] = ports, now
        self._in_flight += ports

    def _has_room(self) -> bool:
        if self._in_flight >= WINDOW:
            self._drop_answered()
        return self._in_flight < WINDOW

    def _drop_answered(self) -> None:
        """A silent switch must not hold up the others."""
        for dpid, (_, when) in list(self._probed.items()):
            if self._network.is_silent(dpid) or self._health.has_answered(dpid, when):
                self.forget(dpid)

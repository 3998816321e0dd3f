"""A link's latency, from how long its probes take.

It is the shortest of the last few probe times, less half of each switch's control round trip.
"""

import itertools
from collections import deque

from controller.discovery.health import SLOW, Health
from controller.discovery.ports import Ports
from controller.model.elements import Link
from controller.model.network import UNTIMED, Network

SAMPLES = 8
SURE_AFTER = 4
"""Probes after which there is an estimate, even if no two of them agree."""
NOISE_MS = 0.5
PAUSE, TIMED_PER_TICK = 0.2, 4
"""Seconds before a link of unknown latency is probed again, and how many are in one tick. More at
once would delay each other equally each time, and so agree on too high a latency."""


class LatencyEstimate:
    """The estimate changes rarely, since each change makes latency-bound flows search again.

    There is none after one probe, which may have been delayed.
    """

    __slots__ = ("_journeys", "_probes_off", "milliseconds")

    def __init__(self) -> None:
        self.milliseconds: float | None = None
        self._journeys: deque[float] = deque(maxlen=SAMPLES)
        self._probes_off = 0

    def add(self, journey: float, control: float) -> None:
        """Take in the seconds that a probe took, of which ``control`` were on control channels.

        Queues only add time, so the least of the recent journeys is the best. A change of a tenth
        counts at once, and a smaller one when it has lasted.
        """
        self._journeys.append(journey)
        measured = round(max(min(self._journeys) - control, 0.0) * 1000, 2)
        if self.milliseconds is None:
            self.milliseconds = measured if self._is_sure(measured) else None
            return
        error = abs(measured - self.milliseconds)
        self._probes_off = self._probes_off + 1 if error >= NOISE_MS else 0
        if error >= _large_change(self.milliseconds) or self._probes_off >= SAMPLES:
            self.milliseconds, self._probes_off = measured, 0

    def _is_sure(self, measured: float) -> bool:
        least, *others = sorted(self._journeys)
        agrees = bool(others) and (others[0] - least) * 1000 < _large_change(measured)
        return agrees or len(self._journeys) >= SURE_AFTER


def _large_change(milliseconds: float) -> float:
    return max(NOISE_MS, milliseconds / 10)


class Timing:
    """Every link's latency. ``last_found`` is when discovery last found a link."""

    def __init__(self, network: Network, ports: Ports, health: Health) -> None:
        self._network = network
        self._ports = ports
        self._health = health
        self._estimates: dict[Link, LatencyEstimate] = {}
        self._to_time: dict[Link, float] = {}  # when to probe each for its latency

    def add(self, link: Link, sent_at: float, last_found: float, now: float) -> None:
        """A probe has crossed. It went one way along each of the two switches' control channels."""
        if link not in self._network.untimed or self._is_calm(last_found, sent_at):
            control = sum(self._health.round_trip(end.dpid) for end in link) / 2
            if link not in self._estimates:
                self._estimates[link] = LatencyEstimate()
            self._estimates[link].add(now - sent_at, control)
            self.show(link)
        if link in self._network.untimed:
            self._to_time[link] = now + PAUSE
        else:
            self._to_time.pop(link, None)

    def show(self, link: Link) -> None:
        estimate = self._estimates.get(link)
        sources = self._ports.delay(link), estimate.milliseconds if estimate else None, UNTIMED
        self._network.set_latency(link, next(each for each in sources if each is not None))

    def forget(self, link: Link) -> None:
        self._estimates.pop(link, None)

    def take_due(self, last_found: float, now: float) -> list[Link]:
        """The links to probe now, as their latency is still unknown."""
        if not self._is_calm(last_found, now):
            return []
        links, due = [], (link for link, when in self._to_time.items() if when <= now)
        for link in list(itertools.islice(due, TIMED_PER_TICK)):
            del self._to_time[link]
            lags = (self._health.owed(end.dpid, now) for end in link)
            if link in self._network.untimed and max(lags) < SLOW:
                links.append(link)
                for end in link:
                    self._health.ping(end.dpid)  # to measure its lag too
        return links

    def _is_calm(self, last_found: float, now: float) -> bool:
        """Whether latencies can be measured: probes are delayed while discovery is busy."""
        return now >= last_found + PAUSE and not self._network.awaits_shapers

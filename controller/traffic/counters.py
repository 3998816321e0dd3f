"""Rates worked out from the switches' counters: each link's load, and what each flow sends."""

import operator
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.model.elements import OUTSIDE, Link, Port
from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.traffic.autorate import CALM_SAMPLES

BUSY_PACKETS = 30
"""Packets a second, well above what probes make, that show a link to be carrying traffic."""
IDLE_BPS = 16_000
"""More than ARP and probes put on a host's port."""
_SHORTEST_SAMPLE = 0.05


class PortCounters(NamedTuple):
    tx_bytes: float
    rx_bytes: float
    tx_packets: float
    rx_packets: float
    tx_dropped: float = 0
    rx_dropped: float = 0


class LinkTraffic(NamedTuple):
    rate: int
    sent_bytes: int
    dropped_packets: int
    sampled_at: float


class MeterCounters(NamedTuple):
    offered_bytes: float
    dropped_bytes: float
    dropped_packets: float
    passed_packets: float = 0


_UNUSED = MeterCounters(0, 0, 0)


@dataclass(slots=True)
class FlowTraffic:
    """What one direction of a flow has sent."""

    rate: int | None = None  # what the meter let through
    dropped_rate: int | None = None
    dropped_packets: int = 0
    passed_bytes: int = 0
    sampled_at: float = 0.0  # when the rates were last worked out
    offered: deque[int] = field(default_factory=lambda: deque(maxlen=CALM_SAMPLES))
    misses: int = 0  # readings in a row in which it was idle, but both its hosts were busy
    starved: int = 0  # the same, if only its sender need be busy
    counters: MeterCounters = _UNUSED
    read_at: float | None = None  # None while no rate can be worked out from ``counters``


class Counters:
    def __init__(self) -> None:
        self._last: dict[Port, tuple[float, PortCounters]] = {}
        self._per_second: dict[Port, PortCounters] = {}
        self.queue_drops: dict[Port, int] = {}  # which no port counter includes
        self.traffic: dict[tuple[str, bool], FlowTraffic] = {}  # by flow id and "is the reverse"

    def count_port(self, port: Port, counters: PortCounters, now: float) -> None:
        then, before = self._last.get(port, (now, counters))
        if now - then >= _SHORTEST_SAMPLE:
            gains = [max(new - old, 0) for new, old in zip(counters, before, strict=True)]
            self._per_second[port] = PortCounters(*(gain / (now - then) for gain in gains))
        elif port in self._last:
            return
        self._last[port] = (now, counters)

    def load(self, link: Link) -> int | None:
        """Bit/s, or None before two readings are in."""
        if link.src == OUTSIDE:
            rates = self._per_second.get(link.dst)
            return rates and round(rates.rx_bytes * 8)
        rates = self._per_second.get(link.src)
        return rates and round(rates.tx_bytes * 8)

    def link_traffic(self, link: Link) -> LinkTraffic | None:
        if (rate := self.load(link)) is None:
            return None
        (at, near), far = self._last[link.src], self._last.get(link.dst)
        dropped = near.tx_dropped + self.queue_drops.get(link.src, 0)
        dropped += far[1].rx_dropped if far else 0
        return LinkTraffic(rate, int(near.tx_bytes), int(dropped), at)

    def is_loaded(self, link: Link) -> bool:
        return (self.load(link) or 0) > IDLE_BPS

    def is_busy(self, link: Link) -> bool:
        """Whether traffic crosses the link, so that lost probes only show it to be full."""
        sent, received = self._per_second.get(link.src), self._per_second.get(link.dst)
        return bool(sent and received and min(sent.tx_packets, received.rx_packets) > BUSY_PACKETS)

    def flows_rate(self, ledger: Ledger, link: Link) -> float:
        """What flows send toward the link, as their meters measured it, or else at the most."""
        total, flows, measured = 0, ledger.flows, self.traffic
        for flow_id in ledger.on_link.get(link, ()):
            for is_reverse, rate in _crossings(flows[flow_id], link):
                traffic = measured.get((flow_id, is_reverse))
                total += rate if not traffic or traffic.rate is None else traffic.rate
        return total

    def count_meter(self, key: tuple[str, bool], counters: MeterCounters, now: float) -> bool:
        """Return whether that gave a new sample."""
        if (traffic := self.traffic.get(key)) is None:
            traffic = self.traffic[key] = FlowTraffic()
        then, before = traffic.read_at, traffic.counters
        if then is not None and now - then < _SHORTEST_SAMPLE:
            return False
        traffic.read_at, traffic.counters = now, counters
        if any(map(operator.lt, counters, before)):
            then, before = None, _UNUSED  # the counters were reset at an unknown time
        offered, dropped, packets, _ = map(operator.sub, counters, before)
        traffic.dropped_packets += int(packets)
        traffic.passed_bytes += max(int(offered - dropped), 0)
        if then is None:
            return False
        traffic.sampled_at = now
        traffic.offered.append(round(offered * 8 / (now - then)))
        traffic.dropped_rate = round(dropped * 8 / (now - then))
        traffic.rate = max(traffic.offered[-1] - traffic.dropped_rate, 0)
        return True

    def restart(self, flow_id: str, *, forget: bool) -> None:
        """The flow's meters were changed, which may have reset their counters, or removed."""
        for key in ((flow_id, False), (flow_id, True)):
            if forget:
                self.traffic.pop(key, None)
            elif traffic := self.traffic.get(key):
                traffic.read_at, traffic.misses = None, 0
                traffic.offered.clear()


def _crossings(flow: Flow, link: Link) -> list[tuple[bool, int]]:
    """For each time that the flow crosses the link: whether in reverse, and at what rate."""
    if not flow.rate:
        return []  # it is best-effort traffic
    at = flow.placement
    if at and not (at.backup or at.gateways or flow.request.reverse_rate):
        return [(False, flow.rate)]
    directions = reservation.directions if (reservation := flow.reservation) else ()
    return [(each.is_reverse, each.rate) for each in directions if link in each.placement.links]

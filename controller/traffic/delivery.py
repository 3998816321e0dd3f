"""What each link was given and what arrived, from two readings of the counters at its ends.

Frames are lost in two places. Those lost on the wire are the difference between the two ports'
counters. Those that the queue drops show in no counter, since a port counts a frame only as it
leaves the queue. They are estimated as what the meters passed toward the port, less what it sent.
The estimate is capped by what the whole switch received and neither sent nor policed away, so that
a flow's loss on an earlier link is not blamed on this one.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field

from controller.model.elements import Link
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.shortfall import Sample

TIMING_ERROR, TIMING_ERROR_IN_LOOK = 0.05, 0.25
"""The largest uncertainty in the time between two readings, as a share of that time. More is
allowed in a look (see ``shortfall.py``), whose samples are added up so that the errors cancel."""


@dataclass
class Reading:
    """One switch's counters, and those at the far ends of its ``links``, asked for together."""

    links: Collection[Link]
    asked_at: float
    answered_at: float = 0.0
    ports: dict[int, PortCounters] = field(default_factory=dict)
    meters: dict[int, MeterCounters] = field(default_factory=dict)
    far_ends: dict[Link, PortCounters] = field(default_factory=dict)

    @property
    def doubt(self) -> float:
        """The uncertainty, in seconds, about when the counters were read."""
        return self.answered_at - self.asked_at


def _seconds_between(old: Reading, new: Reading) -> float:
    return new.asked_at - old.asked_at + (new.doubt - old.doubt) / 2


def are_far_enough_apart(old: Reading, new: Reading, *, in_look: bool) -> bool:
    error = TIMING_ERROR_IN_LOOK if in_look else TIMING_ERROR
    return max(old.doubt, new.doubt) < _seconds_between(old, new) * error


def _meter_gain(old: Reading, new: Reading, meter_id: int) -> tuple[float, float]:
    """The bytes that a meter passed and dropped. A change to a meter sets its counters to zero."""
    after = new.meters[meter_id]
    before = old.meters.get(meter_id, after)
    if after.offered_bytes < before.offered_bytes or after.dropped_bytes < before.dropped_bytes:
        before = MeterCounters(0, 0, 0)
    dropped = after.dropped_bytes - before.dropped_bytes
    return after.offered_bytes - before.offered_bytes - dropped, dropped


def samples(
    old: Reading,
    new: Reading,
    links: Iterable[Link],
    best_effort_meter: Callable[[int], int],
    flows_rate: Callable[[Link], float | None],
) -> Iterator[tuple[Link, Sample]]:
    """``best_effort_meter`` gives the id of a port's best-effort policer, and ``flows_rate`` the
    bit/s that flows send toward a link. That is None where the port has a queue for flows: nothing
    holds best-effort traffic back there, so only what is lost on the wire counts."""
    seconds, ports = _seconds_between(old, new), old.ports.keys() & new.ports.keys()
    sent = {x: new.ports[x].tx_bytes - old.ports[x].tx_bytes for x in ports}
    received = sum(new.ports[x].rx_bytes - old.ports[x].rx_bytes for x in ports)
    if received < 0 or min(sent.values(), default=0) < 0:
        return  # the counters were reset
    gains = {meter_id: _meter_gain(old, new, meter_id) for meter_id in new.meters}
    unsent = {x: gains.get(best_effort_meter(x), (0, 0))[0] - sent[x] for x in ports}
    missing = received - sum(sent.values()) - sum(dropped for _, dropped in gains.values())
    unexplained = missing - sum(max(each, 0) for each in unsent.values())
    for link in links:
        if (port := link.src.port) not in ports:
            continue
        given = arrived = sent[port]
        if best_effort_meter(port) in gains and (from_flows := flows_rate(link)) is not None:
            toward = unsent[port] + from_flows * seconds / 8
            given += min(toward, unexplained + max(unsent[port], 0))
        if link in old.far_ends and link in new.far_ends:
            far = new.far_ends[link].rx_bytes - old.far_ends[link].rx_bytes
            skew = sent[port] * max(old.doubt, new.doubt) / seconds
            if 0 <= far < sent[port] - skew:
                arrived = far
        yield link, Sample(seconds, 8 * max(given, 0), 8 * arrived)

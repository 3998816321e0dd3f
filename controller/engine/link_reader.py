"""Measuring from counters what each link really carries, and correcting its capacity to match."""

from collections.abc import Iterator
from functools import partial
from itertools import filterfalse

from controller.discovery.discovery import Discovery
from controller.model.elements import Link
from controller.model.ledger import Ledger
from controller.rules.isolation import is_queued
from controller.rules.layout import MeterIds, Use
from controller.traffic import delivery
from controller.traffic.counters import Counters
from controller.traffic.delivery import Reading
from controller.traffic.shortfall import SHORT_SAMPLE, SOUND, Estimate


class LinkReader:
    def __init__(
        self,
        discovery: Discovery,
        ledger: Ledger,
        counters: Counters,
        queue: float,
        meter_ids: MeterIds,
    ) -> None:
        self._capacities = discovery.capacities
        self._network = discovery.network
        self._ledger = ledger
        self._counters = counters
        self._queue = queue
        self._meter_ids = meter_ids
        self._estimates: dict[Link, Estimate] = {}
        self._last: dict[int, Reading] = {}
        self._look_at: dict[int, float] = {}  # when each switch with a link in doubt was last asked

    def watched(self, dpid: int) -> list[Link]:
        """The switch's links that have reservations to protect, or a shortfall to recover from."""
        links = filterfalse(self._capacities.loses_at_any_rate, self._network.out.get(dpid, ()))
        return [x for x in links if self._ledger.taken(x) or self._capacities.shortfall(x)]

    def due(self, now: float) -> Iterator[int]:
        """The switches to read now, besides the regular rounds."""
        for dpid, asked_at in list(self._look_at.items()):
            if not self.watched(dpid):
                del self._look_at[dpid]
            elif now >= asked_at + SHORT_SAMPLE:
                self._look_at[dpid] = now
                yield dpid

    def read(self, dpid: int, reading: Reading, now: float) -> dict[Link, int | None]:
        """Return the capacity to try out on each link that was judged, if any."""
        old = self._last.get(dpid)
        if old and not delivery.are_far_enough_apart(old, reading, in_look=dpid in self._look_at):
            if reading.doubt < old.doubt / 2:
                self._last[dpid] = reading
            return {}
        self._last[dpid] = reading
        if old is None:
            return {}
        links = [link for link in self.watched(dpid) if link in old.links]
        meter_of = partial(self._best_effort_meter, dpid)
        trials = {}
        for link, sample in delivery.samples(old, reading, links, meter_of, self._flows_rate):
            estimate = self._estimate(link)
            estimate.add(sample, self._ledger.taken(link), now)
            self._capacities.set_shortfall(link, estimate.shortfall, now)
            trials[link] = estimate.trial
        if any(self._estimate(link).is_looking for link in links):
            self._look_at.setdefault(dpid, reading.asked_at)
        else:
            self._look_at.pop(dpid, None)
        return trials

    def _best_effort_meter(self, dpid: int, port: int) -> int:
        """The id of a port's policer. 0, which no meter has, if there is none."""
        switch = self._network.switches.get(dpid)
        return (switch and self._meter_ids.on(switch).of_port(port, Use.BEST_EFFORT)) or 0

    def _flows_rate(self, link: Link) -> float | None:
        """None if what the port drops says nothing: it has a queue, which is as fast as claimed."""
        network = self._network
        if is_queued(network, link) and network.queues[link].rate >= network.capacity[link] * SOUND:
            return None
        return self._counters.flows_rate(self._ledger, link)

    def _estimate(self, link: Link) -> Estimate:
        """A link whose capacity or shortfall was changed by something else is judged afresh."""
        shortfall = self._capacities.shortfall(link)
        capacity = self._network.capacity[link] + shortfall
        known = self._estimates.get(link)
        if known is None or (known.capacity, known.shortfall) != (capacity, shortfall):
            self._estimates[link] = Estimate(capacity, self._queue, shortfall)
        return self._estimates[link]

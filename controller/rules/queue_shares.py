"""How much of each link's queue the meters' buckets may fill.

Whatever a bucket holds can arrive at once, so all the buckets on a link should fit its queue. But
a datagram that is larger than its flow's bucket never arrives. So each bucket first gets room for
one datagram, whether or not that fits. What this leaves of the queue is divided:

- ``BY_RATE`` of it in proportion to rates, with best-effort traffic for what is not reserved.
- ``POOL`` goes to the first flows that want more.
- ``SPARE`` is for buckets that have been replaced, but whose last burst may still be queued.

What is left is counted in coarse steps, so that flows seldom change each other's meters.

Small buckets slow TCP down. So a queue is not divided while it has just one flow, which can cost no
other a packet. For a small flow it is divided from the start, so that the next changes no meter.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from controller.model.elements import Link
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.isolation import flows_depth, is_queued
from controller.rules.layout import BURST_SECONDS, DATAGRAM, JUMBO_FRAME, least_bucket

BY_RATE, POOL, SPARE = 0.6, 0.2, 0.2
HOLD = 2.0
"""Seconds for which a queue's parts stay small after the flows that caused that have left."""
_LEFT = (0.9, 0.7, 0.5, 0.3)  # of a queue, beside the datagrams


class Shares(NamedTuple):
    capacity: int
    whole: float  # seconds of the link's rate that buckets may fill
    short: float  # the same, up to ``link_queue``
    left: float = 1  # the part of the whole that is divided
    datagram: int = DATAGRAM  # the bits of the longest datagram that the queue holds
    is_deep: bool = False  # whether flows' queue is longer than ``link_queue``
    is_divided: bool = False

    @property
    def seconds(self) -> float:
        return self.whole * self.left

    @property
    def bits(self) -> float:
        return self.capacity * self.seconds


class QueueShares:
    def __init__(self, network: Network, ledger: Ledger, queue: float) -> None:
        self._network = network
        self._ledger = ledger
        self.queue = queue
        self._shares: dict[Link, Shares] = {}
        self._kept_short: Counter[Link] = Counter()  # by so many flows
        self._due: set[Link] = set()
        self.growing_at: dict[Link, float] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._due)

    def of(self, link: Link) -> Shares | None:
        """None for a link that is gone."""
        if link not in self._shares and link in self._network.capacity:
            self._shares[link] = self._work_out(link)
        return self._shares.get(link)

    def ahead_of_short_queues(self, path: Iterable[Link]) -> list[Link]:
        """The deep queues that feed a short one on a link that is no faster. Packets that wait
        behind a long burst leave back to back, and would overflow the short queue."""
        found, slowest = [], None
        for link in reversed([*path]):
            if not (shares := self.of(link)):
                continue
            if not shares.is_deep:
                slowest = min(shares.capacity, slowest or shares.capacity)
            elif slowest and slowest <= shares.capacity:
                found.append(link)
        return found

    def keep_short(self, links: Iterable[Link], flows: int) -> None:
        """So many more flows, or fewer, need these deep queues to be used like short ones."""
        for link in links:
            self._kept_short[link] += flows
            self._due.add(link)

    def tick(self, now: float) -> None:
        self._due.update(link for link, at in self.growing_at.items() if at <= now)

    def follow(self, changed: set[Link], with_other_flows: Iterable[Link], now: float) -> set[Link]:
        """Return the links whose shares are now different."""
        different = set()
        for link in self._shares.keys() & {*changed, *with_other_flows, *self._due}:
            old = self._shares[link]
            new = self._work_out(link) if link in self._network.capacity else None
            grows = new and (not new.is_divided, new.seconds) > (not old.is_divided, old.seconds)
            may_wait = grows and link not in changed and self._ledger.on_link.get(link)
            if may_wait and now < self.growing_at.setdefault(link, now + HOLD):
                continue
            self.growing_at.pop(link, None)
            if new is None:
                del self._shares[link]
            elif new != old:
                self._shares[link] = new
                different.add(link)
        self._due = set()
        return different

    def _work_out(self, link: Link) -> Shares:
        network, ledger = self._network, self._ledger
        capacity, known = max(network.capacity[link], 1), flows_depth(network, link)
        # A queue whose length is not known may well hold a datagram, so none is refused for it.
        holds = known or (not is_queued(network, link) and network.fifos.get(link)) or math.inf
        datagram = round(min(max(holds, JUMBO_FRAME), DATAGRAM))
        short = min(holds / capacity, self.queue)
        depth = known / capacity or short
        whole = short if self._kept_short[link] else depth
        flows, reserved = len(ledger.on_link.get(link, ())), ledger.reserved.get(link, 0)
        most, full = flows * datagram + least_bucket(reserved), BURST_SECONDS * reserved
        # A change of meter refills its bucket, so flows that can have more count once again.
        needed = min(most, full + flows * JUMBO_FRAME) + min(most, full)
        left = next((x for x in _LEFT if needed <= (1 - x) * whole * capacity), 0)
        is_small = left == _LEFT[0] and full <= whole * capacity
        if not flows or (flows == 1 and not is_small):
            return Shares(capacity, whole, short, is_deep=depth > short)
        return Shares(capacity, whole, short, left, datagram, depth > short, is_divided=True)

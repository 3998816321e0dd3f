"""How much of each link's queue the meters' buckets may fill.

Whatever a bucket holds can arrive at once, so all the buckets on a link must fit its queue:

- ``BY_RATE`` of it is shared in proportion to rates, with best-effort traffic for what is not
  reserved. So a flow's part does not depend on which other flows there are.
- ``POOL`` goes to the first flows that want more.
- ``SPARE`` is for buckets that have been replaced, but whose last burst may still be queued.

No bucket can be smaller than a frame. So where flows are many, all three parts shrink, in steps.

Small buckets slow TCP down. So a queue is not divided while it has just one flow, whose full bucket
exceeds the queue. That flow would lose the most, and can cost no other a packet. For a smaller one
the queue is divided from the start, so that the next flow changes no meter.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from controller.model.elements import Link
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.isolation import is_queued
from controller.rules.layout import BURST_SECONDS, FRAME, JUMBO_FRAME

BY_RATE, POOL, SPARE = 0.6, 0.2, 0.2
UNDIVIDED = 0.9
"""Best-effort traffic's part of a queue that is not divided."""
HOLD = 2.0
"""Seconds for which a queue's parts stay small after the flows that caused that have left."""
_HEADERS = 22  # bytes of Ethernet, with two tags
_SHRUNK = (1, 0.75, 0.5, 0.25)  # each step makes room for another ``SPARE`` of frames


class Shares(NamedTuple):
    capacity: int
    seconds: float  # of the link's rate, in all three parts
    frame: int = FRAME  # the bits of the longest frame
    is_deep: bool = False  # whether flows have a queue of their own, longer than ``link_queue``
    is_divided: bool = True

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
        network, seconds = self._network, self.queue
        capacity = max(network.capacity[link], 1)
        if is_queued(network, link):
            seconds = network.queues[link].depth / capacity or seconds
        is_deep = seconds > self.queue
        if is_deep and self._kept_short[link]:
            seconds = self.queue
        frame = JUMBO_FRAME if 8 * (network.mtu.get(link, 0) + _HEADERS) > FRAME else FRAME
        flows, bits = len(self._ledger.on_link.get(link, ())), seconds * capacity
        burst = BURST_SECONDS * self._ledger.reserved.get(link, 0)
        if not flows or (flows == 1 and burst > bits):
            return Shares(capacity, seconds, frame, is_deep, is_divided=False)
        step = min(int(flows * frame / (SPARE * bits)), len(_SHRUNK) - 1)
        return Shares(capacity, seconds * _SHRUNK[step], frame, is_deep)

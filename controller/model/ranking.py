"""The flows on one link, in the order in which they are preempted."""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, starmap

from controller.model.budget import Budget
from controller.model.flow import Flow

Share = tuple[Flow, int]
_Place = tuple[int, bool, int, int, str]


def _place(flow: Flow, share: int) -> _Place:
    return flow.request.priority, flow.request.pinned, share, -flow.serial, flow.id


class Ranking:
    """It holds only preemptible flows. ``refresh`` ranks again only those that are ``stale``, so a
    request costs the same however many flows the link has."""

    def __init__(self, flow_ids: Iterable[str], silent: frozenset[int]) -> None:
        self.silent = silent  # the switches that were out of reach when it was made
        self.stale = set(flow_ids)
        self._shares: dict[str, Share] = {}
        self._running: dict[int, int] = {}  # the sum of the running flows' shares, by priority
        self._order: list[_Place] = []  # empty until it is first needed

    def __len__(self) -> int:
        return len(self._shares)

    def refresh(self, look_up: Callable[[str], Share | None], budget: Budget) -> None:
        """If the budget runs out, the flows that are left stay stale."""
        while self.stale:
            budget.spend(4)
            flow_id = self.stale.pop()
            if old := self._shares.pop(flow_id, None):
                self._count(old[0], -old[1])
                if self._order:
                    del self._order[bisect_left(self._order, _place(*old))]
            if new := look_up(flow_id):
                self._shares[flow_id] = new
                self._count(*new)
                if self._order:
                    insort(self._order, _place(*new))

    def _count(self, flow: Flow, share: int) -> None:
        priority = flow.request.priority
        if flow.has_started and (total := self._running.pop(priority, 0) + share):
            self._running[priority] = total

    def running_below(self, priority: int, but: str) -> int:
        """The bit/s that running flows of lower priority take together, except flow ``but``."""
        total = sum(amount for each, amount in self._running.items() if each < priority)
        if (own := self._shares.get(but)) and own[0].has_started:
            total -= own[1] if own[0].request.priority < priority else 0
        return total

    def below(self, priority: int) -> Iterator[Share]:
        return (each for each in self._shares.values() if each[0].request.priority < priority)

    def best_fit(self, priority: int, deficit: int, may_go: Callable[[Flow], bool]) -> Share | None:
        """Among the lowest priority, unpinned if possible: the smallest flow that covers the
        deficit, the youngest of several; or else the largest."""
        order = self._order = self._order or sorted(starmap(_place, self._shares.values()))
        first, last = 0, bisect_left(order, (priority,))
        while first < last:
            rank = order[first][:2]
            enough, end = (bisect_left(order, (*rank, share)) for share in (deficit, math.inf))
            for number in chain(range(enough, end), reversed(range(first, enough))):
                if may_go((found := self._shares[order[number][-1]])[0]):
                    return found
            first = end
        return None

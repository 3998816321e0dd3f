"""Remembering costly searches that found nothing, so that none is repeated in vain.

A failure is *certain* if it proves that nothing fits. It then stands until one of the links that
the search found too full has gained enough bandwidth. Some searches are heuristic, and may succeed
by chance on a fuller network. Their failures stand only while the search would run exactly as it
did.
"""

import itertools
import math
from bisect import bisect_right
from typing import NamedTuple

from controller.model.budget import Budget
from controller.model.elements import Link, Path
from controller.model.network import Network
from controller.routing.search import Residual
from controller.routing.spec import PathSpec

MAX_SIZE = 200_000
"""The memory never holds many more links than this. Each takes 16 bytes or so."""
SIZE_OF_A_FAILURE = 100
FAILURES_PER_SEARCH = 4
"""A request is searched under several views of the links: as they are, after preemption, later."""

_Range = tuple[float, float]  # of a link's residual bandwidth: from, and up to but without


class Search(NamedTuple):
    """All that a search depends on, besides the network and the residual bandwidth."""

    spec: PathSpec
    backup_for: Path | None = None
    has_table: bool = False  # which decides between equally short paths


class Readings(dict[Link, int]):
    """The residual bandwidth of each link that a search has asked about."""

    def __init__(self, spec: PathSpec, residual: Residual) -> None:
        self._residual = residual
        # A search compares each link with these. Every L2 segment may cross it once each way.
        times = range(len(spec.gateways) + 2)
        self.needs = sorted({a * spec.rate + b * spec.reverse_rate for a in times for b in times})[
            1:
        ]

    def __missing__(self, link: Link) -> int:
        free = self[link] = self._residual(link)
        return free

    @property
    def recording(self) -> Residual:
        """The residual bandwidth to give to the search, which records each link that it reads."""
        return self.__getitem__

    def lacking(self) -> dict[Link, int]:
        """The links that were too full, each with the least bit/s that would make a difference."""
        needs = self.needs
        return {x: needs[bisect_right(needs, free)] for x, free in self.items() if free < needs[-1]}


class Failure(NamedTuple):
    is_certain: bool
    version: int  # of the network
    details: int | None  # see _hash_details; None if they do not matter
    links: tuple[Link, ...]
    ranges: tuple[_Range, ...]  # within which each of the links must still be

    def stands(self, network: Network, residual: Residual, budget: Budget) -> bool:
        if self.version != network.version:
            return False
        if self.details is not None and self.details != _hash_details(network, budget):
            return False
        for link, (least, beyond) in zip(self.links, self.ranges, strict=True):
            budget.spend(1)
            if not least <= residual(link) < beyond:
                return False
        return True


def _hash_details(network: Network, budget: Budget) -> int:
    """What a search reads of the network that its version does not cover: the latencies, and the
    number of links with the host ports, which limits the attempts of a search with ``via``."""
    budget.spend(len(network.latency) / 32)
    return hash((len(network.capacity), *network.latency.values()))


def _ranges(spec: PathSpec, readings: Readings, *, is_certain: bool) -> dict[Link, _Range]:
    if is_certain:
        below = {need: (-math.inf, need) for need in readings.needs}
        return {link: below[need] for link, need in readings.lacking().items()}
    if spec.gateways:  # a segment takes the widest of its shortest paths, so every bit/s counts
        return {link: (free, free + 1) for link, free in readings.items()}
    between = list(itertools.pairwise((-math.inf, *readings.needs, math.inf)))
    return {link: between[bisect_right(readings.needs, free)] for link, free in readings.items()}


def _size_of(search: Search, failure: Failure) -> int:
    """In links, with an allowance for the failure's own memory."""
    return SIZE_OF_A_FAILURE + len(search.spec.apart) + len(failure.links)


class Failures:
    """Routers in several threads share one, without a lock. That is safe because its dict is only
    used in single operations, and each failure is immutable and says when it applies."""

    def __init__(self) -> None:
        self._known: dict[Search, tuple[Failure, ...]] = {}
        self._size = 0  # an estimate: replaced failures count, and a race may lose an addition

    def recall(
        self, search: Search, network: Network, residual: Residual, budget: Budget
    ) -> Failure | None:
        """An earlier failure which shows that the search would fail again."""
        known = self._known.get(search, ())
        return next((each for each in known if each.stands(network, residual, budget)), None)

    def add(
        self,
        search: Search,
        network: Network,
        readings: Readings,
        budget: Budget,
        *,
        is_certain: bool,
    ) -> None:
        budget.spend(20 + len(readings) / 3)
        spec = search.spec
        ranges = _ranges(spec, readings, is_certain=is_certain)
        # Latency breaks ties between paths, so it steers a heuristic even where it bounds nothing.
        is_timed = not is_certain or spec.max_latency_ms is not None
        details = _hash_details(network, budget) if is_timed else None
        failure = Failure(
            is_certain, network.version, details, tuple(ranges), tuple(ranges.values())
        )
        self._size += _size_of(search, failure)
        if self._size > MAX_SIZE:
            if self.size() > MAX_SIZE / 2:
                self._known.clear()
            self._size = self.size()
        earlier = (x for x in self._known.get(search, ()) if x.version >= network.version)
        self._known[search] = (failure, *earlier)[:FAILURES_PER_SEARCH]

    def size(self) -> int:
        known = self._known.copy().items()
        return sum(_size_of(search, each) for search, failures in known for each in failures)

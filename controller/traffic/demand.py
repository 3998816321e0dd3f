"""What best-effort traffic would send if the network let it.

TCP fills whatever path it has, so its rate is not its demand. As in Hedera (Al-Fares et al., NSDI
2010), such a sender's demand is its fair share of its two hosts' links alone.

Fixed-rate UDP on a busy path looks like TCP. It is tried on a wider path, and stays if that is as
busy.
"""

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from controller.model.elements import Link

K = TypeVar("K", bound=Hashable)

STEADY = 0.1
"""Two readings that differ by less than this share show a steady rate."""
GROWTH, GROWTH_WHEN_FULL = 1.15, 1.04
"""The factor by which a sender must exceed its known limit before we doubt that limit."""


def fair_shares(
    paths: Mapping[K, Sequence[Link]], usable: Callable[[Link], float], limits: Mapping[K, float]
) -> dict[K, float]:
    """The max-min fair rates of senders on these paths, none above its limit.

    All rates rise together. Each stops at its limit, or when one of its links is full.
    O(n log n) for n links in all the paths.
    """
    rising: dict[Link, dict[K, None]] = {}
    for key, path in paths.items():
        for link in path:
            rising.setdefault(link, {})[key] = None
    left = {link: usable(link) for link in rising}
    fills_at = [(left[link] / len(keys), link) for link, keys in rising.items()]
    heapq.heapify(fills_at)
    limited = sorted(paths, key=limits.__getitem__, reverse=True)
    shares: dict[K, float] = {}

    def stop(keys: Iterable[K], rate: float) -> None:
        for key in keys:
            shares[key] = rate
            for link in paths[key]:
                left[link] -= rate
                del rising[link][key]

    while limited:
        if limited[-1] in shares:
            limited.pop()
        elif not fills_at or limits[limited[-1]] <= fills_at[0][0]:
            stop(limited[-1:], limits[limited[-1]])
        elif keys := rising[(entry := heapq.heappop(fills_at))[1]]:
            level, link = entry
            if (later := left[link] / len(keys)) > level:  # others on it have stopped since
                heapq.heappush(fills_at, (later, link))
            else:
                stop(list(keys), level)
    return shares


def share_on(usable: float, others: Iterable[float]) -> float:
    """The max-min fair share of one more sender, on a link where the others have these rates."""
    rates = sorted(others)
    for passed, rate in enumerate(rates):
        if rate >= (level := usable / (len(rates) - passed + 1)):
            return level
        usable -= rate
    return usable


@dataclass(slots=True)
class Appetite:
    """The most that one pair would send. It is infinite while we know of no such limit."""

    limit: float = 0.0
    _is_proved: bool = False  # it kept to that rate on links that were not busy
    _last: float = 0.0
    _had_room: bool = False

    def observe(self, rate: float, *, is_squeezed: bool, is_full: bool) -> None:
        """``is_squeezed`` says that a busy link may be what holds the pair back."""
        if is_squeezed:
            growth = GROWTH_WHEN_FULL if is_full else GROWTH
            if not self._is_proved or min(rate, self._last) > self.limit * growth:
                self.limit, self._is_proved = math.inf, False
        elif self._had_room and abs(rate - self._last) <= STEADY * rate:
            self.limit, self._is_proved = (rate + self._last) / 2, True
        elif rate > self.limit or not self._is_proved:
            self.limit, self._is_proved = max(self.limit, rate), False
        self._last, self._had_room = rate, not is_squeezed

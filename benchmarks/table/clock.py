"""Timing, and ratios of times."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

ROUNDS = 5

now: Callable[[], float] = time.perf_counter
"""The wall clock, unless ``--cpu-time`` replaces it."""


def once(action: Callable[[], object]) -> float:
    """Return the seconds that ``action`` takes, leaving out the freeing of its result."""
    start = now()
    result = action()
    seconds = now() - start
    del result
    return seconds


def median(action: Callable[[], object], runs: int = 15, seconds: float = 1) -> float:
    """Return the median time of ``runs`` runs, or of as many as start within ``seconds``."""
    times = [once(action)]
    while len(times) < runs and sum(times) < seconds:
        times.append(once(action))
    return statistics.median(times)


@dataclass(frozen=True)
class Comparison:
    """The seconds that fitroute and then its baseline took, round by round."""

    rounds: list[tuple[float, float]]

    @property
    def ours(self) -> float:
        return statistics.median(ours for ours, _ in self.rounds)

    @property
    def theirs(self) -> float:
        return statistics.median(theirs for _, theirs in self.rounds)

    @property
    def speedup(self) -> float:
        """The median of the rounds' own ratios, so that a slow spell counts on both sides."""
        return statistics.median(self._speedups)

    def __str__(self) -> str:
        digits = 1 if self.speedup < 100 else 0
        lowest, highest = min(self._speedups), max(self._speedups)
        return f"{self.speedup:.{digits}f}x ({lowest:.{digits}f} to {highest:.{digits}f})"

    @property
    def _speedups(self) -> list[float]:
        return [theirs / ours for ours, theirs in self.rounds]

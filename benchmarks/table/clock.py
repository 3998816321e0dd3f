"""Timing."""

import statistics
import time
from collections.abc import Callable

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

"""Timing."""

import statistics
import time
from collections.abc import Callable


def once(action: Callable[[], object]) -> float:
    """Return the seconds that ``action`` takes, leaving out the freeing of its result."""
    start = time.perf_counter()
    result = action()
    seconds = time.perf_counter() - start
    del result
    return seconds


def median(action: Callable[[], object], runs: int = 15, seconds: float = 1) -> float:
    """Return the median time of ``runs`` runs, or of as many as start within ``seconds``."""
    times = [once(action)]
    while len(times) < runs and sum(times) < seconds:
        times.append(once(action))
    return statistics.median(times)

"""Means over seeds, with their 95% confidence intervals by Student's t."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from controller.experiments.figures import Row, rounded


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def mean_of(rows: Iterable[Row], figure: str) -> Row:
    """Rows that lack the figure are left out. A single row gives no interval."""
    values = [x for row in rows if isinstance(x := row[figure], int | float)]
    count, mean, margin = len(values), math.nan, math.nan
    if count:
        mean = math.fsum(values) / count
    if count > 1:
        variance = math.fsum((each - mean) ** 2 for each in values) / (count - 1)
        margin = critical_value(count - 1) * math.sqrt(variance / count)
    low, high = rounded(mean - margin), rounded(mean + margin)
    return {"mean": rounded(mean), "low": low, "high": high, "seeds": count}


@functools.cache
def critical_value(freedom: int) -> float:
    """The t that |T| exceeds with probability 0.05.

    With T = sqrt(n) tan(x), the density of x is in proportion to cos(x) ** (n - 1).
    """
    angles = np.linspace(0, math.pi / 2, 100_001)
    density = np.cos(angles) ** (freedom - 1)
    below = np.cumsum(density) - (density + density[0]) / 2  # the trapezium rule
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * below[-1], below, angles))

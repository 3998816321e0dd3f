"""Algorithm 3: shortest paths for all pairs and all flows, by acceleration and cruising.

With plain cubic products the phases cost O(r n³) and O(d n³ / r), which balance at r = √d.

Unlike the paper, this skips absent edges in the products, ends a phase once it can find nothing
more, and keeps one distance matrix, widest flow first, instead of d. No answer changes.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from topology.paths.column import Column, grouped
from topology.paths.graph import Graph
from topology.paths.kernels import Array, allocating_kernel, kernel
from topology.paths.memory import Budget
from topology.paths.threads import spread

_FAR = 2**29
_ROWS_A_JOB = 32
_BYTES_A_PAIR = 32
_BYTES_AN_ENTRY = 48
"""At the peak: an entry is in a log, in the joined log and in its column."""


def balanced_r(d: int) -> int:
    return max(1, math.ceil(math.sqrt(d)))


def fill(graph: Graph, r: int, budget: Budget) -> list[Column]:
    """Return every column, with routes of up to ``r`` hops found by acceleration."""
    n = graph.n
    budget.spend(_BYTES_A_PAIR * n * n)
    entries, complete = _accelerate(graph, r, budget)
    if not complete:
        entries = _cruise(graph, r, entries, budget)
    # Order the pairs by destination, so that the entries of one column are adjacent.
    sources, destinations = np.divmod(entries[:, 0], n)
    entries[:, 0] = destinations * n + sources
    starts, *rest = grouped(n * n, entries, entries[:, 3].astype(np.int32))
    columns = []
    for root in range(n):
        own = starts[root * n : (root + 1) * n + 1]
        columns.append(Column(own - own[0], *(values[own[0] : own[-1]] for values in rest)))
    return columns


def _accelerate(graph: Graph, r: int, budget: Budget) -> tuple[Array, bool]:
    """Return the entries of up to ``r`` hops, shortest first, and whether those are all."""
    n = graph.n
    capacity = np.full((n, n), -1, np.int32)
    np.maximum.at(capacity, (graph.tails, graph.heads), graph.levels)
    power = np.full((n, n), -1, np.int32)
    np.fill_diagonal(power, graph.d)
    previous, successors = np.empty_like(power), np.zeros_like(power)
    found = [_entries(power >= 0, power, successors, 0, budget)]
    for hops in range(1, r + 1):
        previous[:] = power
        _by_rows(_multiply, n, graph.m * n / 8, capacity, previous, power, successors)
        found.append(_entries(power > previous, power, successors, hops, budget))
        if not len(found[-1]):
            break
    return np.concatenate(found), not len(found[-1])


def _cruise(graph: Graph, r: int, short: Array, budget: Budget) -> Array:
    """Return all entries, narrowest first, given the ``short`` ones.

    The paper keeps a matrix for each flow. Taking the flows widest first, one is enough: a path
    that carries a flow carries every smaller one, so each matrix starts from the last.
    """
    n = graph.n
    by_level = short[:, 1].astype(np.min_scalar_type(graph.d))
    short = short.take(np.argsort(by_level, kind="stable"), axis=0)
    bounds = np.searchsorted(short[:, 1], np.arange(graph.d + 2))
    distance = np.full((n, n), _FAR, np.int32)
    previous, successors = np.empty_like(distance), np.zeros_like(distance)
    found = []
    for level in reversed(range(graph.d + 1)):
        previous[:] = distance
        pairs, _, via, hops = short[bounds[level] : bounds[level + 1]].T
        distance.ravel()[pairs], successors.ravel()[pairs] = hops, via
        exact = r
        while exact < n and _by_rows(_bridge, n, n * n, distance, successors, exact):
            exact = (3 * exact + 1) // 2
        found.append(_entries(distance < previous, level, successors, distance, budget))
    return np.concatenate(found[::-1])


def _entries(
    where: Array, levels: Array | int, successors: Array, hops: Array | int, budget: Budget
) -> Array:
    """Return a row of (i * n + j, level, successor, hops) for each pair in ``where``."""
    pairs = np.flatnonzero(where)
    budget.spend(_BYTES_AN_ENTRY * len(pairs))
    rows = np.empty((len(pairs), 4), np.int32 if where.size < 2**31 else np.int64)
    rows[:, 0] = pairs
    for field, values in enumerate((levels, successors, hops), 1):
        rows[:, field] = values if isinstance(values, int) else values.ravel()[pairs]
    return rows


def _by_rows(step: Callable[..., bool | None], n: int, steps: float, *arguments: object) -> bool:
    """Run ``step`` on all rows, and return whether it reported work on any."""
    reports = []

    def worker(firsts: Iterator[int]) -> None:
        reports.extend([step(*arguments, i, min(n, i + _ROWS_A_JOB)) for i in firsts])

    spread(worker, range(0, n, _ROWS_A_JOB), steps)
    return any(reports)


@kernel
def _multiply(
    capacity: Array, previous: Array, power: Array, successors: Array, first: int, stop: int
) -> None:
    """The (max,min) product. With the capacity matrix on the left, a witness is a successor."""
    n = len(power)
    for i in range(first, stop):
        for k in range(n):
            edge = capacity[i, k]
            if edge < 0:
                continue
            best, onward, via, witness = power[i], previous[k], successors[i], np.int32(k)
            for j in range(n):
                old, width, kept = best[j], min(edge, onward[j]), via[j]
                best[j], via[j] = max(old, width), witness if width > old else kept


@allocating_kernel
def _bridge(distance: Array, successors: Array, exact: int, first: int, stop: int) -> bool:
    """Make the distances that are exact up to ``exact`` hops exact up to half as many again.

    A longer shortest path from i passes through some node at each distance from ⌈exact / 2⌉ to
    ``exact``, so the fewest nodes at one such distance, the bridging set, are enough to try.
    Other rows may change meanwhile, but only to lengths of real paths above ``exact``.
    Return whether any row had a bridging set.
    """
    n = len(distance)
    bridged = False
    # A copy of row i: LLVM vectorises only if the row written cannot be one of those read.
    row = np.empty(n, np.int32)
    for i in range(first, stop):
        via, sizes = successors[i], np.zeros(exact + 2, np.int32)
        for j in range(n):
            row[j] = distance[i, j]
            sizes[min(row[j], exact + 1)] += 1
        ring = exact
        for hops in range((exact + 1) // 2, exact):
            if sizes[hops] < sizes[ring]:
                ring = hops
        if not sizes[ring]:
            continue
        bridged = True
        for k in range(n):
            if row[k] == ring:
                onward, step = distance[k], via[k]
                for j in range(n):
                    old, length, kept = row[j], np.int32(ring + onward[j]), via[j]
                    row[j], via[j] = min(old, length), step if length < old else kept
        for j in range(n):
            distance[i, j] = row[j]
    return bridged

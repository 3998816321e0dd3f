"""Breadth-first search towards 512 destinations at once, a bit each, for each capacity.

It takes O(d h m n / 512) steps where h is the longest route, and O(d n² / 64) to write the table.
"""

import math
from collections.abc import Iterator

import numpy as np

from topology.paths.graph import Adjacency, Graph
from topology.paths.kernels import Array, inner, kernel, signed, unsigned
from topology.paths.layers import MOST_BYTES, Layers, blank, index_shape, pages_needed
from topology.paths.memory import Budget
from topology.paths.threads import spread
from topology.paths.vector import (
    BYTES,
    above,
    choose,
    load,
    lowest_bit,
    splat,
    store,
    vectors,
)

_DESTINATIONS = 8 * BYTES
_LEAST_SPARE_PAGES = 2**15
_LONG_LOOP = 8
"""Turns of four edges after which a node stops early if it reaches everything."""


class TooManyHopsError(OverflowError):
    """A route is too long for the table's integer type."""


def size(graph: Graph, dtype: type) -> int:
    """Return the bytes that the pages and their index take."""
    pages = pages_needed(graph, dtype)
    return pages * BYTES + 4 * math.prod(index_shape(graph, dtype))


def fill(graph: Graph, dtype: type, budget: Budget) -> Layers:
    """Return the table with hop counts of ``dtype``."""
    Budget(min(budget.limit, MOST_BYTES)).require(size(graph, dtype))
    n, bits = graph.n, 8 * np.dtype(dtype).itemsize
    room = (budget.limit - size(graph, dtype)) / BYTES
    spare = int(min(max(pages_needed(graph, dtype) // 2, _LEAST_SPARE_PAGES), room))
    layers, hops = blank(graph, dtype, spare)
    strips = hops.shape[1]
    heads = graph.leaving.others

    def worker(jobs: Iterator[tuple[int, int]]) -> None:
        # The gaps keep a node's three rows from sharing a cache set when n is a power of two.
        scratch, apart = vectors((2 + bits) * n + 42, dtype), n + 21
        before, after, planes = scratch[:n], scratch[apart : apart + n], scratch[2 * apart :]
        goals, parts = vectors(n, dtype), np.empty(n, np.uint32)
        listed, nodes = -1, np.empty((0, 3), np.uint32)
        for level, strip in jobs:
            if level != listed:
                listed, nodes = level, _nodes_by_degree(graph.leaving, level)
                _find_parts(heads, nodes, parts)
            depth = _search(heads, strip, nodes.copy(), parts, goals, before, after, planes)
            if depth < 0:
                raise TooManyHopsError
            _write(
                before, planes, depth, hops[level, strip : strip + bits].reshape(-1, hops.shape[3])
            )

    # The widest levels have the longest routes: they go first, to fail early and finish evenly.
    jobs = [(level, s) for level in reversed(range(graph.d)) for s in range(0, strips, bits)]
    spread(worker, jobs, len(jobs) * (3 * graph.m + 100 * n))
    return layers


def _nodes_by_degree(leaving: Adjacency, level: int) -> Array:
    """Return a row of (node, first slot, last slot) for each node with an edge at ``level``.

    In this order the processor predicts where each node's loop ends, which halves the time.
    """
    n = len(leaving.starts) - 1
    rows = np.empty((n, 3), np.uint32)
    tally = np.zeros(_LONG_LOOP + 2, np.int64)
    return rows[_sort(leaving.starts, leaving.levels, level, np.empty(n, np.int32), tally, rows) :]


@kernel
def _sort(
    starts: Array, levels: Array, level: int, degrees: Array, tally: Array, rows: Array
) -> int:
    """Counting sort by turns of the loop in ``_search``. Return how many nodes need none."""
    for x in range(len(rows)):
        degree = 0
        for slot in range(starts[x], starts[x + 1]):
            degree += levels[unsigned(slot)] >= level
        degrees[x] = degree
        tally[min((degree + 3) >> 2, _LONG_LOOP) + 1] += 1
    for i in range(_LONG_LOOP):
        tally[i + 1] += tally[i]
    for x in range(len(rows)):
        turns = min((degrees[x] + 3) >> 2, _LONG_LOOP)
        i = tally[turns]
        tally[turns] += 1
        rows[i, 0], rows[i, 1], rows[i, 2] = x, starts[x], starts[x] + degrees[x] - 1
    return tally[0]  # type: ignore[no-any-return]


@kernel
def _find_parts(heads: Array, nodes: Array, parts: Array) -> None:
    """Label the weakly connected components by union-find. A part's label is its least node."""
    n = remaining = len(parts)
    for x in range(n):
        parts[x] = x
    for i in range(len(nodes)):
        for slot in range(nodes[i, 1], nodes[i, 2] + 1):
            a, b = nodes[i, 0], np.uint32(heads[slot])
            while parts[a] != parts[b]:
                if parts[a] < parts[b]:
                    a, b = b, a
                remaining -= parts[a] == a
                parts[a], a = parts[b], parts[a]
        if remaining == 1:
            break
    for x in range(n):
        parts[x] = parts[parts[x]]


@kernel
def _search(
    heads: Array,
    strip: int,
    nodes: Array,
    parts: Array,
    goals: Array,
    before: Array,
    after: Array,
    planes: Array,
) -> int:
    """Search towards the strips from ``strip`` on that one vector covers.

    After h rounds, bit s of lane l of ``before[x]`` says whether x reaches destination l of
    strip s within h hops. Each round adds one to the hop count of all that x has yet to reach.
    The counts are sliced the same way, bit p of them in ``planes[p * n + x]``, and in Gray code,
    so that adding one flips one bit. Return how many planes are in use, or -1 for too few.
    """
    n, lanes = before.shape
    none = goal = splat(before, 0)
    for x in range(n):
        store(before, x, none)
        store(after, x, none)
        store(goals, x, none)
    for i in range(min(_DESTINATIONS, n - strip * lanes)):
        x = strip * lanes + i
        before[x, i % lanes] = after[x, i % lanes] = 1 << i // lanes
        goal = goal | load(before, x)
        store(goals, parts[x], load(goals, parts[x]) | load(before, x))

    hops = depth = 0
    count, grown = len(nodes), goal
    while above(grown, none):
        hops += 1
        if hops == (1 << len(planes) // n) - 1:
            return -1
        plane = lowest_bit(hops) * n
        if hops == 1 << depth:
            depth += 1
            for x in range(n):
                store(planes, plane + x, none)
        grown = none
        for i in range(count):
            x, first, last = nodes[i, 0], signed(nodes[i, 1]), signed(nodes[i, 2])
            old = new = load(before, x)
            for slot in range(first, last + 1, 4):
                for k in range(4):
                    new = new | load(before, heads[unsigned(min(slot + k, last))])
                if slot - first >= 4 * _LONG_LOOP and not above(goal, new):
                    break
            store(after, x, new)
            store(planes, plane + x, load(planes, plane + x) ^ old ^ goal)
            grown = grown | (new ^ old)
        if hops < 4 or hops % 4 == 0:
            count = _drop_finished(nodes, count, before, parts, goals)
        before, after = after, before
    return depth


@inner
def _drop_finished(nodes: Array, count: int, reached: Array, parts: Array, goals: Array) -> int:
    """Keep the nodes that have yet to reach a destination in their part. Return how many."""
    kept = 0
    for i in range(count):
        x = nodes[i, 0]
        if above(load(goals, parts[x]), load(reached, x)):
            for field in range(3):
                nodes[unsigned(kept), field] = nodes[i, field]
            kept += 1
    return kept


@kernel
def _write(reached: Array, planes: Array, depth: int, pages: Array) -> None:
    """Turn what ``_search`` left into pages, a few nodes at a time so that they stay in cache."""
    n = len(reached)
    none, far = splat(pages, 0), splat(pages, -1)
    for first in range(0, n, 32):
        stop = min(n, first + 32)
        for p in range(depth - 2, -1, -1):
            for row in range(p * n + first, p * n + stop):
                store(planes, row, load(planes, row) ^ load(planes, row + n))
        for s in range(len(pages) // n):
            bit = splat(pages, 1 << s)
            for x in range(first, stop):
                hops = choose(above(load(reached, x) & bit, none), none, far)
                for p in range(depth):
                    is_set = above(load(planes, p * n + x) & bit, none)
                    hops = choose(is_set, hops | splat(pages, 1 << p), hops)
                store(pages, s * n + x, hops)

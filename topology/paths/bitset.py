"""Breadth-first search towards 512 destinations at once, a bit each, for each capacity.

It takes O(d h m n / 512) steps where h is the longest route, and O(d n² / 64) to write the table.
"""

from collections.abc import Iterator

import numpy as np

from topology.paths.graph import Graph
from topology.paths.kernels import Array, inner, kernel, spread
from topology.paths.layers import Layers, Pool
from topology.paths.memory import Budget
from topology.paths.vector import BYTES, above, choose, load, lowest_bit, splat, store, vectors

_DESTINATIONS = 8 * BYTES
_LEAST_SPARE_PAGES = 4096


class TooManyHopsError(OverflowError):
    """A route is too long for the table's integer type."""


def size(graph: Graph, dtype: type) -> int:
    """Return the bytes that the pages and their index take."""
    lanes = BYTES // np.dtype(dtype).itemsize
    return graph.d * -(-graph.n // lanes) * graph.n * (BYTES + 4)


def fill(graph: Graph, dtype: type, budget: Budget) -> Layers:
    """Return the table with hop counts of ``dtype``."""
    budget.require(size(graph, dtype))
    n, bits = graph.n, 8 * np.dtype(dtype).itemsize
    strips = -(-n // (_DESTINATIONS // bits))
    used = graph.d * strips * n
    # Room for updates. The system backs it with memory only as they use it.
    room = (budget.limit - size(graph, dtype)) / BYTES
    spare = int(min(max(used // 2, _LEAST_SPARE_PAGES), room))
    pages = vectors(used + spare, dtype)
    index = np.empty((graph.d, strips, n), np.int32 if used + spare < 2**31 else np.int64)
    leaving = graph.leaving[:3]

    def worker(jobs: Iterator[tuple[int, int]]) -> None:
        scratch = vectors((2 + bits) * n, dtype)
        open_nodes = np.empty((n, 3), np.uint32)
        sets = (scratch[:n], scratch[n : 2 * n], scratch[2 * n :])
        for level, strip in jobs:
            if not _search(*leaving, level, strip, open_nodes, *sets, pages, index):
                raise TooManyHopsError

    # The widest levels have the longest routes: they go first, to fail early and finish evenly.
    jobs = [(level, s) for level in reversed(range(graph.d)) for s in range(0, strips, bits)]
    spread(worker, jobs, len(jobs) * (3 * graph.m + 100 * n))
    return Layers(graph, Pool(pages, used), index)


@kernel
def _search(
    starts: Array,
    heads: Array,
    levels: Array,
    level: int,
    first_strip: int,
    open_nodes: Array,
    before: Array,
    after: Array,
    planes: Array,
    pages: Array,
    index: Array,
) -> bool:
    """Fill the pages of one level for the strips from ``first_strip`` that one vector covers.

    After h rounds, bit s of lane l of ``before[x]`` says whether x reaches destination l of
    strip s within h hops. Hop counts are kept sliced the same way, bit p of x's counts in
    ``planes[p * n + x]``. ``open_nodes`` lists those that may yet reach more, with their slots.
    """
    n, lanes = before.shape
    bits = len(planes) // n
    strips = min(bits, index.shape[1] - first_strip)
    none, every = splat(pages, 0), splat(pages, -1)

    count = 0
    for x in range(n):
        store(before, x, none)
        store(after, x, none)
        stop = starts[x]
        while stop < starts[x + 1] and levels[stop] >= level:
            stop += 1
        open_nodes[count, 0], open_nodes[count, 1], open_nodes[count, 2] = x, starts[x], stop
        count += stop > starts[x]
    goal = none
    for i in range(min(strips * lanes, n - first_strip * lanes)):
        x = first_strip * lanes + i
        before[x, i % lanes] = after[x, i % lanes] = 1 << i // lanes
        goal = goal | load(before, x)

    hops = depth = 0
    grown = every
    while above(grown, none):
        hops += 1
        if hops == (1 << bits) - 1:
            return False
        if hops == 1 << depth:
            for x in range(n):
                store(planes, depth * n + x, none)
            depth += 1
        grown = none
        kept = 0
        for i in range(count):
            x, start, stop = open_nodes[i, 0], open_nodes[i, 1], open_nodes[i, 2]
            old = new = load(before, x)
            if not above(goal, old):
                store(after, x, old)
                continue
            for slot in range(start, stop):
                new = new | load(before, heads[slot])
                if slot & 15 == 0 and not above(goal, new):
                    break
            store(after, x, new)
            fresh = new ^ old
            grown = grown | fresh
            digits = hops
            while digits:
                row = lowest_bit(digits) * n + x
                store(planes, row, load(planes, row) | fresh)
                digits &= digits - 1
            open_nodes[kept, 0], open_nodes[kept, 1], open_nodes[kept, 2] = x, start, stop
            kept += 1
        count = kept
        before, after = after, before

    for s in range(strips):
        _write_strip(before, planes, depth, s, pages, index, level, first_strip + s)
    return True


@inner
def _write_strip(
    reached: Array,
    planes: Array,
    depth: int,
    bit: int,
    pages: Array,
    index: Array,
    level: int,
    strip: int,
) -> None:
    n = len(reached)
    none, far, selector = splat(pages, 0), splat(pages, -1), splat(pages, 1 << bit)
    first = (level * index.shape[1] + strip) * n
    for x in range(n):
        hops = choose(above(load(reached, x) & selector, none), none, far)
        for p in range(depth):
            is_set = above(load(planes, p * n + x) & selector, none)
            hops = choose(is_set, hops | splat(pages, 1 << p), hops)
        store(pages, first + x, hops)
        index[level, strip, x] = first + x

"""Updating layers after a few edges changed, at a cost that follows what the change touches.

This is the two-phase scheme of Ramalingam and Reps, for a page of destinations at a time:
forget each hop count that lost its last support, then let lower counts spread.
"""

from collections.abc import Iterator

import numpy as np

from topology.paths.changes import Changes
from topology.paths.graph import Graph
from topology.paths.kernels import Array, inner, kernel, signed, spread, unsigned
from topology.paths.layers import PAGES_A_CLAIM, Layers
from topology.paths.vector import Mask, above, choose, claim, least, load, plus_one, splat, store


def repaired(old: Layers, graph: Graph, changes: Changes) -> Layers | None:
    """Return the layers of ``graph``, or None if the pool is full or a route grew too long."""
    pool, n = old.pool, graph.n
    edges = (*graph.leaving[:3], *graph.entering[:3], changes.removed, changes.added)
    index = np.empty((graph.d, *old.index.shape[1:]), old.index.dtype)
    failures = []

    def worker(levels: Iterator[int]) -> None:
        queue = np.empty(1 << n.bit_length(), np.int32)
        scratch = (np.zeros(n, np.uint64), queue, np.empty(n, np.int32))
        for level in levels:
            was = changes.old_levels[level]
            index[level] = old.index[was] if was < old.graph.d else old.edgeless_index()
            if not _repair(*edges, *scratch, *pool, level, index[level]):
                failures.append(level)
                return

    # The widest levels have the fewest detours, and so the most to mend: they go first.
    spread(worker, range(graph.d)[::-1], 4 * index.size)
    return None if failures else Layers(graph, pool, index)


@kernel
def _repair(
    out_starts: Array,
    heads: Array,
    out_levels: Array,
    in_starts: Array,
    tails: Array,
    in_levels: Array,
    removed: Array,
    added: Array,
    marks: Array,
    queue: Array,
    copied: Array,
    pages: Array,
    claimed: Array,
    level: int,
    index: Array,
) -> bool:
    """Mend the ``index`` of one level, copying each page before its first change.

    A finite count is *supported* while some edge leads to a smaller one. ``marks[x]`` has the
    lanes in which x may have lost that, and is not zero exactly while x is in the ring ``queue``.
    """
    shared, ring = claimed[0], len(queue) - 1
    free = signed(-1)
    far, longest = splat(pages, -1), splat(pages, -3)
    for strip in range(len(index)):
        page = index[strip]
        front = back = copies = signed(0)

        for i in range(len(removed)):
            if removed[i, 2] >= level:
                x, y = unsigned(removed[i, 0]), unsigned(removed[i, 1])
                hops = load(pages, page[x])
                leaning = above(hops, load(pages, page[y])) & above(far, hops)
                back = _enqueue(marks, queue, back, x, leaning)
        while front < back:
            x = unsigned(queue[unsigned(front & ring)])
            front += 1
            lost, marks[x] = marks[x], 0
            hops = load(pages, page[x])
            for slot in _slots(out_starts, x):
                if out_levels[slot] < level or not lost:
                    break
                lost &= ~above(hops, load(pages, page[unsigned(heads[slot])]))
            if not lost:
                continue
            if page[x] < shared:
                page[x] = free = _next_page(free, claimed)
                if free >= len(pages):
                    return False
                copied[copies] = x
                copies += 1
            store(pages, page[x], choose(lost, far, hops))
            for slot in _slots(in_starts, x):
                if in_levels[slot] < level:
                    break
                theirs = load(pages, page[unsigned(tails[slot])])
                leaning = lost & above(theirs, hops) & above(far, theirs)
                back = _enqueue(marks, queue, back, unsigned(tails[slot]), leaning)

        for i in range(copies):
            x = unsigned(copied[i])
            hops = old = load(pages, page[x])
            for slot in _slots(out_starts, x):
                if out_levels[slot] < level:
                    break
                hops = least(hops, plus_one(load(pages, page[unsigned(heads[slot])])))
            store(pages, page[x], hops)
            back = _enqueue(marks, queue, back, x, above(old, hops))
        for i in range(len(added)):
            if added[i, 2] >= level:
                x, y = unsigned(added[i, 0]), unsigned(added[i, 1])
                gains = above(load(pages, page[x]), plus_one(load(pages, page[y])))
                back = _enqueue(marks, queue, back, y, gains)
        while front < back:
            y = unsigned(queue[unsigned(front & ring)])
            front += 1
            marks[y] = 0
            hops = load(pages, page[y])
            if above(hops, longest) & above(far, hops):
                return False
            offer = plus_one(hops)
            for slot in _slots(in_starts, y):
                if in_levels[slot] < level:
                    break
                x = unsigned(tails[slot])
                hops = load(pages, page[x])
                gains = above(hops, offer)
                if gains:
                    if page[x] < shared:
                        page[x] = free = _next_page(free, claimed)
                        if free >= len(pages):
                            return False
                    store(pages, page[x], least(hops, offer))
                    back = _enqueue(marks, queue, back, x, gains)
    return True


@inner
def _slots(starts: Array, node: int) -> range:
    return range(unsigned(starts[node]), unsigned(starts[node + unsigned(1)]))


@inner
def _next_page(last: int, claimed: Array) -> int:
    """Threads claim whole aligned runs of pages, so that they seldom meet at the counter."""
    return last + 1 if (last + 1) % PAGES_A_CLAIM else claim(claimed, PAGES_A_CLAIM)


@inner
def _enqueue(marks: Array, queue: Array, back: int, node: int, lanes: Mask) -> int:
    """Mark ``lanes`` of the node, and queue it unless it waits already. Return the queue's end."""
    if lanes:
        if not marks[node]:
            queue[unsigned(back & (len(queue) - 1))] = node
            back += 1
        marks[node] |= lanes
    return back

"""Updating layers after a few edges changed, at a cost that follows what the change touches.

This is the two-phase scheme of Ramalingam and Reps, for a page of destinations at a time:
raise or forget each hop count that lost its last support, then let lower counts spread.
"""

from collections.abc import Iterator

import numpy as np

from topology.paths.changes import Changes
from topology.paths.graph import Graph
from topology.paths.kernels import Array, inner, kernel, signed, slots, unsigned
from topology.paths.layers import LEAF, PAGES_A_CLAIM, Layers, page_of
from topology.paths.threads import spread
from topology.paths.vector import (
    Mask,
    Vector,
    above,
    choose,
    claim,
    least,
    load,
    plus_one,
    prefetch,
    splat,
    store,
)

_RAISES = 1
"""How often a node's counts are raised before those that lose their support are forgotten."""


def repaired(old: Layers, graph: Graph, changes: Changes) -> Layers | None:
    """Return the layers of ``graph``, or None if the pool is full or a route grew too long."""
    pool, n = old.pool, graph.n
    edges = (*graph.leaving[:3], *graph.entering[:3], changes.removed, changes.added)
    index = old.index_of(changes.old_levels)
    taken = np.zeros(1, np.int64)
    failures = []

    def worker(_: Iterator[int]) -> None:
        queue = np.empty(1 << n.bit_length(), np.int32)
        scratch = (np.zeros(n, np.uint64), queue, np.empty(n, np.int32), np.empty(n, np.int32))
        if not _repair(*edges, *scratch, *pool, old.leaves, index, taken):
            failures.append(True)

    # Threads take strips from one counter inside the kernel, so that they never wait for the GIL.
    spread(worker, range(graph.d * index.shape[1]), 4 * LEAF * index.size)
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
    losses: Array,
    pages: Array,
    claimed: Array,
    leaves: Array,
    index: Array,
    taken: Array,
) -> bool:
    """Mend each level and strip of ``index`` that is not ``taken``. A shared page is copied first.

    A finite count is *supported* while some edge leads to a smaller one. ``marks[x]`` has the
    lanes in which x may have lost that, and is not zero exactly while x is in the ring ``queue``.
    ``losses[x]`` counts how often a ``copied`` node has lost it.
    """
    shared, ring = claimed[0], len(queue) - 1
    free = signed(-1)
    far, longest = splat(pages, -1), splat(pages, -3)
    levels, strips, _ = index.shape
    entering = in_starts, tails, in_levels
    # The widest levels have the fewest detours, and so the most to mend: they go first.
    coming = levels * strips - 1 - claim(taken, 1)
    while coming >= 0:
        job, coming = coming, levels * strips - 1 - claim(taken, 1)
        level = job // strips
        own = index[level, job % strips]
        table = pages, leaves, own
        # The coming job is this thread's too, so no other changes its index meanwhile.
        ahead = pages, leaves, index[max(0, coming) // strips, max(0, coming) % strips]
        front = back = copies = signed(0)

        for i in range(len(removed)):
            if removed[i, 2] >= level:
                x, y = unsigned(removed[i, 0]), unsigned(removed[i, 1])
                _fetch_around(ahead, entering, x, level)
                back = _enqueue(marks, queue, back, x, above(_read(table, x), _read(table, y)))
        while front < back:
            x = unsigned(queue[unsigned(front & ring)])
            front += 1
            if front + 1 < back:
                _fetch_around(table, entering, unsigned(queue[unsigned((front + 1) & ring)]), level)
            hops, nearest = _read(table, x), far
            lost, marks[x] = marks[x] & above(far, hops), 0
            for slot in slots(out_starts, x):
                if out_levels[slot] < level or not lost:
                    break
                nearest = least(nearest, _read(table, unsigned(heads[slot])))
                lost &= ~above(hops, nearest)
            if not lost:
                continue
            page = page_of(leaves, own, x)
            if page < shared:
                page = free = _new_page(leaves, own, x, shared, free, claimed)
                if free >= len(pages):
                    return False
                copied[copies], losses[x] = x, 0
                copies += 1
            # Most counts rise by one, once. Those that lean on each other would rise for ever.
            raised = plus_one(nearest)
            losses[x] += 1
            if losses[x] > _RAISES or lost & above(raised, longest) & above(far, nearest):
                losses[x], raised = _RAISES + 1, far
            store(pages, page, choose(lost, raised, hops))
            for slot in slots(in_starts, x):
                if in_levels[slot] < level:
                    break
                leaning = lost & above(_read(table, unsigned(tails[slot])), hops)
                back = _enqueue(marks, queue, back, unsigned(tails[slot]), leaning)

        for i in range(copies):
            x = unsigned(copied[i])
            if losses[x] <= _RAISES:
                continue
            hops = old = _read(table, x)
            for slot in slots(out_starts, x):
                if out_levels[slot] < level:
                    break
                hops = least(hops, plus_one(_read(table, unsigned(heads[slot]))))
            store(pages, page_of(leaves, own, x), hops)
            back = _enqueue(marks, queue, back, x, above(old, hops))
        for i in range(len(added)):
            if added[i, 2] >= level:
                x, y = unsigned(added[i, 0]), unsigned(added[i, 1])
                gains = above(_read(table, x), plus_one(_read(table, y)))
                back = _enqueue(marks, queue, back, y, gains)
        while front < back:
            y = unsigned(queue[unsigned(front & ring)])
            front += 1
            if front + 1 < back:
                _fetch_around(table, entering, unsigned(queue[unsigned((front + 1) & ring)]), level)
            marks[y] = 0
            hops = _read(table, y)
            if above(hops, longest) & above(far, hops):
                return False
            offer = plus_one(hops)
            for slot in slots(in_starts, y):
                if in_levels[slot] < level:
                    break
                x = unsigned(tails[slot])
                page = page_of(leaves, own, x)
                hops = load(pages, page)
                gains = above(hops, offer)
                if gains:
                    if page < shared:
                        page = free = _new_page(leaves, own, x, shared, free, claimed)
                        if free >= len(pages):
                            return False
                    store(pages, page, least(hops, offer))
                    back = _enqueue(marks, queue, back, x, gains)
    return True


@inner
def _read(table: tuple[Array, Array, Array], node: int) -> Vector:
    pages, leaves, index = table
    return load(pages, page_of(leaves, index, node))


@inner
def _fetch_around(
    table: tuple[Array, Array, Array], entering: tuple[Array, Array, Array], node: int, level: int
) -> None:
    """Ask early for the pages that mending a node reads: waiting for memory is most of the time."""
    (pages, leaves, index), (starts, tails, levels) = table, entering
    prefetch(pages, page_of(leaves, index, node))
    for slot in slots(starts, node):
        if levels[slot] < level:
            break
        prefetch(pages, page_of(leaves, index, unsigned(tails[slot])))


@inner
def _new_page(
    leaves: Array, index: Array, node: int, shared: int, last: int, claimed: Array
) -> int:
    """Give the node a new page, in a leaf of this table's own. Return it, even if past the pool."""
    group = node // unsigned(LEAF)
    if index[group] < shared:
        last = _next_page(last, claimed)
        if last >= len(leaves):
            return last
        store(leaves, last, load(leaves, index[group]))
        index[group] = last
    last = _next_page(last, claimed)
    leaves[index[group], node % unsigned(LEAF)] = last - signed(node)
    return last


@inner
def _next_page(last: int, claimed: Array) -> int:
    """Threads claim whole aligned runs of pages, so that they seldom meet at the counter."""
    return last + 1 if (last + 1) % PAGES_A_CLAIM else claim(claimed, PAGES_A_CLAIM)


@inner
def _enqueue(marks: Array, queue: Array, back: int, node: int, lanes: Mask) -> int:
    """Mark ``lanes`` of the node, and queue it unless it waits already. Return the queue's end.

    A branch here would be unpredictable. The ring has a place to spare for the idle write.
    """
    waiting = marks[node]
    queue[unsigned(back & (len(queue) - 1))], marks[node] = node, waiting | lanes
    return back + ((lanes != 0) & (waiting == 0))  # type: ignore[no-any-return]

"""Updating layers after a few edges changed, at a cost that follows what the change touches.

This is the two-phase scheme of Ramalingam and Reps, for a page of destinations at a time:
forget each hop count that lost its last support, then let lower counts spread.
"""

import threading

import numpy as np

from topology.paths.changes import Changes
from topology.paths.graph import Graph
from topology.paths.kernels import Array, inner, kernel
from topology.paths.layers import Layers, Pool
from topology.paths.vector import Mask, above, choose, least, load, plus_one, splat, store

_appending = threading.Lock()


def repaired(old: Layers, graph: Graph, changes: Changes) -> Layers | None:
    """Return the layers of ``graph``, or None if the pool is full or a route grew too long."""
    pool, n = old.pool, graph.n
    edges = (*graph.leaving[:3], *graph.entering[:3], changes.removed, changes.added)
    scratch = (
        np.zeros(n, np.uint64),
        np.empty(1 << n.bit_length(), np.int32),
        np.empty(n, np.int32),
    )
    with _appending:
        index = _starting_index(old, changes.old_levels)
        if index is None:
            return None
        used = _repair(*edges, *scratch, pool.pages, pool.used, index)
        if used < 0:
            return None
        pool.used = used
    return Layers(graph, pool, index)


def _starting_index(old: Layers, old_levels: list[int]) -> Array | None:
    """Return the index of the old graph's table at the new graph's capacities."""
    index = old.index
    if old_levels and old_levels[-1] == len(index):
        edgeless = _edgeless_layer(old.pool, *index.shape[1:])
        if edgeless is None:
            return None
        index = np.concatenate([index, edgeless[None]], dtype=index.dtype)
    return index.take(old_levels, axis=0)


def _edgeless_layer(pool: Pool, strips: int, n: int) -> Array | None:
    """Return the index of a layer in which each node reaches only itself."""
    first, lanes = pool.used, pool.pages.shape[1]
    if first + lanes + 1 > len(pool.pages):
        return None
    pool.used += lanes + 1
    pool.pages[first : pool.used] = np.iinfo(pool.pages.dtype).max
    np.fill_diagonal(pool.pages[first : first + lanes], 0)
    layer, nodes = np.full((strips, n), first + lanes), np.arange(n)
    layer[nodes // lanes, nodes] = first + nodes % lanes
    return layer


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
    used: int,
    index: Array,
) -> int:
    """Mend ``index``, writing changed pages from ``used`` on. Return the new ``used``, or -1.

    A finite count is *supported* while some edge leads to a smaller one. ``marks[x]`` has the
    lanes in which x may have lost that, and is not zero exactly while x is in the ring ``queue``.
    """
    shared, ring = used, len(queue) - 1
    far, longest = splat(pages, -1), splat(pages, -3)
    for level in range(index.shape[0]):
        for strip in range(index.shape[1]):
            page = index[level, strip]
            front = back = copies = 0

            for i in range(len(removed)):
                if removed[i, 2] >= level:
                    x, y = removed[i, 0], removed[i, 1]
                    hops = load(pages, page[x])
                    leaning = above(hops, load(pages, page[y])) & above(far, hops)
                    back = _enqueue(marks, queue, back, x, leaning)
            while front < back:
                x = queue[front & ring]
                front += 1
                lost, marks[x] = marks[x], 0
                hops = load(pages, page[x])
                for slot in range(out_starts[x], out_starts[x + 1]):
                    if out_levels[slot] < level or not lost:
                        break
                    lost &= ~above(hops, load(pages, page[heads[slot]]))
                if not lost:
                    continue
                if page[x] < shared:
                    if used == len(pages):
                        return -1
                    page[x], copied[copies] = used, x
                    used, copies = used + 1, copies + 1
                store(pages, page[x], choose(lost, far, hops))
                for slot in range(in_starts[x], in_starts[x + 1]):
                    if in_levels[slot] < level:
                        break
                    theirs = load(pages, page[tails[slot]])
                    leaning = lost & above(theirs, hops) & above(far, theirs)
                    back = _enqueue(marks, queue, back, tails[slot], leaning)

            for i in range(copies):
                x = copied[i]
                hops = old = load(pages, page[x])
                for slot in range(out_starts[x], out_starts[x + 1]):
                    if out_levels[slot] < level:
                        break
                    hops = least(hops, plus_one(load(pages, page[heads[slot]])))
                store(pages, page[x], hops)
                back = _enqueue(marks, queue, back, x, above(old, hops))
            for i in range(len(added)):
                if added[i, 2] >= level:
                    x, y = added[i, 0], added[i, 1]
                    gains = above(load(pages, page[x]), plus_one(load(pages, page[y])))
                    back = _enqueue(marks, queue, back, y, gains)
            while front < back:
                y = queue[front & ring]
                front += 1
                marks[y] = 0
                hops = load(pages, page[y])
                if above(hops, longest) & above(far, hops):
                    return -1
                offer = plus_one(hops)
                for slot in range(in_starts[y], in_starts[y + 1]):
                    if in_levels[slot] < level:
                        break
                    x = tails[slot]
                    hops = load(pages, page[x])
                    gains = above(hops, offer)
                    if gains:
                        if page[x] < shared:
                            if used == len(pages):
                                return -1
                            page[x] = used
                            used += 1
                        store(pages, page[x], least(hops, offer))
                        back = _enqueue(marks, queue, back, x, gains)
    return used


@inner
def _enqueue(marks: Array, queue: Array, back: int, node: int, lanes: Mask) -> int:
    """Mark ``lanes`` of the node, and queue it unless it waits already. Return the queue's end."""
    queue[back & (len(queue) - 1)] = node
    back += (marks[node] == 0) & (lanes != 0)
    marks[node] |= lanes
    return back

"""Sparse (max,min) products, one per hop, for a vector of destinations at a time.

This is the acceleration phase of Algorithm 3 run to its end, multiplying only the rows that the
last product changed. It takes O(h m n / 32) steps at most, however many capacities there are.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from topology.paths.column import NO_SUCCESSORS, Column
from topology.paths.graph import Graph
from topology.paths.kernels import Array, kernel, signed, unsigned
from topology.paths.vector import (
    above,
    choose,
    least,
    load,
    lowest_bit,
    most,
    plus_one,
    splat,
    store,
    vectors,
)

LANES = 32


def search(
    graph: Graph, batches: Iterator[Sequence[int]], wide: bool = False
) -> Iterator[tuple[int, Column]]:
    """Yield the column of each destination: of 16-bit entries, unless ``wide`` or too narrow."""
    n = graph.n
    dtype = np.uint32 if wide or max(n, graph.d + 1) >= 2**16 else np.uint16
    width, offer, counts = (vectors(n, dtype) for _ in range(3))
    lanes = width.shape[1]
    touched, stamps = np.empty((2, n + 1), np.uint32)
    cursors = np.empty((n, lanes), np.uint32)
    log, widths = np.empty((0, 3), np.uint32), vectors(0, dtype)
    lengths, levels = np.empty((2, 0), dtype)
    scratch = (width, offer, counts, touched, stamps)
    for batch in batches:
        for first in range(0, len(batch), lanes):
            roots = np.array(batch[first : first + lanes], np.int32)
            while (
                size := _multiply(*graph.entering[:3], graph.d, roots, *scratch, log, widths)
            ) < 0:
                room = max(64 * n, 4 * len(log))
                log, widths = np.empty((room, 3), np.uint32), vectors(room, dtype)
            starts = np.empty((len(roots), n + 1), np.int32)
            offsets = np.empty(len(roots) + 1, np.int64)
            _lay_out(counts, starts, offsets, cursors)
            if len(lengths) < offsets[-1]:
                lengths, levels = np.empty((2, 2 * offsets[-1]), dtype)
            _scatter(log[:size], widths, cursors, lengths, levels)
            bounds = offsets.tolist()
            for lane, root in enumerate(roots.tolist()):
                own = slice(bounds[lane], bounds[lane + 1])
                # Each column owns its memory, so that an update can keep one and free the next.
                owned = starts[lane].copy(), lengths[own].copy(), levels[own].copy()
                yield root, Column(*owned, NO_SUCCESSORS)


@kernel
def _multiply(
    starts: Array,
    tails: Array,
    levels: Array,
    d: int,
    roots: Array,
    width: Array,
    offer: Array,
    counts: Array,
    touched: Array,
    stamps: Array,
    log: Array,
    widths: Array,
) -> int:
    """Log every (node, hops, lanes that widened) with the node's widths. Return how many, or -1.

    After h products, ``width[x]`` is in each lane one more than the level of the widest path
    of at most h hops from x to that lane's root, and 0 if there is none. The rows that the last
    product changed are the end of the log, from ``done`` on.
    """
    n = len(width)
    if len(log) < len(roots):
        return -1
    zero = splat(width, 0)
    for x in range(n):
        store(width, x, zero)
        store(offer, x, zero)
        store(counts, x, zero)
        stamps[x] = 0
    for lane in range(len(roots)):
        x = roots[lane]
        width[x, lane], counts[x, lane] = d + 1, 1
        log[lane, 0], log[lane, 1], log[lane, 2] = x, 0, 1 << lane
        store(widths, lane, load(width, x))

    done, size, hops = 0, len(roots), 0
    while done < size:
        hops += 1
        count = 0
        for i in range(done, size):
            y, theirs = log[i, 0], load(widths, i)
            for slot in range(unsigned(starts[y]), unsigned(starts[y + 1])):
                x = unsigned(tails[slot])
                store(offer, x, most(load(offer, x), least(theirs, splat(width, levels[slot] + 1))))
                touched[unsigned(count)] = x
                count += stamps[x] != hops
                stamps[x] = hops
        done = size
        if size + count >= len(log):
            return -1
        for i in range(count):
            x = touched[i]
            old = load(width, x)
            new = most(old, load(offer, x))
            wider = above(new, old)
            store(width, x, new)
            store(counts, x, choose(wider, plus_one(load(counts, x)), load(counts, x)))
            row = unsigned(size)
            log[row, 0], log[row, 1], log[row, 2] = x, hops, wider
            store(widths, size, new)
            size += wider != 0
    return size


@kernel
def _lay_out(counts: Array, starts: Array, offsets: Array, cursors: Array) -> None:
    """Place the columns one after another, and each node's entries within them."""
    n = len(counts)
    offsets[0] = 0
    for lane in range(len(starts)):
        total = 0
        for x in range(n):
            starts[lane, x], cursors[x, lane] = total, offsets[lane] + total
            total += counts[x, lane]
        starts[lane, n], offsets[lane + 1] = total, offsets[lane] + total


@kernel
def _scatter(log: Array, widths: Array, cursors: Array, lengths: Array, levels: Array) -> None:
    for i in range(len(log)):
        x, hops, lanes = log[i, 0], log[i, 1], signed(log[i, 2])
        while lanes:
            lane = unsigned(lowest_bit(lanes))
            lanes &= lanes - 1
            entry = cursors[x, lane]
            cursors[x, lane] = entry + 1
            lengths[entry], levels[entry] = hops, widths[i, lane] - 1

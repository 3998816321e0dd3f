"""Columns from (max,min) products: the form for a table whose strips would be mostly repeats."""

from collections.abc import Iterator, Sequence

import numpy as np

from topology.paths.column import NO_SUCCESSORS, Column
from topology.paths.graph import Graph
from topology.paths.kernels import Array, kernel, signed, unsigned
from topology.paths.products import Edges, Products
from topology.paths.vector import choose, load, lowest_bit, plus_one, store, vectors


def search(
    graph: Graph, batches: Iterator[Sequence[int]], wide: bool = False
) -> Iterator[tuple[int, Column]]:
    """Yield the column of each destination: of 16-bit entries, unless ``wide`` or too narrow."""
    n = graph.n
    dtype = np.uint32 if wide or max(n, graph.d + 1) >= 2**16 else np.uint16
    products = Products(Edges.of(graph, np.arange(1, graph.d + 1, dtype=dtype)), graph.d + 1)
    counts = vectors(n, dtype)
    lanes = counts.shape[1]
    cursors = np.empty((n, lanes), np.uint32)
    lengths, levels = np.empty((2, 0), dtype)
    for batch in batches:
        for first in range(0, len(batch), lanes):
            roots = batch[first : first + lanes]
            log = products.towards(roots)
            starts = np.empty((len(roots), n + 1), np.int32)
            offsets = np.empty(len(roots) + 1, np.int64)
            counts.fill(0)
            _lay_out(log.notes, counts, starts, offsets, cursors)
            if len(lengths) < offsets[-1]:
                lengths, levels = np.empty((2, 2 * offsets[-1]), dtype)
            _scatter(*log, cursors, lengths, levels)
            bounds = offsets.tolist()
            for lane, root in enumerate(roots):
                own = slice(bounds[lane], bounds[lane + 1])
                # Each column owns its memory, so that an update can keep one and free the next.
                owned = starts[lane].copy(), lengths[own].copy(), levels[own].copy()
                yield root, Column(*owned, NO_SUCCESSORS)


@kernel
def _lay_out(notes: Array, counts: Array, starts: Array, offsets: Array, cursors: Array) -> None:
    """Place the columns one after another, and each node's entries within them."""
    n = len(counts)
    for i in range(len(notes)):
        count = load(counts, notes[i, 0])
        store(counts, notes[i, 0], choose(notes[i, 2], plus_one(count), count))
    offsets[0] = 0
    for lane in range(len(starts)):
        total = 0
        for x in range(n):
            starts[lane, x], cursors[x, lane] = total, offsets[lane] + total
            total += counts[x, lane]
        starts[lane, n], offsets[lane + 1] = total, offsets[lane] + total


@kernel
def _scatter(notes: Array, rows: Array, cursors: Array, lengths: Array, levels: Array) -> None:
    for i in range(len(notes)):
        x, hops, lanes = notes[i, 0], notes[i, 1], signed(notes[i, 2])
        while lanes:
            lane = unsigned(lowest_bit(lanes))
            lanes &= lanes - 1
            entry = cursors[x, lane]
            cursors[x, lane] = entry + 1
            lengths[entry], levels[entry] = hops, rows[i, lane] - 1

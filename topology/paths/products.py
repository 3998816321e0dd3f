"""(max,min) products, one per hop, for a vector of destinations at a time.

This is the acceleration phase of Algorithm 3 run to its end. It takes O(h m n / 32) steps at most,
however many capacities there are.

A *width* stands for a capacity: any number from 1 up will do, if a greater capacity has a greater
one. After h products, a node's *row* has in each lane the width of its widest path of at most h
hops to that lane's root, and 0 if there is none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from topology.paths.graph import Graph
from topology.paths.kernels import Array, kernel, slots, unsigned
from topology.paths.vector import above, least, load, most, splat, store, vectors

LANES = 32
"""How many 16-bit widths a vector holds."""

_DENSE = 4
"""Once one row in so many has changed, a product visits every edge, which is quicker per edge."""


class Edges(NamedTuple):
    """The leaving and the entering edges, as in ``Adjacency``, with widths in place of levels."""

    out_starts: Array
    heads: Array
    out_widths: Array
    in_starts: Array
    tails: Array
    in_widths: Array

    @classmethod
    def of(cls, graph: Graph, widths: Array) -> "Edges":
        """``widths`` is by level."""
        out, into = graph.leaving, graph.entering
        return cls(*out[:2], widths.take(out.levels), *into[:2], widths.take(into.levels))


class Log(NamedTuple):
    """Each row that a product changed. Those of one node are in the order of their hops."""

    notes: Array
    """For each row: its node, its hops, and the mask of the lanes that widened."""
    rows: Array

    @classmethod
    def empty(cls, room: int, dtype: type) -> "Log":
        return cls(np.empty((room, 3), np.uint32), vectors(room, dtype))

    def first(self, size: int) -> "Log":
        return Log(self.notes[:size], self.rows[:size])


class Products:
    """One thread's room to multiply in. ``top`` is the width of the empty path."""

    def __init__(self, edges: Edges, top: int) -> None:
        n, self._dtype = len(edges.out_starts) - 1, edges.out_widths.dtype.type
        # In this order the processor predicts where each node's loop over its edges ends.
        degrees = np.minimum(np.diff(edges.out_starts), 255).astype(np.uint8)
        self._graph = (*edges, np.argsort(degrees, kind="stable").astype(np.uint32), top)
        touched, stamps = np.empty((2, n + 1), np.uint32)
        self._scratch = vectors(n, self._dtype), vectors(n, self._dtype), touched, stamps
        self._log = Log.empty(16 * n, self._dtype)

    def towards(self, roots: Sequence[int]) -> Log:
        """Return the log for at most a vector of roots. The next call overwrites it."""
        lanes = np.array(roots, np.int32)
        while (size := _multiply(*self._graph, lanes, *self._scratch, *self._log)) < 0:
            self._log = Log.empty(4 * len(self._log.rows), self._dtype)
        return self._log.first(size)


@kernel
def _multiply(
    out_starts: Array,
    heads: Array,
    out_widths: Array,
    in_starts: Array,
    tails: Array,
    in_widths: Array,
    by_degree: Array,
    top: int,
    roots: Array,
    width: Array,
    offer: Array,
    touched: Array,
    stamps: Array,
    notes: Array,
    rows: Array,
) -> int:
    """Fill the log and return its size, or -1 if it needs more room.

    ``width[x]`` is the node's row, and ``offer[x]`` gathers the next. The rows that the last
    product changed are the end of the log, from ``done`` on.
    """
    n = len(width)
    zero = splat(width, 0)
    for x in range(n):
        store(width, x, zero)
        store(offer, x, zero)
        stamps[x] = 0
    for lane in range(len(roots)):
        x = roots[lane]
        width[x, lane] = top
        notes[lane, 0], notes[lane, 1], notes[lane, 2] = x, 0, 1 << lane
        store(rows, lane, load(width, x))

    done, size, hops = 0, len(roots), 0
    while done < size:
        hops += 1
        if size + n > len(rows):
            return -1
        count = 0
        if _DENSE * (size - done) > n:
            for i in range(n):
                x = by_degree[i]
                old = new = load(width, x)
                for slot in slots(out_starts, unsigned(x)):
                    theirs = load(width, unsigned(heads[slot]))
                    new = most(new, least(theirs, splat(width, out_widths[slot])))
                store(offer, x, new)
                touched[unsigned(count)] = x
                count += above(new, old) != 0
        else:
            for i in range(done, size):
                theirs = load(rows, i)
                for slot in slots(in_starts, unsigned(notes[unsigned(i), 0])):
                    y = unsigned(tails[slot])
                    through = least(theirs, splat(width, in_widths[slot]))
                    store(offer, y, most(load(offer, y), through))
                    touched[unsigned(count)] = y
                    count += stamps[y] != hops
                    stamps[y] = hops
        done = size
        for i in range(count):
            x, row = touched[i], unsigned(size)
            old = load(width, x)
            new = most(old, load(offer, x))
            wider = above(new, old)
            store(width, x, new)
            store(rows, row, new)
            notes[row, 0], notes[row, 1], notes[row, 2] = x, hops, wider
            size += wider != 0
    return size

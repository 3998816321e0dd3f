"""The frontiers between one node, the *root*, and all others, as lists of entries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from topology.paths.graph import Adjacency
from topology.paths.kernels import Array, inner, kernel, lookup, signed

NO_SUCCESSORS = np.empty(0, np.int32)


class Column(NamedTuple):
    """Node x has entries ``starts[x]:starts[x + 1]``, rising in both length and level.

    The root has one entry, of length 0 and level d.
    """

    starts: Array
    lengths: Array
    levels: Array
    successors: Array
    """The next node towards the root. Empty if the method kept none: lengths then tell."""

    @property
    def nbytes(self) -> int:
        return (
            self.starts.nbytes + self.lengths.nbytes + self.levels.nbytes + self.successors.nbytes
        )

    def frontier(self, node: int) -> list[tuple[float, int]]:
        start, stop = self.starts[node : node + 2].tolist()
        lengths, levels = self.lengths[start:stop].tolist(), self.levels[start:stop].tolist()
        return list(zip(lengths, levels, strict=True))

    def path(
        self, towards: Adjacency, costs: Array, node: int, level: int
    ) -> tuple[int, list[int]] | None:
        """Return the level and edges of the shortest path from ``node`` at ``level`` or above."""
        edges = np.empty(len(self.starts), np.int32)
        hops, level = _walk(*self, *towards, costs, node, level, edges)
        return None if hops < 0 else (level, edges[:hops].tolist())

    def tree(self, level: int) -> tuple[list[int], list[int]]:
        """Return the nodes in reach at ``level``, and their successors."""
        entries = np.flatnonzero(self.levels >= level)
        owners = np.searchsorted(self.starts, entries, side="right") - 1
        nodes, first = np.unique(owners, return_index=True)
        return nodes.tolist(), self.successors[entries[first]].tolist()


def collect(n: int, dtype: type[np.generic], search: Callable[[Array, Array], int]) -> Column:
    """Return the column of the entries that ``search`` logs, each node's in rising order.

    ``search`` fills rows of (node, level, successor) and their lengths, and returns how many,
    or -1 to be run again with more room.
    """
    room = 16 * n
    while True:
        log, lengths = np.empty((room, 3), np.int32), np.empty(room, dtype)
        if (size := search(log, lengths)) >= 0:
            break
        room *= 4
    return grouped(n, log[:size], lengths[:size])


def grouped(n: int, log: Array, lengths: Array) -> Column:
    """Sort rows of (node, level, successor) and their lengths by node, keeping their order."""
    starts = np.zeros(n + 2, np.int32 if len(log) < 2**31 else np.int64)
    column = Column(starts, np.empty_like(lengths), *np.empty((2, len(log)), np.int32))
    _group(log, lengths, *column)
    return column._replace(starts=starts[:-1])


@kernel
def _group(
    log: Array, logged: Array, starts: Array, lengths: Array, levels: Array, successors: Array
) -> None:
    for i in range(len(log)):
        starts[log[i, 0] + 2] += 1
    for i in range(len(starts) - 1):
        starts[i + 1] += starts[i]
    for i in range(len(log)):
        entry = starts[log[i, 0] + 1]
        starts[log[i, 0] + 1] += 1
        lengths[entry], levels[entry], successors[entry] = logged[i], log[i, 1], log[i, 2]


@inner
def first_entry(starts: Array, levels: Array, node: int, level: int) -> int:
    """Return the node's shortest entry at ``level`` or above, or -1."""
    low, high = signed(starts[node]), signed(starts[node + 1])
    while low < high:
        middle = (low + high) >> 1
        if levels[middle] < level:
            low = middle + 1
        else:
            high = middle
    return low if low < starts[node + 1] else -1


@inner
def first_step(
    column: tuple[Array, Array, Array, Array],
    towards: tuple[Array, Array, Array, Array],
    costs: Array,
    node: int,
    entry: int,
) -> tuple[int, int]:
    """Return the slot by which the entry's path leaves ``node`` and the entry it goes on with.

    Both are -1 if there is no such edge, which means that the column is another graph's.
    """
    starts, lengths, levels, successors = column
    slots, others, slot_levels, edges = towards
    for slot in range(slots[node], slots[node + 1]):
        if slot_levels[slot] < levels[entry]:
            break
        if len(successors) and others[slot] != successors[entry]:
            continue
        rest = first_entry(starts, levels, signed(others[slot]), signed(levels[entry]))
        if rest >= 0 and lengths[rest] + costs[edges[slot]] == lengths[entry]:
            return slot, rest
    return -1, -1


@lookup
def _walk(
    starts: Array,
    lengths: Array,
    levels: Array,
    successors: Array,
    slots: Array,
    others: Array,
    slot_levels: Array,
    edges: Array,
    costs: Array,
    node: int,
    level: int,
    path: Array,
) -> tuple[int, int]:
    column, towards = (starts, lengths, levels, successors), (slots, others, slot_levels, edges)
    entry = first_entry(starts, levels, node, level)
    if entry < 0:
        return -1, -1
    hops, level = 0, levels[entry]
    while lengths[entry] > 0:
        slot, entry = first_step(column, towards, costs, node, entry)
        node, path[hops] = others[slot], edges[slot]
        hops += 1
    return hops, level

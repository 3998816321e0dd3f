"""The adjacency of a graph from that of one whose list of edges is nearly the same."""

from typing import NamedTuple, TypeAlias

import numpy as np

from topology.paths.kernels import Array, inner, lookup, signed, slots, unsigned

EdgeList: TypeAlias = tuple[Array, Array, Array]
"""Tails, heads and levels."""

_MOST_EDITS = 8


class Edits(NamedTuple):
    """How to make one list of edges of another. The edges that stay keep their order."""

    moved: Array
    """Each old edge's index in the new list, or -1."""
    removed: Array
    """Rows of tail, head, level and index in the old list."""
    added: Array
    """Likewise in the new list."""


def edits(old: EdgeList, new: EdgeList) -> Edits | None:
    """Return the edits, or None if it takes more than a few."""
    moved, rows = np.empty(len(old[0]), np.int32), np.empty((2, _MOST_EDITS, 4), np.int32)
    removed, added = _align(*old, *new, moved, rows)
    return None if added < 0 else Edits(moved, rows[0, :removed], rows[1, :added])


@lookup
def _align(
    old_tails: Array,
    old_heads: Array,
    old_levels: Array,
    tails: Array,
    heads: Array,
    levels: Array,
    moved: Array,
    rows: Array,
) -> tuple[int, int]:
    """Wherever the lists part, skip the fewest edges that bring them together again."""
    old, new = (old_tails, old_heads, old_levels), (tails, heads, levels)
    i = j = removed = added = signed(0)
    while i < len(old_tails) or j < len(tails):
        gone = come = signed(0)
        while not _meet(old, i + gone, new, j + come):
            gone, come = (gone - 1, come + 1) if gone else (come + 1, gone)
            if removed + added + gone + come > _MOST_EDITS:
                return -1, -1
        for _ in range(gone):
            _record(rows[0, removed], old, i)
            moved[i] = -1
            removed, i = removed + 1, i + 1
        for _ in range(come):
            _record(rows[1, added], new, j)
            added, j = added + 1, j + 1
        while i < len(old_tails) and _meet(old, i, new, j):
            moved[unsigned(i)] = j
            i, j = i + 1, j + 1
    return removed, added


@inner
def _meet(old: EdgeList, i: int, new: EdgeList, j: int) -> bool:
    """Return whether both lists have the same edge there, or both end there."""
    if i >= len(old[0]) or j >= len(new[0]):
        return i == len(old[0]) and j == len(new[0])
    a, b = unsigned(i), unsigned(j)
    return not (old[0][a] ^ new[0][b]) | (old[1][a] ^ new[1][b]) | (old[2][a] ^ new[2][b])


@inner
def _record(row: Array, edges: EdgeList, i: int) -> None:
    row[0], row[1], row[2], row[3] = edges[0][i], edges[1][i], edges[2][i], i


@lookup
def splice(
    old_starts: Array,
    old_others: Array,
    old_levels: Array,
    old_edges: Array,
    moved: Array,
    removed: Array,
    added: Array,
    end: int,
    starts: Array,
    others: Array,
    levels: Array,
    edges: Array,
) -> None:
    """Fill the new adjacency just as sorting would. ``end`` is 0 to group by tails, 1 by heads."""
    n = len(starts) - 1
    first = shift = signed(0)
    while True:
        # The nodes from first up to x, the next that is edited, only shift.
        x = n
        for i in range(len(removed) + len(added)):
            edited = removed[i, end] if i < len(removed) else added[i - len(removed), end]
            if first <= edited < x:
                x = edited
        for node in range(unsigned(first), unsigned(x + 1)):
            starts[node] = old_starts[node] + shift
        for slot in range(unsigned(old_starts[first]), unsigned(old_starts[x])):
            to = slot + unsigned(shift)
            others[to], levels[to] = old_others[slot], old_levels[slot]
            edges[to] = moved[unsigned(old_edges[slot])]
        if x == n:
            return

        stop = signed(starts[x])
        for slot in slots(old_starts, unsigned(x)):
            edge = moved[old_edges[slot]]
            if edge >= 0:
                others[stop], levels[stop], edges[stop] = old_others[slot], old_levels[slot], edge
                stop += 1
        for i in range(len(added)):
            if added[i, end] == x:
                at, level, edge = stop, added[i, 2], added[i, 3]
                while at > starts[x] and (
                    levels[at - 1] < level or (levels[at - 1] == level and edges[at - 1] > edge)
                ):
                    others[at], levels[at], edges[at] = (
                        others[at - 1],
                        levels[at - 1],
                        edges[at - 1],
                    )
                    at -= 1
                others[at], levels[at], edges[at] = added[i, 1 - end], level, edge
                stop += 1
        first, shift = x + 1, stop - old_starts[x + 1]

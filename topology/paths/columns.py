"""The table as one column of frontiers per destination: the form for any number of capacities."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeAlias

import numpy as np

from topology.paths.changes import Changes
from topology.paths.column import Column, first_entry, first_step
from topology.paths.graph import Graph
from topology.paths.kernels import Array, lookup, signed
from topology.paths.memory import Budget
from topology.paths.products import LANES
from topology.paths.threads import spread

Search: TypeAlias = Callable[[Graph, Iterator[Sequence[int]]], Iterator[tuple[int, Column]]]
"""Given batches of destinations, yields each with its column."""

_MOST_BYTES_AN_ENTRY = 16
_SAMPLE = 8
_SAMPLING_ERROR = 1.25


class Columns:
    """An updated table shares with the old one every column that did not change."""

    def __init__(self, graph: Graph, search: Search, columns: list[Column]) -> None:
        self.graph = graph
        self._search = search
        self._columns = columns
        self._leaving = graph.leaving

    @classmethod
    def fill(cls, graph: Graph, search: Search, budget: Budget) -> Self:
        """Search towards every destination, unless a few of them show that it will not fit."""
        n = graph.n
        budget.require(4 * n * n)
        if n * n * (4 + _MOST_BYTES_AN_ENTRY * min(n, graph.d)) > budget.limit and n > _SAMPLE:
            roots = np.random.default_rng(0).choice(n, _SAMPLE, replace=False).tolist()
            sample = sum(column.nbytes for _, column in search(graph, iter([roots])))
            budget.require(sample / _SAMPLE * n / _SAMPLING_ERROR)
        found = _search_all(graph, search, range(n), budget)
        return cls(graph, search, [found[root] for root in range(n)])

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self._columns)

    def frontier(self, src: int, dst: int) -> list[tuple[float, int]]:
        return self._columns[dst].frontier(src)

    def path(self, src: int, dst: int, level: int) -> tuple[int, list[int]] | None:
        return self._columns[dst].path(self._leaving, self.graph.costs, src, level)

    def entries(self, level: int | None) -> Iterator[tuple[Array, Array]]:
        """Yield what :meth:`Layers.entries` does, for one destination at a time."""
        for starts, lengths, levels, _ in self._columns:
            if level is None:
                chosen = starts[1:] - 1
            else:
                too_narrow = np.concatenate([[0], np.cumsum(levels < level)])
                chosen = starts[:-1] + np.diff(too_narrow[starts])
            exists = (starts[:-1] <= chosen) & (chosen < starts[1:])
            chosen[~exists] = 0
            found = np.where(exists, levels[chosen].astype(np.int32), -1)
            yield lengths[chosen, None], found[:, None]

    def repaired(self, graph: Graph, changes: Changes, budget: Budget) -> "Columns":
        """Return the columns of ``graph``, searching again only for those that no longer hold."""
        renumbered = graph.capacities != self.graph.capacities
        edges = (*graph.leaving, graph.costs, changes.removed, changes.added, changes.added_costs)
        kept: dict[int, Column] = {}
        for root, column in enumerate(self._columns):
            if renumbered:
                levels = np.empty_like(column.levels)
                if not _renumber(column.levels, changes.new_levels, levels):
                    continue
                column = column._replace(levels=levels)
            if _holds(*column, *edges):
                kept[root] = column
        budget.spend(sum(column.nbytes for column in kept.values()))
        stale = [root for root in range(graph.n) if root not in kept]
        kept |= _search_all(graph, self._search, stale, budget)
        return Columns(graph, self._search, [kept[root] for root in range(graph.n)])


def _search_all(
    graph: Graph, search: Search, roots: Sequence[int], budget: Budget
) -> dict[int, Column]:
    found = {}

    def worker(batches: Iterator[Sequence[int]]) -> None:
        for root, column in search(graph, batches):
            budget.spend(column.nbytes)
            found[root] = column

    batches = [roots[first : first + LANES] for first in range(0, len(roots), LANES)]
    spread(worker, batches, len(roots) * (graph.m + 10 * graph.n))
    return found


@lookup
def _renumber(levels: Array, new_levels: Array, renumbered: Array) -> bool:
    """Return whether every entry's capacity still exists, and the type holds its new level."""
    possible = True
    for i in range(len(levels)):
        renumbered[i] = new_levels[levels[i]]
        possible &= (renumbered[i] == new_levels[levels[i]]) & (new_levels[levels[i]] >= 0)
    return possible


@lookup
def _holds(
    starts: Array,
    lengths: Array,
    levels: Array,
    successors: Array,
    slots: Array,
    heads: Array,
    slot_levels: Array,
    edges: Array,
    costs: Array,
    removed: Array,
    added: Array,
    added_costs: Array,
) -> bool:
    """A column is right if every entry has a first step and no edge improves on any entry.

    That was so before the changes, so only the tails of changed edges need looking at.
    """
    column, leaving = (starts, lengths, levels, successors), (slots, heads, slot_levels, edges)
    for i in range(len(removed)):
        tail = signed(removed[i, 0])
        for entry in range(signed(starts[tail]), signed(starts[tail + 1])):
            if lengths[entry] > 0 and first_step(column, leaving, costs, tail, entry)[0] < 0:
                return False
    for i in range(len(added)):
        tail, head = signed(added[i, 0]), added[i, 1]
        for rest in range(starts[head], starts[head + 1]):
            entry = first_entry(
                starts, levels, tail, min(signed(added[i, 2]), signed(levels[rest]))
            )
            if entry < 0 or lengths[rest] + added_costs[i] < lengths[entry]:
                return False
    return True

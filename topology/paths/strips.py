"""The table as strips of rows: the quickest form to fill when there are many capacities.

A row repeats the lanes that did not widen. Where the destinations of a strip lie at very different
distances, most of it is repeats, and the table is kept as columns instead.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from topology.paths import strip
from topology.paths.changes import Changes
from topology.paths.graph import Graph
from topology.paths.kernels import Array
from topology.paths.products import LANES, Edges, Products
from topology.paths.replay import Replay
from topology.paths.strip import Strip
from topology.paths.threads import spread

_TOP = 2**16 - 1
"""The width of the empty path."""
_MOST_WASTE = 2
"""A strip may take so many times the bytes of its columns, unless the table is small anyway."""
_SMALL_TABLE = 2**23
_LEAST_SPARE_ROWS = 256


class Strips:
    """``widths`` gives each level's width.

    They are spaced out, so that a capacity can come or go without changing the others' rows.
    """

    def __init__(self, graph: Graph, widths: list[int], strips: list[Strip]) -> None:
        self.graph = graph
        self.widths = widths
        self.strips = strips
        self._levels = dict(zip(widths, range(len(widths)), strict=True))
        self._leaving = graph.leaving

    def __reduce__(self) -> tuple[Any, ...]:
        return Strips, (self.graph, self.widths, [each.without_spare() for each in self.strips])

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.strips)

    def frontier(self, src: int, dst: int) -> list[tuple[float, int]]:
        return self.strips[dst // LANES].frontier(src, dst % LANES, self._levels)

    def path(self, src: int, dst: int, level: int) -> tuple[int, list[int]] | None:
        found = self.strips[dst // LANES].path(self._leaving, src, dst % LANES, self.widths[level])
        return found and (self._levels[found[0]], found[1])

    def entries(self, level: int | None) -> Iterator[tuple[Array, Array]]:
        """Yield what :meth:`Layers.entries` does, for one strip at a time."""
        levels = np.full(_TOP + 1, -1, np.int32)
        levels[self.widths] = range(len(self.widths))
        for number, each in enumerate(self.strips):
            lanes = len(_roots(self.graph, number))
            lengths, widths = each.entries(None if level is None else self.widths[level])
            yield lengths[:, :lanes], levels[widths[:, :lanes]]


def fill(graph: Graph, limit: float) -> Strips | None:
    """Return the table, or None if it would waste memory or take over ``limit`` bytes."""
    if max(graph.n, graph.d + 1) > _TOP:
        return None
    if 4 * graph.n**2 > limit:  # Columns refuse this at once, before any search takes memory.
        return None
    gap = _TOP // (graph.d + 1)
    widths = [*range(gap, gap * graph.d + 1, gap), _TOP]
    edges = Edges.of(graph, np.array(widths, np.uint16))
    made: dict[int, Strip] = {}

    def worker(numbers: Iterator[int]) -> None:
        maker = _Maker(graph, edges, limit)
        for number in numbers:
            made[number] = maker.make(number)

    with suppress(_UnsuitableError):
        spread(worker, range(_count(graph)), graph.n * (graph.m + 10 * graph.n) / 2)
        return Strips(graph, widths, [made[number] for number in range(len(made))])
    return None


def repaired(old: Strips, graph: Graph, changes: Changes, limit: float) -> Strips | None:
    """Return the table of ``graph`` from ``old``, or None if it has no room for the change."""
    widths = _widths(old, graph, changes)
    if widths is None:
        return None
    edges = Edges.of(graph, np.array(widths, np.uint16))
    tails = np.union1d(changes.removed[:, 0], changes.added[:, 0]).astype(np.uint32)
    strips = old.strips.copy()

    def worker(numbers: Iterator[int]) -> None:
        replay, maker = Replay(edges, tails), _Maker(graph, edges, limit)
        for number in numbers:
            strips[number] = replay.updated(strips[number]) or maker.make(number)

    with suppress(_UnsuitableError):
        spread(worker, range(len(strips)), graph.n * (graph.m + 10 * graph.n) / 16)
        return Strips(graph, widths, strips)
    return None


class _UnsuitableError(Exception):
    """A strip is too large."""


class _Maker:
    """Makes strips anew on one thread. Each may take an equal share of the table's ``limit``."""

    def __init__(self, graph: Graph, edges: Edges, limit: float) -> None:
        self._graph = graph
        self._edges = edges
        self._limit = limit

    @cached_property
    def _products(self) -> Products:
        return Products(self._edges, _TOP)

    def make(self, number: int) -> Strip:
        n, count, roots = self._graph.n, _count(self._graph), _roots(self._graph, number)
        log = self._products.towards(roots)
        size = strip.size(n, len(log.rows))
        entries = int(np.bitwise_count(log.notes[:, 2]).sum())
        as_columns = 4 * LANES * (n + entries / len(roots))
        share = self._limit / count
        if size > min(share, max(_MOST_WASTE * as_columns, _SMALL_TABLE / count)):
            raise _UnsuitableError
        spare = max(len(log.rows) // 4, _LEAST_SPARE_ROWS)
        return strip.from_log(n, log, int(min(spare, (share - size) / strip.size(0, 1))))


def _count(graph: Graph) -> int:
    return -(-graph.n // LANES)


def _roots(graph: Graph, number: int) -> range:
    return range(graph.n)[number * LANES : (number + 1) * LANES]


def _widths(old: Strips, graph: Graph, changes: Changes) -> list[int] | None:
    """Keep each capacity's width and put new ones between. Return None if there is no gap."""
    if graph.capacities == old.graph.capacities:
        return old.widths
    kept = changes.new_levels >= 0
    levels, widths = [-1, *changes.new_levels[kept]], [0, *np.array(old.widths)[kept]]
    spaced = np.interp(np.arange(-1, graph.d + 1), levels, widths).astype(np.int32)
    return spaced[1:].tolist() if np.diff(spaced).all() else None

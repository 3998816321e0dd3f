"""The table as one matrix of hop counts per capacity: the form for few capacities.

The matrices are cut into *pages* of one vector: the hops from one node to a *strip* of
consecutive destinations. A *leaf* is a page that says where 16 consecutive nodes' pages are, and a
table finds its leaves through its own index. So an updated table shares with the old one every
page and leaf that did not change.

A leaf holds each page's number less its node's, modulo 2³². A new strip has its pages in the order
of the nodes, so one leaf serves them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from topology.paths.graph import Graph
from topology.paths.kernels import Array, inner, lookup, signed, unsigned
from topology.paths.vector import BYTES, vectors

PAGES_A_CLAIM = 16
LEAF = BYTES // 4
MOST_BYTES = 2**31 * BYTES
"""A leaf's 32 bits can number so many pages, and as many spare ones."""


class Pool(NamedTuple):
    """The pages of a table and of its updates. A page that a table uses never changes."""

    pages: Array
    claimed: Array
    """One counter: updates claim the pages that they will write by advancing it."""


def index_shape(graph: Graph, dtype: type) -> tuple[int, int, int]:
    """Return how many levels there are, strips in a level, and groups of 16 nodes."""
    return graph.d, -(-graph.n // _lanes(dtype)), -(-graph.n // LEAF)


def pages_needed(graph: Graph, dtype: type) -> int:
    """Return how many pages a new table takes, leaves included."""
    levels, strips, groups = index_shape(graph, dtype)
    used = _lanes(dtype) + 1 + 2 * groups + levels * strips * (1 + graph.n)
    return -(-used // PAGES_A_CLAIM) * PAGES_A_CLAIM


def blank(graph: Graph, dtype: type, spare: int) -> tuple["Layers", Array]:
    """Return layers whose hop counts are yet to be written, and those by level, strip and node.

    The system backs the ``spare`` pages, which updates use, with memory only as they do.
    """
    n, used = graph.n, pages_needed(graph, dtype)
    pages = vectors(used + spare, dtype)
    lanes, leaves = pages.shape[1], pages.view(np.uint32)
    levels, strips, groups = index_shape(graph, dtype)

    # First comes a graph without edges. Page l reaches lane l alone, and page ``lanes`` nothing.
    # Each group has a leaf for its own strip, and then each has one for the other strips.
    pages[: lanes + 1] = np.iinfo(dtype).max
    np.fill_diagonal(pages[:lanes], 0)
    nodes, first = np.arange(groups * LEAF).reshape(groups, LEAF), lanes + 1 + 2 * groups
    leaves[lanes + 1 : first] = np.concatenate([nodes % lanes - nodes, lanes - nodes])

    runs, start = np.arange(levels * strips, dtype=np.uint32), first + levels * strips
    leaves[first:start] = start + n * runs[:, None]
    index = (first + runs).repeat(groups).reshape(levels, strips, groups)
    hops = pages[start : start + len(runs) * n].reshape(levels, strips, n, lanes)
    return Layers(graph, Pool(pages, np.array([used], np.int64)), index), hops


def _lanes(dtype: type) -> int:
    return BYTES // np.dtype(dtype).itemsize


class Layers:
    """``pages[page_of(leaves, index[level, strip], unsigned(node)), lane]`` is a hop count.

    All ones is out of reach.
    """

    __slots__ = ("_arrays", "_far", "_lanes", "_table", "graph", "index", "leaves", "pool")

    def __init__(self, graph: Graph, pool: Pool, index: Array) -> None:
        self.graph = graph
        self.pool = pool
        self.index = index
        self.leaves = pool.pages.view(np.uint32)
        self._lanes = pool.pages.shape[1]
        self._far = 256**pool.pages.itemsize - 1
        leaving = graph.leaving
        self._table = (pool.pages, self.leaves, index)
        self._arrays = (*self._table, leaving.starts, leaving.others, leaving.edges)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling the attributes would part ``leaves`` from the pages that it views."""
        return Layers, (self.graph, self.pool, self.index)

    @property
    def nbytes(self) -> int:
        return self.pool.pages[: self.pool.claimed[0]].nbytes + self.index.nbytes

    def index_of(self, levels: list[int]) -> Array:
        """Return a new index of these levels. At level d, each node reaches only itself."""
        index = self.index
        if self.graph.d in levels:
            _, strips, count = index.shape
            groups = np.arange(count, dtype=np.uint32)
            edgeless = np.tile(self._lanes + 1 + count + groups, (1, strips, 1))
            edgeless[0, groups * LEAF // self._lanes, groups] -= count
            index = np.concatenate([index, edgeless])
        return index.take(levels, axis=0)

    def frontier(self, src: int, dst: int) -> list[tuple[float, int]]:
        if src == dst:
            return [(0, self.graph.d)]
        found = np.empty(self.graph.d, np.int64)
        _hops_by_level(*self._table, src, dst, found)
        hops = [*found.tolist(), self._far]
        return [(hops[at], at) for at in range(self.graph.d) if hops[at] < hops[at + 1]]

    def path(self, src: int, dst: int, level: int) -> tuple[int, list[int]] | None:
        if src == dst:
            return self.graph.d, []
        edges = np.empty(min(self._far, self.graph.n), np.int32)
        hops, level = _walk(*self._arrays, self._far, src, dst, level, edges)
        return None if hops < 0 else (level, edges[:hops].tolist())

    def entries(self, level: int | None) -> Iterator[tuple[Array, Array]]:
        """Yield, for runs of destinations, the length and level of one entry from each node.

        That is the first entry at ``level`` or above, or with None the last. Where there is
        none, the level is -1. A node's entry to itself is left to the caller.
        """
        n = self.graph.n
        for first in range(0, n, self._lanes):
            width = min(self._lanes, n - first)
            lengths = np.full((n, width), self._far, self.pool.pages.dtype)
            levels = np.full((n, width), -1, np.int32)
            for at in reversed(range(level or 0, self.graph.d)):
                offsets = self.leaves[self.index[at, first // self._lanes]].ravel()[:n]
                hops = self.pool.pages[offsets + np.arange(n, dtype=np.uint32), :width]
                better = hops < lengths
                if level is None:
                    better &= levels < 0
                np.copyto(lengths, hops, where=better)
                np.copyto(levels, at, where=better)
            yield lengths, levels


@inner
def page_of(leaves: Array, index: Array, node: int) -> int:
    """Return an ``unsigned`` node's page, given the ``index`` of one level and strip."""
    group, place = node // unsigned(LEAF), node % unsigned(LEAF)
    return np.uint32(leaves[index[group], place] + node)  # type: ignore[return-value]


@lookup
def _hops_by_level(
    pages: Array, leaves: Array, index: Array, node: int, dst: int, hops: Array
) -> None:
    strip, lane = dst // pages.shape[1], dst % pages.shape[1]
    for level in range(len(hops)):
        hops[level] = pages[page_of(leaves, index[level, strip], unsigned(node)), lane]


@lookup
def _walk(
    pages: Array,
    leaves: Array,
    index: Array,
    starts: Array,
    heads: Array,
    edges: Array,
    far: int,
    node: int,
    dst: int,
    level: int,
    path: Array,
) -> tuple[int, int]:
    strip, lane = dst // pages.shape[1], dst % pages.shape[1]
    if level == len(index):
        return -1, -1
    hops = signed(pages[page_of(leaves, index[level, strip], unsigned(node)), lane])
    if hops == far:
        return -1, -1
    while level + 1 < len(index):
        if pages[page_of(leaves, index[level + 1, strip], unsigned(node)), lane] != hops:
            break
        level += 1
    for hop in range(hops):
        # Slots run widest first, so the first that leads one hop nearer is wide enough.
        for slot in range(starts[node], starts[node + 1]):
            page = page_of(leaves, index[level, strip], unsigned(heads[slot]))
            if pages[page, lane] == hops - hop - 1:
                node, path[hop] = heads[slot], edges[slot]
                break
    return hops, level

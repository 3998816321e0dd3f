"""The table as one matrix of hop counts per capacity: the form for few capacities.

The matrices are cut into *pages* of one vector: the hops from one node to a *strip* of
consecutive destinations. A table finds its pages through its own index, so an updated table
shares with the old one every page that did not change.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topology.paths.graph import Graph
from topology.paths.kernels import Array, lookup, signed
from topology.paths.vector import BYTES, vectors

PAGES_A_CLAIM = 16


class Pool(NamedTuple):
    """The pages of a table and of its updates. A page that a table uses never changes."""

    pages: Array
    claimed: Array
    """One counter: updates claim the pages that they will write by advancing it."""


def new_pool(count: int, spare: int, dtype: type) -> Pool:
    """Return a pool of ``count`` pages to fill, after the ``lanes + 1`` of a graph without edges.

    The system backs the ``spare`` pages, which updates use, with memory only as they do.
    """
    lanes = BYTES // np.dtype(dtype).itemsize
    used = -(-(lanes + 1 + count) // PAGES_A_CLAIM) * PAGES_A_CLAIM
    pages = vectors(used + spare, dtype)
    pages[: lanes + 1] = np.iinfo(dtype).max
    np.fill_diagonal(pages[:lanes], 0)
    return Pool(pages, np.array([used], np.int64))


class Layers:
    """``pool.pages[index[level, strip, node], lane]`` is a hop count; all ones is out of reach."""

    def __init__(self, graph: Graph, pool: Pool, index: Array) -> None:
        self.graph = graph
        self.pool = pool
        self.index = index
        self._lanes = pool.pages.shape[1]
        self._far = 256**pool.pages.itemsize - 1
        leaving = graph.leaving
        self._arrays = (pool.pages, index, leaving.starts, leaving.others, leaving.edges)

    @property
    def nbytes(self) -> int:
        return self.pool.pages[: self.pool.claimed[0]].nbytes + self.index.nbytes

    def edgeless_index(self) -> Array:
        """Return the index of a layer in which each node reaches only itself."""
        layer, nodes = np.full(self.index.shape[1:], self._lanes), np.arange(self.graph.n)
        layer[nodes // self._lanes, nodes] = nodes % self._lanes
        return layer

    def frontier(self, src: int, dst: int) -> list[tuple[float, int]]:
        if src == dst:
            return [(0, self.graph.d)]
        strip, lane = divmod(dst, self._lanes)
        hops = self.pool.pages[:, lane][self.index[:, strip, src]].tolist()
        hops.append(self._far)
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
                hops = self.pool.pages[self.index[at, first // self._lanes], :width]
                better = hops < lengths
                if level is None:
                    better &= levels < 0
                np.copyto(lengths, hops, where=better)
                np.copyto(levels, at, where=better)
            yield lengths, levels


@lookup
def _walk(
    pages: Array,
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
    if level == len(index) or pages[index[level, strip, node], lane] == far:
        return -1, -1
    hops = signed(pages[index[level, strip, node], lane])
    while level + 1 < len(index) and pages[index[level + 1, strip, node], lane] == hops:
        level += 1
    for hop in range(hops):
        # Slots run widest first, so the first that leads one hop nearer is wide enough.
        for slot in range(starts[node], starts[node + 1]):
            if pages[index[level, strip, heads[slot]], lane] == hops - hop - 1:
                node, path[hop] = heads[slot], edges[slot]
                break
    return hops, level

"""Shortest paths for all flows when edges have costs: the frontier of cost against capacity.

Algorithm 2 needs unit costs. Here Dijkstra's search settles a node again each time it is reached
by a wider path, which is O(k m log(k m)) when no frontier has more than k <= d entries.
"""

from heapq import heappop, heappush

import numpy as np

from topology.paths.column import Column, collect
from topology.paths.graph import Adjacency, Graph
from topology.paths.kernels import Array, allocating_kernel


def search(graph: Graph, away: Adjacency, root: int) -> Column:
    """Return the root's column. ``away`` gives each node the edges that lead on from the root."""

    def run(log: Array, lengths: Array) -> int:
        width = np.full(graph.n, -1, np.int32)
        return _settle(*away, graph.costs, root, graph.d, width, log, lengths)

    return collect(graph.n, np.float64, run)


@allocating_kernel
def _settle(
    starts: Array,
    others: Array,
    levels: Array,
    edges: Array,
    costs: Array,
    root: int,
    d: int,
    width: Array,
    log: Array,
    lengths: Array,
) -> int:
    """Paths leave the heap cheapest first, then widest: each that widens its node is an entry."""
    size = 0
    heap = [(0.0, -d, root, root)]
    while heap:
        cost, narrowness, v, parent = heappop(heap)
        if -narrowness <= width[v]:
            continue
        if size == len(log):
            return -1
        width[v] = -narrowness
        log[size, 0], log[size, 1], log[size, 2], lengths[size] = v, width[v], parent, cost
        size += 1
        for slot in range(starts[v], starts[v + 1]):
            level = min(levels[slot], -narrowness)
            if level > width[others[slot]]:
                heappush(heap, (cost + costs[edges[slot]], -level, others[slot] + 0, v))
    return size

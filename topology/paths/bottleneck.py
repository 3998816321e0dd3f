"""Algorithm 1: the bottleneck of the whole network.

Unlike the paper, this tests strong connectivity with two searches, not a transitive closure.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from topology.network import Edge, Network, Node
from topology.paths.graph import Adjacency, Graph
from topology.paths.kernels import Array, kernel


@dataclass(frozen=True, slots=True)
class Bottleneck:
    """The highest rate that every node can send to every other, each along one path."""

    capacity: float | None
    """None when some node cannot reach another, or there are fewer than two nodes."""
    edges: tuple[Edge, ...]
    """The edges of that capacity around which there is no wider path."""
    pair: tuple[Node, Node] | None
    """A source and a destination with no wider path, or no path. None under two nodes."""


def network_bottleneck(network: Network) -> Bottleneck:
    """Return the least, over all pairs of nodes, of the capacity of their widest path.

    This is Algorithm 1 of Shinn and Takaoka: a binary search for the highest capacity at which
    the network is still strongly connected. It searches the d distinct capacities, and tests
    each by two graph searches instead of a transitive closure: O(m log d), without the table.

    >>> ring = Network.undirected([Edge("a", "b", 9), Edge("b", "c", 5), Edge("c", "a", 1)])
    >>> found = network_bottleneck(ring)
    >>> found.capacity, found.pair
    (5, ('b', 'c'))
    """
    graph = Graph(network)
    if graph.n < 2:
        return Bottleneck(None, (), None)
    if pair := _unreachable_pair(graph, 0):
        return Bottleneck(None, (), pair)
    too_wide = bisect_left(
        range(graph.d), True, 1, key=lambda at: bool(_unreachable_pair(graph, at))
    )
    edges = _without_detour(graph, too_wide - 1)
    return Bottleneck(graph.capacities[too_wide - 1], edges, (edges[0].src, edges[0].dst))


def _unreachable_pair(graph: Graph, level: int) -> tuple[Node, Node] | None:
    """All reach all exactly when the first node reaches all and all reach it."""
    searches, first = _Searches(graph, level), graph.nodes[0]
    if len(searches.run(graph.leaving, 0)) < graph.n:
        return first, graph.nodes[searches.visits.argmin()]
    if len(searches.run(graph.entering, 0)) < graph.n:
        return graph.nodes[searches.visits.argmin()], first
    return None


def _without_detour(graph: Graph, level: int) -> tuple[Edge, ...]:
    """Return the edges at ``level`` whose tail cannot reach their head on wider edges."""
    heads_of: dict[int, list[tuple[int, int]]] = {}
    edges = np.flatnonzero(graph.levels == level)
    for edge, tail, head in np.stack([edges, graph.tails[edges], graph.heads[edges]], 1).tolist():
        heads_of.setdefault(tail, []).append((edge, head))

    forward, backward = _Searches(graph, level + 1), _Searches(graph, level + 1)
    found = []
    for tail in list(heads_of):
        if tail in heads_of:
            forward.run(graph.leaving, tail)
            behind = backward.run(graph.entering, tail)
            # A strongly connected component shares what it reaches, so one search serves it all.
            for member in behind[forward.reached(behind)].tolist():
                found += [e for e, head in heads_of.pop(member, ()) if not forward.reached(head)]
    return tuple(graph.network.edges[edge] for edge in sorted(found))


class _Searches:
    """Searches on the edges of ``level`` and above, each costing only what it visits."""

    def __init__(self, graph: Graph, level: int) -> None:
        self.visits = np.zeros(graph.n, np.int32)
        """For each node, the number of the last search that reached it."""
        self._queue = np.empty(graph.n, np.int32)
        self._level = level
        self._number = 0

    def run(self, adjacency: Adjacency, root: int) -> Array:
        self._number += 1
        size = _search(*adjacency[:3], root, self._level, self._number, self.visits, self._queue)
        return self._queue[:size]

    def reached(self, nodes: Array | int) -> Any:
        return self.visits[nodes] == self._number


@kernel
def _search(
    starts: Array,
    others: Array,
    levels: Array,
    root: int,
    level: int,
    number: int,
    visits: Array,
    queue: Array,
) -> int:
    visits[root], queue[0] = number, root
    done, size = 0, 1
    while done < size:
        node = queue[done]
        done += 1
        for slot in range(starts[node], starts[node + 1]):
            if levels[slot] < level:
                break
            if visits[others[slot]] != number:
                visits[others[slot]], queue[size] = number, others[slot]
                size += 1
    return size

"""Algorithm 1: the bottleneck of the whole network."""

from bisect import bisect_left
from dataclasses import dataclass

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
    first = graph.nodes[0]
    if not (reached := _reached(graph.leaving, 0, level)).all():
        return first, graph.nodes[reached.argmin()]
    if not (reached := _reached(graph.entering, 0, level)).all():
        return graph.nodes[reached.argmin()], first
    return None


def _without_detour(graph: Graph, level: int) -> tuple[Edge, ...]:
    """Return the edges at ``level`` whose tail cannot reach their head on wider edges."""
    edges = np.flatnonzero(graph.levels == level)
    found = []
    ends = zip(graph.tails[edges].tolist(), graph.heads[edges].tolist(), strict=True)
    # Nodes of one strongly connected component reach the same nodes, so one search serves all.
    leaders = np.full(graph.n, -1)
    waiting: dict[int, list[tuple[int, int]]] = {}
    for edge, (tail, head) in zip(edges.tolist(), ends, strict=True):
        if leaders[tail] < 0:
            ahead = _reached(graph.leaving, tail, level + 1)
            leaders[ahead & _reached(graph.entering, tail, level + 1)] = tail
        waiting.setdefault(int(leaders[tail]), []).append((edge, head))
    for leader, members in waiting.items():
        ahead = _reached(graph.leaving, leader, level + 1)
        found += [edge for edge, head in members if not ahead[head]]
    return tuple(graph.network.edges[edge] for edge in sorted(found))


def _reached(adjacency: Adjacency, root: int, level: int) -> Array:
    n = len(adjacency.starts) - 1
    reached = np.zeros(n, np.bool_)
    _search(*adjacency[:3], root, level, reached, np.empty(n, np.int32))
    return reached


@kernel
def _search(
    starts: Array, others: Array, levels: Array, root: int, level: int, reached: Array, stack: Array
) -> None:
    reached[root] = True
    stack[0] = root
    size = 1
    while size:
        size -= 1
        node = stack[size]
        for slot in range(starts[node], starts[node + 1]):
            if levels[slot] < level:
                break
            if not reached[others[slot]]:
                reached[others[slot]] = True
                stack[size] = others[slot]
                size += 1

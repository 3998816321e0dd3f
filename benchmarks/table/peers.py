"""The other way to the same answers: one all-pairs search per distinct capacity.

Only the searches are timed. Building each capacity's graph, and merging the matrices into
frontiers, are left out in the peers' favour.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import igraph
import networkx as nx
import numpy as np
import rustworkx
from scipy.sparse import csgraph, csr_array

from benchmarks.table import clock
from topology import Table

Edges: TypeAlias = list[tuple[Any, Any]]
Search: TypeAlias = Callable[[], Any]

_SAMPLED_SOURCES = 32
_MOST_CAPACITIES = 16


@dataclass(frozen=True)
class Timing:
    seconds: float
    extrapolated: bool
    """From some of the capacities, or some of the sources."""


def _rustworkx(n: int, edges: Edges, sources: Sequence[int]) -> Search:
    graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from_no_data(edges)
    return partial(rustworkx.digraph_distance_matrix, graph, null_value=np.inf)


def _igraph(n: int, edges: Edges, sources: Sequence[int]) -> Search:
    return partial(igraph.Graph(n, edges, directed=True).distances, sources)


def _scipy(n: int, edges: Edges, sources: Sequence[int]) -> Search:
    matrix = csr_array((np.ones(len(edges)), np.array(edges, np.int32).T), shape=(n, n))
    return partial(csgraph.shortest_path, matrix, "D", unweighted=True, indices=sources)


def _networkx(n: int, edges: Edges, sources: Sequence[int]) -> Search:
    graph = nx.DiGraph(edges)
    graph.add_nodes_from(range(n))
    return lambda: [nx.single_source_shortest_path_length(graph, source) for source in sources]


PEERS = {"rustworkx": _rustworkx, "igraph": _igraph, "scipy": _scipy, "networkx": _networkx}


def measure(peer: str, table: Table, check: bool = True) -> Timing:
    """Time a peer on the network of ``table``, whose nodes must be 0 to n - 1, in order.

    rustworkx, the fastest, searches from every source. The others search from a sample, since
    they would take minutes. With ``check``, the peer's distances must be the table's.
    """
    network = table.network
    n, d = len(network.nodes), len(network.capacities)
    sources = _evenly(n, n if peer == "rustworkx" else _SAMPLED_SOURCES)
    levels = _evenly(d, _MOST_CAPACITIES)
    seconds = 0.0
    for level in levels:
        capacity = network.capacities[level]
        edges = [(edge.src, edge.dst) for edge in network.edges if edge.capacity >= capacity]
        search = PEERS[peer](n, edges, sources)
        seconds += clock.median(search, runs=3, seconds=0.1)
        if check and peer != "networkx" and level == levels[len(levels) // 2]:
            np.testing.assert_array_equal(
                search(), table.shortest_matrices(capacity).lengths[sources]
            )
    scale = d / len(levels) * n / len(sources)
    return Timing(seconds * scale, scale > 1)


def _evenly(size: int, most: int) -> list[int]:
    """Return the middles of at most ``most`` equal parts of ``range(size)``."""
    parts = min(size, most)
    return [(2 * part + 1) * size // (2 * parts) for part in range(parts)]

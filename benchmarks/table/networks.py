"""The seeded networks that are measured. Every link is two edges of one random capacity."""

import random
from collections.abc import Iterable

import networkx as nx

from topology import Edge, Network


def scale_free(n: int, d: int) -> Network:
    """A Barabási-Albert graph in which each new node brings three links."""
    return _with_capacities(nx.barabasi_albert_graph(n, 3, seed=1).edges, n, d)


def grid(side: int, d: int) -> Network:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    return _with_capacities(graph.edges, side * side, d)


def dense(n: int, d: int) -> Network:
    """Half of all pairs are linked."""
    return _with_capacities(nx.gnp_random_graph(n, 0.5, seed=1).edges, n, d)


def band(n: int, d: int) -> Network:
    """Each node is linked to the next n / 16: many edges, and yet routes of many hops."""
    links = [(a, b) for a in range(n) for b in range(a + 1, min(n, a + 1 + n // 16))]
    return _with_capacities(links, n, d)


def fat_tree(k: int, d: int) -> Network:
    """The 5k²/4 switches of a k-ary fat tree."""
    half = k // 2
    links = []
    for pod in range(k):
        for i in range(half):
            aggregation = half * half + pod * k + i
            links += [(aggregation, i * half + j) for j in range(half)]
            links += [(aggregation, half * half + pod * k + half + j) for j in range(half)]
    return _with_capacities(links, half * half + k * k, d)


def _with_capacities(links: Iterable[tuple[int, int]], n: int, d: int) -> Network:
    ends = list(links)
    capacities = [(i % d + 1) * 10**9 for i in range(len(ends))]
    random.Random(1).shuffle(capacities)
    edges = [Edge(a, b, capacity) for (a, b), capacity in zip(ends, capacities, strict=True)]
    return Network.undirected(edges, range(n))

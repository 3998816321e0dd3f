"""What every method must agree with: filter by capacity, then search, in networkx."""

import math
from collections import defaultdict

import networkx as nx


def frontiers(net, sources=None, cost=False):
    """Return the frontier of each pair that has one."""
    sources = net.nodes if sources is None else sources
    found = defaultdict(list, {(a, a): [(0, math.inf)] for a in sources})
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(net.nodes)
    search = (
        nx.single_source_dijkstra_path_length if cost else nx.single_source_shortest_path_length
    )
    for capacity in sorted({edge.capacity for edge in net.edges}, reverse=True):
        graph.add_weighted_edges_from(
            (edge.src, edge.dst, edge.cost) for edge in net.edges if edge.capacity == capacity
        )
        for a in sources:
            for b, length in search(graph, a).items():
                if not found[a, b] or length < found[a, b][0][0]:
                    found[a, b].insert(0, (length, capacity))
    return found


def check_route(edges, route, src, dst, entry, cost=False):
    """The route exists among ``edges``, and has the length and capacity of ``entry``."""
    assert (route.nodes[0], route.nodes[-1]) == (src, dst)
    assert [(edge.src, edge.dst) for edge in route.edges] == list(nx.utils.pairwise(route.nodes))
    assert edges.issuperset(route.edges)
    assert route.capacity == min((edge.capacity for edge in route.edges), default=math.inf)
    assert (route.cost if cost else route.hops, route.capacity) == entry


def check_table(table, net, sources=None, cost=False):
    assert table.network is net
    expected, edges = frontiers(net, sources, cost), set(net.edges)
    for a in net.nodes if sources is None else sources:
        for b in net.nodes:
            assert table.frontier(a, b) == expected[a, b], (a, b)
            for route, entry in zip(table.routes(a, b), expected[a, b], strict=True):
                check_route(edges, route, a, b, entry, cost)

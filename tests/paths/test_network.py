import math
from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from tests.paths import samples
from topology import Edge, Network, NetworkError, all_pairs, from_networkx

BAD_NUMBERS = [0, -1, -0.0, math.nan, math.inf, "10 GB", True, np.True_, 1j, np.float32("nan")]


@pytest.mark.parametrize("build", [Network, Network.undirected])
@pytest.mark.parametrize("value", [*BAD_NUMBERS, None])
def test_a_bad_capacity_names_its_edge(build, value):
    with pytest.raises(NetworkError, match="edge 'a' -> 7 has capacity"):
        build([Edge(1, 2, 3), Edge("a", 7, value)])


@pytest.mark.parametrize("value", BAD_NUMBERS)
def test_a_bad_cost_names_its_edge(value):
    with pytest.raises(NetworkError, match="edge 'a' -> 7 has cost"):
        Network([Edge("a", 7, 1, value)])


def test_what_is_no_edge_node_or_name_is_named():
    with pytest.raises(NetworkError, match=r"\(1, 2\) is not an edge"):
        Network([(1, 2)])
    with pytest.raises(NetworkError, match=r"\[1\] cannot be a node"):
        Network([Edge([1], 2, 3)])
    with pytest.raises(NetworkError, match="'core' is for unknown node 9"):
        Network([Edge(1, 2, 3)], names={9: "core"})


def test_any_positive_real_is_a_capacity():
    capacities = [5e-324, Fraction(1, 3), np.float32(0.5), np.int64(2), 2**70, 2**70 + 1]
    table = all_pairs(Network([Edge("hub", i, c) for i, c in enumerate(capacities)]))
    for i, capacity in enumerate(capacities):
        assert table.route("hub", i, capacity).capacity is capacity
    assert table.route("hub", 4, 2**70 + 1) is None


def test_listed_nodes_come_first_and_the_edges_add_the_rest():
    assert Network(iter([Edge("c", "a", 1)]), iter("ba")).nodes == ("b", "a", "c")


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph])
def test_every_kind_of_networkx_graph_converts(kind):
    graph = kind()
    graph.add_node("alone", name="Alone")
    graph.add_edge(1, 2, bw=10, ms=3)
    graph.add_edge(1, 2, bw=20, ms=4)
    net = from_networkx(graph, "bw", "ms")
    expected = [Edge(1, 2, 20, 4)] + [Edge(1, 2, 10, 3)] * graph.is_multigraph()
    if not graph.is_directed():
        expected += [Edge(2, 1, edge.capacity, edge.cost) for edge in expected]
    assert Counter(net.edges) == Counter(expected)
    assert (net.nodes, net.names) == (("alone", 1, 2), {"alone": "Alone"})


def test_a_missing_attribute_names_the_edge_and_what_it_has():
    graph = nx.DiGraph([("a", "b", {"bw": 1})])
    with pytest.raises(NetworkError, match=r"edge 'a' -> 'b' has no 'capacity' .*'bw'"):
        from_networkx(graph)
    with pytest.raises(NetworkError, match="edge 'a' -> 'b' has no 'ms'"):
        from_networkx(graph, "bw", "ms")


def test_a_network_survives_a_trip_through_networkx():
    shape = samples.network("parallel", 0)
    net = Network(shape.edges, [*shape.nodes, "alone"], {"alone": "Alone"})
    back = from_networkx(net.to_networkx(), cost="cost")
    assert (Counter(back.edges), back.nodes, back.names) == (
        Counter(net.edges),
        net.nodes,
        net.names,
    )

import pytest

from tests.paths import oracle, samples
from topology import Bottleneck, Edge, Network, network_bottleneck


@pytest.mark.parametrize("kind", samples.KINDS)
def test_the_bottleneck_is_the_least_of_all_widest_paths(kind):
    for seed in range(25):
        net = samples.network(kind, seed, 2 + seed % 9)
        frontiers = oracle.frontiers(net)
        widest = {
            (a, b): frontiers[a, b][-1][1] if frontiers[a, b] else 0
            for a in net.nodes
            for b in net.nodes
        }
        least, found = min(widest.values()), network_bottleneck(net)
        assert found.capacity == (least or None)
        assert widest[found.pair] == least
        assert list(found.edges) == [
            edge for edge in net.edges if edge.capacity == least == widest[edge.src, edge.dst]
        ]


def test_a_narrow_link_with_a_wider_detour_does_not_set_the_bottleneck():
    triangle = [Edge("a", "b", 9), Edge("b", "c", 9), Edge("a", "c", 2)]
    found = network_bottleneck(Network.undirected([*triangle, Edge("c", "d", 2)]))
    assert found == Bottleneck(2, (Edge("c", "d", 2), Edge("d", "c", 2)), ("c", "d"))


def test_a_network_that_is_not_strongly_connected_names_an_unreachable_pair():
    assert network_bottleneck(Network([Edge("a", "b", 1)])) == Bottleneck(None, (), ("b", "a"))
    assert network_bottleneck(Network([], "ab")) == Bottleneck(None, (), ("a", "b"))


@pytest.mark.parametrize("net", [Network([]), Network([Edge("a", "a", 1)])])
def test_fewer_than_two_nodes_have_no_bottleneck(net):
    assert network_bottleneck(net) == Bottleneck(None, (), None)


def test_it_needs_no_table():
    n = 40_000
    ring = Network([*samples.chain(n, 7), Edge(n - 1, 0, 3)])
    assert network_bottleneck(ring) == Bottleneck(3, ring.edges[-1:], (n - 1, 0))
    assert len(network_bottleneck(Network.undirected(samples.chain(n))).edges) == 2 * (n - 1)

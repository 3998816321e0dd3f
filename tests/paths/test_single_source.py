import pytest

from tests.paths import oracle, samples
from topology import Edge, Network, single_source


@pytest.mark.parametrize("cost", [False, True])
@pytest.mark.parametrize("kind", samples.KINDS)
def test_frontiers_and_routes_match_the_oracle(kind, cost):
    for seed in range(8):
        net = samples.network(kind, seed)
        a = net.nodes[seed % len(net.nodes)]
        row, expected = single_source(net, a, cost=cost), oracle.frontiers(net, [a], cost)
        assert (row.network, row.source) == (net, a)
        for b in net.nodes:
            assert row.frontier(b) == expected[a, b]
            for route, entry in zip(row.routes(b), expected[a, b], strict=True):
                oracle.check_route(set(net.edges), route, a, b, entry, cost)


@pytest.mark.parametrize("kind", samples.KINDS)
def test_the_tree_of_every_rate_is_a_shortest_path_tree(kind):
    net = samples.network(kind, 3, 15)
    a = net.edges[0].src
    row, expected = single_source(net, a), oracle.frontiers(net, [a])
    for rate in (0, *net.capacities, 2 * net.capacities[-1]):
        fitting = {b: [h for h, c in expected[a, b] if c >= rate] for b in net.nodes}
        hops = {b: lengths[0] for b, lengths in fitting.items() if lengths}
        wide_enough = {(edge.src, edge.dst) for edge in net.edges if edge.capacity >= rate}
        tree = row.tree(rate)
        assert tree.keys() == hops.keys() - {a}
        for child, parent in tree.items():
            assert (parent, child) in wide_enough
            assert hops[child] == hops[parent] + 1


def test_a_network_too_large_for_a_table_has_single_sources():
    n = 70_000
    binary_tree = [Edge(i // 2, i, i) for i in range(2, n)]
    row = single_source(Network([*binary_tree, Edge(1, 2**16, 1)]), 1)
    assert row.frontier(2**16) == [(1, 1), (16, 2)]
    assert row.route(2**16, 2).nodes == tuple(2**i for i in range(17))
    assert row.route(2**16, 3) is None

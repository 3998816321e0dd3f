import math
import pickle
import random

import numpy as np
import pytest

from tests.paths import oracle, samples
from topology import Edge, Network, all_pairs

every_method = pytest.mark.parametrize("method", samples.METHODS)


def check(net, method, sources=None):
    table = all_pairs(net, **samples.options(method))
    oracle.check_table(table, net, sources, cost=method == "dijkstra")
    return table


@every_method
@pytest.mark.parametrize("kind", samples.KINDS)
def test_frontiers_and_routes_match_the_oracle(method, kind):
    for seed in range(4):
        check(samples.network(kind, seed), method)


@every_method
@pytest.mark.parametrize("n", [32, 33, 64, 65, 512, 513])
def test_sizes_around_a_vector_and_a_batch_match_the_oracle(method, n):
    net = samples.network("directed", n, n)
    check(net, method, net.nodes[:1] + net.nodes[-1:])


@every_method
@pytest.mark.parametrize("hops", [253, 254, 255, 256])
def test_routes_longer_than_a_byte_counts_are_exact(method, hops):
    shortcuts = [Edge(0, hops // 2, 1, 1), Edge(3, hops, 2, 1), Edge(hops, 0, 1, 1)]
    table = check(Network(samples.chain(hops + 1) + shortcuts), method, [0, hops])
    assert table.frontier(0, hops)[-1] == (hops, 5)


@every_method
def test_more_capacities_than_a_byte_counts_are_exact(method):
    net = samples.network("real", 0, 100)
    assert len(net.capacities) > 256
    check(net, method, net.nodes[:4])


@pytest.mark.parametrize("method", ["auto", "algorithm2"])
def test_more_capacities_than_two_bytes_count_are_exact(method):
    parallel = [Edge(0, 1, capacity) for capacity in range(1, 70_001)]
    net = Network([*parallel, Edge(1, 2, 69_000), Edge(0, 2, 66_000)])
    table = all_pairs(net, method)
    assert table.frontier(0, 1) == [(1, 70_000)]
    assert table.frontier(0, 2) == [(1, 66_000), (2, 69_000)]
    assert table.route(0, 2, 66_001).edges == (parallel[-1], Edge(1, 2, 69_000))


@every_method
def test_frontiers_as_long_as_the_network_allows_are_exact(method):
    shortcuts = [Edge(i, 0, 100 - i, 1) for i in range(1, 90)]
    spine = [Edge(i + 1, i, 1000, 1) for i in range(1, 89)]
    table = check(Network(shortcuts + spine), method, [89, 40])
    assert len(table.frontier(89, 0)) == 89


@pytest.mark.parametrize("r", [1, 2, 3, 4, 7, 1000])
def test_algorithm_3_is_exact_wherever_cruising_starts(r):
    rng = random.Random(r)
    ring = [Edge(i, (i + 1) % 40, rng.randint(3, 6)) for i in range(40)]
    chords = [Edge(rng.randrange(40), rng.randrange(40), rng.randint(1, 6)) for _ in range(12)]
    for net in Network.undirected(ring + chords), *(samples.network(k, r) for k in samples.KINDS):
        oracle.check_table(all_pairs(net, "algorithm3", r=r), net)


@every_method
@pytest.mark.parametrize(
    "net",
    [Network([]), Network([], ["a"]), Network([], "ab"), Network([Edge("a", "a", 1, 1)])],
    ids=["empty", "one node", "no edges", "loop"],
)
def test_networks_with_nothing_to_route_have_a_table(method, net):
    table = check(net, method)
    assert table.widest_matrices().lengths.shape == (len(net.nodes),) * 2


@every_method
def test_a_route_is_the_first_entry_that_carries_the_rate(method):
    net = samples.network("directed", 1, 12)
    table, cost = all_pairs(net, **samples.options(method)), method == "dijkstra"
    for (a, b), frontier in oracle.frontiers(net, cost=cost).items():
        for rate in (0, 0.5, 1, 4, 4.5, 9, 9.01, math.inf):
            fitting = [entry for entry in frontier if entry[1] >= rate]
            if fitting:
                oracle.check_route(set(net.edges), table.route(a, b, rate), a, b, fitting[0], cost)
            else:
                assert table.route(a, b, rate) is None
        oracle.check_route(set(net.edges), table.widest(a, b), a, b, frontier[-1], cost)


@every_method
def test_matrices_hold_the_first_and_last_entries(method):
    net = samples.network("undirected", 2, 70)
    table = all_pairs(net, **samples.options(method))
    expected = oracle.frontiers(net, cost=method == "dijkstra")
    for matrices, rate, end in [
        (table.shortest_matrices(), 0, 0),
        (table.shortest_matrices(4.5), 4.5, 0),
        (table.shortest_matrices(99), 99, 0),
        (table.widest_matrices(), 0, -1),
    ]:
        entries = [
            [
                ([e for e in expected[a, b] if e[1] >= rate] or [(math.inf, 0)])[end]
                for b in net.nodes
            ]
            for a in net.nodes
        ]
        assert matrices.nodes == net.nodes
        np.testing.assert_array_equal(np.dstack([matrices.lengths, matrices.capacities]), entries)


def test_capacities_come_back_as_the_same_integers():
    table = all_pairs(Network([Edge(2**63, 1, 10**15 - 1), Edge(1, 2, 10**15)]))
    [(hops, capacity)] = table.frontier(2**63, 2)
    assert (type(hops), type(capacity), capacity) == (int, int, 10**15 - 1)
    assert table.route(2**63, 2, 10**15 - 1).capacity is capacity
    assert table.route(2**63, 2, 10**15) is None
    assert table.widest(2, 1) is None


def test_costs_too_small_to_change_a_sum_still_give_a_route():
    tiny = [Edge("a", "b", 1, 1e-30), Edge("b", "c", 1, 1e-30), Edge("c", "a", 1, 1e-30)]
    table = all_pairs(Network.undirected([*tiny, Edge("c", "z", 1, 1.0)]), cost=True)
    assert table.route("a", "z").nodes == ("a", "c", "z")


def test_costs_that_round_match_the_oracle_closely():
    rng = random.Random(0)
    shape = samples.network("parallel", 3, 20)
    net = Network([Edge(e.src, e.dst, e.capacity, rng.random()) for e in shape.edges])
    table = all_pairs(net, cost=True)
    for (a, b), frontier in oracle.frontiers(net, cost=True).items():
        np.testing.assert_allclose(table.frontier(a, b), frontier)
        np.testing.assert_allclose([(r.cost, r.capacity) for r in table.routes(a, b)], frontier)


def test_the_method_follows_the_graph():
    assert all_pairs(samples.network("tied", 0, 100)).method == "bitset"
    assert all_pairs(samples.network("real", 0, 100)).method == "maxmin"
    hundred = [Edge(i % 10, i // 10 % 10, i % 100 + 1) for i in range(1000)]
    assert all_pairs(Network(hundred)).method == "bitset"
    assert all_pairs(Network(hundred[:100])).method == "maxmin"
    assert all_pairs(Network(samples.chain(300))).method == "maxmin"
    assert all_pairs(samples.network("tied", 0), cost=True).method == "dijkstra"


def test_a_pickle_of_another_layout_of_the_pages_does_not_open():
    layers = all_pairs(samples.network("directed", 0, 10), "bitset")._store

    class Attributes:
        def __reduce__(self):
            return object.__new__, (type(layers),), {"index": layers.index, "pool": layers.pool}

    with pytest.raises(AttributeError, match="Layers"):
        pickle.loads(pickle.dumps(Attributes()))


@every_method
def test_a_table_survives_pickling(method):
    table = all_pairs(samples.network("directed", 0, 10), **samples.options(method))
    copy = pickle.loads(pickle.dumps(table))
    smaller = Network(copy.network.edges[1:], copy.network.nodes)
    oracle.check_table(copy, copy.network, cost=method == "dijkstra")
    oracle.check_table(copy.updated(smaller), smaller, cost=method == "dijkstra")

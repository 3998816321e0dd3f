import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.long import long
from tests.paths import oracle, samples
from topology import Edge, Network, all_pairs


def assert_same(table, other):
    capacities = other.network.capacities
    for rate in capacities[:: 1 + len(capacities) // 10]:
        ours, theirs = table.shortest_matrices(rate), other.shortest_matrices(rate)
        assert ours.nodes == theirs.nodes
        np.testing.assert_array_equal(ours.lengths, theirs.lengths)
        np.testing.assert_array_equal(ours.capacities, theirs.capacities)


@pytest.mark.parametrize("method", samples.METHODS)
@pytest.mark.parametrize("kind", samples.KINDS)
def test_a_run_of_updates_matches_the_oracle_and_leaves_older_tables_intact(method, kind):
    rng = random.Random(f"{method} {kind}")
    tables = [all_pairs(samples.network(kind, 0, 9), **samples.options(method))]
    networks = [tables[0].network]
    for _ in range(20):
        networks.append(samples.changed(networks[-1], kind, rng))
        tables.append(tables[-1].updated(networks[-1]))
    assert all(table.incremental for table in tables[1:])
    for table, net in zip(tables, networks, strict=True):
        oracle.check_table(table, net, cost=method == "dijkstra")


@pytest.mark.parametrize("method", ["bitset", "maxmin"])
@pytest.mark.parametrize("kind", ["directed", "undirected", "disconnected"])
def test_updates_across_many_pages_match_a_fresh_table(method, kind):
    rng = random.Random(kind)
    table = all_pairs(samples.network(kind, 1, 150), method)
    for _ in range(3):
        for _ in range(5):
            table = table.updated(samples.changed(table.network, kind, rng))
        assert_same(table, all_pairs(table.network, "algorithm2"))


@pytest.mark.parametrize("kind", ["directed", "undirected", "disconnected"])
def test_a_table_filled_and_mended_on_several_threads_matches_a_plain_one(kind):
    rng = random.Random(kind)
    table = all_pairs(samples.network(kind, 0, 1100))
    for _ in range(6):
        table = table.updated(samples.changed(table.network, "tied", rng))
    assert (table.method, table.incremental) == ("bitset", True)
    oracle.check_table(table, table.network, table.network.nodes[:2])
    ours, plain = table.widest_matrices(), all_pairs(table.network, "maxmin").widest_matrices()
    np.testing.assert_array_equal(ours.lengths, plain.lengths)
    np.testing.assert_array_equal(ours.capacities, plain.capacities)


@pytest.mark.parametrize("method", ["auto", "bitset", "maxmin"])
@pytest.mark.parametrize("n", [long(254), 255, 256, 257, long(300)])
def test_cutting_a_ring_may_outgrow_a_byte(method, n):
    line = samples.chain(n)
    ring, cut = Network.undirected([*line, Edge(n - 1, 0, 5)]), Network.undirected(line)
    table = all_pairs(ring, method).updated(cut)
    oracle.check_table(table, cut, [0])
    oracle.check_table(table.updated(ring), ring, [0])


@pytest.mark.parametrize("n", [254, 255, 256, 257])
def test_joining_two_lines_may_outgrow_a_byte(n):
    line = samples.chain(n)
    for gap in (0, n // 2, n - 2):
        table = all_pairs(Network(line[:gap] + line[gap + 1 :], range(n)))
        assert table.updated(Network(line)).frontier(0, n - 1) == [(n - 1, 5)]


@pytest.mark.parametrize("method", samples.METHODS)
def test_the_first_edge_may_come_and_the_last_may_go(method):
    table = all_pairs(Network([], "ab"), **samples.options(method))
    for edges in [Edge("a", "b", 1, 1)], [Edge("a", "b", 2, 1)], []:
        net = Network(edges, "ab")
        table = table.updated(net)
        assert table.incremental
        oracle.check_table(table, net, cost=method == "dijkstra")


@pytest.mark.parametrize("n", [100, 300], ids=["one byte a count", "two bytes"])
def test_a_new_widest_capacity_starts_from_a_layer_without_edges(n):
    net = Network([*samples.chain(n), Edge(n - 1, 17, 9), Edge(17, 70, 9)])
    table = all_pairs(Network(samples.chain(n)), "bitset").updated(net)
    assert table.incremental
    oracle.check_table(table, net, [n - 1, 17])


def test_a_capacity_may_be_the_first_that_two_bytes_cannot_count():
    edges = [Edge(2, 0, 70_000), Edge(2, 1, 70_000)]
    edges += [Edge(0, 1, capacity) for capacity in range(1, 65_534)]
    table = all_pairs(Network(edges))
    for capacity in (0.5, 0.25):
        edges.append(Edge(0, 1, capacity))
        table = table.updated(Network(edges))
        assert table.frontier(2, 0) == table.frontier(2, 1) == [(1, 70_000)]
        assert table.route(0, 1).capacity == 65_533


def test_other_nodes_or_many_other_edges_mean_a_rebuild():
    net = samples.network("directed", 0, 20)
    for other in (
        Network(net.edges, [*net.nodes, "new"]),
        Network([Edge("x", "y", 1)]),
        Network(net.edges[::2], net.nodes),
    ):
        table = all_pairs(net).updated(other)
        assert not table.incremental
        oracle.check_table(table, other)


def test_endless_updates_do_not_grow_the_table_without_bound():
    line = samples.chain(120)
    networks = [Network.undirected(line), Network.undirected([*line, Edge(0, 119, 5)])]
    table = all_pairs(networks[0], memory_limit=100_000)
    ways = set()
    for step in range(1, 30):
        table = table.updated(networks[step % 2])
        ways.add(table.incremental)
        assert table.nbytes <= 100_000
        assert table.frontier(0, 119) == [(1 if step % 2 else 119, 5)]
    assert ways == {True, False}


def test_threads_may_update_one_table_while_it_serves():
    net = samples.network("undirected", 0, 200)
    table, rng = all_pairs(net), random.Random(0)
    others = [samples.changed(net, "undirected", rng) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        updates = pool.map(table.updated, others)
        oracle.check_table(table, net, net.nodes[:3])
    for updated in (table, *updates):
        assert_same(updated, all_pairs(updated.network))

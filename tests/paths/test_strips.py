"""The two forms of a maxmin table: strips, and the columns that stand in where they do not suit."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.paths import oracle, samples
from tests.paths.test_updates import assert_same
from topology import Edge, Network, all_pairs
from topology.paths import strips
from topology.paths.columns import Columns


def anew(old, new):
    """Return how many of the new table's strips do not share their rows with the old one's."""
    pairs = zip(old._store.strips, new._store.strips, strict=True)
    return sum(before.rows is not after.rows for before, after in pairs)


@pytest.mark.parametrize("kind", samples.KINDS)
def test_columns_match_the_oracle_through_a_run_of_updates(kind, monkeypatch):
    monkeypatch.setattr(strips, "fill", lambda graph, limit: None)
    rng = random.Random(kind)
    tables = [all_pairs(samples.network(kind, 0, 9), "maxmin")]
    for _ in range(8):
        tables.append(tables[-1].updated(samples.changed(tables[-1].network, kind, rng)))
    for table in tables:
        assert isinstance(table._store, Columns)
        oracle.check_table(table, table.network)


@pytest.mark.parametrize("kind", ["real", "tied", "undirected", "disconnected"])
def test_every_update_of_several_strips_matches_a_plain_table_and_stays_so(kind):
    rng = random.Random(kind)
    tables = [all_pairs(samples.network(kind, 2, 70), "maxmin")]
    for _ in range(12):
        tables.append(tables[-1].updated(samples.changed(tables[-1].network, kind, rng)))
    assert sum(map(anew, tables, tables[1:])) < 3 * 12
    for table in tables:
        assert_same(table, all_pairs(table.network, "algorithm2"))


def test_an_edge_that_no_route_needs_costs_no_memory():
    line = samples.chain(70)
    table = all_pairs(Network(line), "maxmin")
    size = table.nbytes
    assert table.updated(Network([*line, Edge(3, 4, 1)])).nbytes == size


def test_a_strip_that_runs_out_of_spare_rows_is_made_anew():
    star = [Edge(0, leaf, leaf) for leaf in range(1, 32)]
    networks = [Network.undirected(star), Network.undirected([*star, Edge(1, 2, 40)])]
    tables = [all_pairs(networks[0], "maxmin")]
    for step in range(1, 20):
        tables.append(tables[-1].updated(networks[step % 2]))
    assert set(map(anew, tables, tables[1:])) == {0, 1}
    for table in tables:
        oracle.check_table(table, table.network, [1, 31])


def test_new_capacities_squeeze_between_the_old_until_there_is_no_gap():
    edges = [Edge(0, 1, 1), Edge(1, 2, 2), Edge(2, 0, 2)]
    table, ways = all_pairs(Network(edges), "maxmin"), []
    for step in range(1, 20):
        edges.append(Edge(0, 1, 2 - 0.5**step))
        table = table.updated(Network(edges))
        ways.append(table.incremental)
        oracle.check_table(table, table.network)
    assert ways.count(False) == 1


def test_long_routes_are_kept_as_columns_which_are_much_smaller():
    table = all_pairs(Network(samples.chain(600)), "maxmin")
    assert table.nbytes < 8 * 600**2
    assert table.frontier(0, 599) == [(599, 5)]


def test_a_limit_that_only_columns_meet_gives_columns():
    net = Network(samples.chain(100))
    assert all_pairs(net, "maxmin").nbytes > 100_000
    table = all_pairs(net, "maxmin", memory_limit=100_000)
    assert table.nbytes <= 100_000
    oracle.check_table(table, net, [0, 50])


def test_an_update_that_outgrows_the_strips_limit_gives_columns():
    line = samples.chain(100)
    table = all_pairs(Network(line[:31] + line[32:], range(100)), "maxmin", memory_limit=600_000)
    ring = table.updated(Network([*line, Edge(99, 0, 5)]))
    assert (type(table._store), type(ring._store)) == (strips.Strips, Columns)
    oracle.check_table(ring, ring.network, [0, 50])


def test_threads_may_update_one_table_while_it_serves():
    net = samples.network("real", 0, 100)
    table, rng = all_pairs(net, "maxmin"), random.Random(0)
    others = [samples.changed(net, "real", rng) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        updates = pool.map(table.updated, others)
        oracle.check_table(table, net, net.nodes[:1])
    for updated in (table, *updates):
        assert_same(updated, all_pairs(updated.network, "algorithm2"))


def test_a_pickle_of_an_updated_table_holds_its_rows_and_no_spare_ones():
    net = samples.network("real", 1, 70)
    table = all_pairs(net, "maxmin").updated(Network(net.edges[1:], net.nodes))
    copy = pickle.loads(pickle.dumps(table))
    assert all(len(each.rows) == np.max(each.spans) for each in copy._store.strips)
    assert_same(copy, table)
    assert_same(copy.updated(net), all_pairs(net, "algorithm2"))

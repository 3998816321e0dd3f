"""The benchmark runs and measures the right thing. Its figures are not judged here."""

from functools import partial

import networkx as nx
import pytest

from benchmarks.table import clock, networks, peers, scaling, targets
from benchmarks.table.__main__ import report
from topology import all_pairs


def test_the_fat_tree_is_one():
    graph = networks.fat_tree(4, 4).to_networkx()
    assert (len(graph), graph.number_of_edges(), nx.diameter(graph)) == (20, 64, 4)


def test_a_missed_target_is_reported(capsys):
    grid = partial(networks.grid, 7, 3)
    assert report(targets.fills([targets.Case("easy", grid, 0)]))
    assert not report(targets.fills([targets.Case("hard", grid, 1e9)]))
    assert capsys.readouterr().out.count("MISSED") == 1


def test_a_speed_up_is_the_median_of_rounds_that_alternate_with_the_fastest_peer(monkeypatch):
    turns, ours = [], iter([1, 2, 4, 1, 5])
    theirs = {"igraph": iter([50, 30, 20, 100, 90, 100])}

    def fill(action):
        turns.append("fitroute")
        return next(ours)

    def measure(peer, table, check=True):
        turns.append(peer)
        return peers.Timing(next(theirs.get(peer, iter([60]))), extrapolated=False)

    monkeypatch.setattr(clock, "median", fill)
    monkeypatch.setattr(peers, "measure", measure)
    [result] = targets.fills([targets.Case("grid", partial(networks.grid, 2, 1), 26)])
    assert turns == [*peers.PEERS, *["fitroute", "igraph"] * 5]
    assert (result.cells["speed-up"], result.met) == ("25.0x (10.0 to 90.0)", False)


def test_a_peer_that_disagrees_stops_the_benchmark(monkeypatch):
    scipy = peers.PEERS["scipy"]
    monkeypatch.setitem(peers.PEERS, "scipy", lambda n, edges, at: scipy(n, edges[1:], at))
    with pytest.raises(AssertionError):
        peers.measure("scipy", all_pairs(networks.grid(4, 1)))


@pytest.mark.slow
def test_the_other_parts_run_at_a_small_size(tmp_path):
    sweep = scaling.Sweep("grid", "n", (3, 4), lambda side: networks.grid(side, 2))
    assert len(list(scaling.scaling(tmp_path / "plot.png", [sweep]))) == 2
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(targets.updates(n=60, links=5))) == 2
    assert len(list(targets.lookups([targets.Case("grid", partial(networks.grid, 3, 2), 0)]))) == 1

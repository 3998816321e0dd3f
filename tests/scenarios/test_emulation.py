"""A file's network becomes a Mininet one with the same links, scaled."""

import random
from collections import Counter

import pytest

from mininet_scenarios import Lab
from mininet_scenarios.emulation import Emulation
from topology import Edge, Network


@pytest.mark.parametrize(("widest", "divisor"), [(5, 1), (10**8, 1), (10**8 + 1, 10), (1e10, 100)])
def test_rates_shrink_by_the_least_power_of_ten_that_serves(widest, divisor):
    assert Emulation(Network([Edge("a", "b", widest)])).divisor == divisor


@pytest.mark.parametrize("seed", range(30))
def test_the_directions_left_unsilenced_are_the_edges(seed):
    rng = random.Random(seed)
    edges = [Edge(*rng.sample("abcd", 2), rng.choice([1e8, 2.5e9, 1e10])) for _ in range(12)]
    emulation = Emulation(Network([*edges, Edge("a", "e", 1e10)]))
    lab, silenced = Lab(emulation.topo()), set()
    lab.silence = lambda src, dst, index, both: silenced.add(lab.port(src, dst, index))
    emulation.silence_missing_directions(lab)
    wired = Counter(
        Edge(*map(emulation.label, (x.src.node, x.dst.node)), lab.wiring.capacities[x.src] * 100)
        for x in lab.wiring.trunks()
        if x.src not in silenced
    )
    assert wired == Counter(emulation.original.edges)


def test_nodes_that_share_a_name_are_shown_apart():
    names = {"Paris@0": "Paris", "Paris@1": "Paris", "2_NL": "NL"}
    emulation = Emulation(Network([], names, names))
    assert [emulation.label(f"s{n}") for n in (1, 2, 3)] == ["Paris@0", "Paris@1", "NL"]

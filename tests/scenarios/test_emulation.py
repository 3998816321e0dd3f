"""A file's network becomes a Mininet one with the same links, scaled."""

import random
from collections import Counter
from ipaddress import IPv6Address
from itertools import permutations

import pytest

from controller.model.names import parse_dpid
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
    lab = Lab(emulation.topo())
    wired = Counter(
        Edge(*map(emulation.label, (x.src.node, x.dst.node)), lab.wiring.capacities[x.src] * 100)
        for x in lab.wiring.trunks()
        if x.src not in lab.wiring.silent
    )
    assert wired == Counter(emulation.original.edges)


def test_nodes_that_share_a_name_are_shown_apart():
    names = {"Paris@0": "Paris", "Paris@1": "Paris", "2_NL": "NL"}
    emulation = Emulation(Network([], names, names))
    assert [emulation.label(f"s{n}") for n in (1, 2, 3)] == ["Paris@0", "Paris@1", "NL"]


NAMES = [
    "0",
    "1",
    "2",
    "3",
    "02",
    "0x3",
    "s0",
    "s1",
    "S2",
    "s4",
    "h1",
    "h5",
    "64500",
    "p",
    "q",
    "r",
]


@pytest.mark.parametrize("seed", range(40))
def test_no_node_s_name_is_another_node_s_switch_or_dpid(seed):
    nodes = random.Random(seed).sample(NAMES, 6)
    emulation = Emulation(Network([], nodes))
    lab = Lab(emulation.topo())
    dpids = {node: int(lab.dpid(emulation.switch(node)), 16) for node in nodes}
    assert len(set(dpids.values()) - {0}) == len(nodes)
    for node, other in permutations(nodes, 2):
        assert parse_dpid(node) != dpids[other]
        assert node.lower() != emulation.switch(other)


def test_numbered_nodes_keep_their_numbers():
    emulation = Emulation(Network([], ["2", "0", "p", "s1", "64500"]))
    lab = Lab(emulation.topo())
    assert list(emulation.network.nodes) == ["s2", "s0", "s3", "s1", "s64500"]
    assert int(lab.dpid("s64500"), 16) == 64500
    assert all(IPv6Address(host.ipv6) for host in lab.wiring.hosts.values())

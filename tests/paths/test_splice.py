"""An adjacency made from an older one is the one that sorting gives."""

import random

import numpy as np
import pytest

from tests.paths import samples
from topology import Edge, Network
from topology.paths.graph import Graph


@pytest.mark.parametrize("kind", ["directed", "parallel", "tied", "disconnected"])
def test_edits_anywhere_in_the_list_give_the_sorted_adjacency(kind):
    rng, derived = random.Random(kind), 0
    for seed in range(60):
        old = Graph(samples.network(kind, seed))
        edges = list(old.network.edges)
        for _ in range(rng.randrange(5)):
            at = rng.choice([0, len(edges), rng.randint(0, len(edges))])
            new = Edge(*rng.choices(old.nodes, k=2), rng.choice(old.network.capacities))
            edges[at : at + rng.randrange(2)] = [new] * rng.randrange(2)
        net = Network(edges, old.nodes)
        spliced, plain = Graph(net), Graph(net)
        if edits := spliced.derive(old):
            derived += 1
            assert old.m - len(edits.removed) + len(edits.added) == plain.m
        np.testing.assert_equal(spliced.leaving, plain.leaving)
        np.testing.assert_equal(spliced.entering, plain.entering)
    assert derived > 30


def test_a_cable_is_two_edits_and_a_reversed_list_is_too_many():
    line = samples.chain(20)
    old = Graph(Network.undirected(line))
    cut = Graph(Network.undirected(line[:7] + line[8:], old.nodes)).derive(old)
    assert (cut.removed.tolist(), cut.added.tolist()) == ([[7, 8, 0, 14], [8, 7, 0, 15]], [])
    assert Graph(Network.undirected(line[::-1], old.nodes)).derive(old) is None

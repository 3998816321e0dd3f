"""Tables that release 0.1.0 pickled still open, answer and update.

That release made the file. For each method it holds the table of ``samples.network("undirected",
0, 20)`` with ``memory_limit=40_000``, updated to lose its first edge.
"""

import gzip
import pickle
from pathlib import Path

import pytest

from tests.paths import oracle
from topology import Edge, Network


@pytest.mark.parametrize("method", ["bitset", "maxmin", "algorithm2"])
def test_a_table_pickled_by_the_first_release_works(method):
    stored = Path(__file__).with_name("tables-0.1.0.pickle.gz").read_bytes()
    table = pickle.loads(gzip.decompress(stored))[method]
    net = table.network
    other = Network([*net.edges[1:], Edge(net.nodes[0], net.nodes[1], 99)], net.nodes)
    updated = table.updated(other)
    assert (updated.method, updated.incremental) == (method, True)
    oracle.check_table(updated, other)
    oracle.check_table(table, net)

"""The library takes rates as text, edges as tuples, and the paper's matrix."""

import numpy as np
import pytest
import scipy.sparse

from topology import Edge, Network, NetworkError, all_pairs, from_matrix, single_source

ROWS = [[0, 5, 1], [0, 9, 7], [0, 0, 0]]


def test_rates_may_be_text_and_edges_tuples():
    net = Network.undirected([("a", "c", "10M"), ["a", "b", "1G", 2], Edge("b", "c", "40M")])
    assert net.edges[2] == Edge("a", "b", 10**9, 2)
    table, row = all_pairs(net), single_source(net, "a")
    assert table.route("a", "c", "40M").nodes == row.route("c", "40 Mbit/s").nodes == tuple("abc")
    assert table.route("a", "c", "41M") is None
    assert (row.tree("41M"), table.shortest_matrices("11M").lengths[0, 1]) == ({"b": "a"}, 2)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [list, np.array, np.matrix, scipy.sparse.csr_array])
def test_a_matrix_gives_an_edge_for_each_entry_off_the_diagonal(kind):
    net = from_matrix(kind(ROWS))
    assert net.edges == (Edge(0, 1, 5), Edge(0, 2, 1), Edge(1, 2, 7))
    assert {type(edge.capacity) for edge in net.edges} == {int}
    assert all_pairs(from_matrix(kind(ROWS), "abc")).frontier("a", "c") == [(1, 1), (2, 5)]


@pytest.mark.parametrize(
    ("matrix", "labels", "cause"),
    [
        ([[0, 1], [1]], None, "row 1 has 1 entries"),
        (np.ones((2, 3)), None, r"its shape is \(2, 3\)"),
        ([1, 2], None, "a list of rows"),
        ([[0, -1], [1, 0]], None, "edge 0 -> 1 has capacity -1"),
        (np.array([[0, np.nan], [1, 0]]), "ab", "edge 'a' -> 'b' has capacity nan"),
        (ROWS, "ab", "2 labels for a matrix of 3 rows"),
        (ROWS, "aba", "must all differ"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_cause(matrix, labels, cause):
    with pytest.raises(NetworkError, match=cause):
        from_matrix(matrix, labels)

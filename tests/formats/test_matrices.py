"""Matrices of capacities and of traffic, as text, as arrays and in workbooks."""

import io
import os

import numpy as np
import pytest

from tests.formats.networks import arcs, npy, workbook
from topology import Network
from topology.formats import FormatError, FormatWarning, describe, load, load_demands

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M = 10**6

ROWS = [[0, 20, 0, 1.5], [30, 0, 40, 0], [0, 40, 0, 0], [0, 0, 60, 0]]
ENTRIES = [(i, j, int(x * M)) for i, row in enumerate(ROWS) for j, x in enumerate(row) if x]


def saved(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    ("content", "nodes"),
    [
        (saved(ROWS), "0123"),
        (saved(ROWS, delimiter=",", fmt="%g", header="links"), "0123"),
        ("4\n" + saved(ROWS, delimiter=";", fmt="%g").replace(".", ","), "0123"),
        ("inf 20 -1 1.5\n30 inf 40 -\n0 40 inf 0\nnan 0 60 inf", "0123"),
        (",20,,1.5\n30,,40,\n,40,,\n,,60,", "0123"),
        ("4 4\n" + saved(ROWS), "0123"),
        (str(ROWS), "0123"),
        (repr(np.array(ROWS)), "0123"),
        ("C = [0 20 0 1.5; 30 0 40 0\n0 40 0 0; 0 0 60 0];", "0123"),
        (npy(np.array(ROWS, np.float32)), "0123"),
        (npy(np.asfortranarray(np.array(ROWS, ">f8"))), "0123"),
        (workbook(Sheet=ROWS), "0123"),
        ("0,1,2,3\n" + saved(ROWS, delimiter=",", fmt="%g"), "0123"),
        (",1,2,3,4\n1,0,20,0,1.5\n2,30,0,40,0\n3,0,40,0,0\n4,0,0,60,0", "1234"),
        ("from/to,p,q,r,s\np,0,20,0,1.5\nq,30,0,40,0\nr,0,40,0,0\ns,0,0,60,0", "pqrs"),
        (",s,r,q,p\np,1.5,,20\nq,,40,,30\nr,,,40\ns,,60", "pqrs"),
        ("  p q r s\np 0 20 0 1.5\nq 30 0 40 0\nr 0 40 0 0\ns 0 0 60 0", "pqrs"),
        ("P,Q,R,S,node\n0,20,0,1.5,p\n30,0,40,0,q\n0,40,0,0,r\n0,0,60,0,s", "pqrs"),
        (",To,\n,p,q,r,s,Total\np,,20,,1.5,22\nq,30,,40,,70\nr,,40\ns,,,60\nSum,30,60", "pqrs"),
        ("a,b,c,d\n" + saved(ROWS, delimiter=",", fmt="%g"), "abcd"),
        ("p q r s\n" + saved(ROWS, fmt="%g"), "pqrs"),
        ("p 0 20 0 1.5\nq 30 0 40 0\nr 0 40 0 0\ns 0 0 60 0", "pqrs"),
    ],
    ids=range(22),
)
def test_every_way_of_saving_a_matrix_reads_the_same(write, content, nodes):
    path = write(content)
    net = load(path, unit="M")
    assert net.nodes == tuple(nodes)
    assert arcs(net) == [(nodes[i], nodes[j], bps) for i, j, bps in ENTRIES]
    demands = load_demands(path, unit="M", network=net)
    assert sorted((x.src, x.dst, x.rate) for x in demands) == arcs(net)


def test_a_matrix_of_ones_has_no_capacities_and_half_a_matrix_is_pointed_out(write):
    path = write("0 1 1\n0 0 1\n0 0 0")
    with pytest.raises(FormatError, match="no capacity for 3 of 3"):
        load(path)
    with pytest.warns(FormatWarning, match="no way back: --undirected"):
        assert len(load(path, "1G").edges) == 3
    assert len(load(path, "1G", directed=False).edges) == 6


def test_a_symmetric_matrix_is_not_labelled_by_its_own_first_row(write):
    for corner in ("0", ""):
        assert load(write(f"{corner},7,9,8\n7,,5,6\n9,5,,4\n8,6,4,")).nodes == tuple("0123")


def test_a_label_on_one_side_only_is_pointed_out(write):
    with pytest.warns(FormatWarning, match="'r' labels a row or a column, but not both"):
        assert len(load_demands(write(",p,q,r\np,0,1M,2M\nq,3M,0,4M"))) == 4


def test_a_list_with_as_many_rows_as_columns_stays_one_unless_told(write):
    path = write("1 2 30\n2 3 10\n1 3 40")
    assert describe(path).format == "edge list"
    assert describe(path, demands=True).format == "table of demands"
    assert ("2", "1", 3 * M) in arcs(load(path, unit="M", layout="matrix"))
    path = write("0 1 5\n1 0 7\n1 2 0")
    with pytest.warns(FormatWarning, match="read as a matrix: --layout list"):
        load(path, unit="M")
    assert ("1", "0", 7 * M) in arcs(load(path, unit="M", layout="list"))


STACK = np.array([[[0, 1, 2], [3, 0, 4], [5, 6, 0]], [[9, 0, 0], [0, 0, 8], [1e-9, 0, 0]]])


@pytest.mark.parametrize(
    "content",
    [saved(STACK.reshape(2, 9)), npy(STACK), npy(STACK.reshape(2, 9))],
    ids=["text", "stack", "rows"],
)
def test_one_of_several_traffic_matrices_is_chosen(write, content):
    path = write(content)
    with pytest.warns(FormatWarning, match="the first of 2 matrices read: --matrix N"):
        assert [x.rate // M for x in load_demands(path, unit="M")] == [1, 2, 3, 4, 5, 6]
    (only,) = load_demands(path, unit="M", matrix=2)
    assert (only.src, only.dst, only.rate) == ("@1", "@2", 8 * M)
    with pytest.raises(FormatError, match="--matrix 3 is past the last, 2"):
        load_demands(path, matrix=3)


def test_nine_flattened_matrices_of_nine_values_are_not_one_square(write):
    assert len(load_demands(write(saved([STACK[0].ravel()] * 9)), unit="M")) == 6
    assert len(load_demands(write(saved(1 - np.eye(9))), unit="M")) == 72


def test_rows_without_labels_follow_the_numbers_of_the_nodes(write):
    path = write("0 0 5M\n0 0 0\n0 0 0")

    def ends(*nodes):
        (demand,) = load_demands(path, network=Network([], nodes))
        return demand.src, demand.dst

    assert ends("s10", "s1", "s2") == ("s1", "s10")
    with pytest.warns(FormatWarning, match="stand for r, q, p, in the network's order"):
        assert ends("r", "q", "p") == ("r", "p")
    with pytest.raises(FormatError, match="is for 3 nodes, but the network has fewer"):
        ends("p", "q")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0 5 5 5 5\n5 0 5 5 5\n5 5 0 5 5\n5 5 5 0 5", "line 1: a matrix of 4 rows needs 4 values"),
        ("0 5 5 5\n5 0 5 5\n5 5 0 5 5\n5 5 5 0", "line 3: a matrix of 4 rows needs 4 values"),
        ("0 5 5 5\n5 0 fast 5\n5 5 0 5\n5 5 5 0", "line 2: capacity 'fast' is not a rate"),
        ("0 5 5 5\n5 0 -7 5\n5 5 0 5\n5 5 5 0", "line 2: .*is not a rate"),
        (",p,p\np,0,1\np,1,0", "used twice"),
        (npy(np.ones((2, 3))), r"shape \(2, 3\) is not a square matrix"),
        (npy(np.ones((2, 2)))[:-1], "damaged or cut short"),
        (
            npy(np.ones((2, 2))).replace(b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }"),
            "damaged",
        ),
        (npy(np.ones((2, 2), complex)), "holds complex128"),
    ],
    ids=range(9),
)
def test_a_bad_matrix_is_refused_with_the_cause(write, content, cause):
    with pytest.raises(FormatError, match=cause):
        load(write(content))


def test_an_array_of_objects_is_not_unpickled(write, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    path = write(npy(np.full((2, 2), MakesAFolder()), allow_pickle=True))
    with pytest.raises(FormatError, match="Python objects"):
        load(path)
    assert not (tmp_path / "ran").exists()

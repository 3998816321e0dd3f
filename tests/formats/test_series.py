"""Many traffic matrices as one array."""

import io
from contextlib import suppress

import numpy as np
import pytest

from topology import FormatError, FormatWarning, Network, load, load_demands, load_matrices
from topology.formats import describe

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
NET = Network.undirected([("s3", "s1", 9), ("s1", "s2", 9)])
ORDER = [2, 0, 1]
"""The row of each of ``NET.nodes``, as rows without labels go by the nodes' numbers."""
TRAFFIC = np.random.default_rng(1).integers(1, 4000, (6, 3, 3)) / 4 * (1 - np.eye(3))
EXPECTED = TRAFFIC[:, ORDER][:, :, ORDER] * 1000


def lines(delimiter=",", before="", header="", cell="{:g}".format):
    rows = (delimiter.join(map(cell, each.ravel())) for each in TRAFFIC)
    return header + "".join(f"{before.format(n)}{row}\n" for n, row in enumerate(rows))


def stacked(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


FILES = {
    "plain": lines(),
    "spaces": lines(" ", cell="{:.18e}".format),
    "decimal commas": lines(";", cell=lambda x: f"{x:g}".replace(".", ",")),
    "units": lines(cell="{:g} kbit/s".format),
    "times": lines(before="2031-05-06 10:0{},"),
    "header": lines(before="2031-05-06-10-0{},", header=",".join(["Column"] * 10) + "\n"),
    "unix times": lines(before="190000000{},", header="time,aa,ab,ac,ba,bb,bc,ca,cb,cc\n"),
    "pandas": lines(before="{},", header=",0,1,2,3,4,5,6,7,8\n"),
    "pandas without an index": lines(header="0,1,2,3,4,5,6,7,8\n"),
    "stack": stacked(TRAFFIC.astype(np.float32)),
    "flat stack": stacked(TRAFFIC.reshape(6, 9)),
}


@pytest.mark.parametrize("name", FILES)
def test_every_matrix_is_read_in_the_order_of_the_networks_nodes(write, name):
    path = write(FILES[name])
    assert np.array_equal(load_matrices(path, NET, unit="k"), EXPECTED)
    last = load_demands(path, network=NET, unit="k", matrix=6)
    assert [x.rate for x in last] == [1000 * x for x in TRAFFIC[5].ravel() if x]
    assert describe(path, demands=True, unit="k").matrices == 6


@pytest.mark.parametrize("name", FILES)
def test_matrices_are_not_taken_for_a_network(write, name):
    with pytest.raises(FormatError, match="--demands reads"):
        describe(write(FILES[name]))


@pytest.mark.parametrize("totals", ["", "Total" + ",0" * 9])
@pytest.mark.parametrize("labels", ["abcdefghi", "012345678"])
def test_one_sparse_matrix_of_nine_nodes_is_not_nine_of_three(write, labels, totals):
    rows = [f"{x},0,{'5M' if x == labels[0] else 0},0,0,0,0,0,0,0" for x in labels]
    path = write("\n".join([",".join(["", *labels]), *rows, totals]))
    assert [(x.src, x.dst) for x in load_demands(path)] == [tuple(labels[:2])]
    assert [(x.src, x.dst) for x in load(path).edges] == [tuple(labels[:2])]


def test_a_wide_list_of_links_is_still_a_network(write):
    assert len(load(write("1 2 5M 1 1 1 1 1 1\n2 3 5M 1 1 1 1 1 1")).edges) == 4


@pytest.mark.parametrize("unit", [None, "M"])
def test_the_array_agrees_with_reading_each_matrix_alone(write, unit):
    odd = ["0", "2000000", "1500.25", "0.5", "1e-12", "-1", "-7", "nan", "inf", "3k", "1e22", "x1"]
    rng, net = np.random.default_rng(2), Network.undirected([("1", "2", 9), ("2", "3", 9)])
    for _ in range(40):
        cells = np.full((7, 9), "7000000", object)
        cells[6, rng.integers(9, size=2)] = rng.choice(odd, 2)
        path = write("\n".join(map(",".join, cells)))
        alone = together = None
        with suppress(FormatError):
            demands = load_demands(path, network=net, unit=unit, matrix=7)
            alone = {(int(x.src) - 1, int(x.dst) - 1): x.rate for x in demands}
        with suppress(FormatError):
            last = load_matrices(path, net, unit=unit)[6]
            together = {pair: rate for pair, rate in np.ndenumerate(last) if rate}
        assert together == alone, cells[6]


def test_a_short_line_far_down_is_named(write):
    with pytest.raises(FormatError, match="line 7: 2 values, where the first line has 9"):
        load_matrices(write(lines() + "0,1"), NET, unit="k")


def test_a_row_of_totals_is_no_matrix(write):
    with pytest.raises(FormatError, match="line 7: 'Total' is not a time"):
        load_matrices(write(FILES["times"] + "Total" + ",5" * 9), NET, unit="k")


def test_a_list_of_demands_is_one_matrix_whose_pairs_add_up(write):
    found = load_matrices(write("src,dst,rate\ns1,s2,1M\nS1,s2,2M\ns2,s3,5M"), NET)
    assert found.tolist() == [[[0, 0, 0], [0, 0, 3e6], [5e6, 0, 0]]]
    with pytest.raises(FormatError, match="line 2: no node is named 's9'"):
        load_matrices(write("src,dst,rate\ns1,s9,1M"), NET)


TOTEM = """<TrafficMatrixFile>{}<IntraTM ASID="1"><src id="s1"><dst id="s1">4</dst>
<dst id="s2">{}</dst></src></IntraTM></TrafficMatrixFile>"""


def test_a_folder_is_read_in_the_order_of_its_numbers_with_one_warning(write, tmp_path):
    for number in (10, 9, 100):
        write(TOTEM.format("", number), f"tm-{number}.xml")
    with pytest.warns(FormatWarning, match="tm-9.xml: .*kbit/s.* in 2 more files") as warned:
        assert load_matrices(tmp_path, NET)[:, 1, 2].tolist() == [9000, 10_000, 100_000]
    assert len(warned) == 1


def test_a_totem_matrix_states_its_unit(write):
    info = '<info><units><unit type="delay" value="ms"/><unit type="bandwidth" value="mbps"/>'
    path = write(TOTEM.format(info + "</units></info>", 2.5))
    assert [(x.src, x.dst, x.rate) for x in load_demands(path)] == [("s1", "s2", 2_500_000)]
    with pytest.raises(FormatError, match="--demands reads"):
        load(path)

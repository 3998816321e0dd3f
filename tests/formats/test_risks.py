"""Shared risks in the `capacities` file and in network files, and switches' positions."""

import json

import pytest

from topology import load
from topology.formats import FormatError
from topology.formats.overrides import load_overrides


@pytest.mark.parametrize("cell", ["duct-7 101", '"101, duct-7"', "duct-7;101", "101|duct-7|101"])
@pytest.mark.parametrize("heading", ["risks", "SRLG", "Shared risk groups"])
def test_a_cell_lists_names(write, heading, cell):
    [line] = load_overrides(write(f"switch,port,{heading}\ns1,2,{cell}\n"))
    assert (line.port, line.risks) == (2, ("101", "duct-7"))


def test_a_line_may_only_place_its_switch(write):
    lines = load_overrides(write("switch;port;capacity;lon;lat\ns1;;;4,9;-52,375\ns2;1;1G;0;0\n"))
    assert [(x.port, x.position) for x in lines] == [(None, (4.9, -52.375)), (1, (0, 0))]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("s1,2,=duct,,", "risks '=duct' is not a list of names"),
        (f"s1,2,{'d' * 65},,", "up to 64 letters"),
        ("s1,,duct,1,2", "no port in the row of 's1'"),
        ("s1,,,,", "no port in the row of 's1'"),
        ("s1,2,,5,", "give both x and y"),
        ("s1,,,5,north", "y 'north' is not a number"),
    ],
)
def test_a_bad_line_is_named(write, row, cause):
    with pytest.raises(FormatError, match=f"line 2: .*{cause}"):
        load_overrides(write(f"switch,port,risks,x,y\n{row}\n"))


def test_a_network_file_names_risks_for_both_directions(write):
    links = [
        {"source": "a", "target": "b", "capacity": "1G"},
        {"source": "b", "target": "c", "capacity": "1G", "risks": ["duct", 7]},
    ]
    text = json.dumps({"directed": False, "nodes": [{"id": x} for x in "abc"], "links": links})
    assert load(write(text)).risks == {2: ("7", "duct"), 3: ("7", "duct")}


def test_two_arcs_that_become_one_link_keep_the_risks_of_both(write):
    text = "src,dst,capacity,directed,risks\na,b,1G,yes,duct\nb,a,1G,yes,river\n"
    assert set(load(write(text), directed=False).risks.values()) == {("duct", "river")}

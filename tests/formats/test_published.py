"""The examples that ship, and other people's files as they were published."""

from collections import Counter

import networkx as nx
import pytest

from tests.formats.networks import arcs
from topology.examples import EXAMPLES
from topology.formats import FormatError, load, load_demands
from topology.names import find_node

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M, G = 10**6, 10**9


def frontier(net, src, dst):
    """Search once for each capacity, in networkx, so that only the reading is under test."""
    widest = {}
    for capacity in sorted({edge.capacity for edge in net.edges}):
        graph = nx.DiGraph((e.src, e.dst) for e in net.edges if e.capacity >= capacity)
        if src in graph and dst in graph and nx.has_path(graph, src, dst):
            widest[nx.shortest_path_length(graph, src, dst)] = capacity
    return sorted(widest.items())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "src", "dst", "expected"),
    [
        ("ladder.csv", "s1", "s2", [(1, 10 * M), (2, 50 * M), (3, 100 * M)]),
        ("campus.gml", "Physics", "Datacentre", [(1, G), (3, 10 * G)]),
        ("coast.json", "Northport", "Southport", [(2, 622 * M), (3, 2500 * M), (5, 10 * G)]),
    ],
)
def test_each_example_trades_hops_for_bandwidth(name, src, dst, expected):
    assert frontier(load(EXAMPLES[name]), src, dst) == expected


def test_all_but_the_last_example_demand_have_a_route():
    net = load(EXAMPLES["coast.json"])
    demands = load_demands(EXAMPLES["coast-demands.csv"])
    assert [d.rate <= frontier(net, d.src, d.dst)[-1][1] for d in demands] == [True] * 9 + [False]


def test_every_zoo_network_agrees_in_gml_in_graphml_and_with_networkx(published):
    paths = sorted(published.glob("zoo/*.gml"))
    assert paths
    for path in paths:
        net, twin = load(path, 1), load(path.with_suffix(".graphml"), 1)
        assert (net.nodes, net.names, arcs(net)) == (twin.nodes, twin.names, arcs(twin)), path

        graph = nx.read_graphml(path.with_suffix(".graphml"), force_multigraph=True).to_directed()
        node = dict(zip(graph, net.nodes, strict=True))
        links = [(node[a], node[b], data) for a, b, data in graph.edges(data=True) if a != b]
        assert Counter(arc[:2] for arc in arcs(net)) == Counter(link[:2] for link in links), path
        stated = [(a, b, data["LinkSpeedRaw"]) for a, b, data in links if "LinkSpeedRaw" in data]
        assert Counter(stated) <= Counter(arcs(net)), path


def test_geant_has_a_short_narrow_and_a_longer_wide_way_from_nl_to_it(published):
    assert frontier(load(published / "zoo/Geant2009.gml"), "NL", "IT") == [(2, 45 * M), (3, 10 * G)]


def test_sndlib_agrees_in_both_formats(published):
    paths = sorted(published.glob("sndlib/*.xml"))
    assert paths
    for path in paths:
        native = path.with_suffix(".txt")
        net, demands = load(path, 1), load_demands(path)
        assert (arcs(net), demands) == (arcs(load(native, 1)), load_demands(native)), path
        assert {end for d in demands for end in (d.src, d.dst)} <= set(net.nodes)


@pytest.mark.parametrize(
    ("name", "gaps"),
    [("sndlib/atlanta.txt", "3 of 22"), ("sndlib/ta2.xml", "37 of 108"), ("zoo/Kdl.gml", "of 899")],
)
def test_gaps_are_counted(published, name, gaps):
    with pytest.raises(FormatError, match=f"{gaps} links"):
        load(published / name)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("sndlib/janos-us.txt", 26, 84),
        ("topohub/sndlib-polska.json", 12, 36),
        ("topohub/topozoo-Geant2012.json", 37, 116),
    ],
)
def test_each_direction_of_a_link_is_one_edge(published, name, nodes, edges):
    net = load(published / name, "1G")
    assert (len(net.nodes), len(net.edges)) == (nodes, edges)


def test_repetita_graphs_load_and_their_demands_resolve(published):
    paths = sorted(published.glob("repetita/*.graph"))
    assert paths
    for path in paths:
        net = load(path)
        assert f"EDGES {len(net.edges)}\n" in path.read_text()
        for matrix in path.parent.glob(f"{path.stem}*.demands"):
            rows = [map(int, line.split()[1:]) for line in matrix.read_text().splitlines()[2:]]
            assert [
                (find_node(net, d.src), find_node(net, d.dst), d.rate) for d in load_demands(matrix)
            ] == [(net.nodes[a], net.nodes[b], 1000 * k) for a, b, k in rows if a != b and k]


def test_repetita_names_are_as_people_type_them(published):
    assert find_node(load(published / "repetita/Geant2012.graph"), "nl") == "0_NL"
    rocketfuel = load(published / "repetita/rf3257_real_hard.graph")
    assert find_node(rocketfuel, "New York, NY236") == "New+York,+NY236"

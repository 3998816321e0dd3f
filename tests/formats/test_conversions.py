"""Coordinates from files, and networks, routes and tables in networkx and pandas."""

import networkx as nx
import pandas as pd
import pytest
from matplotlib.figure import Figure

from topology import Edge, Network, NetworkError, all_pairs, from_networkx, load

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
POINTS = {"p": (1.5, -2), "q": (3, 4)}
PLACED = [
    'graph [ node [ id 0 label "p" Latitude -2 Longitude 1.5 graphics [ x 9 y 9 ] ]\n'
    'node [ id 1 label "q" graphics [ x 3 y 4 ] ] node [ id 2 label "r" x "east" y 1 ] ]',
    '<graphml><graph><node id="p"><data key="lon">1.5</data><data key="lat">-2</data></node>'
    '<node id="q"><data key="g"><ShapeNode><Geometry x="3" y="4"/></ShapeNode></data></node>'
    "</graph></graphml>",
    '<gexf><graph><nodes><node id="p"><position x="1.5" y="-2" z="0"/></node>'
    '<node id="q"><position x="3" y="4"/></node></nodes></graph></gexf>',
    '{"nodes": [{"id": "p", "pos": [1.5, -2]},'
    '{"data": {"id": "q"}, "position": {"x": 3, "y": 4}}],'
    '"edges": []}',
    'graph { p [pos="1.5,-2!"]; q [pos="3,4"]; r [pos="nan,1"] }',
    "NODES (\np ( 1.5 -2 )\nq ( 3 4 )\n)",
    '<network><networkStructure><nodes><node id="p"><coordinates><x>1.5</x><y>-2</y></coordinates>'
    '</node><node id="q"><coordinates><x>3</x><y>4</y></coordinates></node></nodes>'
    "</networkStructure></network>",
    "NODES 2\nlabel x y\np 1.5 -2\nq 3 4\nEDGES 0",
    "Nodes: (2)\np 1.5 -2 0 0\nq 3 4 0 0\nEdges: (0)",
    '{"switches": [{"x": "1.5", "y": "-2", "opts": {"hostname": "p"}},'
    '{"x": "3", "y": "4", "opts": {"hostname": "q"}}], "links": []}',
    '{"devices": {"of:1": {"basic": {"name": "p", "longitude": 1.5, "latitude": -2}},'
    '"of:2": {"basic": {"name": "q", "gridX": 3, "gridY": 4}}}, "links": {"of:1/1-of:2/1": {}}}',
]
NET = Network.undirected(
    [("p", "q", 5, 1), ("p", "q", 9, 7), ("p", "q", 9, 3), ("q", "r", 9, 1), ("p", "r", 2, 1)],
    coordinates=POINTS | {"r": (0, 7)},
)


@pytest.mark.parametrize("text", PLACED, ids=range(len(PLACED)))
def test_a_files_coordinates_are_kept(write, text):
    assert load(write(text), "1G").coordinates == POINTS


def test_nodes_that_all_stand_in_one_place_have_no_coordinates(write):
    assert load(write("NODES 2\nlabel x y\np 0 0\nq 0 0\nEDGES 0")).coordinates == {}


def test_coordinates_survive_networkx_and_its_files(tmp_path):
    nx.write_graphml(graph := NET.to_networkx(), tmp_path / "saved")
    assert (
        load(tmp_path / "saved").coordinates == from_networkx(graph).coordinates == NET.coordinates
    )
    with pytest.raises(NetworkError, match="unknown node 'p'"):
        Network([], coordinates={"p": (0, 0)})


def test_a_simple_graph_has_the_widest_and_then_the_cheapest_of_parallel_edges():
    graph = NET.to_networkx(simple=True)
    assert graph["q"]["p"] == {"capacity": 9, "cost": 3}
    assert list(nx.shortest_simple_paths(graph, "p", "r")) == [["p", "r"], ["p", "q", "r"]]


@pytest.mark.parametrize("simple", [False, True])
def test_networkx_draws_a_routes_edges(simple):
    graph, route = NET.to_networkx(simple=simple), all_pairs(NET).route("p", "r", 9)
    drawn = nx.draw_networkx_edges(
        graph, NET.coordinates, edgelist=route.edges, ax=Figure().subplots(), arrows=False
    )
    assert [line.tolist() for line in drawn.get_segments()] == [
        [[1.5, -2], [3, 4]],
        [[3, 4], [0, 7]],
    ]
    arrows = nx.draw_networkx_edges(graph, NET.coordinates, route.edges, ax=Figure().subplots())
    assert len(arrows) == 2


def test_a_table_is_a_dataframe_of_its_frontiers():
    table = all_pairs(NET)
    frame = table.to_dataframe()
    for (src, dst), rows in frame.groupby(["src", "dst"]):
        assert list(zip(rows.hops, rows.capacity, strict=True)) == table.frontier(src, dst)
    assert len(frame) == 8
    assert frame.query("src == 'p' and hops == 2").nodes.tolist() == [("p", "q", "r")]
    assert all_pairs(Network([], ["p"])).to_dataframe().empty
    assert pd.DataFrame([Edge("p", "q", 5)]).capacity.tolist() == [5]

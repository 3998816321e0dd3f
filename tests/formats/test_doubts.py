"""Where a file could be read in two ways: the likelier reading, and the option that settles it."""

import io
import json
import sys
import warnings

import networkx as nx
import pytest

from tests.formats.networks import SAMPLES, arcs
from topology import Network, RateError
from topology.formats import FormatError, FormatWarning, Reading, describe, load, load_demands

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M, G = 10**6, 10**9


def links(net):
    """Each arc as ``a>b:5``, in Mbit/s."""
    return " ".join(f"{a}>{b}:{bps / M:g}" for a, b, bps in arcs(net))


CHAIN = "k>m:5 m>k:5 m>p:7 p>m:7"


@pytest.mark.parametrize(
    "ends",
    [
        *("u,v", "i,j", "U,V", "n1,n2", "node1,node2", "node_u,node_v", "tail,head", "s,t", "x,y"),
        *("Router A,Router Z", "srcName,dstName", "source_switch_id,target_switch_id", "eins,zwei"),
    ],
)
def test_any_usual_header_names_the_ends(write, ends):
    warnings.simplefilter("error")
    assert links(load(write(f"{ends},capacity\nk,m,5M\nm,p,7M\n"))) == CHAIN


@pytest.mark.parametrize(
    "text",
    [
        "# u v bw\nk m 5M\nm p 7M",
        "id,v,u,cap\n1,m,k,5M\n2,p,m,7M",
        "Node_num: 3\tEdge_num: 2\nIndex Source Destination OSPF Capacity(kbps)\n"
        "0 k m 1 5000\n1 m p 9 7000",
        "no src dst km loss kind owner bw\n1 k m 3 0 f us 5M\n2 m p 3 0 f us 7M",
        "u,v,c\nk,m,5M\nm,p,7M",
        "nodes links\n3 2\nk m 5M\nm p 7M",
        "src,dst,link_data_rate\nk,m,5M\nm,p,7M",
        "src,dst,capacity,unit\nk,m,5,Mbps\nm,p,7000,kbit/s",
        "% by MATLAB\n// by hand\nk,m,5M # first\nm,p,7M",
        "# bandwidth in Mbps\nk m 5\nm p 7",
        "# all links under 10 Gbps\nk m 5000000\nm p 7000000",
        "3 2\nk m 5M\nm p 7M",
        "3 nodes, 2 links\nk m 5M\nm p 7M",
        "3\n2\nk m 5M\nm p 7M",
        "k m 5M 2 red 0.1\nm p 7M 3 blue 0.2",
        "k m 5M fibre\nm p 7M",
        "k m 10 5M\nm p 20 7M",
        "k m 2ms 5M\nm p 3ms 7M",
        "k -- m 5M\nm <-> p 7M",
        "k m 5M\nm p 7M\nk p 0",
        "[('k', 'm', 5e6),\n ('m', 'p', 7e6)]",
        '[["k", "m", "5M"], ["m", "p", "7M"]]',
        "k,m,{'capacity': np.float64(5000000.0), 'w': inf}\nm,p,{'bw': '7M'}",
    ],
)
def test_an_edge_list_as_people_write_it(write, text):
    assert links(load(write(text))) == CHAIN


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("u,v\nk1,k2\nk2,k3", "k1 k2 k3"),
        ("u v\n1 2\n2 3", "1 2 3"),
        ("u v\nv w", "u v w"),
        ("a b\nc d", "a b c d"),
        ("node1 node2\nnode2 node3", "node1 node2 node3"),
        ("n1,n2\nn3,n4", "n1 n2 n3 n4"),
        ("source sink\nsource relay", "source sink relay"),
        ("van naar\n1 2\n2 3", "1 2 3"),
        ("4 3\n0 1\n1 2\n2 3", "0 1 2 3"),
        ("5 3\n1 2\n2 3\n3 4", "1 2 3 4 5"),
        ("1 2\n2 3\n3 4", "1 2 3 4"),
        ("2 1\n1 2", "2 1"),
        ("a b", "a b"),
        ("s;x\nt;x", "s x t"),
        ("4 2\n2 4\n2 1\n2 3\n3 2", "4 2 1 3"),
        ("source a\nsource sink", "source a sink"),
        ("node1 node2 -\nnode2 node3 1G", "node1 node2 node3"),
        ("90 2\n1 2\n2 3", "90 2 1 3"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2", "2 1 3"),
        (f"{1:.18e} {2:.18e} 5e6\n{2:.18e} {10:.18e} 5e6", "1 2 10"),
        ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}", "(0, 0) (0, 1) (1, 1)"),
    ],
)
def test_a_first_line_is_told_from_a_link(write, text, nodes):
    assert " ".join(load(write(text), "1G").nodes) == nodes


def node_link(*rows, **top):
    edges = [{"source": a, "target": b, **more} for a, b, more in rows]
    return json.dumps({"nodes": [{"id": "k"}, {"id": "m"}], "links": edges, **top})


UNEQUAL = [("k", "m", {"bw": "9M"}), ("m", "k", {"bw": "2M"})]
EITHER_WAY = "k>m:2 k>m:9 m>k:2 m>k:9"


@pytest.mark.parametrize(
    ("text", "flag", "option", "guessed", "settled"),
    [
        (node_link(*UNEQUAL), "--undirected", {"directed": False}, "k>m:9 m>k:2", EITHER_WAY),
        (
            node_link(*UNEQUAL, directed=False),
            "--directed",
            {"directed": True},
            EITHER_WAY,
            "k>m:9 m>k:2",
        ),
        ("digraph { k -> m }", "--undirected", {"directed": False}, "k>m:1", "k>m:1 m>k:1"),
        ("k m 40", "--unit M", {"unit": "M"}, "k>m:4e-05 m>k:4e-05", "k>m:40 m>k:40"),
        ("k m 40", "--capacity-col", {"capacity": "none"}, "k>m:4e-05 m>k:4e-05", "k>m:1 m>k:1"),
        ("k m 2e6 8e6 1", "--capacity-col", {"capacity": 4}, "k>m:2 m>k:2", "k>m:8 m>k:8"),
        ("2 1\n0 1", "--no-header", {"header": False}, "0>1:1 1>0:1", "0>1:1 1>0:1 1>2:1 2>1:1"),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, text, flag, option, guessed, settled):
    path = write(text)
    with pytest.warns(FormatWarning, match=flag):
        assert links(load(path, "1M")) == guessed
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert links(load(path, "1M", **option)) == settled
    assert flag not in "".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "text",
    [
        "k -> m 5M",
        "# Directed graph: a test\nk m 5M",
        "Source,Target,Type,bw\nk,m,Directed,5M",
        "src,dst,bw,bidirectional\nk,m,5M,no",
        "k m 5M\nm k 0",
        node_link(("k", "m", {"bw": "5M", "directed": True})),
    ],
)
def test_a_files_own_direction_is_honoured(write, text):
    assert links(load(write(text))) == "k>m:5"


def test_making_arcs_two_way_does_not_double_a_link(write):
    text = "digraph { edge [bw=5000000] k -> m -> k; m -> p [bw=7000000] }"
    assert links(load(write(text), directed=False)) == CHAIN


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("none", "none", "k>m:1 m>k:1"),
        ("standard", "standard", "k>m:1 m>k:1"),
        ("none", "standard", "k>m:1"),
        ("delta", "none", "m>k:1"),
    ],
)
def test_a_drawn_line_goes_as_its_arrowheads_point(write, source, target, expected):
    graphml = f"""<graphml xmlns:y="urn:y"><graph edgedefault="directed"><node id="k"/>
    <node id="m"/><edge source="k" target="m"><data key="d"><y:BezierEdge>
    <y:Arrows source="{source}" target="{target}"/></y:BezierEdge></data></edge>
    </graph></graphml>"""
    arrows = {"sourceArrow": source, "targetArrow": target}
    drawn = " ".join(f'{end} "{shape}"' for end, shape in arrows.items() if shape != "none")
    gml = f"""Creator "yFiles"\ngraph [ directed 1 node [ id "k" ] node [ id "m" ]
    edge [ source "k" target "m" graphics [ fill "#000000" {drawn} ] ] ]"""
    dot = f"digraph {{ k -> m [dir=both arrowtail={source} arrowhead={target}] }}"
    assert {links(load(write(text), "1M")) for text in (graphml, gml, dot)} == {expected}


FIGURES = {"capacity": 3000, "delay": 250}


@pytest.mark.parametrize(
    "text",
    [
        node_link(("k", "m", FIGURES), graph={"bandwidth_units": "kbit/s", "latencyUnit": "us"}),
        node_link(("k", "m", FIGURES), units={"capacity": "Kbps", "delay": "microseconds"}),
        node_link(("k", "m", {**FIGURES, "unit": "kbps", "delay_unit": "us"}), unit="km"),
        'graph [ capacity_unit "kbps" delay_unit "us" node [ id 0 ] node [ id 1 ]\n'
        "edge [ source 0 target 1 capacity 3000 delay 250 ] ]",
        '<graphml><key id="u" for="graph" attr.name="unit"/><graph><data key="u">kbps</data>'
        '<data key="delay_unit">us</data><node id="k"/><node id="m"/><edge source="k" target="m">'
        '<data key="bw">3000</data><data key="delay">250</data></edge></graph></graphml>',
        "graph { capacity_unit=kbps; graph [delay_unit=us] k -- m [capacity=3000 delay=250] }",
        "# capacity (kbps), delay in us\nk m 3000 250",
    ],
)
def test_a_files_own_units_are_honoured(write, text):
    assert {(edge.capacity, edge.cost) for edge in load(write(text)).edges} == {(3 * M, 0.25)}


def test_a_unit_is_only_for_figures_that_have_none(write):
    assert links(load(write("k m 5\nm p 7000k"), unit="Mbit/s")) == CHAIN
    with pytest.warns(FormatWarning, match="own unit, kbit/s, goes before --unit"):
        assert links(load(write("u,v,bw_kbps\nk,m,5000\nm,p,7000"), unit="G")) == CHAIN
    bare = SAMPLES["sndlib"].replace("unit = MBITPERSEC", "")
    assert load_demands(write(bare), unit="k")[0].rate == 1500


def test_a_capacity_of_any_name_is_asked_for_and_keeps_its_unit(write):
    table = "src,dst,weight,peak_kbps\nk,m,1,5000\nm,p,1,7000"
    dicts = "k m {'weight': 1, 'peak_kbps': 5000}\nm p {'weight': 1, 'peak_kbps': 7000}"
    for path in (write(table, "table"), write(dicts, "dicts")):
        with pytest.raises(FormatError, match="--capacity-column: the links have 'weight', 'peak"):
            load(path)
        assert (
            links(load(path, capacity="PEAK_kbps")) == links(load(path, capacity="peak")) == CHAIN
        )
        assert {edge.cost for edge in load(path, capacity="peak", delay="weight").edges} == {1}
        with pytest.raises(FormatError, match="--capacity-column size names no column"):
            load(path, "1G", capacity="size")
    assert links(load(write(table), capacity=4)) == CHAIN


@pytest.mark.parametrize(
    ("option", "error"),
    [
        ({"unit": "MB/s"}, RateError),
        ({"unit": "10M"}, RateError),
        ({"capacity": 0}, ValueError),
        ({"capacity": 9}, FormatError),
        ({"layout": "square"}, ValueError),
    ],
)
def test_a_bad_option_is_refused(write, option, error):
    with pytest.raises(error, match=str(*option.values())):
        load(write("k m 5M"), **option)


def as_json(form):
    return lambda graph, path: path.write_text(json.dumps(form(graph)))


@pytest.mark.parametrize(
    "save",
    [
        nx.write_gml,
        nx.write_graphml,
        as_json(lambda graph: nx.node_link_data(graph, edges="edges")),
        as_json(nx.adjacency_data),
        as_json(nx.cytoscape_data),
    ],
)
def test_what_to_networkx_writes_reads_back_the_same(tmp_path, save):
    warnings.simplefilter("error")
    edges = [("0_k", "m", 40 * G, 1 / 3), ("m", "0_k", 2 * G, 2.5), ("m", "0_k", 3 * G, 1e-12)]
    net = Network([*edges, ("m", "p@2", G, 7)], names={"0_k": "k", "m": "m", "p@2": "p"})
    save(net.to_networkx(), tmp_path / "saved")
    back = load(tmp_path / "saved")
    assert (back.edges, back.nodes, back.names) == (net.edges, net.nodes, net.names)


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"k m 5M\nm p 7M\nm")))
    with pytest.raises(FormatError, match="standard input, line 3: no dst"):
        load("-")


def test_a_description_has_the_quiet_guesses_too_and_counts_gaps(write):
    warnings.simplefilter("error")
    found = describe(write("src,dst,bw_mbps,delay\nk,m,5,2\nm,p,7,4\np,q,,4"))
    assert found == Reading(
        "edge list", 4, ("Mbit/s", "ms"), found.guesses, 3, 0, 1, (5 * M, 7 * M), (2, 4)
    )
    for words in ("no capacity for 1 links", "delays without a unit are in ms", "--directed"):
        assert words in " ".join(found.guesses)

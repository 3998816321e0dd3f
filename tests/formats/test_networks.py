"""The structured formats, and what becomes of their nodes and links."""

import json
import random
import warnings

import networkx as nx
import pytest

from tests.formats.networks import SAMPLES, arcs
from topology.formats import FormatError, FormatWarning, load
from topology.network import Edge
from topology.rates import RateError

pytestmark = pytest.mark.filterwarnings("error")

WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "json": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph, edges="edges"))
    ),
}


def gml(*edges):
    links = "".join(f"edge [ source 0 target 1 {edge} ]\n" for edge in edges)
    return f'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ]\n{links}]'


@pytest.mark.parametrize("save", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes_reads_back(tmp_path, save, kind):
    chance = random.Random(2)
    names = ['Say "hi"', "A & B", "<c>", "[d]", "# e", "Łódź", "東京", "007", "None"]
    graph = kind()
    graph.add_nodes_from([*names, "alone"])
    for _ in range(40):
        a, b = chance.sample(names, 2)
        graph.add_edge(
            a, b, capacity=chance.randrange(10**6, 10**12), delay=chance.randint(1, 99) / 8
        )
    save(graph, tmp_path / "saved")

    net = load(tmp_path / "saved")

    wanted = graph.to_directed().edges(data=True)
    assert net.nodes == tuple(graph)
    assert sorted((e.src, e.dst, e.capacity, e.cost) for e in net.edges) == sorted(
        (a, b, data["capacity"], data["delay"]) for a, b, data in wanted
    )


@pytest.mark.parametrize(
    ("attributes", "bps"),
    [
        ('LinkSpeedRaw 45000000.0 LinkLabel "34/45 Mbit/s"', 45_000_000),
        ('LinkSpeedRaw 1.0E10 LinkLabel "10GEx24"', 240 * 10**9),
        ('LinkSpeedRaw 2.0E10 LinkLabel "2x10Gb/s"', 20 * 10**9),
        ('capacity 1.0E10 LinkLabel "10GEx24"', 10**10),
        ('LinkSpeed "2.5" LinkSpeedUnits "G" LinkLabel "OC-3"', 2_500_000_000),
        ('speed "1G" capacity "2G"', 2 * 10**9),
        ('LinkLabel "1-20Gbps"', 10**9),
        ('capacity "STM-1"', 155_520_000),
        ('label "10 Gbps"', 10**10),
        ('label "e1"', 7),
        ('LinkLabel "< 2.5 Gbps"', 7),
        ("weight 5000000", 7),
    ],
)
def test_a_number_goes_before_a_label_and_a_label_before_the_default(write, attributes, bps):
    warnings.simplefilter("ignore", FormatWarning)
    assert arcs(load(write(gml(attributes)), 7)) == [("a", "b", bps), ("b", "a", bps)]


def test_gaps_are_counted_and_never_filled_unasked(write):
    path = write(gml('capacity "1G"', 'LinkLabel "Dark Fibre"', ""))
    message = "line 3: no capacity for 2 of 3 links.*'Dark Fibre'.*--default-capacity"
    with pytest.raises(FormatError, match=message):
        load(path)
    with pytest.raises(RateError):
        load(path, "fast")


def test_one_warning_sums_up_a_file_and_points_at_the_caller(write):
    path = write(gml('LinkLabel "T1"', 'LinkLabel "E1"', 'LinkLabel "1-2G"', ""))
    with pytest.warns(FormatWarning) as caught:
        load(path, "1G")
    assert [str(warning.message) for warning in caught] == [
        f"{path}: capacity taken from a label (2 times, first on line 2); capacity taken from "
        "the lower end of a range (line 4); default capacity of 1 Gbit/s used (line 5)"
    ]
    assert caught[0].filename == __file__


def test_repeated_labels_stay_distinct_nodes(write):
    labels = ["x", "x", "x@1", ""]
    nodes = "".join(f'node [ id {10 + i} label "{label}" ]' for i, label in enumerate(labels))
    net = load(write(f"graph [ {nodes} ]"))
    assert net.names == {"x@0": "x", "x@1@1": "x", "x@1": "x@1", "13": "13"}


def test_a_self_loop_is_left_out_and_needs_no_capacity(write):
    with pytest.warns(FormatWarning, match="to itself left out"):
        assert load(write("graph [ node [ id 0 ] edge [ source 0 target 0 ] ]")).edges == ()


def test_delays_become_costs_in_milliseconds(write):
    delays = ["delay 2", 'delay "5ms"', "latency_us 250", 'delay "0.1 s"', "delay 0", ""]
    with pytest.warns(FormatWarning, match="without a delay.*zero read as 1 ns"):
        net = load(write(gml(*(f'capacity "1G" {delay}' for delay in delays))))
    assert [edge.cost for edge in net.edges[::2]] == [2, 5, 0.25, 100, 1e-6, None]
    assert [x.delay_ms for x in load(write(SAMPLES["repetita"])).edges] == [0.293, 0.293, 1, 1]


def test_graphml_groups_drawn_labels_and_one_way_edges(write):
    text = """<graphml xmlns:y="urn:y"><graph edgedefault="undirected">
    <node id="g"><graph><node id="n">
    <data key="d"><y:ShapeNode><y:NodeLabel>Oslo</y:NodeLabel></y:ShapeNode></data>
    </node></graph></node>
    <edge source="n" target="g" directed="true"><data key="capacity">1G</data></edge>
    </graph></graphml>"""
    assert arcs(load(write(text))) == [("Oslo", "g", 10**9)]


@pytest.mark.parametrize(
    ("nodes", "ends", "expected"),
    [
        ([{"name": "a"}, {"name": "b"}], (1, 0), ("b", "a")),
        ([{"id": [0, 0]}, {"id": [0, 1]}], ([0, 0], [0, 1]), ("(0, 0)", "(0, 1)")),
    ],
)
def test_json_nodes_may_be_counted_or_be_tuples(write, nodes, ends, expected):
    links = [{"source": ends[0], "target": ends[1], "capacity": "1G"}]
    path = write(json.dumps({"directed": True, "nodes": nodes, "links": links}))
    assert arcs(load(path)) == [(*expected, 10**9)]


def test_a_saved_topology_has_dpids_names_and_only_the_links_that_are_up(write):
    one, two = f"{1:016x}", f"{0xAB:016x}"

    def link(src, dst, **extra):
        ends = {"src": {"dpid": src, "port": 1}, "dst": {"dpid": dst, "port": 2}}
        return {**ends, "capacity_bps": 64_000, "reserved_bps": 5, **extra}

    saved = {
        "version": 4,
        "switches": [{"dpid": one, "name": "s1"}, {"dpid": two, "name": None}],
        "links": [
            link(one, two, latency_ms=1.5),
            link(two, one, state="up", latency_ms=2),
            link(one, two, state="down"),
            link(two, one, state="damped"),
        ],
        "hosts": [],
    }
    with pytest.warns(FormatWarning, match=r"down left out \(line 1\); link that is damped"):
        net = load(write(json.dumps(saved)))
    assert net.edges == (Edge(one, two, 64_000, 1.5, 1.5), Edge(two, one, 64_000, 2, 2))
    assert net.names == {one: "s1", two: two}


def test_sndlib_without_a_unit_says_what_it_assumed(write):
    with pytest.warns(FormatWarning, match="states no unit"):
        net = load(write(SAMPLES["sndlib"].replace("unit = MBITPERSEC", "")))
    assert net.edges[0].capacity == 2_500_000_000


@pytest.mark.parametrize(
    ("unit", "bps"), [("BITSPERSEC", 2500), ("KBITPERSEC", 2_500_000), ("GBITPERSEC", 25 * 10**11)]
)
def test_sndlib_figures_are_in_the_stated_unit(write, unit, bps):
    assert load(write(SAMPLES["sndlib"].replace("MBITPERSEC", unit))).edges[0].capacity == bps


@pytest.mark.parametrize(
    ("sample", "old", "new", "line", "cause"),
    [
        ("gml", "target 2", "target 9", 7, "ends at '9', which is not a node"),
        ("gml", "target 2", "", 7, "lacks an end"),
        ("gml", "id 1", "id 0", 4, "a second node has the id '0'"),
        ("gml", "2.5E9", "-5", 6, "is not a rate"),
        ("gml", "2.5E9", "2.5", 6, "not a whole number of bit/s"),
        ("gml", "2.5E9", "", 6, "'capacity' has no value"),
        ("gml", '"M" ]\n]', '"M" ]', 2, "ends before 'graph \\[' is closed"),
        ("gml", '"M"', '"M', 7, "quote"),
        ("graphml", "155.52", "fast", 8, "'fast' is not a rate"),
        ("graphml", "</graph>", "", 9, "not valid XML: mismatched tag"),
        ("graphml", "</graph>", "<hyperedge/></graph>", 9, "hyperedge"),
        ("json", "Mbit/s", "MB/s", 4, "could be bytes"),
        ("json", "2500000000", "true", 3, "'True' is not a rate"),
        ("json", "2500000000}", "2500000000,}", 3, "not valid JSON"),
        ("json", '"target": 2', '"target": 2, "target": 0', 4, "'target' is given twice"),
        ("json", '"links"', '"arcs"', 1, '"edges" or "links"'),
        ("sndlib", "155.52", "0.00", 12, "no capacity for 1 of 2 links"),
        ("sndlib", "MBITPERSEC", "ERLANG", 3, "'ERLANG' is not a bit rate"),
        ("sndlib", "( Bern Genève )", "( Bern )", 12, "expected 'id \\( source target"),
        ("sndlib", "  )\n)", "  )", 18, "ends before 'ADMISSIBLE_PATHS"),
        ("sndlib-xml", "<target>Bern", "<target>Basel", 4, "'Basel', which is not a node"),
        ("repetita", "EDGES 4", "EDGES 5", 7, "announces 5 rows, but 4 follow"),
        ("repetita", "e3 2 1", "e3 3 1", 12, "src '3' is not a whole number from 0 to 2"),
        ("edgelist", "[1]", "open('f')", 2, "expected two nodes and a dict"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, sample, old, new, line, cause):
    with pytest.raises(FormatError, match=cause) as caught:
        load(write(SAMPLES[sample].replace(old, new)))
    assert caught.value.line == line

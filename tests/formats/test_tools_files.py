"""The files of Graphviz, MiniEdit, BRITE, Rocketfuel and spreadsheets, and JSON written by hand."""

import json
import zipfile

import pytest

from tests.formats.networks import EXPECTED, OTHER_SAMPLES, SAMPLES, arcs, workbook
from topology.formats import Demand, FormatError, FormatWarning, load, load_demands

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M, G = 10**6, 10**9


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a -> b -> c", "ab1 bc1"),
        ("a -> {b c} [bw=2G]", "ab2 ac2"),
        ("a, b -> c", "ac1 bc1"),
        ("subgraph s {a b} c -> subgraph s {}", "ca1 cb1"),
        ("{edge [bw=3G] a -> b} b -> c; EDGE [bw=4G] c -> a", "ab3 bc1 ca4"),
        ('a:p1:n -> "b":p2 [bw="2" + "Gbps"][color=red]', "ab2"),
        ('a -> b [label="2G"]; b -> c [label=<<b>3 Gbps</b>>]; c -> a [label="7"]', "ab2 bc3 ca1"),
        ("edge [dir=none] a -> b; b -> c [dir=back]", "ab1 ba1 cb1"),
        ("a -> b [style=invis] // b -> c\n# c -> a\n/* a -> c */ b -> a", "ba1"),
        ("a -> b; a -> b [bw=2e+9]", "ab1 ab2"),
        ("a -> b [key=x bw=2G]; a -> b [key=x color=red]; a -> b [key=y]", "ab1 ab2"),
        ("subgraph s {edge [bw=3G]} c -> a; subgraph s {a -> b}", "ab3 ca1"),
        ('a -> b [style="dashed,invis"]; b -> a', "ba1"),
        ('edge [dir=both] a -> b [dir=""]', "ab1"),
    ],
)
def test_the_dot_language(write, body, expected):
    net = load(write(f'// drawn\ndigraph "a net"\n{{ rankdir=LR; {body}\n}}'), "1G")
    assert " ".join(f"{a}{b}{bps // G}" for a, b, bps in arcs(net)) == expected


@pytest.mark.parametrize(
    "body",
    [
        "edge [bw=1G]; a -- b [bw=9G]; a -- b [color=red]",
        "edge [bw=9G]; a -- b; edge [bw=1G]; b -- a",
        "a -- b [bw=9G]; {edge [style=invis] a -- b}",
    ],
)
def test_dot_s_defaults_apply_only_when_an_edge_is_made(write, body):
    assert arcs(load(write(f"strict graph {{ {body} }}"))) == [("a", "b", 9 * G), ("b", "a", 9 * G)]


def test_a_strict_dot_graph_has_one_link_a_pair_and_labels_are_names(write):
    net = load(write('strict graph { a [label="Core\\n\\N"]; a -- b; b -- a [bw="2G"] }'))
    assert (arcs(net), net.names["a"]) == ([("a", "b", 2 * G), ("b", "a", 2 * G)], "Core a")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph {\na -> b }", "line 2: expected --, as this is a graph"),
        ('graph {\na -- "b }', r"line 2: a quote \("),
        ("graph {\na -- b [bw] }", "line 2: expected '='"),
        ("graph {\na -- b", "found the end of the file"),
        ("graph {}\ngraph {}", "line 2: expected one graph"),
        ("graph {subgraph s {" + str(list(range(1001)))[1:-1] + "} -- subgraph s}", "the limit"),
    ],
    ids=range(6),
)
def test_bad_dot_is_refused_with_the_cause(write, text, cause):
    with pytest.raises(FormatError, match=cause):
        load(write(text))


def test_miniedit_hosts_are_nodes_if_their_links_have_a_capacity(write):
    saved = {
        "hosts": [{"number": "1", "opts": {"hostname": "web"}}, {"number": "2", "opts": {}}],
        "switches": [{"number": "1", "opts": {}}],
        "links": [
            {"src": "web", "dest": "s1", "opts": {"bw": 8, "delay": "1500"}},
            {"src": "s1", "dest": "h2", "opts": {}},
        ],
    }
    path = write(json.dumps(saved))
    with pytest.warns(FormatWarning, match="microseconds.*host whose link has no bw left out"):
        net = load(path)
    assert (net.nodes, net.edges[0].capacity, net.edges[0].cost) == (("s1", "web"), 8 * M, 1.5)
    assert load(path, "1G").nodes == ("s1", "web", "h2")


def test_brite_has_delays_directions_and_a_zero_byte(write):
    text = SAMPLES["brite"].replace("1024\n", "1024\0\n").replace("0.03", "-1.0")
    edges = load(write(text.replace("E_RT U", "E_RT D", 1)), unit="k").edges
    assert [(x.capacity, x.cost) for x in edges] == [(2_500_000, 0.02), *[(155_520, None)] * 2]
    with pytest.warns(FormatWarning, match="3 edges are announced, but 2 follow"):
        load(write(text.replace("(2)", "(3)")))


def test_a_rocketfuel_map_has_each_link_once_and_no_other_networks_routers(write):
    net = load(write(OTHER_SAMPLES["rocketfuel-map"]), "1G")
    assert [a + b for a, b, _ in arcs(net)] == ["12", "13", "21", "31"]


def test_rocketfuels_third_column_is_no_capacity_unless_chosen(write):
    weights = write(OTHER_SAMPLES["rocketfuel-list"], "weights.intra")
    latencies = write(OTHER_SAMPLES["rocketfuel-list"], "latencies.intra")
    with pytest.raises(FormatError, match=r"--default-capacity.*--capacity-column 3"):
        load(weights)
    for path, options, expected in [
        (weights, {}, (G, None)),
        (latencies, {}, (G, 2.5)),
        (weights, {"capacity": "none"}, (G, None)),
        (weights, {"delay": 3}, (G, 2.5)),
        (weights, {"capacity": 3, "unit": "M"}, (2_500_000, None)),
    ]:
        assert [(x.capacity, x.delay_ms) for x in load(path, "1G", **options).edges] == [
            expected
        ] * 2


LINKS = [("Zürich", "Bern", "2.5G"), ("Bern", "Genève", "155.52M")]


@pytest.mark.parametrize(
    "saved",
    [
        [{"u": a, "v": b, "bw": bw} for a, b, bw in LINKS],
        {"nodes": ["Zürich", "Bern", "Genève"], "edges": LINKS},
        {"links": {a: {"from": a, "to": b, "bw": bw} for a, b, bw in LINKS}},
        {
            "nodes": [{"name": name} for name in ("Zürich", "Bern", "Genève")],
            "links": [{"src": a, "dest": b, "bw": bw} for a, b, bw in LINKS],
        },
    ],
)
def test_json_as_people_write_it(write, saved):
    assert arcs(load(write(json.dumps(saved)))) == EXPECTED


def test_demands_in_json(write):
    saved = {"demand_unit": "Mbps", "demands": [{"src": "a", "dst": "b", "volume": 2.5}]}
    assert load_demands(write(json.dumps(saved))) == [Demand("a", "b", 2_500_000)]


def test_a_workbook_holds_links_and_demands_on_sheets_of_their_own(write):
    path = write(
        workbook(
            Notes=[["Made up"]],
            Demands=[["From", "To", "Mbit/s", "Protect"], [1.0, 'A "big", one', 2.125, True]],
            Sheet3=[["Swiss"], [], [None, "Src", "Dst", "Bw"], *((None, *x) for x in LINKS)],
        )
    )
    assert arcs(load(path)) == EXPECTED
    (demand,) = load_demands(path)
    assert (demand, demand.line) == (Demand("1", 'A "big", one', 2_125_000, {"protect": True}), 2)
    assert load(path, sheet="demands").nodes == ("1", 'A "big", one')
    with pytest.raises(FormatError, match="no sheet is named 'x': the workbook has 'Notes'"):
        load(path, sheet="x")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr("topology.formats.workbook.MAX_BYTES", 2**20)
    with zipfile.ZipFile(path := write(workbook(A=LINKS)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 2**20)
    with pytest.raises(FormatError, match="larger than 1 MiB when unpacked"):
        load(path)

"""The files of netlab, containerlab, ONOS and Gephi. networks.py has one plain sample of each."""

import json
import random

import networkx as nx
import pytest

from topology.formats import FormatError, FormatWarning, load, load_demands

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M = 10**6
NETLAB = "nodes: [p, q, r, far-end]\nlinks:\n"
CLAB = "topology:\n  nodes: {p: , q: }\n  links:\n"


def links(net):
    return " ".join(sorted(f"{x.src}>{x.dst}:{x.capacity / M:g}" for x in net.edges))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("- p-q", "p>q:1 q>p:1"),
        ("- [p, far-end]\n- far-end", "far-end>p:1 p>far-end:1"),
        ("  core:\n    west: [p-q]\n  edge: [r]", "p>q:1 q>p:1"),
        ("- interfaces: [{node: p, bandwidth: 5000}, q]\n  bandwidth: 2000", "p>q:5 q>p:2"),
        ("- p.bandwidth: 5000\n  q:", "p>q:5 q>p:1"),
        ("- {p: , q: , bandwidth: 9000, tc.rate: 3000}", "p>q:3 q>p:3"),
        ("- lag.members: [p-q, p-q]", "p>q:1 p>q:1 q>p:1 q>p:1"),
        ("- {p: , r: , type: tunnel}\n- {q: , r: , disable: True}\n- p-q", "p>q:1 q>p:1"),
        ("- p-q-r", "LAN 1>p:1 LAN 1>q:1 LAN 1>r:1 p>LAN 1:1 q>LAN 1:1 r>LAN 1:1"),
    ],
)
def test_each_way_to_write_a_netlab_link(write, text, expected):
    assert links(load(write(NETLAB + text), "1M")) == expected


def test_a_netlab_interface_has_its_own_cost(write):
    net = load(write(NETLAB + "- {p: {ospf: {cost: 7}}, q: , ospf.cost: 3, tc.delay: 1s}"), "1M")
    assert [(x.src, x.cost, x.delay_ms) for x in net.edges] == [("p", 7, 1000), ("q", 3, 1000)]


def test_names_stay_as_they_are_written(write):
    assert load(write("nodes: [no, 010, 1.10]\nlinks: [no-010]"), "1M").nodes == (
        "no",
        "010",
        "1.10",
    )


def test_links_that_leave_a_containerlab_are_pointed_out(write):
    text = "  - endpoints: [p:e1, q:e1]\n  - endpoints: [p:e2, host:x]\n  - endpoint: {node: q}"
    with pytest.warns(FormatWarning, match=r"leaves the lab left out \(2 times, first on line 5"):
        assert links(load(write(CLAB + text), "1M")) == "p>q:1 q>p:1"


ALIASES = "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9 if n else ''}x]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NETLAB + "- p-q\n- q-s", "line 4: a link ends at 's', which is not a node"),
        (NETLAB + "- pq", "line 3: a link ends at 'pq'"),
        (NETLAB + "- p-q\nlinks: []", "line 4: a key is no name, or is given twice"),
        (NETLAB + "- [p, q", "line 3: not valid YAML"),
        (NETLAB + "- &loop [*loop]", "nested more than 64"),
        (NETLAB + "- " + "[" * 900, "nested more than 64"),
        (ALIASES + NETLAB, "aliases stand for more than"),
        ("fabric.leafs: 4\n" + NETLAB, "from components or a plugin"),
        ("src,dst,bw (Gbit/s)\n,,Mbit/s\np,q,5", "line 2: .* and in 'Gbit/s' in the header"),
        (CLAB + "  - endpoints: [p:e1]", "line 4: expected endpoints"),
        ('{"links": {"of:1/1": {}}}', "expected two ends"),
    ],
    ids=range(11),
)
def test_a_mistake_is_named(write, text, cause):
    with pytest.raises(FormatError, match=cause):
        load(write(text), "1M")


def test_a_yaml_tag_runs_nothing(write, tmp_path):
    text = f"x: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']\n{NETLAB}- p-q"
    assert links(load(write(text), "1M")) == "p>q:1 q>p:1"
    assert not (tmp_path / "made").exists()


def point(device, port):
    return {"device": f"of:{device}", "port": str(port)}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([{"src": "of:1/1", "dst": "of:2/1", "annotations": {"bandwidth": 40}}], "1>2:40 2>1:40"),
        ({"of:1/1-of:2/1": {"basic": {"bidirectional": False}}}, "1>2:1"),
        ({"of:1/1-of:2/1": {}, "of:2/2-of:1/2": {}}, "1>2:1 1>2:1 2>1:1 2>1:1"),
        ({"of:1/1-of:2/1": {}, "of:2/1-of:1/1": {"basic": {"allowed": False}}}, "1>2:1"),
        (
            [
                {"src": point(1, 1), "dst": point(2, 1), "state": "ACTIVE"},
                {"src": point(2, 2), "dst": point(3, 1), "state": "INACTIVE"},
            ],
            "1>2:1",
        ),
    ],
)
def test_an_onos_link_joins_devices_in_the_directions_that_it_has(write, given, expected):
    assert links(load(write(json.dumps({"links": given})), "1M")).replace("of:", "") == expected


@pytest.mark.parametrize("delay", [{"latency": 2_500_000}, {"delay": 0.0025}])
def test_onos_has_units_of_its_own(write, delay):
    given = {"of:1/1-of:2/1": {"basic": {"bandwidth": 10, "metric": 4, **delay}}}
    edge = load(write(json.dumps({"links": given}))).edges[0]
    assert (edge.capacity, edge.cost, edge.delay_ms) == (10 * M, 4, 2.5)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes_as_gexf_is_read_back(tmp_path, kind):
    rng, graph = random.Random(kind.__name__), kind()
    for _ in range(30):
        ends = rng.sample("abcdefgé", 2)
        graph.add_edge(*ends, capacity=rng.randint(1, 99) * M, weight=rng.randint(1, 9))
    nx.write_gexf(graph, tmp_path / "saved")
    edges = graph.to_directed().edges(data=True)
    assert sorted((*x, x.capacity, x.cost) for x in load(tmp_path / "saved").edges) == sorted(
        (a, b, data["capacity"], data["weight"]) for a, b, data in edges
    )


@pytest.mark.parametrize("units", [",,Mbit/s,us", "-,-,[Mbps],(us)"])
def test_rows_of_units_and_of_totals_are_no_links(write, units):
    path = write(f"from,to,bw,delay\n{units}\np,q,25,300\nSubtotal,,25,300\nq,r,10,5\n,Total,35,")
    assert [(x.capacity, x.delay_ms) for x in load(path).edges[::2]] == [
        (25 * M, 0.3),
        (10 * M, 0.005),
    ]
    assert [x.rate for x in load_demands(path)] == [25 * M, 10 * M]

"""Files that look like a format that is read, and mean something else."""

import json

import pytest

from tests.formats.networks import arcs
from topology.formats import FormatError, FormatWarning, load, load_demands
from topology.formats.overrides import load_overrides

pytestmark = pytest.mark.filterwarnings("ignore::topology.formats.FormatWarning")
M = 10**6


def links(*pairs, **more):
    return json.dumps({**more, "links": [{"src": a, "dst": b} for a, b in pairs]})


REFUSED = [
    ("nodes: [p, q]\nlinks:\n- {src: p, dst: q}", "names none of the nodes"),
    ("links:\n- p q\n- q r", "YAML"),
    ("---\nnodes: [p, q]", "YAML"),
    ("- {src: p, dst: q, bw: 10}\n- {src: q, dst: r, bw: 20}", "YAML"),
    ("name: x\ntopology:\n  links:\n    - endpoints: ['p:e1', 'q:e1']", "YAML"),
    ("{nodes: p,\n links: q}", "YAML"),
    ("p: q\nq: r", "YAML"),
    ("[switches]\np q\n[links]\np:q bw=5", "INI or TOML"),
    ("name = lab\nsize = 3\nkind = ring", "INI or TOML"),
    ("nodedef>name VARCHAR,label VARCHAR\np,P\nedgedef>node1,node2\np,q", "GDF"),
    ('*Vertices 2\n1 "p"\n2 "q"\n*Edges 1\n1 2', "Pajek"),
    ("*Node data\nID x\np 1\n*Tie data\nfrom to\np q", "VNA"),
    ("DL n=2\nformat = edgelist1\ndata:\n1 2", "UCINET"),
    ("c roads\np sp 2 1\na 1 2 70", "DIMACS"),
    ("from mininet.topo import Topo\nclass Ring(Topo):\n  pass", "a program"),
    ("Id,Label\n0,p\n1,q", "a table of nodes"),
    ("3 2\n0 55 910\n1 7200 31\n2 64 480\n0 1 7199\n0 2 430", "as Inet writes"),
    ("3 2\n1 2 3\n2 1 1\n3 3 2\n1 2 9\n1 3 4", "as Inet writes"),
    ("3 9\n0 55 910\n1 7200 31\n2 64 480\n0 1 7199", "as Inet writes"),
    ("3 2\n0 Oslo\n1 Rome\n2 Riga\n0 1\n0 2", "nodes are listed above the links"),
    ("t,C2,C3,C4,C5\n2031-05-06 10:00,0,8,9,0\n2031-05-06 10:05,0,7,6,0", "column 1 holds times"),
    (links(({"dpid": "1", "port_no": "1"}, {"dpid": "2", "port_no": "1"})), "an end is an object"),
    (links(("p/1", "q/1"), ("q/2", "r/1")), "'q/1' and 'q/2' look like two ports of 'q'"),
    (links((["p", 1], ["q", 1]), (["q", 2], ["r", 1])), "two ports of 'q'"),
    ("o:eth1,p:eth2\np:eth1,q:eth1\nq:eth2,r:eth1", "look like two ports"),
    ("s1-eth1 s2-eth1\ns2-eth2 s3-eth1\ns3-eth2 s4-eth1", "look like two ports"),
    ("src,dst,bw\np,q,1M\nq,r,2M\nTotal,all,3M", "a row of sums"),
    ("src,dst,bw\np,q,1M\nq,-,2M", "dst '-' is not a name"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED, ids=[x[:12] for x, _ in REFUSED])
def test_no_option_turns_another_kind_of_file_into_a_network(write, text, cause):
    for options in ({}, {"header": True}, {"capacity": "none"}):
        with pytest.raises(FormatError, match=cause):
            load(write(text), "1G", **options)


@pytest.mark.parametrize("read", [load_demands, load_overrides])
def test_yaml_is_no_table_of_demands_or_ports_either(write, read):
    with pytest.raises(FormatError, match="YAML"):
        read(write("s1: 2 10M\ns2: 3 20M"))


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("Network: lab\nAuthor: us\nDate: today\nsrc,dst\np,q", "p q"),
        ("[links]\np q", "p q"),
        ("fd00:: fd01::\nfd01:: fd02::", "fd00:: fd01:: fd02::"),
        ("pod/1 core/1\npod/2 core/1", "pod/1 core/1 pod/2"),
        ("as:1 as:2\nas:3 as:4", "as:1 as:2 as:3 as:4"),
        ("3 4\n0 1 5M\n1 2 5M\n2 0 5M\n0 2 5M", "0 1 2"),
        ("Total p\np q\nTotal q", "Total p q"),
    ],
)
def test_a_table_that_only_resembles_one_is_read(write, text, nodes):
    assert " ".join(load(write(text), "1G").nodes) == nodes


def test_the_advice_for_a_list_of_relationships_gives_its_links(write):
    path = write("65001|65002|0\n65001|65003|-1")
    with pytest.raises(FormatError, match=r"line 2: .*give --capacity-column none"):
        load(path, "1M")
    assert [x.capacity for x in load(path, "1M", capacity="none").edges] == [M] * 4


def test_a_bare_fourth_column_is_a_delay_only_if_that_is_said(write):
    with pytest.warns(FormatWarning, match="could be a routing weight.*--delay-column 4"):
        assert load(write("p q 5M 30")).edges[0].cost is None
    assert load(write("p q 5M 30"), delay=4).edges[0].cost == 30
    assert load(write("p q 5M 30ms")).edges[0].cost == 30


GML = 'graph [ {} node [ id 0 label "p" ] node [ id 1 label "q" ] node [ id 2 label "r" ]\n'
GML += "edge [ source 0 target 1 bw 5000000 {} ] edge [ source 1 target 2 bw 7000000 {} ] ]"
GRAPHML = """<graphml><graph edgedefault="undirected"><node id="p"/><node id="q"/><node id="r"/>
<edge source="p" target="q" {}<data key="bw">5M</data></edge>
<edge source="q" target="r"><data key="bw">7M</data></edge></graph></graphml>"""
GEPHI_JSON = {
    "options": {"type": "directed"},
    "nodes": [{"key": key, "attributes": {"label": x}} for key, x in ("2p", "0q", "1r")],
    "edges": [
        {"source": "2", "target": "0", "attributes": {"bw": "5M"}},
        {"source": "0", "target": "1", "undirected": True, "attributes": {"bw": "7M"}},
    ],
}


@pytest.mark.parametrize(
    "text",
    [
        GML.format("", "directed 1", "directed 0"),
        GML.format("directed 1", "", "directed 0"),
        GML.format("directed 0", 'Type "Directed"', ""),
        GRAPHML.format('type="directed">'),
        GRAPHML.format('><data key="directed">true</data>'),
        json.dumps(GEPHI_JSON),
        "p q {'bw': '5M', 'directed': True}\nq r {'bw': '7M'}",
    ],
    ids=range(7),
)
def test_each_edge_s_own_direction_counts(write, text):
    assert arcs(load(write(text), "1G")) == [
        ("p", "q", 5 * M),
        ("q", "r", 7 * M),
        ("r", "q", 7 * M),
    ]


@pytest.mark.parametrize(
    ("name", "slip"),
    [("Oslo", "Oslo."), ("St Gall", "St. Gall"), ("Zürich", "Zurich"), ("7", "7.0"), ("s1", "s01")],
)
def test_a_name_that_is_nearly_another_is_pointed_out(write, name, slip):
    for text in (
        f"{name},p,1G\n{slip},q,1G",
        f'graph {{ "{name}" -- p; "{slip}" -- q }}',
        links((name, "p"), (slip, "q")),
    ):
        with pytest.warns(FormatWarning, match=f"'{slip}' and '{name}' differ only in spelling"):
            load(write(text), "1G")


def test_names_whose_numbers_differ_are_not_doubted(write, recwarn):
    load(write("10.0.1.11,10.0.11.1,1G\n10.0.1.11,s1-11,1G\ns1-11,s11-1,1G"))
    assert not recwarn


def test_a_comment_gives_the_unit_of_port_overrides(write):
    assert load_overrides(write("% capacities in Mbit/s\ns1 2 40"))[0].capacity == 40 * M

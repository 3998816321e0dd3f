"""Routing weights, and how they are told from delays."""

import networkx as nx
import pytest

from topology import Edge, FormatError, FormatWarning, Network, from_networkx, load
from topology.formats.overrides import load_overrides

REPETITA = "NODES 2\nlabel x y\nk 0 0\nm 1 1\nEDGES 1\nlabel src dest weight bw delay\n"


@pytest.mark.parametrize(
    ("text", "options", "cost", "delay"),
    [
        ("src,dst,bw,cost\nk,m,1G,10", {}, 10, None),
        ("src,dst,bw,cost\nk,m,1G,10", {"delay": "cost"}, 10, 10),
        ("src;dst;bw;IGP metric;delay\nk;m;1G;2,5;4", {}, 2.5, 4),
        ("src,dst,bw,km\nk,m,1G,310", {"cost": "km"}, 310, None),
        ("k m 1G 30", {"cost": 4}, 30, None),
        ("k m 30 1G 2ms", {"cost": 3}, 30, 2),
        ("k m {'weight': 7, 'bw': 1e9}", {}, 7, None),
        ("graph { k -- m [bw=1000000000 cost=9 weight=3 delay=2] }", {}, 9, 2),
        ("graph { k -- m [bw=1000000000 cost=9 delay=2] }", {"cost": "none"}, 2, 2),
        (REPETITA + "e 0 1 25 1000000 300", {}, 25, 0.3),
    ],
)
def test_a_weight_is_the_cost_and_never_the_delay(write, text, options, cost, delay):
    net = load(write(text), **options)
    assert {(x.capacity, x.cost, x.delay_ms) for x in net.edges} == {(10**9, cost, delay)}
    assert net.has_costs == (cost != delay)


def test_weights_that_equal_the_delays_are_costs_all_the_same(write):
    assert load(write("src,dst,bw,cost,delay\nk,m,1G,1,1")).has_costs


def test_a_link_without_a_weight_does_not_take_its_delay_for_one(write):
    with pytest.warns(FormatWarning, match=r"without a cost, where others have one \(line 3"):
        net = load(write("src,dst,bw,cost,delay\nk,m,1G,5,1\nm,n,1G,,2"))
    assert [x.cost for x in net.edges[::2]] == [5, None]


@pytest.mark.parametrize("weight", ["0", "-1", "40M", "heavy"])
def test_a_weight_that_is_no_cost_is_pointed_out_or_refused_if_chosen(write, weight):
    path = write(f"src,dst,bw,weight\nk,m,1G,5\nm,n,1G,{weight}")
    with pytest.warns(FormatWarning, match=r"weights ignored.*\(line 3"):
        assert not load(path).has_costs
    with pytest.raises(FormatError, match=r"line 3: cost .* is not a positive number"):
        load(path, cost="weight")


def test_costs_and_delays_survive_networkx_and_its_files(tmp_path):
    net = Network([Edge("k", "m", 10**9, 7, 0.5), Edge("m", "k", 10**9, 8, 0.5)])
    nx.write_graphml(net.to_networkx(), tmp_path / "net")
    assert load(tmp_path / "net").edges == net.edges
    assert from_networkx(net.to_networkx(), cost="cost").edges == net.edges


def test_a_port_may_have_a_cost_alone_for_what_leaves_it(write):
    (line,) = load_overrides(write("switch,port,cost\ns1,2,40"))
    assert (line.switch, line.port, line.capacity, line.cost) == ("s1", 2, None, 40)
    with pytest.raises(FormatError, match="line 2: cost '0' is not a positive"):
        load_overrides(write("switch,port,cost\ns1,2,0"))
    with pytest.raises(FormatError, match="is for what goes out"):
        load_overrides(write("switch,port,cost,direction\ns1,2,4,in"))

"""Which cables the flood tree takes when none is ideal."""

import pytest

from controller.model.elements import Link, Port, Switch, SwitchState
from controller.model.network import Network
from controller.rules.spanning import SpanningTree


@pytest.mark.parametrize("drained", [Port(1, 2), Port(2, 1), 2], ids=str)
def test_a_drained_cable_is_better_than_a_way_through_a_switch_that_may_be_dead(drained):
    """A triangle, where port n leads to switch n, and the way round by switch 3 is the wider."""
    network = Network()
    tree = SpanningTree(network)
    for dpid, trunks in {1: [3], 2: [3], 3: [1, 2]}.items():
        network.put_switch(Switch(dpid, f"s{dpid}"))
        tree.add_switch(dpid, trunks, edges=[])
    for near, far, capacity in [(1, 2, 10), (1, 3, 20), (2, 3, 20)]:
        cable = Link(Port(near, far), Port(far, near))
        for link in (cable, cable.reverse):
            network.put_link(link, capacity, now=0)
            tree.note_link(link)
    network.set_drained(drained, True)
    assert not tree.grow(frozen=())

    network.set_state(3, SwitchState.DISCONNECTED)
    for _ in ("one cable closes", "then the other opens"):
        for dpid in tree.grow(frozen=()) - {3}:
            tree.note_confirmed(dpid, tree.trunks(dpid))
    assert 2 in tree.confirmed(1)
    assert 1 in tree.confirmed(2)


def test_a_cable_between_two_edge_ports_opens_only_once_the_way_round_has_closed():
    """The cable from 1 to 2 was dead, so both its ends are open as edge ports. It is the widest."""
    network = Network()
    tree = SpanningTree(network)
    for dpid, (trunks, edges) in {1: ([3], [2]), 2: ([3], [1]), 3: ([1, 2], [])}.items():
        network.put_switch(Switch(dpid, f"s{dpid}"))
        tree.add_switch(dpid, trunks, edges)
    for near, far, capacity in [(1, 2, 30), (1, 3, 20), (2, 3, 10)]:
        cable = Link(Port(near, far), Port(far, near))
        for link in (cable, cable.reverse):
            network.put_link(link, capacity, now=0)
            tree.note_link(link)
    tree.grow(frozen=())
    assert (tree.trunks(1), tree.trunks(2)) == ({3}, set())

    for dpid in network.switches:
        tree.note_confirmed(dpid, tree.trunks(dpid))
    tree.grow(frozen=())
    assert (tree.trunks(1), tree.trunks(2)) == ({2, 3}, {1})

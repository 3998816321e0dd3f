import gc
import weakref

import pytest

from topology.names import AmbiguousNodeError, UnknownNodeError, find_node
from topology.network import Edge, Network

NET = Network(
    [Edge("Paris@1", "Zürich", 1), Edge("Paris@2", 7, 1)],
    nodes=["Zürich", "Paris@1", "Paris@2", 7, "ab", "AB", "00a1", "x"],
    names={"Paris@1": "Paris", "Paris@2": "Paris", "00a1": "New York", "x": "ab"},
)


@pytest.mark.parametrize(
    ("text", "node"),
    [
        ("Zürich", "Zürich"),
        (" ZU\u0308RICH ", "Zürich"),
        ("paris@2", "Paris@2"),
        ("7", 7),
        ("ab", "ab"),
        ("AB", "AB"),
        ("new  york", "00a1"),
        ("00A1", "00a1"),
        ("@3", 7),
    ],
)
def test_a_node_is_found_exactly_then_in_any_case_then_by_position(text, node):
    assert find_node(NET, text) == node


def test_an_ambiguous_name_lists_its_candidates():
    with pytest.raises(AmbiguousNodeError) as caught:
        find_node(NET, "paris")
    assert caught.value.candidates == ("Paris@1", "Paris@2")
    assert "'Paris@1' (next to 'Zürich'), 'Paris@2' (next to '7')" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Zurich", "did you mean 'Zürich'?"),
        ("ne", "did you mean 'New York'?"),
        ("qqq", "the nodes are 'Zürich', 'Paris', '7'"),
        ("@8", "this network has 8"),
    ],
)
def test_an_unknown_name_gets_advice(text, advice):
    with pytest.raises(UnknownNodeError) as caught:
        find_node(NET, text)
    assert advice in str(caught.value)


def test_the_index_does_not_keep_a_network_alive():
    net = Network([Edge("a", "b", 1)])
    find_node(net, "a")
    watched = weakref.ref(net)
    del net
    gc.collect()
    assert watched() is None

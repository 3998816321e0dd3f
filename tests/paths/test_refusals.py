import math
import tracemalloc

import networkx as nx
import pytest

from tests.paths import samples
from topology import (
    Edge,
    Network,
    NetworkError,
    TableTooLargeError,
    all_pairs,
    network_bottleneck,
    single_source,
)

NET = Network([Edge(1, 2, 10)])


@pytest.mark.parametrize(
    ("node", "message"),
    [(3, "unknown node 3$"), ([1], r"unknown node \[1\]"), ("1", "did you mean 1?")],
)
def test_an_unknown_node_is_named(node, message):
    table, row = all_pairs(NET), single_source(NET, 1)
    for ask in table.frontier, table.route, table.routes, table.widest:
        for pair in (node, 1), (1, node), (node, node):
            with pytest.raises(NetworkError, match=message):
                ask(*pair)
    for ask in row.frontier, row.route, row.routes, lambda node: single_source(NET, node):
        with pytest.raises(NetworkError, match=message):
            ask(node)


@pytest.mark.parametrize("rate", [-1, math.nan, "fast", None])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(NetworkError, match="a rate must be a number"):
        all_pairs(NET).route(1, 2, rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "quick"}, "unknown method 'quick': choose one of auto, bitset"),
        ({"cost": True}, "edge 1 -> 2 has no cost"),
        ({"cost": "latency"}, "cost must be True or False"),
        ({"cost": True, "method": "algorithm2"}, "counts hops"),
        ({"method": "dijkstra"}, "pass cost=True"),
        ({"r": 2}, "r belongs to"),
        ({"method": "algorithm3", "r": 0}, "r must be"),
        ({"method": "algorithm3", "r": 1.5}, "r must be"),
        ({"memory_limit": math.nan}, "memory_limit must be"),
        ({"memory_limit": "1G"}, "memory_limit must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(NetworkError, match=message):
        all_pairs(NET, **options)


def test_costs_that_overflow_are_refused():
    with pytest.raises(NetworkError, match="costs add up to more than a float holds"):
        all_pairs(Network([Edge(1, 2, 1, 1e308), Edge(2, 3, 1, 1e308)]), cost=True)


@pytest.mark.parametrize("function", [all_pairs, network_bottleneck, all_pairs(NET).updated])
def test_a_networkx_graph_is_pointed_to_the_converter(function):
    with pytest.raises(TypeError, match="from_networkx"):
        function(nx.path_graph(3))


@pytest.mark.parametrize("method", samples.METHODS)
def test_a_table_far_over_the_limit_is_refused_before_it_takes_memory(method):
    net = Network(samples.chain(10), range(100_000))
    tracemalloc.start()
    try:
        with pytest.raises(TableTooLargeError, match=r"limit of 4\.0 GiB.*single_source"):
            all_pairs(net, **samples.options(method))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["auto", "bitset", "maxmin", "algorithm2", "dijkstra"])
def test_the_limit_is_the_size_of_the_table(method):
    net, options = samples.network("real", 0, 80), samples.options(method)
    table = all_pairs(net, **options)
    if table.method == "maxmin":  # which has a smaller form to fall back on
        table = all_pairs(net, **options, memory_limit=table.nbytes - 1)
    size = table.nbytes
    assert all_pairs(net, **options, memory_limit=size * 1.01).nbytes == size
    for share in 0.99, 0.5:
        with pytest.raises(TableTooLargeError):
            all_pairs(net, **options, memory_limit=size * share)


def test_the_smaller_form_is_chosen_when_only_it_fits():
    star = Network([Edge(0, leaf, leaf % 40 + 1) for leaf in range(1, 128)])
    roomy = all_pairs(star)
    tight = all_pairs(star, memory_limit=roomy.nbytes / 2)
    assert (roomy.method, tight.method) == ("bitset", "maxmin")


def test_an_update_keeps_to_the_limit():
    table = all_pairs(NET, memory_limit=10**6)
    with pytest.raises(TableTooLargeError):
        table.updated(Network(NET.edges, range(5000)))
    assert table.frontier(1, 2) == [(1, 10)]

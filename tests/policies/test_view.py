"""What a policy sees, and the built-in policies, against networkx."""

import itertools
import math
import random
from collections import Counter

import networkx
import numpy as np
import pytest

from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Planner
from controller.routing.policy import builtin, layout
from controller.routing.policy.policy import BUILT_IN, Policy
from topology import Demand, Edge, Network


def random_network(rng, nodes=7):
    graph = networkx.gnm_random_graph(nodes, rng.randint(nodes, 2 * nodes), rng)
    edges = [
        Edge(f"n{a}", f"n{b}", rng.choice([10, 20, 40]), rng.randint(1, 4), rng.randint(1, 9))
        for pair in graph.edges
        for a, b in (pair, pair[::-1])
    ]
    return Network(edges, [f"n{each}" for each in graph])


def random_demands(rng, net, count, options=dict):
    return [Demand(*rng.sample(net.nodes, 2), rng.randint(1, 12), options()) for _ in range(count)]


def placed(net, demands, policy):
    """Each demand's switches, or None."""
    network = OfflineNetwork(net)
    results = Planner(network, demands).place(policy, explain=False).results
    assert not [x.stand_in for x in results if x.stand_in]
    return [x.placement and list(map(network.name, x.placement.switches)) for x in results]


def as_graph(net):
    graph = networkx.DiGraph()
    graph.add_nodes_from(net.nodes)
    for x in net.edges:
        graph.add_edge(x.src, x.dst, left=x.capacity, hops=1, cost=x.cost, latency=x.delay_ms)
    return graph


@pytest.mark.parametrize("remembered", [0, 3, layout.CANDIDATES])
def test_routes_are_networkxs_shortest_simple_paths_with_room(remembered, monkeypatch):
    monkeypatch.setattr(layout, "CANDIDATES", remembered)
    counts = Counter()
    for seed in range(12):
        rng = random.Random(seed)
        net, offered = random_network(rng), {}

        def options(rng=rng, net=net):
            other = (rng.choice(net.nodes),)
            constraint = rng.choice([{}, {}, {"max_hops": 3}, {"avoid": other}, {"via": other}])
            return {"metric": rng.choice(["hops", "cost", "latency"]), **constraint}

        def choose(network, demand, offered=offered, rng=rng):
            k = rng.choice([1, 4, 1000])
            offered[demand.id] = k, (routes := network.routes(demand, k))
            return rng.choice(routes)

        demands, graph = random_demands(rng, net, 25, options), as_graph(net)
        paths = placed(net, demands, Policy("choose", choose))
        for number, (demand, path) in enumerate(zip(demands, paths, strict=True), 1):
            k, routes = offered.get(f"#{number}", (1, []))
            wanted, metric = list(fitting_paths(graph, demand)), demand.options["metric"]
            lengths = [networkx.path_weight(graph, x.switches, metric) for x in routes]
            assert lengths == [networkx.path_weight(graph, x, metric) for x in wanted[:k]]
            assert len({tuple(x.switches) for x in routes if x.switches in wanted}) == len(routes)
            for hop in itertools.pairwise(path or ()):
                graph.edges[hop]["left"] -= demand.rate
            counts[min(len(routes), 5)] += 1
    assert min(counts[number] for number in range(6)) > 3


def fitting_paths(graph, demand):
    options = demand.options
    open_ = networkx.subgraph_view(
        graph,
        filter_edge=lambda a, b: (
            graph[a][b]["left"] >= demand.rate and not {a, b} & {*options.get("avoid", ())}
        ),
    )
    if networkx.has_path(open_, demand.src, demand.dst):
        for path in networkx.shortest_simple_paths(
            open_, demand.src, demand.dst, options["metric"]
        ):
            if len(path) - 1 <= options.get("max_hops", 99) and {*options.get("via", ())} <= {
                *path
            }:
                yield path


@pytest.mark.parametrize("name", ["hops", "ospf", "ecmp"])
def test_a_protocol_overloads_its_cheapest_paths_with_demands_that_reserve_nothing(name):
    for seed in range(8):
        rng = random.Random(seed)
        net = random_network(rng)
        demands, graph = random_demands(rng, net, 60, lambda: {"reserve": False}), as_graph(net)
        for demand, path in zip(demands, placed(net, demands, BUILT_IN[name]), strict=True):
            if networkx.has_path(graph, demand.src, demand.dst):
                weight = "hops" if name == "hops" else "cost"
                assert path in networkx.all_shortest_paths(graph, demand.src, demand.dst, weight)
            else:
                assert path is None


def test_ecmp_splits_evenly_at_each_hop_and_not_by_path():
    hops = ["ab", "ac", "bz", "cd", "ce", "dz", "ez"]
    net = Network([Edge(*x, 10, 2 if x == "bz" else 1) for x in hops])
    paths = placed(net, [Demand("a", "z", 1, {"reserve": False})] * 2000, BUILT_IN["ecmp"])
    shares = {key: count / 2000 for key, count in Counter(map("".join, paths)).items()}
    assert shares == pytest.approx({"abz": 0.5, "acdz": 0.25, "acez": 0.25}, abs=0.04)


TRIANGLE = Network.undirected([Edge("a", "b", 10), Edge("a", "c", 20), Edge("c", "b", 20)])


@pytest.mark.parametrize(
    ("name", "hops"),
    [("fit", [1, 2, 2, 1]), ("widest", [2, 2, 1, 2]), ("least-loaded", [2, 1, 2, 2])],
)
def test_policies_see_the_rates_of_demands_that_reserve_nothing(name, hops):
    paths = placed(TRIANGLE, [Demand("a", "b", 8, {"reserve": False})] * 4, BUILT_IN[name])
    assert [len(path) - 1 for path in paths] == hops


def test_the_plain_form_of_fit_takes_a_shortest_route_that_fits():
    def agrees(network, demand):
        plain, [shortest] = builtin.fit(network, demand), network.routes(demand)
        assert plain.hops == shortest.hops
        return plain

    for seed in range(8):
        rng = random.Random(seed)
        net = random_network(rng)
        assert any(placed(net, random_demands(rng, net, 30), Policy("plain", agrees)))


def test_the_graph_and_the_arrays_show_the_same_figures_and_change_nothing():
    seen = []

    def choose(network, demand):
        graph, matrix = network.graph(), network.matrix("available_bps")
        seen.append((dict(graph["a"]["b"]), matrix.copy(), network.array("reserved_bps").sum()))
        graph.clear()
        matrix[:] = 0
        with pytest.raises(AttributeError):
            network.links[0].capacity_bps = 99
        return network.routes(demand._replace(rate_bps=15))[0] if seen[1:] else ["a", "b"]

    paths = placed(TRIANGLE, [Demand("a", "b", 6), Demand("a", "b", 5)], Policy("choose", choose))
    assert paths == [["a", "b"], ["a", "c", "b"]]
    edge, matrix, reserved = seen[1]
    assert edge == {
        "fits": False,
        "capacity_bps": 10,
        "reserved_bps": 6,
        "available_bps": 4,
        "utilisation": 0.6,
        "load_bps": 6,
        "cost": 10**7,
        "latency_ms": None,
    }
    nan = math.nan
    np.testing.assert_equal(matrix, [[nan, 4, 20], [10, nan, 20], [20, 20, nan]])
    assert reserved == 6

"""Plans, replayed against an oracle that lists every simple path."""

import itertools
import random
from fractions import Fraction

import networkx
import pytest

from controller.model.problems import Problem
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Planner
from controller.planning.report import COMPARED, Reporter, compare
from topology import Demand, Edge, Network, load
from topology.examples import EXAMPLES

M = 10**6


def random_case(seed):
    rng = random.Random(seed)
    nodes = "abcdef"
    edges = [
        Edge(*rng.sample(nodes, 2), rng.choice([10, 20, 30, 60])) for _ in range(rng.randint(5, 18))
    ]
    net = Network(edges, nodes) if seed % 2 else Network.undirected(edges[:10], nodes)
    demands = []
    for _ in range(30):
        src, dst, other = rng.sample(nodes, 3)
        options = rng.choice(
            [{}, {}, {"max_hops": 2}, {"avoid": (other,)}, {"reverse_rate": rng.randint(1, 9)}]
        )
        demands.append(Demand(src, dst, rng.randint(1, 12), options))
    return OfflineNetwork(net), demands


def paths_allowed(policy, network, left, order):
    """Every path that the policy's definition lets this demand have."""
    request = order.request
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(network.switches)
    graph.add_edges_from((x.src.dpid, x.dst.dpid, x, {}) for x in network.capacity)
    graph.remove_nodes_from(int(dpid, 16) for dpid in request.avoid)
    found = networkx.all_simple_edge_paths(graph, order.src, order.dst)
    paths = [tuple(link for *_, link in path) for path in found]

    def best(paths, key):
        least = min(map(key, paths), default=None)
        return [path for path in paths if key(path) == least]

    if policy == "fewest_hops":
        paths = best(paths, len)
    if policy == "inverse_bandwidth":
        paths = best(paths, lambda path: sum(Fraction(1, network.capacity[x]) for x in path))
    paths = [
        path
        for path in paths
        if len(path) <= (request.max_hops or len(path))
        and all(left[link] >= request.rate for link in path)
        and all(left.get(link.reverse, 0) >= (request.reverse_rate or 0) for link in path)
    ]
    if policy == "widest":
        paths = best(paths, lambda path: -min(left[link] for link in path))
    paths = best(paths, len)
    if policy != "fitroute":
        paths = best(paths, lambda path: -min(left[link] for link in path))
    return paths


@pytest.mark.parametrize("policy", COMPARED)
def test_each_policy_places_just_what_its_definition_allows(policy):
    accepted = refused = 0
    for seed in range(30):
        network, demands = random_case(seed)
        plan = Planner(network, demands).place(COMPARED[policy], explain=seed % 3 == 0)
        left = dict(network.capacity)
        for offer, request, placement, *_ in plan.results:
            allowed = paths_allowed(policy, network, left, offer)
            assert (placement.links in allowed) if placement else not allowed, (seed, offer)
            for link in placement.links if placement else ():
                left[link] -= request.rate
                if request.reverse_rate:
                    left[link.reverse] -= request.reverse_rate
            accepted, refused = accepted + bool(placement), refused + (not placement)
        assert {x: network.capacity[x] - plan.reserved.get(x, 0) for x in left} == left
    assert min(accepted, refused) > 100


@pytest.fixture(scope="module")
def ladder():
    return OfflineNetwork(load(EXAMPLES["ladder.csv"]))


def planned(network, *demands, policy="fitroute", load=1):
    wanted = [
        Demand("s1", "s2", rate, options, line) for line, (rate, options) in enumerate(demands)
    ]
    return Reporter(network).report(Planner(network, wanted).place(COMPARED[policy], load), load)


def test_demands_between_the_same_nodes_do_not_overlap(ladder):
    report = planned(ladder, *[(5 * M, {})] * 3)
    assert [demand["hops"] for demand in report["demands"]] == [1, 1, 2]


def test_a_higher_priority_moves_a_lower_one_or_takes_its_place(ladder):
    low, high = planned(ladder, (90 * M, {}), (90 * M, {"priority": 1, "id": "high"}))["demands"]
    assert (low["reason"], high["hops"]) == ("displaced", 3)
    assert "flow high" in low["detail"]
    moved, _ = planned(ladder, (8 * M, {}), (8 * M, {"priority": 1, "max_hops": 1}))["demands"]
    assert moved["path"] == ["s1", "s3", "s2"]


def test_a_priority_does_not_take_a_foil_off_its_paths(ladder):
    demands = (8 * M, {}), (8 * M, {"priority": 1})
    low, high = planned(ladder, *demands, policy="fewest_hops")["demands"]
    assert (low["reason"], high["hops"]) == ("displaced", 1)


@pytest.mark.parametrize("policy", COMPARED)
def test_every_policy_can_protect(ladder, policy):
    [demand] = planned(ladder, (20 * M, {"protect": True}), policy=policy)["demands"]
    assert (demand["path"], demand["backup"]) == (["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"])


def test_a_refusal_names_its_cause_and_what_would_fit(ladder):
    demands = planned(ladder, (200 * M, {}), (60 * M, {"max_hops": 2}))["demands"]
    refusals = [(demand["reason"], demand["max_rate_bps"]) for demand in demands]
    assert refusals == [("no_capacity", 100 * M), ("constraint", 50 * M)]


def test_the_load_scales_both_directions(ladder):
    report = planned(ladder, (2 * M, {"reverse_rate": M}), load=2.5)
    assert [link["reserved_bps"] for link in report["links"][:3]] == [5 * M, 2.5 * M, 0]
    assert report["summary"]["accepted_bps"] == 7.5 * M


def test_a_made_up_id_never_takes_one_of_the_files(ladder):
    report = planned(ladder, (M, {}), (2 * M, {"id": "#1"}))
    assert [(x["id"], x["accepted"]) for x in report["demands"]] == [("##1", True), ("#1", True)]


def test_a_bad_option_stops_the_plan_and_names_its_line(ladder):
    with pytest.raises(Problem, match="metric") as raised:
        planned(ladder, (M, {}), (M, {"metric": "colour"}))
    assert raised.value.facts["line"] == 1


def test_a_comparison_counts_what_the_full_plans_do():
    network, demands = random_case(4)
    planner, reporter = Planner(network, demands), Reporter(network)
    assert compare(planner, [1, 3]) == [
        reporter.summary(planner.place(COMPARED[policy], load), policy, load)
        for load, policy in itertools.product([1, 3], COMPARED)
    ]

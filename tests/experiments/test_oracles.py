"""The figures agree with formulas, and with programs that share no code with ours."""

import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, stats

from controller import experiments
from controller.experiments import fluid, traffic
from controller.experiments.confidence import critical_value
from tests.long import long


def means(results):
    return {row["figure"]: row["mean"] for row in results.means}


@pytest.fixture
def one_link(write):
    return write("link.csv", "from,to,capacity\na,b,10M\n")


@pytest.mark.parametrize(("erlangs", "duration"), [(10, 800), long(5, 8000), long(20, 4000)])
def test_blocking_on_one_link_is_erlang_s(one_link, a_to_b, erlangs, duration):
    terms = [erlangs**n / math.factorial(n) for n in range(11)]
    expected = terms[-1] / sum(terms)
    asked = {"demands": a_to_b, "arrivals": erlangs, "holding": "1s", "rate": "1M"}
    found = means(experiments.run(network=one_link, traffic=asked, duration=duration, warmup=10))
    assert found["blocking"] == pytest.approx(expected, rel=0.1)
    assert found["requests"] == pytest.approx(erlangs * (duration - 10), rel=0.03)
    assert found["mean_max_utilisation"] == pytest.approx(erlangs * (1 - expected) / 10, rel=0.03)
    assert found["loss"] == 0


def test_transfers_on_one_link_take_what_processor_sharing_says(one_link, a_to_b):
    asked = {"demands": a_to_b, "arrivals": "5/s", "size": "125kB", "rate": "1G", "reserve": False}
    found = means(experiments.run(network=one_link, traffic=asked, duration=800))
    assert found["completion_s"] == pytest.approx(0.1 / (1 - 0.5), rel=0.07)
    assert (found["blocking"], found["loss"]) == (0, None)


def made_up(write, seed, costs):
    """A network and a matrix, as files and as networkx has them."""
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed).to_directed()
    for _, _, link in graph.edges(data=True):
        link |= {"capacity": rng.choice([10**7, 4 * 10**7]), "cost": rng.choice(costs)}
    rows = [f"n{a},n{b},{x['capacity']},{x['cost']}" for a, b, x in graph.edges(data=True)]
    network = {
        "file": write("net.csv", "\n".join(["from,to,capacity,cost", *rows])),
        "directed": True,
    }
    demands = {pair: rng.randrange(1, 3000) * 1000 for pair in itertools.permutations(graph, 2)}
    rows = [f"n{a},n{b},{rate // 1000}k" for (a, b), rate in demands.items()]
    asked = {"demands": write("demands.csv", "\n".join(["src,dst,rate", *rows]))}
    return graph, demands, {"network": network, "traffic": asked}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("policy", "costs"), [("ecmp", [1, 1, 2]), ("ospf", range(1, 10**6))])
def test_link_loads_are_those_that_networkx_gives(write, seed, policy, costs):
    graph, demands, keys = made_up(write, seed, costs)
    expected = dict.fromkeys(graph.edges, 0)
    for dst in graph:
        onward, distance = nx.dijkstra_predecessor_and_distance(graph.reverse(), dst, weight="cost")
        passing = {node: demands.get((node, dst), 0) for node in graph}
        for node in sorted(graph, key=distance.get, reverse=True):
            for far in onward[node]:
                expected[node, far] += passing[node] / len(onward[node])
                passing[far] += passing[node] / len(onward[node])
    results = experiments.run(policies=policy, **keys)
    found = {(int(x["src"][1:]), int(x["dst"][1:])): x["mean_bps"] for x in results.links}
    assert found == pytest.approx(expected, abs=1)
    fullest = max(load / graph.edges[link]["capacity"] for link, load in expected.items())
    assert results.summary[0]["max_utilisation"] == pytest.approx(fullest)


def least_utilisation(graph, demands):
    """Over every simple path, where ours has a variable for each link and destination."""
    paths = [(pair, set(x)) for pair in demands for x in nx.all_simple_edge_paths(graph, *pair)]
    on_links = [
        [(link in path) * demands[pair] / capacity for pair, path in paths] + [-1]
        for *ends, capacity in graph.edges(data="capacity")
        for link in [tuple(ends)]
    ]
    whole = [[own == pair for own, _ in paths] + [0] for pair in demands]
    objective = [0] * len(paths) + [1]
    return optimize.linprog(objective, on_links, [0] * len(on_links), whole, [1] * len(whole)).fun


@pytest.mark.parametrize("seed", [0, 1, *map(long, range(2, 12))])
def test_the_best_utilisation_is_that_of_a_programme_over_paths(write, seed):
    graph, demands, keys = made_up(write, seed, [1])
    a, b = next(x for x in graph.edges if x not in nx.bridges(graph.to_undirected()))
    cut = nx.restricted_view(graph, [], [(a, b), (b, a)])
    fault = {"link": f"n{a}-n{b}", "at": 1, "until": 2}
    results = experiments.run(policies=["fit", "widest"], duration=3, faults=[fault], **keys)
    whole, without = (least_utilisation(each, demands) for each in (graph, cut))
    found = [row["best_utilisation"] for row in results.series]
    assert found == pytest.approx([whole, without, whole] * 2, rel=1e-5)
    assert all(row["max_utilisation"] >= row["best_utilisation"] for row in results.series)


def test_an_overloaded_link_spares_the_next_and_fills_its_queue(write):
    network = write("line.csv", "from,to,capacity,delay_ms\na,b,10M,1\nb,c,10M,2\n")
    demands = write("demands.csv", "src,dst,rate\na,c,20M\nb,c,10M\n")
    [row] = experiments.run(network=network, traffic={"demands": demands}).summary
    assert (row["max_utilisation"], row["throughput_bps"]) == (3, 10**7)
    assert row["loss"] == pytest.approx(2 / 3)
    assert row["delay_ms"] == pytest.approx((1 + 50) / 2 + 2 + 50)  # half comes from each


@pytest.mark.parametrize(("load", "packets"), [(0.625, 2), (1.25, 10)])
def test_a_link_that_is_not_overloaded_has_a_short_queue(one_link, a_to_b, load, packets):
    [row] = experiments.run(network=one_link, traffic={"demands": a_to_b}, loads=load).summary
    assert row["delay_ms"] == pytest.approx(packets * 1.2)


@pytest.mark.parametrize("seed", range(20))
def test_each_fair_rate_is_at_its_limit_or_the_highest_on_a_full_link(seed):
    rng = np.random.default_rng(seed)
    capacity, limits = rng.integers(1, 9, 6) * 10.0, rng.integers(0, 30, 15) * 1.0
    paths = np.array([rng.permutation(7)[:3] for _ in limits])
    rates = fluid.fair_rates(capacity, paths, limits)
    on_link = [rates[(paths == link).any(axis=1)] for link in range(6)]
    assert all(each.sum() <= most + 1e-9 for each, most in zip(on_link, capacity, strict=True))
    for path, rate, limit in zip(paths, rates, limits, strict=True):
        full = [on_link[x] for x in path if x < 6 and on_link[x].sum() > capacity[x] - 1e-9]
        assert rate == limit or (rate < limit and any(rate > x.max() - 1e-9 for x in full))


@pytest.mark.parametrize("freedom", [1, 2, 4, 29, 999])
def test_critical_values_are_student_s(freedom):
    assert critical_value(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-6)


def test_intervals_are_scipy_s(triangle):
    results = experiments.run(network=triangle, seeds=5, traffic={"model": "gravity"})
    values = [row["max_utilisation"] for row in results.summary]
    [row] = (each for each in results.means if each["figure"] == "max_utilisation")
    expected = stats.t.interval(0.95, 4, np.mean(values), stats.sem(values))
    assert (row["low"], row["high"]) == pytest.approx(expected, rel=1e-5)
    assert [each["best_utilisation"] for each in results.summary] == pytest.approx([0.5] * 5)


def test_a_gravity_matrix_is_a_product_of_weights():
    asked = {"model": "gravity", "total": "1G", "matrices": 2}
    first, second = traffic.matrices(experiments.load(network="coast", traffic=asked), 1)
    assert [first.sum(), second.sum()] == pytest.approx([10**9] * 2)
    assert first[0, 1] * first[2, 3] == pytest.approx(first[0, 3] * first[2, 1])
    assert not first.diagonal().any()
    assert first[0, 1] != second[0, 1]


@pytest.mark.filterwarnings("ignore:.*the rows have no labels")
def test_arrivals_follow_the_matrix_of_their_moment(triangle, write):
    rows = ["0,1,3,0,0,0,0,0,0", "0,0,0,0,0,0,0,0,0", "0,0,0,0,0,0,5,0,0"]
    demands = {"file": write("matrices.csv", "\n".join(rows)), "unit": "M"}
    asked = {"demands": demands, "arrivals": "6000/min", "holding": "500ms", "rate": ["1k", "2k"]}
    found = list(
        traffic.arrivals(experiments.load(network=triangle, traffic=asked, duration=60), 1, 2)
    )
    early, late = [x for x in found if x.at < 20], [x for x in found if x.at >= 40]
    assert len(early) + len(late) == len(found) == pytest.approx(8000, rel=0.05)
    assert np.mean([(x.src, x.dst) == (0, 2) for x in early]) == pytest.approx(0.75, abs=0.03)
    assert {(x.src, x.dst) for x in late} == {(2, 0)}
    assert {x.rate for x in found} == {1000, 2000}
    gaps, holding = np.diff([x.at for x in early]), [x.holding for x in found]
    assert stats.kstest(gaps, "expon", (0, 1 / 200)).pvalue > 0.01
    assert stats.kstest(holding, "expon", (0, 0.5)).pvalue > 0.01

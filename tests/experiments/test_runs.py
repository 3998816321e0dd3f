"""Faults, policies of one's own, and the other ways to run an experiment."""

import random

import pytest
from gymnasium.utils.env_checker import check_env

import topology
from controller import experiments
from controller.experiments.environment import RoutingEnv

CUT = {"link": "a-b", "at": 10, "until": 15}


@pytest.fixture
def lasting(triangle, a_to_b):
    """Flows of 1M that arrive once a second, and never leave."""
    asked = {"demands": a_to_b, "arrivals": 1, "holding": "9000d", "rate": "1M"}
    return {"network": triangle, "traffic": asked, "duration": 20, "interval": 5}


def column(rows, name):
    return [row[name] for row in rows]


def test_a_policy_is_asked_again_after_a_cut(lasting):
    asked = []

    def direct(network, demand):
        asked.append((demand.id, len(network.links)))
        return network.shortest(demand)

    results = experiments.run(policies=direct, faults=[CUT], **lasting)
    before = min(sum(column(results.series[:2], "requests")), 10)
    assert column(results.series, "rerouted") == [0, 0, before, 0]
    assert {(f"1-{n + 1}", links) for n in range(before) for links in (6, 4)} <= set(asked)
    assert results.summary[0]["loss"] == 0


def test_a_flow_without_a_path_waits_and_its_traffic_is_lost(lasting):
    fault = {"switch": "b", "at": 10, "until": 15}
    series = experiments.run(faults=[fault], **lasting).series
    assert column(series, "loss") == [0, 0, 1, 0]
    assert column(series, "blocking") == [0, 0, 1, 0]
    assert series[3]["rerouted"] == sum(column(series[:2], "requests"))


def test_a_transfer_goes_on_after_waiting(lasting):
    lasting["traffic"] |= {"holding": None, "size": "1MB", "rate": "2M"}
    [row] = experiments.run(**lasting).summary
    assert row["p95_completion_s"] in (4.001, 4.005)
    [row] = experiments.run(faults=[{"switch": "b", "at": 10, "until": 15}], **lasting).summary
    assert row["p95_completion_s"] in (9.001, 9.005)


def test_overlapping_faults_keep_a_link_down_until_the_last_ends(triangle, a_to_b):
    faults = [{"link": "a-b", "at": 1, "until": 3}, {"link": "b-a", "at": 2, "until": 4}]
    keys = {"network": triangle, "traffic": {"demands": a_to_b}, "duration": 5}
    series = experiments.run(policies="hops", faults=faults, **keys).series
    assert column(series, "mean_hops") == [1, 2, 2, 2, 1]


@pytest.mark.parametrize(
    ("reserve", "blocking", "loss"), [(False, [0, 0], [0, 0.375]), (True, [0, 1], [0, None])]
)
def test_a_matrix_overloads_a_link_unless_it_is_reserved(triangle, a_to_b, reserve, blocking, loss):
    asked = {"demands": a_to_b, "reserve": reserve}
    keys = {"network": triangle, "traffic": asked, "loads": [1, 2]}
    rows = experiments.run(policies=["hops", "fit"], **keys).summary
    assert (column(rows[:2], "blocking"), column(rows[:2], "loss")) == (blocking, loss)
    assert column(rows[2:], "mean_hops") == [1, 2]


def test_a_policy_sees_the_demands_of_the_matrix_that_are_placed_already(write, triangle):
    seen = []

    def watching(network, demand):
        seen.append(sum(link.utilisation * link.capacity_bps for link in network.links))
        return [demand.src, demand.dst]

    asked = {"model": "uniform", "total": "6M", "matrices": 2}
    experiments.run(network=triangle, policies=watching, traffic=asked)
    assert seen == pytest.approx([n * 10**6 for n in range(6)] * 2)


def test_a_policy_that_raises_is_counted_and_named(lasting):
    results = experiments.run(policies=lambda network, demand: 1 / 0, **lasting)
    [row] = results.summary
    assert row["fallbacks"] == row["requests"] - row["blocked"] > 0
    assert "ZeroDivisionError" in results.notes[1]


def test_a_policy_that_goes_by_chance_is_repeatable(lasting):
    def any_route(network, demand):
        return random.choice([*network.routes(demand, k=2), None])

    first, second = (experiments.run(policies=any_route, seeds=2, **lasting) for _ in "12")
    assert first.series == second.series
    assert first.summary[0]["blocking"] != first.summary[1]["blocking"]


def test_a_plan_takes_a_function(triangle, a_to_b):
    net, demands = topology.load(triangle), topology.load_demands(a_to_b)
    report = experiments.plan(net, demands, lambda network, demand: ["a", "c", "b"])
    assert report["summary"]["mean_hops"] == 2
    with pytest.raises(experiments.ExperimentError, match="'d'"):
        experiments.plan(net, [topology.Demand("a", "d", 1)])


@pytest.mark.filterwarnings("error:.*WARN(?!.*spec)")
def test_the_environment_passes_gymnasium_s_checks(lasting):
    check_env(RoutingEnv(faults=[CUT], **lasting), skip_render_check=True)


def test_an_agent_gets_the_figures_of_the_policy_that_it_imitates(lasting):
    keys = lasting | {"faults": [CUT], "duration": 60}
    env, rewards = RoutingEnv(k=2, **keys), 0
    observation, info = env.reset(seed=7)
    routes = [1, 1 / 3, 0, 1, 2 / 3, 0]
    assert list(observation) == pytest.approx([0] * 6 + [1, 0, 0, 0, 1, 0, 0.05] + routes)
    while "summary" not in info:
        _, reward, _, is_over, info = env.step(0)
        rewards += reward
    [row] = experiments.run(seeds=[7], best=False, **keys).summary
    assert is_over
    assert info["summary"].items() <= row.items()
    assert rewards == row["requests"] - row["blocked"] == 30

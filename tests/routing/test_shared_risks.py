"""Backups that share no risk with their paths, against trying every pair of paths."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from controller.model.budget import Budget, Limits, OverBudget
from controller.model.elements import Port
from controller.model.problems import Problem
from tests.flows.bench import Bench
from tests.routing.test_via_and_diversity import dense, some_via

RISKS = {"protect": True, "disjoint": "risks"}
THREE_WAYS = [(1, 2, 10), (1, 3, 10), (3, 2, 10), (1, 4, 10), (4, 5, 10), (5, 2, 10)]


def put_at_risk(bench, rng, groups, most):
    """Each group has a few cables, and names each at either end."""
    cables = [link for link in bench.network.capacity if link.joins_switches]
    risks = {}
    for name in range(groups):
        for link in rng.sample(cables, min(rng.randint(2, most), len(cables))):
            risks[link.src] = risks.get(link.src, frozenset()) | {f"r{name}"}
    bench.network.set_risks(risks)


def tally(seeds, network=dense):
    seen = Counter()
    for rng in map(random.Random, seeds):
        put_at_risk(bench := network(rng), rng, rng.randint(1, 6), 4)
        for _ in range(4):
            fields = {"metric": rng.choice(["hops", "latency"]), **RISKS}
            fields |= rng.choice([{}, {}, {"via": some_via(rng, bench)[:1]}, {"max_hops": 3}])
            ends = rng.sample(sorted(bench.network.switches), 2)
            request = bench.request(*ends, rng.choice([3, 8]), **fields)
            question, outcome = bench.question(request), bench.attempt(request)
            seen["possible"] += bool(pairs := question.pairs())
            if isinstance(outcome, Problem):
                seen["missed"] += bool(pairs)
                is_blamed = outcome.facts.get("constraint") == "disjoint"
                assert is_blamed == bool(outcome.facts.get("risks")), outcome
                seen["risk named"] += is_blamed
                continue
            found = outcome.placement.links, outcome.placement.backup
            assert found in pairs
            seen["longer"] += question.length(*found) > min(question.length(*x) for x in pairs)
            riskless = replace(question, risks={}).pairs()
            seen["detour"] += question.length(*found) > min(question.length(*x) for x in riskless)
    return seen


def test_the_shortest_pair_that_shares_no_risk_is_found():
    seen = tally(range(120))
    assert (seen["missed"], seen["longer"]) == (0, 0)
    assert min(seen["possible"], seen["risk named"], seen["detour"]) > 15, seen


def risky(**groups):
    """Each group lists cables of ``THREE_WAYS``, by their numbers from 1."""
    bench = Bench.plain(*THREE_WAYS)
    name_risks(bench, **groups)
    return bench


def name_risks(bench, **groups):
    risks = {}
    for name, numbers in groups.items():
        for port in (Port(THREE_WAYS[n - 1][0], n) for n in numbers):
            risks[port] = risks.get(port, frozenset()) | {name}
    bench.network.set_risks(risks)


def legs(bench, flow_id="f1"):
    return [leg.switches for leg in bench.ledger.flows[flow_id].placement.legs]


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ({"duct": [1, 2], "river": [1, 3, 5]}, "shares a risk: river is in the way. Drop disjoint"),
        ({"a": [1, 2], "b": [1, 3, 5], "c": [1, 2, 4]}, "b and c are in the way"),
        ({"a": [1, 2], "b": [3, 5], "c": [1, 4]}, "a is in the way"),
    ],
)
def test_a_refusal_names_the_risk_in_the_way(groups, words):
    bench = risky(**groups)
    assert words in bench.submit(bench.request(1, 2, 5, **RISKS)).detail


def test_a_flow_follows_risks_that_are_named_and_dropped_while_it_runs():
    bench = risky()
    bench.submit(bench.request(1, 2, 5, **RISKS))
    for groups, wanted in [
        ({}, [[1, 2], [1, 3, 2]]),
        ({"duct": [1, 2]}, [[1, 2], [1, 4, 5, 2]]),
        ({"duct": [1, 2, 4]}, [[1, 2]]),
        ({}, [[1, 2], [1, 3, 2]]),
    ]:
        name_risks(bench, **groups)
        bench.settle()
        assert legs(bench) == wanted


def test_a_pinned_flow_keeps_its_path_and_gains_a_backup_that_shares_no_risk():
    bench = risky()
    bench.submit(bench.request(1, 2, 5, pinned=True, **RISKS))
    name_risks(bench, duct=[1, 3])
    bench.restart()
    assert legs(bench) == [[1, 2], [1, 4, 5, 2]]


def test_the_search_keeps_to_its_budget():
    cables = [(n, n + 1, 10) for n in range(1, 37) if n % 6] + [
        (n, n + 6, 10) for n in range(1, 31)
    ]
    put_at_risk(bench := Bench.plain(*cables), random.Random(6), 30, 4)
    spec = bench.router.resolve(bench.request(2, 35, 5, **RISKS), 5)
    bench.router.budget = Budget(Limits().search)
    with pytest.raises(OverBudget):
        bench.router.find(spec, bench.router.available)
    assert bench.router.budget.left > -200

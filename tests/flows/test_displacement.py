"""Who gives way to a higher priority, against trying every set of victims."""

import itertools
import random
import statistics

from controller.model.elements import SwitchState
from controller.model.problems import Problem
from tests.flows.bench import Bench
from tests.routing.oracle import total_load


def crowded(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        bench = Bench.random(rng, load=0)
        src, dst = rng.sample(sorted(bench.network.switches), 2)
        for _ in range(8):
            fields = {"rate": rng.randint(1, 6), "priority": rng.choice([0, 0, 0, 1, 2])}
            alike = bench.request(src, dst, **fields)
            bench.submit(alike if rng.random() < 0.6 else bench.random_request(rng, **fields))
        options = {"reverse_rate": rng.choice([None, None, 3]), "priority": rng.choice([1, 2])}
        yield bench, bench.request(src, dst, rng.randint(3, 10), **options)


def least_that_must_go(bench, request, weaker):
    subsets = [x for n in range(len(weaker) + 1) for x in itertools.combinations(weaker, n)]
    subsets.sort(key=lambda flows: sum(flow.rate for flow in flows))
    enough = next(x for x in subsets if bench.question(request, without=x).paths())
    return sum(flow.rate for flow in enough)


def test_only_weaker_flows_give_way_and_none_needlessly(record_property):
    ratios = []
    for bench, request in crowded(1, 700):
        before, mark = dict(bench.ledger.flows), bench.lifecycle.mark()
        weaker = [flow for flow in before.values() if flow.request.priority < request.priority]
        fits_anyway = bench.question(request).paths()
        could_fit = bench.question(request, without=weaker).paths()
        outcome = bench.submit(request)
        assert isinstance(outcome, Problem) == (not could_fit)
        load = total_load(bench.ledger.flows.values())
        assert all(amount <= bench.network.capacity[link] for link, amount in load.items())
        touched = [flow for key, flow in before.items() if bench.ledger.flows[key] != flow]
        assert bool(touched) == bool(could_fit and not fits_anyway)
        assert all(flow in weaker for flow in touched)
        if not touched:
            continue
        # A victim may displace in its turn. Those that this request chose say so.
        victims = [x for x in touched if bench.ledger.flows[x.id].cause.endswith(f" {request.id}")]
        bench.lifecycle.roll_back(mark)
        for spared in victims:
            others = [flow for flow in victims if flow is not spared]
            assert not bench.question(request, without=others).has_room(outcome.placement.links)
        ratios.append(sum(x.rate for x in victims) / least_that_must_go(bench, request, weaker))
    optimal, mean = sum(ratio <= 1 for ratio in ratios) / len(ratios), statistics.mean(ratios)
    record_property(
        "displaced", {"cases": len(ratios), "optimal": optimal, "mean": mean, "worst": max(ratios)}
    )
    assert len(ratios) > 100
    assert optimal > 0.75
    assert mean < 1.15


def test_the_lowest_priority_goes_first_and_within_it_the_closest_fit():
    bench = Bench.plain((1, 2, 20))
    for rate, priority in [(3, 1), (9, 0), (4, 0), (2, 0), (2, 5)]:
        bench.submit(bench.request(1, 2, rate, priority=priority))
    assert bench.submit(bench.request(1, 2, 3, priority=2)).placement
    assert bench.ledger.waiting == {"f3"}


def test_a_displaced_flow_moves_if_it_can():
    bench = Bench.plain((1, 2, 10), (1, 3, 5), (3, 2, 5))
    weak = bench.submit(bench.request(1, 2, 5))
    assert bench.submit(bench.request(1, 2, 10, priority=1)).placement.switches == [1, 2]
    assert bench.ledger.flows[weak.id].placement.switches == [1, 3, 2]


def test_a_flow_whose_switch_is_out_of_reach_is_not_displaced_since_it_would_go_on_sending():
    bench = Bench.plain((1, 2, 10), (2, 3, 10))
    bench.submit(bench.request(1, 3, 10))
    bench.network.set_state(1, SwitchState.DISCONNECTED)
    assert bench.submit(bench.request(2, 3, 1, priority=1)).code == "no_capacity"

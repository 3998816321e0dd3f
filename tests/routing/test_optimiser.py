"""The optimiser, against exhaustive search and an independent linear programme."""

import doctest
import itertools
import math
import random
from collections import Counter

import highspy
import numpy as np
import pytest

from benchmarks.rearranging import fat_trees
from controller.model.network import UNTIMED
from controller.routing.joint import listing, optimiser, programme
from controller.routing.joint.demand import Demand
from controller.routing.joint.finder import Finder
from controller.routing.joint.optimiser import optimise
from controller.routing.search import cheapest
from tests.flows.bench import Bench, changed
from tests.long import a_third
from tests.routing import arrangements
from tests.routing.oracle import load_on


class Case:
    """Random requests on an empty network, each also placed in order of arrival."""

    def __init__(self, seed, count, *, constrained=True, bench=None, rate=None):
        rng = random.Random(seed)
        self.bench = bench = bench or Bench.random(rng, load=0)
        if rng.random() < 0.3:
            bench.network.set_drained(rng.choice(sorted(bench.network.switches)), True)
        requests = [bench.random_request(rng, constrained=True) for _ in range(count)]
        for number, request in enumerate(requests):
            fields = {"rate": rate(rng)} if rate else {}
            if constrained:
                fields |= {"priority": rng.choice([0, 0, seed % 3]), "protect": rng.random() < 0.15}
            else:
                fields |= {"max_hops": None, "max_latency_ms": None}
            requests[number] = changed(request, **fields)
        self.questions = [bench.question(request) for request in requests]
        for request in requests:
            bench.submit(request)
        flows = (bench.ledger.flows.get(request.id) for request in requests)
        self.in_order = [x.placement if x and not x.lacks_backup else None for x in flows]
        self.demands = [
            Demand(bench.router.resolve(x, x.rate), x.priority, placement)
            for x, placement in zip(requests, self.in_order, strict=True)
        ]

    def solve(self, **options):
        """Whatever else a test asks, the answer must be valid, and no worse than the start."""
        capacity = self.bench.network.capacity
        solution = optimise(self.bench.network, capacity.__getitem__, self.demands, **options)
        load = Counter()
        for question, at in zip(self.questions, solution.placements, strict=True):
            if at:
                assert (at.links, at.backup) in arrangements.options_of(question)
                load.update(load_on(at, question.rate, question.request.reverse_rate))
        assert all(amount <= capacity[link] for link, amount in load.items())
        assert self.carried(solution.placements) >= self.carried(self.in_order)
        assert sum(self.carried(solution.placements)) <= solution.bound
        return solution

    def carried(self, placements):
        return arrangements.by_priority(self.questions, placements)


def test_the_example_in_its_docstring_is_right():
    assert tuple(doctest.testmod(optimiser))[:2] == (0, 9)


def test_small_cases_get_the_best_that_exhaustive_search_finds():
    gains = 0
    for seed in range(120):
        case = Case(seed, count=7)
        solution = case.solve()
        best = arrangements.best_by_priority(case.questions, case.bench.network.capacity)
        assert case.carried(solution.placements) == best, seed
        gains += best > case.carried(case.in_order)
    assert gains > 10


@pytest.mark.long
def test_without_listing_every_path_it_comes_close_and_its_bound_holds(monkeypatch):
    monkeypatch.setattr(listing, "MAX_DEMANDS", 0)
    found = most = 0
    for seed in range(40):
        case = Case(seed, count=7)
        solution = case.solve()
        best = arrangements.best_by_priority(case.questions, case.bench.network.capacity)
        carried = case.carried(solution.placements)
        if carried[:-1] == best[:-1]:
            assert solution.bound >= sum(best), seed
        found, most = found + sum(carried), most + sum(best)
    assert found >= 0.99 * most


@pytest.mark.parametrize("seed", a_third(range(25)))
def test_the_bound_is_that_of_a_programme_over_links(seed):
    case = Case(seed, count=14, constrained=False)
    expected = arrangements.split_bound(case.questions, case.bench.network.capacity)
    assert case.solve().bound == math.floor(expected + 1e-6)


@pytest.mark.parametrize("seed", a_third(range(10)))
def test_no_link_gains_more_from_one_more_unit_than_its_price(seed):
    case = Case(seed, count=14, constrained=False)
    capacity, prices = case.bench.network.capacity, case.solve().prices
    before = arrangements.split_bound(case.questions, capacity)
    for link in capacity:
        after = arrangements.split_bound(case.questions, capacity | {link: capacity[link] + 0.5})
        assert after - before <= 0.5 * prices.get(link, 0) + 1e-6


@pytest.mark.parametrize("count", [12, 40])
@pytest.mark.parametrize("seed", range(4))
def test_a_kilobit_is_not_lost_in_a_solvers_tolerance_beside_terabits(seed, count):
    cables = [
        (1, 2, 10**12),
        (2, 3, 10**12 + 1000),
        (1, 3, 10**12 - 1),
        (3, 4, 5000),
        (2, 4, 10**9),
    ]
    bench = Bench.plain(*cables)
    for link in [x for x in bench.network.capacity if not x.joins_switches]:
        bench.network.put_link(link, 10**15, 0)
    rates = [1, 1000, 1000, 10**9, 5 * 10**11, 5 * 10**11 + 1, 10**12]
    case = Case(seed, count, constrained=False, bench=bench, rate=lambda rng: rng.choice(rates))
    left_out = [x for x, at in zip(case.questions, case.solve().placements, strict=True) if not at]
    assert left_out


@pytest.mark.parametrize("seed", a_third(range(6)))
def test_no_demand_is_left_out_for_one_of_lower_priority(seed):
    case = Case(3 * seed + 2, count=40)
    placed = list(zip(case.questions, case.solve().placements, strict=True))
    for question in (x for x, at in placed if not at and not x.request.protect):
        question.residual = Counter(case.bench.network.capacity)
        for other, at in placed:
            if at and other.request.priority >= question.request.priority:
                question.residual.subtract(load_on(at, other.rate, other.request.reverse_rate))
        assert not question.paths()


def test_the_same_input_gives_the_same_answer():
    assert Case(5, count=40).solve() == Case(5, count=40).solve()


@pytest.mark.parametrize("calls", [0, 1, 3, 10, 30, 100])
def test_whenever_time_runs_out_it_gives_its_best_so_far_and_a_true_bound(calls):
    case, left = Case(1, count=40, constrained=False), itertools.count(calls, -1)
    solution = case.solve(time_left=lambda: 10.0 * next(left))
    assert not solution.is_complete
    capacity = case.bench.network.capacity
    assert solution.bound >= math.floor(arrangements.split_bound(case.questions, capacity))


def test_no_solve_is_allowed_more_than_the_time_that_is_left(monkeypatch):
    allowed = {"integer": [], "linear": []}

    class Slow(highspy.Highs):
        """Its clock says that each solve took 100 s."""

        spent = 0

        def getRunTime(self):  # noqa: N802
            return self.spent

        def run(self):
            _, limit = self.getOptionValue("time_limit")
            if highspy.HighsVarType.kInteger in self.getLp().integrality_:
                allowed["integer"].append(limit)
            else:
                allowed["linear"].append(limit - self.spent)
            self.spent += 100
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Slow)
    Case(2, count=8).solve(time_left=lambda: 1000.0)
    for limits in allowed.values():
        assert len(limits) > 1
        assert set(limits) == {1000}


@pytest.mark.parametrize("is_integer", [True, False])
def test_highs_counts_earlier_solves_against_a_linear_solves_limit_only(is_integer):
    """Each check is of the least time or the most work, so a slow machine cannot fail it."""
    rng, solver, size = np.random.default_rng(0), programme.new_solver(), 150
    solver.setOptionValue("presolve", "off")
    solver.addVars(size, np.zeros(size), np.ones(size))
    for row in rng.random((40, size)):
        solver.addRow(-np.inf, row.sum() / 2, size, np.arange(size), row)
    solver.changeColsIntegrality(size, np.arange(size), np.full(size, is_integer, np.uint8))

    def solve(limit):
        solver.changeColsCost(size, np.arange(size), 1 + rng.random(size) / 100)
        solver.setOptionValue("time_limit", limit)
        before = solver.getRunTime()
        solver.run()
        return solver.getRunTime() - before

    first = solve(0.1)
    second = solve(min(first, 0.1) / 2)
    assert solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    if is_integer:
        assert second >= 0.04
    else:
        assert solver.getInfo().simplex_iteration_count <= 1


def test_a_link_of_unknown_latency_does_not_blur_the_others():
    cables = [(1, 2, 9.0), (1, 3, 1.0), (3, 2, 1.0), (1, 2, UNTIMED), (2, 4, UNTIMED)]
    cables += [(n, n + 1, UNTIMED) for n in range(4, 12)]
    bench = Bench([(a, b, 10, 10, latency) for a, b, latency in cables])
    slow = bench.submit(bench.request(1, 2, 1, metric="latency", avoid=("s3",))).placement
    spec = bench.router.resolve(bench.request(1, 2, 6, metric="latency"), 6)

    def latencies(*demands):
        solution = optimise(bench.network, bench.router.capacity, demands)
        return sorted(bench.network.path_latency(at.links) for at in solution.placements)

    assert latencies(Demand(spec, 0, slow)) == [2]
    assert latencies(*[Demand(spec)] * 3) == [2, 9, UNTIMED]


def test_of_equals_it_takes_the_shorter_path_and_then_the_present_one():
    bench = Bench.plain((1, 2, 10), (2, 4, 10), (1, 3, 10), (3, 4, 10), (2, 3, 10))
    spec = bench.router.resolve(bench.request(1, 4, 5), 5)

    def where(*avoid):
        now = bench.submit(bench.request(1, 4, 1, avoid=avoid)).placement
        [at] = optimise(bench.network, bench.router.capacity, [Demand(spec, 0, now)]).placements
        return now.switches, at.switches

    assert where("s2") == ([1, 3, 4], [1, 3, 4])
    assert where("s3") == ([1, 2, 4], [1, 2, 4])
    before, after = where("s1-s3", "s2-s4")
    assert (len(before), len(after)) == (4, 3)


def test_every_permutation_of_a_small_fat_tree_fits_whole():
    tally = fat_trees.whole_permutations(k=4, count=100)
    assert tally["whole jointly"] == 100
    assert tally["whole in order"] < 70


@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_finds_paths_as_cheap_as_the_plain_search(seed):
    case, rng = Case(seed, count=60, constrained=False), np.random.default_rng(seed)
    router, finder = case.bench.router, Finder(case.bench.network, case.demands)
    residual, prices = finder.array(router.capacity), rng.random(len(finder.links) + 1)
    price = dict(zip(finder.links, prices, strict=False))
    found = dict(finder.cheaper(np.full(len(case.demands), np.inf), residual, prices, hop=0))
    for number, (spec, *_) in enumerate(case.demands):
        usable = router.usable(spec, router.capacity)

        def cost(link, spec=spec, usable=usable):
            both = price[link] * spec.rate + price.get(link.reverse, 0) * spec.reverse_rate
            return both if usable(link) >= spec.rate else None

        path = cheapest(router.network, spec.src.dpid, spec.dst.dpid, cost)
        assert (number in found) == (router.find(spec, router.capacity) is not None)
        if number in found:
            links = found[number].placement.links
            assert sum(map(cost, links)) == pytest.approx(sum(map(cost, path)))

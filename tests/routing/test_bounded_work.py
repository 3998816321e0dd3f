"""No search, refusal or explanation is costly without bound. Work is counted, never timed."""

import itertools
import random
import sys
from collections import Counter

import pytest

import topology
from controller.api import route_views
from controller.model.budget import Budget, OverBudget
from controller.model.elements import Link, Port, Switch
from controller.model.problems import Problem
from controller.model.request import Parsed
from controller.model.timeline import Window
from controller.routing.availability import availability
from tests.flows.bench import Bench
from tests.long import a_third

PLENTY = 10**9
CALLS_PER_UNIT = 30
"""Far more Python calls than fit into a microsecond."""


def grid(size, capacity=100):
    """Switches 1 to size * size, row by row."""
    switches = range(1, size * size + 1)
    across = [(n, n + 1, capacity) for n in switches if n % size]
    bench = Bench.plain(*across, *((n, n + size, capacity) for n in switches[:-size]))
    bench.admission.max_flows = PLENTY
    return bench


def book_at_random(bench, rng, count, rates):
    for _ in range(count):
        ends = rng.sample(sorted(bench.network.switches), 2)
        times = {"start_at": Parsed(rng.randint(10, 5000)), "duration_s": rng.randint(10, 500)}
        bench.submit(bench.request(*ends, rng.randint(*rates), **times))
    bench.confirm()


def decide(bench, request):
    try:
        return bench.admission.new(request.id, request, 0)
    except Problem as problem:
        return problem


def within_calls(limit, work):
    """The work's result. It is stopped if it calls more Python functions than the limit."""
    calls = itertools.count()

    def count(*_):
        if next(calls) > limit:
            pytest.fail(f"It took more than {limit} calls.")

    before = sys.gettrace()
    sys.settrace(count)
    try:
        return work()
    finally:
        sys.settrace(before)


def under(budget, bench, work):
    """The work's result or OverBudget, on a router that remembers no failure."""
    router = bench.router
    router.budget, router.failures = budget, type(router.failures)()
    try:
        return work()
    except OverBudget:
        return OverBudget
    finally:
        router.budget = Budget()


def units(bench, work):
    under(budget := Budget(PLENTY), bench, work)
    return PLENTY - budget.left


@pytest.fixture(scope="module")
def booked():
    bench = grid(7)
    book_at_random(bench, random.Random(1), 1000, (5, 40))
    return bench


LATER = {"start_at": Parsed(100), "duration_s": 300}


@pytest.mark.parametrize("stop", ["s7", "s4"], ids=["corner", "edge"])
def test_a_protected_booking_via_a_switch_with_too_few_cables_is_refused_at_once(booked, stop):
    request = booked.request(9, 41, 30, protect=True, via=[stop], **LATER)
    refusal = within_calls(100_000, lambda: decide(booked, request))
    assert (refusal.code, refusal.facts["max_rate_bps"]) == ("constraint", 0)
    assert refusal.facts["earliest_start_at"] is None
    assert "rearrange_may_help" not in refusal.facts


def test_segments_that_would_have_to_cross_are_not_searched_moment_by_moment(booked):
    request = booked.request(1, 43, 30, via=["s49", "s7"], **LATER)
    empty = booked.router.resolve(request, 30), booked.router.capacity
    one_search = units(booked, lambda: booked.router.find(*empty))
    assert units(booked, lambda: decide(booked, request)) < 8 * one_search
    assert decide(booked, request).facts["earliest_start_at"] is None


@pytest.mark.parametrize("pinned", [False, True])
def test_flows_that_cannot_have_a_backup_cost_little_when_another_flow_goes(pinned):
    bench = grid(6, capacity=1000)
    for _ in range(50):
        assert bench.submit(bench.request(8, 29, 1, protect=True, via=["s16"], pinned=pinned))
    others = [bench.submit(bench.request(1, 36, 1)).id for _ in range(3)]
    bench.settle()
    cut = next(iter(bench.network.out[16]))
    for link in (cut, cut.reverse):
        bench.network.drop_link(link)
    bench.settle()
    assert sum(flow.lacks_backup for flow in bench.ledger.flows.values()) == 50
    for flow_id in others:
        bench.lifecycle.remove(flow_id)
        within_calls(20_000, bench.settle)
    for link in (cut, cut.reverse):
        bench.network.put_link(link, 1000, 0)
    bench.settle()
    assert pinned or not any(flow.lacks_backup for flow in bench.ledger.flows.values())


def two_grids(*joints):
    """Two grids of 5 by 5, with switches 1 to 25 and 26 to 50, and these cables between them."""
    cables = [(x.src.dpid, x.dst.dpid) for x in grid(5).network.capacity if x.joins_switches]
    pairs = [(a + offset, b + offset) for a, b in cables if a < b for offset in (0, 25)]
    return Bench.plain(*((a, b, 100) for a, b in (*pairs, *joints)))


@pytest.mark.parametrize(
    ("joints", "fields"),
    [
        ([(15, 36)], {}),  # behind a bridge
        ([(15, 36), (15, 41), (15, 31)], {}),  # behind a cut vertex
        ([(15, 36), (10, 31), (20, 41)], {"protect": True}),  # three cables for four crossings
        ([(15, 36), (10, 31), (20, 41), (20, 46)], {"protect": True, "disjoint": "switches"}),
        ([(15, 36), (10, 31), (20, 41), (5, 26)], {"max_hops": 11}),
        ([(15, 36), (10, 31), (20, 41), (5, 26)], {"max_latency_ms": 11.5}),
    ],
)
def test_a_stop_that_cannot_be_passed_needs_no_search_over_conflicts(joints, fields):
    bench = two_grids(*joints)
    router, request = bench.router, bench.request(7, 17, 1, via=["s38"], **fields)
    spec = router.resolve(request, 1)
    assert within_calls(15_000, lambda: router.find(spec, router.available)) is None
    assert router.is_impossible(spec, router.available)


def costly_questions(bench):
    router, span = bench.router, Window(0, 6000)

    def ask(rate=30, **fields):
        request = bench.request(9, 41, rate, **LATER, **fields)
        return lambda: decide(bench, request)

    def spec(**fields):
        return router.resolve(bench.request(9, 41, 1, **fields), 1)

    def look_up(**fields):
        asked = spec(**fields)
        return lambda: route_views.lookup(router, asked, router.available_in(Window(100, 400)))

    def over_time(**fields):
        asked = spec(**fields)
        return lambda: route_views.periods(bench.network, span, availability(router, asked, span))

    return {
        "too wide": ask(99),
        "preempting": ask(99, priority=1),
        "bounded": ask(99, max_hops=12, max_latency_ms=11),
        "protected": ask(90, protect=True),
        "via": ask(99, via=["s26", "s38"]),
        "lookup": look_up(),
        "lookup via": look_up(via=["s26"]),
        "sweep": over_time(),
        "periods by search": over_time(reverse_rate=1),
    }


@pytest.mark.parametrize("name", costly_questions(grid(7)))
def test_the_work_done_is_in_proportion_to_the_budget(booked, name):
    work = costly_questions(booked)[name]
    work()  # so that imports and compiling are not counted
    whole = units(booked, work)
    for share in (0.01, 0.1, 0.5, 0.99):
        budget = Budget(whole * share, is_final=False)
        limit = CALLS_PER_UNIT * budget.left + 500
        assert within_calls(limit, lambda x=budget: under(x, booked, work)) is OverBudget


def budgets(bench, work):
    """From a small share of what the work takes, to more than enough."""
    work()
    whole = units(bench, work)
    return [Budget(whole * 1.5**step) for step in range(-18, 7)]


def test_under_a_final_budget_a_refusal_says_what_it_leaves_out(booked):
    seen = Counter()
    for name in ("too wide", "bounded", "protected", "via"):
        work = costly_questions(booked)[name]
        whole = work()
        for budget in budgets(booked, work):
            if (refusal := under(budget, booked, work)) is OverBudget:
                continue
            facts = dict(refusal.facts)
            omitted = facts.pop("omitted", [])
            seen.update(omitted or ["nothing"])
            assert ("too long to work out" in refusal.detail) == bool(omitted)
            assert not facts.keys() & omitted
            if "constraint" in omitted:
                assert refusal.code == "no_capacity"
                facts = {key: facts[key] for key in facts.keys() & whole.facts.keys()}
                assert facts.items() <= whole.facts.items()
            else:
                assert facts == {x: y for x, y in whole.facts.items() if x not in omitted}
    assert seen.keys() >= {"nothing", "constraint", "max_rate_bps", "limiting_links"}
    assert seen.keys() >= {"earliest_start_at", "rearrange_may_help"}


@pytest.mark.parametrize("name", ["lookup", "lookup via"])
def test_under_a_final_budget_a_lookup_has_its_route_and_the_start_of_its_frontier(booked, name):
    work, lengths = costly_questions(booked)[name], set()
    whole = work()
    for budget in budgets(booked, work):
        if (answer := under(budget, booked, work)) is not OverBudget:
            count = len(answer["frontier"])
            lengths.add(count)
            cut_short = {**whole, "frontier": whole["frontier"][:count], "omitted": ["frontier"]}
            assert answer in (whole, cut_short)
    assert {0, len(whole["frontier"])} <= lengths != {0}


@pytest.mark.parametrize("name", ["sweep", "periods by search"])
def test_under_a_final_budget_availability_covers_the_start_of_the_span(booked, name):
    work, lengths = costly_questions(booked)[name], set()
    whole = work()["periods"]
    for budget in budgets(booked, work):
        if (answer := under(budget, booked, work)) is OverBudget:
            continue
        *first, last = answer["periods"]
        lengths.add(len(first))
        same = whole[len(first)]
        assert first == whole[: len(first)]
        assert {**last, "end_at": same["end_at"]} == same
        assert last["start_at"] < last["end_at"] <= same["end_at"]
        is_cut_short = last["end_at"] != answer["end_at"]
        assert answer["next"] == (last["end_at"] if is_cut_short else None)
        assert answer.get("omitted") == (["periods"] if is_cut_short else None)
    assert len(lengths) > 2


def plain(outcome):
    return (outcome.code, outcome.detail) if isinstance(outcome, Problem) else outcome


@pytest.mark.parametrize("seed", a_third(range(30)))
def test_tries_that_run_out_leave_every_cache_right(seed):
    """Two equal networks get the same requests, and only one of them also gets such tries."""
    rng = random.Random(seed)
    tried, calm = (Bench.random(random.Random(seed)) for _ in range(2))
    for _ in range(25):
        fields = {"priority": rng.randint(0, 2), "protect": rng.random() < 0.2}
        fields |= rng.choice([{}, {}, {"start_at": Parsed(rng.choice([10, 20])), "duration_s": 15}])
        request = tried.random_request(rng, constrained=True, **fields)
        for allowed in sorted(rng.sample(range(20, 300), 6)):
            tried.router.budget = Budget(allowed, is_final=False)
            try:
                assert plain(decide(tried, request)) == plain(decide(calm, request))
            except OverBudget:
                assert tried.router.budget.left < 0
        tried.router.budget = Budget()
        assert plain(tried.submit(request)) == plain(calm.submit(request))
        tried.confirm()
        calm.confirm()


def test_ordinary_requests_on_a_large_fat_tree_take_a_small_budget():
    half, rng = range(8), random.Random(1)
    cables = []
    for pod, a, b in itertools.product(range(16), half, half):
        middle = 129 + 8 * pod + b
        cables += [(1 + 8 * pod + a, middle), (middle, 257 + 8 * b + a)]
    bench = grid(11)  # for its hosts: the fat tree's first edge switches
    network, router = bench.network, bench.router
    for link in [x for x in network.capacity if x.joins_switches]:
        network.drop_link(link)
    for port, (a, b) in enumerate(cables, 1000):
        for dpid in (a, b):
            network.put_switch(Switch(dpid, f"s{dpid}"))
        for link in (cable := Link(Port(a, port), Port(b, port)), cable.reverse):
            network.put_link(link, 100, 0)
    router.use_table(topology.all_pairs(network.snapshot()), network.version)
    for _ in range(500):
        router.budget = Budget(20_000, is_final=False)
        request = bench.request(*rng.sample(range(1, 122), 2), 40, **rng.choice([{}, LATER]))
        route_views.lookup(router, router.resolve(request, 40), router.available_in(Window()))
        router.budget = Budget(20_000, is_final=False)
        assert bench.submit(request).placement
        bench.confirm()

"""A failed search is not repeated in vain, and remembering it never changes an answer."""

import copy
import itertools
import random
from collections import Counter

import pytest

import topology
from controller.model.budget import Budget
from controller.model.elements import Link, Port, Switch
from controller.routing import failures, via
from controller.routing.router import Router
from tests.flows.bench import Bench
from tests.long import long
from tests.routing.test_bounded_work import PLENTY, grid
from tests.routing.test_segments import route_by
from tests.routing.test_via_and_diversity import some_via


def meshed(rng):
    """Well connected, so that most requests fit at some times and not at others."""
    ring = [(n, n % 8 + 1) for n in range(1, 9)]
    chords = rng.sample(list(itertools.combinations(range(1, 9), 2)), rng.randint(6, 12))
    return Bench([(*x, 20, 20, rng.choice([0.5, 1.0, 2.0])) for x in ring + chords])


def costly_spec(bench, rng):
    fields = {"protect": True, "disjoint": rng.choice(["links", "switches"])}
    fields = fields if rng.random() < 0.5 else {}
    fields |= {"via": some_via(rng, bench)[:2]} if rng.random() < 0.5 else {}
    request = bench.random_request(rng, constrained=True, rate=rng.randint(2, 6), **fields)
    bench.network.set_l3_path(request.pair, None)
    if rng.random() < 0.25:
        src, dst = (int(name.split(".")[-1]) for name in (request.src, request.dst))
        gateway = rng.choice(sorted(bench.network.switches.keys() - {src, dst}))
        route_by(bench, request, src, gateway, gateway, dst)
    return bench.router.resolve(request, request.rate)


def disturb(bench, rng, free):
    network = bench.network
    link = rng.choice([x for x in sorted(free) if x.joins_switches])
    match rng.choice(["bandwidth"] * 8 + ["latency", "latency", "link", "groups", "table"]):
        case "bandwidth":
            for each in rng.sample(sorted(free), 3):
                free[each] = rng.choice([0, 3, 5, 8, 20] if each.joins_switches else [8, 20])
        case "latency":
            for each in rng.sample(sorted(free), 8):
                network.set_latency(each, rng.choice([0.1, 1.0, 5.0]))
        case "link" if link in network.capacity:
            network.drop_link(link)
        case "link":
            network.put_link(link, 20, 0)
        case "groups":
            dpid = rng.choice(sorted(network.switches))
            network.put_switch(Switch(dpid, f"s{dpid}", has_groups=rng.random() < 0.5))
        case "table":
            bench.router.use_table(topology.all_pairs(network.snapshot()), network.version)


@pytest.mark.parametrize("attempts", [via.MOST_SEARCHES, 1])
@pytest.mark.parametrize("seeds", [16, long(40)])
def test_a_router_that_remembers_agrees_with_a_fresh_one(attempts, seeds, monkeypatch):
    monkeypatch.setattr(via, "MOST_SEARCHES", attempts)
    seen = Counter()
    for rng in map(random.Random, range(seeds)):
        bench = meshed(rng)
        router, network = bench.router, bench.network
        specs, free = [costly_spec(bench, rng) for _ in range(5)], dict(network.capacity)
        failed = set()

        def residual(link, free=free, capacity=router.capacity):
            return min(free.get(link, 0), capacity(link))

        for _ in range(30):
            disturb(bench, rng, free)
            for spec in specs:
                fresh = Router(network, bench.ledger)
                fresh.use_table(router.table, router.table_version)
                search = failures.Search(spec, None, bool(spec.gateways and fresh.current_table()))
                known = router.failures.recall(search, network, residual, Budget())
                found = router.find(spec, residual)
                assert found == fresh.find(spec, residual)
                seen[known and ("certain" if known.is_certain else "heuristic")] += 1
                seen["fits again"] += bool(found) and spec in failed
                (failed.discard if found else failed.add)(spec)
    assert min(seen["certain"], seen["heuristic"], seen["fits again"]) > seeds / 2, seen


def test_a_heuristic_search_runs_again_when_a_link_fills_up():
    """The quickest pair takes a path of too many hops, and the next quickest path leaves no backup.
    Once the first is full, the search finds the pair that was there all along."""
    pair, trap, quick = ([1, 2, 5, 6, 4], [1, 7, 8, 3, 4]), [2, 3], [1, 9, 10, 11, 12, 4]
    cables = [(*x, 10, 10, 1.0) for path in (*pair, trap) for x in itertools.pairwise(path)]
    bench = Bench([*cables, *((*x, 10, 10, 0.1) for x in itertools.pairwise(quick))])
    request = bench.request(1, 4, 5, protect=True, metric="latency", max_hops=4)
    assert bench.attempt(request).code == "constraint"
    bench.submit(bench.request(10, 11, 10))
    assert sorted(x.switches for x in bench.submit(request).placement.legs) == list(pair)


def work_to_find(router, spec):
    router.budget = Budget(PLENTY)
    assert router.find(spec, router.available) is None
    return PLENTY - router.budget.left


def crossing(bench):
    """From corner to corner on both diagonals of a 5 by 5 grid, which no path can do."""
    return bench.router.resolve(bench.request(1, 21, 10, via=["s25", "s5"]), 10)


def test_a_failed_search_is_not_repeated_for_a_flow_that_changes_nothing_for_it():
    bench = grid(5)
    first = work_to_find(bench.router, crossing(bench))
    flow = bench.submit(bench.request(2, 24, 5))
    assert work_to_find(bench.router, crossing(bench)) < first / 100
    bench.lifecycle.remove(flow.id)
    assert work_to_find(bench.router, crossing(bench)) < first / 100


def copy_of(bench):
    network, ledger = copy.deepcopy((bench.network, bench.ledger))
    return bench.router.copy(network, ledger)


def test_a_copy_shares_the_failures_and_they_stay_true_for_each_network():
    bench = grid(5)
    spec, earlier = crossing(bench), copy_of(bench)
    first = work_to_find(earlier, spec)
    assert work_to_find(bench.router, spec) < first / 100
    bench.network.put_link(Link(Port(5, 90), Port(21, 90)), 100, 0)
    assert work_to_find(earlier, spec) < first / 100
    assert bench.router.find(spec, bench.router.available)
    assert work_to_find(earlier, spec) < first / 100


def test_a_copy_shares_nothing_else_that_changes():
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    router = bench.router
    router.use_table(topology.all_pairs(bench.network.snapshot()), bench.network.version)
    for _ in range(2):  # the second needs the compiled search
        bench.submit(bench.request(1, 2, 6))
    other = copy_of(bench)
    spec = other.resolve(bench.request(1, 2, 6), 6)
    bench.lifecycle.remove("f1")
    bench.confirm()
    assert router.find(spec, router.available)
    assert other.find(spec, other.available) is None
    shared = {name for name, value in vars(router).items() if vars(other)[name] is value}
    assert {x for x in shared if not isinstance(vars(router)[x], int)} == {"table", "failures"}


def test_the_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(failures, "MAX_SIZE", 5000)
    bench = grid(3)
    router, sizes = bench.router, []
    spec = router.resolve(bench.request(2, 8, 1, protect=True, via=["s1"]), 1)
    for rate in range(1, 500):
        assert router.find(spec._replace(rate=rate), router.available) is None
        sizes.append(router.failures.size())
    assert 2500 < max(sizes) <= 5200

"""Admission and its refusals, against trying every path."""

import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

from controller.model.problems import Problem
from controller.model.request import FlowChange
from tests.flows.bench import Bench, changed
from tests.long import long
from tests.routing.oracle import backwards, host_links, total_load

LIFTED = {"max_hops": None, "max_latency_ms": None, "avoid": ()}


def cases(seed, count, **fields):
    rng = random.Random(seed)
    for _ in range(count):
        bench = Bench.random(rng)
        if fields.get("constrained") and rng.random() < 0.3:
            bench.network.set_drained(rng.choice(sorted(bench.network.switches)), True)
        for _ in range(4):
            yield bench, bench.random_request(rng, **fields)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("count", [120, long(300)])
def test_a_request_gets_a_shortest_path_that_fits_and_is_refused_only_if_none_does(
    constrained, count
):
    seen = Counter()
    for bench, request in cases(1, count, constrained=constrained):
        question = bench.question(request)
        paths, outcome = question.paths(), bench.submit(request)
        assert isinstance(outcome, Problem) == (not paths)
        if paths:
            assert outcome.placement.links in paths
            assert question.length(outcome.placement.links) == min(map(question.length, paths))
        assert bench.ledger.reserved == total_load(bench.ledger.flows.values())
        seen[bool(paths), bench.router.current_table() is not None] += 1
    assert len(seen) == 4
    assert min(seen.values()) > count / 3


def test_hop_counts_agree_with_networkx_on_networks_too_large_to_enumerate():
    rng = random.Random(2)
    for seed in range(6):
        graph = nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=seed)
        bench = Bench.plain(*((a + 1, b + 1, rng.randint(5, 30)) for a, b in graph.edges))
        for _ in range(60):
            src, dst = rng.sample(range(1, 41), 2)
            request = bench.request(src, dst, rng.randint(1, 12))
            residual = bench.question(request).residual
            left = nx.DiGraph(
                (link.src.dpid, link.dst.dpid)
                for link in residual
                if link.joins_switches and residual[link] >= request.rate
            )
            left.add_node(src)
            outcome = bench.submit(request)
            hops = None if isinstance(outcome, Problem) else len(outcome.placement.links)
            assert hops == nx.single_source_shortest_path_length(left, src).get(dst)


@pytest.mark.parametrize("view", ["available", "capacity"])
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("count", [80, long(200)])
def test_the_frontier_is_every_path_wider_than_all_shorter_ones(view, constrained, count):
    longest = 0
    for bench, request in cases(3, count, constrained=constrained, rate=1):
        ignored = bench.ledger.flows.values() if view == "capacity" else ()
        question = bench.question(request, without=ignored)
        ends = host_links(question.src, question.dst)
        widths = {x: min(question.residual[link] for link in x + ends) for x in question.paths()}
        expected = []
        for path in sorted(widths, key=lambda path: (len(path), -widths[path])):
            if not expected or widths[path] > expected[-1][1]:
                expected.append((len(path), widths[path]))
        frontier = bench.router.frontier(
            bench.router.resolve(request, 1), getattr(bench.router, view)
        )
        assert [(len(path), width) for path, width in frontier] == expected
        assert all(widths[path] == width for path, width in frontier)
        longest = max(longest, len(frontier))
    assert longest >= 3


@pytest.mark.parametrize("protect", [False, True])
@pytest.mark.parametrize("count", [100, long(250)])
def test_max_rate_is_accepted_and_one_more_is_not(protect, count):
    offers = 0
    for bench, request in cases(4, count, constrained=True, protect=protect):
        refusal = bench.attempt(request)
        if isinstance(refusal, Problem) and refusal.code != "unreachable":
            most = refusal.facts["max_rate_bps"]
            assert not most or not isinstance(bench.attempt(changed(request, rate=most)), Problem)
            assert isinstance(bench.attempt(changed(request, rate=most + 1)), Problem)
            offers += most > 0
    assert offers > count / 5


def test_the_limiting_links_lack_room_and_every_path_needs_one_of_them():
    refusals = 0
    for bench, request in cases(5, 250):
        refusal, question = bench.attempt(request), bench.question(request)
        if not isinstance(refusal, Problem):
            continue
        roomy = replace(question, residual=dict.fromkeys(question.residual, 1000))
        assert refusal.code == ("no_capacity" if roomy.paths() else "unreachable")
        limiting = {link: rest for link, *rest in refusal.facts.get("limiting_links", ())}
        for link, (capacity, reserved, _) in limiting.items():
            assert capacity == bench.network.capacity[link]
            assert capacity - reserved == question.residual[link]
            assert capacity - reserved < max(request.rate, request.reverse_rate or 0)
        for path in roomy.paths():
            whole = path + host_links(question.src, question.dst)
            assert limiting.keys() & {*whole, *(backwards(whole) if request.reverse_rate else ())}
            refusals += 1
    assert refusals > 100


def test_a_refusal_names_a_constraint_that_is_in_the_way():
    named = Counter()
    for bench, request in cases(6, 400, constrained=True):
        refusal, question = bench.attempt(request), bench.question(request)
        if not isinstance(refusal, Problem):
            continue
        free = replace(question, request=changed(request, **LIFTED), closed=set())
        assert (refusal.code == "constraint") == bool(free.paths())
        if name := refusal.facts.get("constraint"):
            lifted = {
                x: replace(question, request=changed(request, **{x: LIFTED[x]})) for x in LIFTED
            }
            lifted["drained"] = replace(question, closed=set())
            enough = [each for each in lifted if lifted[each].paths()]
            assert name in enough or (not enough and lifted[name] != question)
            named[name] += 1
    assert named.keys() == {*LIFTED, "drained"}


def test_a_rate_equal_to_what_is_left_fits():
    bench = Bench.plain((1, 2, 10))
    assert bench.submit(bench.request(1, 2, 4)).placement
    assert bench.submit(bench.request(1, 2, 7)).facts["max_rate_bps"] == 6
    assert bench.submit(bench.request(1, 2, 6)).placement
    assert bench.submit(bench.request(2, 1, 10)).placement


def test_a_latency_equal_to_its_bound_meets_it_despite_rounding():
    bench = Bench([(1, 2, 10, 10, 0.1), (2, 3, 10, 10, 0.2)])
    assert bench.submit(bench.request(1, 3, 1, max_latency_ms=0.3)).placement


def test_an_outdated_table_is_not_believed():
    rng = random.Random(7)
    for bench, request in cases(7, 100):
        link = rng.choice([link for link in bench.network.capacity if link.joins_switches])
        bench.network.put_link(link, 50, 0)
        question, outcome = bench.question(request), bench.attempt(request)
        hops = None if isinstance(outcome, Problem) else len(outcome.placement.links)
        assert hops == min(map(len, question.paths()), default=None)


def test_a_change_counts_the_flows_own_share_and_a_refused_one_changes_nothing():
    rng, refused = random.Random(8), 0
    for bench, request in cases(8, 150, rate=2):
        if isinstance(flow := bench.submit(request), Problem):
            continue
        rate, before = rng.randint(1, 15), dict(bench.ledger.flows)
        paths = bench.question(changed(request, rate=rate), without=[flow]).paths()
        if paths:
            bench.lifecycle.change(flow.id, FlowChange(rate=rate), 0)
            links = bench.ledger.flows[flow.id].placement.links
            assert links in paths
            assert len(links) == min(map(len, paths))
        else:
            with pytest.raises(Problem):
                bench.lifecycle.change(flow.id, FlowChange(rate=rate), 0)
            assert bench.ledger.flows == before
            refused += 1
    assert refused > 50


def test_a_repeated_request_is_recognised_and_a_different_one_under_its_id_is_refused():
    bench = Bench.plain((1, 2, 10))
    request = bench.request(1, 2, 10)
    asked = [("a", request), ("a", request), ("a", changed(request, rate=1))]
    first, again, other = bench.lifecycle.request(asked, 0).outcomes
    assert (first.is_new, again.is_new, other.code) == (True, False, "id_in_use")

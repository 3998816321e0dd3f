"""``via``, ``diverse_from`` and backups that share no switch, against trying every path."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import pytest

from controller.flows import readmission
from controller.model.budget import Budget
from controller.model.elements import Link, Port
from controller.model.problems import Problem
from controller.model.request import FlowChange
from controller.routing import via
from controller.routing.cuts import Cuts
from tests.flows.bench import Bench
from tests.routing.over_time import cables_of

RING = [(1, 2, 10), (2, 3, 10), (3, 4, 10), (4, 1, 10)]


def dense(rng):
    """With many paths, so that stretches and backups get in each other's way."""
    size = rng.randint(5, 8)
    pairs = [(n, rng.randint(1, n - 1)) for n in range(2, size + 1)]
    pairs += rng.sample(list(itertools.combinations(range(1, size + 1), 2)), rng.randint(2, 6))
    widths = [rng.choice([4, 10, 10, 20]) for _ in pairs]
    return Bench(
        [(*x, n, n, rng.choice([1.0, 2.0, 5.0])) for x, n in zip(pairs, widths, strict=True)]
    )


def some_via(rng, bench):
    return [f"s{x}" for x in rng.sample(sorted(bench.network.switches), rng.randint(1, 3))]


def judge_path(bench, request, question, seen):
    outcome, paths = bench.attempt(request), question.paths()
    seen["refused" if isinstance(outcome, Problem) else "accepted"] += 1
    if isinstance(outcome, Problem):
        assert not paths, outcome
        seen[outcome.facts.get("constraint")] += 1
    else:
        assert outcome.placement.links in paths
        assert question.length(outcome.placement.links) == min(map(question.length, paths))


def test_via_gives_the_shortest_path_that_passes_in_order_without_a_loop():
    seen = Counter()
    for rng in map(random.Random, range(150)):
        bench = rng.choice([dense, Bench.random])(rng)
        for _ in range(6):
            request = bench.random_request(rng, constrained=True, via=some_via(rng, bench))
            judge_path(bench, request, bench.question(request), seen)
    assert min(seen["accepted"], seen["via"]) > 50


def test_a_diverse_flow_gets_the_shortest_path_that_its_partners_leave():
    seen = Counter()
    for rng in map(random.Random, range(150)):
        bench = dense(rng)
        for protect in (False, rng.random() < 0.3):
            bench.submit(bench.random_request(rng, rate=1, protect=protect))
        flows = list(bench.ledger.flows.values())
        for _ in range(4 if flows else 0):
            named = rng.sample(flows, rng.randint(1, len(flows)))
            request = bench.random_request(rng, diverse_from=[x.id for x in named])
            apart = [link for flow in named for link in cables_of(flow)]
            judge_path(bench, request, replace(bench.question(request), apart=apart), seen)
    assert min(seen["accepted"], seen["diverse_from"]) > 50


def tally_pairs(seeds, *, with_via):
    """Without bounds, and with as much room each way, the shortest pair is found."""
    seen = Counter()
    for rng in map(random.Random, seeds):
        bench = dense(rng)
        for _ in range(4):
            fields = {"disjoint": "switches"}
            if with_via:
                fields = {
                    "disjoint": rng.choice(["links", "switches"]),
                    "via": some_via(rng, bench)[:2],
                }
            src, dst = rng.sample(sorted(bench.network.switches), 2)
            metric = rng.choice(["hops", "latency"])
            request = bench.request(
                src, dst, rng.choice([3, 8]), protect=True, metric=metric, **fields
            )
            question, outcome = bench.question(request), bench.attempt(request)
            pairs = question.pairs()
            seen["possible"] += bool(pairs)
            if isinstance(outcome, Problem):
                seen["missed"] += bool(pairs)
                seen[outcome.facts.get("constraint")] += 1
                continue
            found = outcome.placement.links, outcome.placement.backup
            assert found in pairs
            seen["longer"] += question.length(*found) > min(question.length(*x) for x in pairs)
    return seen


@pytest.mark.parametrize("with_via", [False, True])
def test_the_shortest_disjoint_pair_is_found(with_via):
    seen = tally_pairs(range(120), with_via=with_via)
    assert (seen["missed"], seen["longer"]) == (0, 0)
    assert seen["possible"] > 40
    assert seen["via" if with_via else "disjoint"] > 5


def test_the_quick_proofs_rule_out_nothing_that_exists():
    seen = Counter()
    for rng in map(random.Random, range(300)):
        bench = rng.choice([dense, dense, Bench.random])(rng)
        for protect in (False, False, True, True):
            fields = {"protect": True, "disjoint": rng.choice(["links", "switches"])}
            request = bench.request(
                *rng.sample(sorted(bench.network.switches), 2),
                rng.choice([1, 1, 5]),
                via=some_via(rng, bench)[: rng.randint(1, 3)],
                max_hops=rng.choice([None, 2, 3, 4]),
                **(fields if protect else {}),
            )
            question, spec = bench.question(request), bench.router.resolve(request, request.rate)
            stops = via.stops_of(spec.src.dpid, spec.via, spec.dst.dpid)
            if len(set(stops)) < len(stops):
                continue
            usable = {link for link, free in question.residual.items() if free >= request.rate}
            shape = 1 + protect, spec.share_no_switch
            cuts = Cuts(bench.network, stops, usable.__contains__, Budget(), *shape)
            verdicts = cuts.stops_have_cables(), cuts.stops_are_connected(request.max_hops)
            if question.pairs() if protect else question.paths():
                assert verdicts == (True, True)
                seen[protect, "exists"] += 1
            else:
                seen[protect, verdicts] += 1
    for protect in (False, True):
        assert min(seen[protect, x] for x in ("exists", (False, False), (True, False))) > 5, seen


def test_a_refusal_names_the_stretch_that_fails():
    bench = Bench.plain(*RING, (2, 5, 10))
    refusal = bench.submit(bench.request(1, 3, 5, via=["s5"]))  # a dead end
    assert refusal.facts["constraint"] == "via"
    assert refusal.facts["stretch"] == {"src": f"{5:016x}", "dst": f"{3:016x}"}
    assert "The stretch from s5 to s3 fails." in refusal.detail
    refusal = bench.submit(bench.request(1, 4, 5, via=["s3", "s2"]))
    assert "The stretch from s1 to s3 fails." in refusal.detail


def test_a_search_that_runs_out_refuses_and_never_loops(monkeypatch):
    bench = Bench.plain((1, 2, 10), (2, 3, 10), (2, 4, 10), (3, 5, 10), (5, 6, 10), (6, 4, 10))
    request = bench.request(1, 4, 5, via=["s3"])
    assert bench.attempt(request).placement.switches == [1, 2, 3, 5, 6, 4]
    monkeypatch.setattr(via, "MOST_SEARCHES", 0)
    assert bench.attempt(request).facts["constraint"] == "via"


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"via": ["s2", "2"]}, "invalid_request", "via names s2 twice"),
        ({"via": ["s9"]}, "unknown_endpoint", "No switch is called s9"),
        ({"diverse_from": ["f9"]}, "unknown_flow", "diverse_from names f9"),
        ({"diverse_from": ["f1"]}, "invalid_request", "cannot be diverse from itself"),
    ],
)
def test_names_that_make_no_sense_are_refused(fields, code, words):
    bench = Bench.plain(*RING)
    refusal = bench.submit(bench.request(1, 3, 5, **fields))
    assert refusal.code == code
    assert words in refusal.detail


class TestDiversity:
    @pytest.fixture
    def bench(self):
        bench = Bench.plain(*RING)
        bench.submit(bench.request(1, 3, 1))
        bench.submit(bench.request(1, 3, 1, diverse_from=["f1"]))
        bench.settle()
        assert (bench.switches("f1"), bench.switches("f2")) == ([1, 2, 3], [1, 4, 3])
        return bench

    def test_the_named_flow_is_bound_too_and_waits_rather_than_share(self, bench):
        bench.network.drop_link(link := Link(Port(1, 1), Port(2, 1)))
        bench.settle()
        assert (bench.switches("f1"), bench.switches("f2")) == (None, [1, 4, 3])
        assert (
            readmission.why_waiting(bench.admission, bench.ledger.flows["f1"]).facts["constraint"]
            == "diverse_from"
        )
        bench.network.put_link(link, 10, 0)
        bench.settle()
        assert bench.switches("f1") == [1, 2, 3]

    @pytest.mark.parametrize("is_removed", [True, False])
    def test_it_ends_with_the_other_flow_or_its_request(self, bench, is_removed):
        bench.network.drop_link(Link(Port(1, 1), Port(2, 1)))
        bench.settle()
        if is_removed:
            bench.lifecycle.remove("f2")
        else:
            bench.lifecycle.change("f2", FlowChange(diverse_from=None), 0)
        bench.settle()
        assert bench.switches("f1") == [1, 4, 3]

    def test_a_later_flow_with_the_named_id_is_bound(self, bench):
        request = bench.lifecycle.remove("f1").flows[0].request
        bench.settle()
        refusal = bench.submit(request.model_copy(update={"avoid": ("s2",)}))
        assert refusal.facts["constraint"] == "diverse_from"

    def test_two_flows_of_a_batch_may_name_each_other(self):
        bench = Bench.plain(*RING)
        requests = [bench.request(1, 3, 1, diverse_from=[other]) for other in ("f2", "f1")]
        bench.lifecycle.request([(x.id, x) for x in requests], 0, atomic=True)
        assert (bench.switches("f1"), bench.switches("f2")) == ([1, 2, 3], [1, 4, 3])

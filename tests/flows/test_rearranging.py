"""Making room by moves: each must have room while the flow is still on its old path."""

import math
import random
from collections import Counter

import pytest

from benchmarks.rearranging import fat_trees
from controller.flows.move_planner import Move
from controller.flows.rearranging import Rearranging
from controller.model.flow import Flow
from controller.model.request import FlowChange
from tests.flows.bench import Bench, changed
from tests.routing.arrangements import options_of
from tests.routing.oracle import load_of


def forever():
    return math.inf


class Mover(Bench):
    def __init__(self, cables):
        super().__init__(cables)
        self.rearranging = Rearranging(self.lifecycle)

    def plan_for(self, request):
        self.confirm()
        demands = self.rearranging.demands_of([(request.id, changed(request, rearrange=True))])
        return self.rearranging.planner(demands).make_room(forever)

    def optimised(self):
        self.confirm()
        demands = self.rearranging.demands_of_waiting()
        return self.rearranging.planner(demands, of_all=True).optimise(forever)

    def carry_out(self, moves):
        """Return the waves. In each, every flow may be on its old path and on its new one."""
        waves = []
        self.confirm()
        while moves:
            before = dict(self.ledger.flows)
            wave, moves = self.rearranging.next_wave(moves)
            load = Counter()
            for flow in self.ledger.flows.values():
                load += Counter(load_of(before[flow.id])) | Counter(load_of(flow))
            assert all(amount <= self.network.capacity[link] for link, amount in load.items())
            for flow in map(self.ledger.flows.get, wave.subjects):
                request = changed(flow.request, protect=bool(flow.placement.backup))
                allowed = options_of(self.question(request, without=[flow]))
                assert (flow.placement.links, flow.placement.backup) in allowed
                assert not (request.pinned and before[flow.id].placement)
            self.begin(wave)
            self.confirm()
            waves.append(sorted(wave.subjects))
        self.lifecycle.give_back()
        return waves

    def paths(self):
        return {x.id: x.placement and x.placement.switches for x in self.ledger.flows.values()}

    def review(self):
        self.follow_network(1, everything=True)
        for _ in self.ledger.flows.copy():  # a tick searches for only a few
            self.repair.tick(2)
            self.repair.run(2)


def chain():
    """f1 could leave 1-2 for 1-3-2, once f2 has left 3-2 for 3-4-2. The request needs 1-2."""
    bench = Mover.plain((1, 2, 10), (1, 3, 10), (3, 2, 10), (3, 4, 6), (4, 2, 6))
    bench.submit(bench.request(1, 2, 8))
    bench.submit(bench.request(3, 2, 6))
    return bench, bench.request(1, 2, 10, max_hops=1)


def test_a_chain_of_two_moves_is_made_from_its_far_end_and_is_not_undone():
    bench, request = chain()
    assert bench.attempt(request).facts["rearrange_may_help"]
    assert bench.carry_out(bench.plan_for(request).moves) == [["f2"], ["f1"]]
    bench.submit(request)
    bench.confirm()
    bench.review()
    assert bench.paths() == {"f1": [1, 3, 2], "f2": [3, 4, 2], "f3": [1, 2]}


def test_the_room_that_a_wave_frees_is_kept_from_others_and_from_the_flow_that_left_it():
    bench, request = chain()
    moves = bench.plan_for(request).moves
    wave, rest = bench.rearranging.next_wave(moves)
    bench.begin(wave)
    bench.review()
    bench.confirm()
    bench.review()
    assert bench.paths()["f2"] == [3, 4, 2]
    assert bench.attempt(bench.request(3, 2, 5, max_hops=1)).code == "no_capacity"
    assert bench.carry_out(rest) == [["f1"]]
    assert not bench.ledger.held


def test_a_flow_that_a_wave_moves_does_not_take_its_old_path_back_as_a_backup():
    bench = Mover.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    flow = bench.submit(bench.request(1, 2, 10, protect=True))
    direct, detour = flow.placement.legs
    bench.lifecycle.move(flow, detour, "its path was cut")
    bench.confirm()
    bench.begin(bench.rearranging.next_wave([Move(flow.id, direct)])[0])
    bench.repair.note_flows([flow.id])
    bench.follow_network(everything=True)
    assert bench.ledger.flows[flow.id].placement == direct
    bench.confirm()
    bench.lifecycle.give_back()
    bench.follow_network()
    assert bench.ledger.flows[flow.id].placement == flow.placement


def test_room_that_was_kept_goes_to_a_repair():
    bench, request = chain()
    bench.begin(bench.rearranging.next_wave(bench.plan_for(request).moves)[0])
    bench.settle()
    assert sum(bench.ledger.held.values()) == 6
    bench.network.drop_link(bench.ledger.flows["f1"].placement.links[0])
    bench.settle()
    assert (bench.ledger.held, bench.paths()["f1"]) == ({}, [1, 3, 2])


def test_a_move_whose_room_has_been_taken_since_is_not_made():
    bench, request = chain()
    moves = bench.plan_for(request).moves
    bench.submit(bench.request(3, 4, 1))
    bench.confirm()
    assert bench.carry_out(moves) == [[]]
    assert bench.paths()["f1"] == [1, 2]


@pytest.mark.parametrize(("third", "waves"), [(1, []), (6, [["f1"], ["f2"], ["f1"]])])
def test_two_flows_swap_full_links_only_by_a_third_path(third, waves):
    """f1 needs 6 and has the link of 10; f2 needs 5 and has the link of 6. The request needs the
    rest of the first link, and the third path."""
    bench = Mover.plain((1, 2, 10), (1, 2, 6), (1, 3, third), (3, 2, third))
    bench.submit(bench.request(1, 2, 6))
    bench.submit(bench.request(1, 2, 5, max_hops=1))
    request = bench.request(1, 2, 5, protect=third > 1, avoid=["s1:2"])
    assert bench.carry_out(bench.plan_for(request).moves) == waves
    assert isinstance(bench.submit(request), Flow) == bool(waves)


def test_a_flow_that_grows_counts_its_own_room():
    bench = Mover.plain((1, 2, 10), (1, 3, 6), (3, 2, 6))
    bench.submit(bench.request(1, 2, 6))
    bench.submit(bench.request(1, 2, 3))
    bench.confirm()
    demands = bench.rearranging.demands_of_change("f2", FlowChange(rate=10))
    plan = bench.rearranging.planner(demands).make_room(forever)
    assert bench.carry_out(plan.moves) == [["f1"]]
    assert plan.places["f2"].switches == [1, 2]


def test_pinned_flows_stay_and_then_no_refusal_suggests_rearranging():
    bench, request = chain()
    bench.lifecycle.change("f1", FlowChange(pinned=True), 0)
    assert "rearrange_may_help" not in bench.attempt(request).facts
    assert bench.plan_for(request)[:2] == ([], {})


def test_no_refusal_suggests_rearranging_where_every_flow_must_cross_the_full_link():
    bench = Mover.plain((1, 2, 10), (2, 3, 10))
    bench.submit(bench.request(1, 3, 8))
    assert "rearrange" not in bench.attempt(bench.request(2, 3, 5)).detail


def test_a_pinned_flow_takes_no_shorter_path_and_grows_only_where_it_is():
    bench = Mover.plain((1, 2, 50), (1, 3, 20), (3, 2, 20))
    request = bench.request(1, 2, 1, pinned=True, avoid=["s1-s2"])
    bench.submit(changed(request, rate="auto", min_rate=1, max_rate=50))
    bench.lifecycle.change("f1", FlowChange(avoid=None), 0)
    bench.confirm()
    bench.review()
    bench.lifecycle.resize(bench.ledger.flows["f1"], 50, "it sends that")
    assert (bench.paths(), bench.ledger.flows["f1"].rate) == ({"f1": [1, 3, 2]}, 20)
    bench.lifecycle.change("f1", FlowChange(protect=True), 0)
    assert bench.paths() == {"f1": [1, 3, 2]}
    bench.lifecycle.change("f1", FlowChange(protect=False, pinned=False), 0)
    assert bench.paths() == {"f1": [1, 2]}


def test_among_equals_a_pinned_flow_is_displaced_last():
    bench = Mover.plain((1, 2, 10))
    for pinned in (False, True):
        bench.submit(bench.request(1, 2, 5, pinned=pinned))
    bench.submit(bench.request(1, 2, 5, priority=1))
    assert bench.ledger.waiting == {"f1"}
    bench.submit(bench.request(1, 2, 5, priority=1))
    assert bench.ledger.waiting == {"f1", "f2"}


def test_rearrange_is_not_kept_so_a_repeat_may_leave_it_out():
    bench = Mover.plain((1, 2, 10))
    request = bench.request(1, 2, 5)
    assert bench.submit(changed(request, rearrange=True)) is bench.submit(request)
    bench.lifecycle.change("f1", FlowChange(rate=6, rearrange=True), 0)
    assert not bench.ledger.flows["f1"].request.rearrange


def crowded(rng):
    bench = Mover.random(rng, load=0)
    for _ in range(rng.randint(4, 14)):
        traits = {name: rng.random() < 0.15 for name in ("pinned", "protect")}
        traits |= {"rate": rng.randint(1, 6), "priority": rng.choice([0, 0, 1])}
        bench.submit(bench.random_request(rng, constrained=rng.random() < 0.3, **traits))
    bench.confirm()
    return bench


def test_every_plan_is_lossless_makes_its_room_and_was_hinted_at():
    made = 0
    for seed in range(150):
        bench = crowded(rng := random.Random(seed))
        request = bench.random_request(rng, constrained=True, protect=rng.random() < 0.1)
        most = bench.attempt(changed(request, rate=1000)).facts.get("max_rate_bps", 0)
        request = changed(request, rate=most + rng.randint(1, 3))
        refusal, plan = bench.attempt(request), bench.plan_for(request)
        if not isinstance(refusal, Flow) and plan.moves:
            assert refusal.facts["rearrange_may_help"] or request.protect, seed
            assert sum(map(len, bench.carry_out(plan.moves))) == len(plan.moves)
            [outcome] = bench.lifecycle.request(
                [(request.id, request)], 0, places=plan.places
            ).outcomes
            assert not outcome.displaced
            made += 1
    assert made > 15


@pytest.mark.timeout(900)  # a whole run gives it only the processor time that is left over
@pytest.mark.long
def test_optimising_stops_no_flow_and_leaves_nothing_for_a_second_run_or_a_review():
    gains = Counter()
    for seed in range(80):
        bench = crowded(rng := random.Random(seed))
        link = rng.choice([x for x in bench.network.capacity if x.joins_switches])
        full = bench.network.capacity[link]
        request = bench.request(link.src.dpid, link.dst.dpid, full, max_hops=1)
        bench.carry_out(bench.plan_for(request).moves)
        bench.submit(request)
        bench.confirm()
        for capacity in (full - 1, full):  # meanwhile others take the link
            bench.network.put_link(link, capacity, 0)
            bench.follow_network()
            bench.review()
        waiting, plan = set(bench.ledger.waiting), bench.optimised()
        assert sum(map(len, bench.carry_out(plan.moves))) == len(plan.moves)
        assert bench.ledger.waiting <= waiting
        gains.update(admitted=bench.ledger.waiting < waiting, moved=bool(plan.moves))
        assert not bench.optimised().moves, seed
        paths = bench.paths()
        bench.review()
        plain = [x.id for x in bench.ledger.flows.values() if not x.request.protect]
        assert [bench.paths()[x] for x in plain] == [paths[x] for x in plain], seed
    assert gains["admitted"] > 3
    assert gains["moved"] > 5


@pytest.mark.parametrize(("draw", "seeds"), [(fat_trees.permutation, 30), (fat_trees.mixture, 6)])
@pytest.mark.long
def test_on_a_fat_tree_it_admits_nearly_all_that_exhaustive_search_can(draw, seeds):
    (network, homes), tally = fat_trees.fat_tree(4), Counter()
    for seed in range(seeds):
        tally.update(fat_trees.admissions(network, draw(homes, random.Random(seed))))
    admitted = tally["at once"] + tally["after moves"]
    assert tally["after moves"] >= 10
    assert admitted >= 0.98 * (admitted + tally["missed"] + tally["unknown"]), tally

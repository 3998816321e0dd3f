"""What bookings do in the cases that matter most. ``diary.py`` plays them at random."""

import math

import pytest

from controller.flows.move_search import find_plan
from controller.flows.operation import lacks_room
from controller.flows.rearranging import Rearranging
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.flow import FlowState
from controller.model.problems import Problem
from controller.model.request import FlowChange
from controller.model.timeline import Window
from controller.routing import availability
from tests.flows.bench import Bench, changed
from topology.times import format_moment

TWO_WAYS = [(1, 2, 10), (1, 3, 10), (3, 2, 10)]


def during(start, end):
    return {"start_at": format_moment(start), "end_at": format_moment(end)}


def book(bench, rate, start, end, ends=(1, 2), **fields):
    outcome = bench.submit(bench.request(*ends, rate, **during(start, end), **fields))
    bench.settle()
    return outcome


@pytest.fixture
def line():
    """One link of 10, which f1 has booked whole from 100 to 200."""
    bench = Bench.plain((1, 2, 10))
    assert book(bench, 10, 100, 200).state is FlowState.SCHEDULED
    return bench


def test_a_booking_takes_nothing_now_and_no_meter(line):
    assert not line.ledger.reserved
    assert line.submit(line.request(1, 2, 10, duration_s=100)).meter_index == 0


def test_an_open_ended_flow_is_told_when_it_would_fit(line):
    refusal = line.submit(line.request(1, 2, 1))
    assert refusal.facts["earliest_start_at"] == format_moment(200)
    assert refusal.facts["max_rate_bps"] == 0
    assert "Some is booked for later" in refusal.detail


def test_a_lease_cannot_be_renewed_into_a_booking(line):
    line.submit(line.request(1, 2, 1, duration_s=50))
    line.settle()
    line.lifecycle.change("f2", FlowChange(duration_s=60), now=40)
    with pytest.raises(Problem, match="has room"):
        line.lifecycle.change("f2", FlowChange(duration_s=60.001), now=40)


def test_an_auto_flow_grows_only_into_what_is_not_booked():
    bench = Bench.plain((1, 2, 10))
    book(bench, 6, 100, 200)
    flow = bench.submit(bench.request(1, 2, "auto", min_rate=1, max_rate=10))
    bench.settle()
    bench.lifecycle.resize(flow, 9, "it sends more")
    assert bench.ledger.flows["f2"].rate == 4


def test_the_same_packets_can_be_booked_back_to_back_but_not_at_once(line):
    first = line.ledger.flows["f1"].request
    after = changed(first, id="after", start_at=200, end_at=300)
    assert line.submit(changed(after, start_at=199.999, rate=1)).code == "overlap"
    assert line.submit(after).state is FlowState.SCHEDULED
    line.settle()
    with pytest.raises(Problem, match="at the same time"):
        line.lifecycle.change("f1", FlowChange(end_at=format_moment(201)), now=0)


def test_a_flow_that_a_booking_displaces_runs_until_it_starts_and_returns_after_it():
    bench = Bench.plain((1, 2, 10))
    bench.submit(bench.request(1, 2, 10))
    bench.settle()
    book(bench, 10, 100, 200, priority=1)
    assert bench.ledger.flows["f1"].yields_at == 100
    for now, states in ((99, "active scheduled"), (100, "waiting active"), (200, "active")):
        bench.settle(now)
        assert [flow.state for flow in bench.ledger.flows.values()] == states.split()


def test_it_need_not_yield_once_the_booking_is_cancelled():
    bench = Bench.plain((1, 2, 10))
    bench.submit(bench.request(1, 2, 10, pinned=True))
    bench.settle()
    book(bench, 10, 300, 400, priority=1)
    book(bench, 10, 100, 200, priority=1)
    for flow_id, yields_at in (("f3", 300), ("f2", None)):
        bench.lifecycle.remove(flow_id)
        bench.settle()
        assert bench.ledger.flows["f1"].yields_at == yields_at


def test_after_a_cut_a_flow_borrows_a_bookings_path_until_it_starts():
    bench = Bench.plain(*TWO_WAYS)
    bench.submit(bench.request(1, 2, 10))
    book(bench, 10, 100, 200)
    bench.network.drop_link(Link(Port(1, 1), Port(2, 1)))
    bench.settle()
    assert (bench.switches("f1"), bench.ledger.flows["f1"].yields_at) == ([1, 3, 2], 100)
    assert bench.ledger.flows["f2"].state is FlowState.SCHEDULED


def test_what_an_undecided_request_has_displaced_is_kept_for_its_undoing(line):
    request = line.request(1, 2, 1, priority=1)
    line.confirm()
    line.begin(operation := line.lifecycle.request([(request.id, request)], 0))
    assert line.ledger.flows["f1"].state is FlowState.WAITING
    assert line.attempt(line.request(1, 2, 5, **during(150, 160))).code == "no_capacity"
    line.refuse(operation, "f2")
    assert [flow.state for flow in line.ledger.flows.values()] == [FlowState.SCHEDULED]
    assert not line.ledger.held_ahead


class TestAHostThatIsOff:
    @pytest.fixture
    def bench(self):
        bench = Bench.plain(*TWO_WAYS)
        book(bench, 10, 100, 200)
        self.host = bench.network.hosts["00:00:00:00:00:02"]
        self.ports = Link(OUTSIDE, self.host.port), Link(self.host.port, OUTSIDE)
        bench.network.drop_host(self.host.mac)
        for link in self.ports:
            bench.network.drop_link(link)
        bench.settle()
        return bench

    def test_its_booking_keeps_its_room_and_is_repaired(self, bench):
        assert bench.switches("f1") == [1, 2]
        direct, detour = Link(Port(1, 1), Port(2, 1)), Link(Port(1, 2), Port(3, 2))
        for change, switches in (
            (lambda: bench.network.drop_link(direct), [1, 3, 2]),
            (lambda: bench.network.drop_link(detour), None),
            (bench.restart, None),
            (lambda: bench.network.put_link(direct, 10, 0), [1, 2]),
        ):
            change()
            bench.settle()
            assert bench.switches("f1") == switches

    def test_its_port_cannot_be_overbooked_meanwhile(self, bench):
        for link in list(bench.network.capacity):
            bench.network.put_link(link, 5000, 0)
        with pytest.raises(Problem) as refusal:
            bench.lifecycle.change("f1", FlowChange(rate=1001), now=0)
        assert refusal.value.facts["max_rate_bps"] == 1000

    def test_the_booking_waits_at_its_start_and_runs_when_the_host_is_back(self, bench):
        bench.settle(100)
        assert bench.ledger.flows["f1"].state is FlowState.WAITING
        bench.network.put_host(self.host)
        for link in self.ports:
            bench.network.put_link(link, 1000, 0)
        bench.settle(110)
        assert bench.ledger.flows["f1"].state is FlowState.ACTIVE


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (during(10, 50), "That window is over"),
        ({"start_at": format_moment(10), "duration_s": 5}, "That window is over"),
        ({"start_at": "2071-01-01T00:00:00Z"}, "more than 3,660 days ahead"),
    ],
)
def test_a_window_that_is_over_or_too_far_off_is_refused(line, fields, words):
    request = line.request(1, 2, 1, **fields)
    [refusal] = line.lifecycle.request([(request.id, request)], now=50).outcomes
    assert refusal.code == "invalid_request"
    assert words in refusal.detail


def test_moving_the_start_keeps_a_duration_and_a_started_flow_keeps_its_start(line):
    line.lifecycle.change("f1", FlowChange(duration_s=30), now=0)
    line.lifecycle.change("f1", FlowChange(start_at=format_moment(500)), now=0)
    assert line.ledger.flows["f1"].window == (500, 530)
    line.settle(500)
    with pytest.raises(Problem, match="has started"):
        line.lifecycle.change("f1", FlowChange(start_at=format_moment(510)), now=500)


def rearranged(bench, request):
    """The moves that make room for it, as the controller would find them."""
    rearranging, named = Rearranging(bench.lifecycle), [(request.id, request)]

    def is_enough(plan):
        return not lacks_room(*bench.lifecycle.request(named, 0, places=plan.places).outcomes)

    assert bench.attempt(request).facts["rearrange_may_help"]
    demands = rearranging.demands_of([(request.id, changed(request, rearrange=True))])
    plan = find_plan(rearranging, demands, is_enough, lambda: math.inf)
    return plan and {move.flow_id: move.placement.switches for move in plan.moves}


def test_rearranging_moves_every_booking_that_is_in_the_way_and_no_other():
    bench = Bench.plain(*TWO_WAYS)
    for start in (100, 200, 300, 400):
        book(bench, 10, start, start + 100)
    request = bench.request(1, 2, 10, max_hops=1, **during(150, 350))
    assert rearranged(bench, request) == {key: [1, 3, 2] for key in ["f1", "f2", "f3"]}


def test_rearranging_uses_a_detour_that_is_full_at_another_time():
    bench = Bench.plain(*TWO_WAYS)
    book(bench, 10, 100, 200)
    book(bench, 10, 200, 300, ends=(1, 3), pinned=True)
    request = bench.request(1, 2, 10, **during(100, 300))
    assert rearranged(bench, request) == {"f1": [1, 3, 2]}


def test_a_flow_is_moved_only_to_where_it_has_room_for_all_its_time():
    bench = Bench.plain(*TWO_WAYS, (1, 4, 10), (4, 5, 10), (5, 2, 10))
    book(bench, 10, 100, 400)
    book(bench, 10, 300, 400, ends=(1, 3), pinned=True)
    request = bench.request(1, 2, 10, max_hops=1, **during(100, 200))
    assert rearranged(bench, request) == {"f1": [1, 4, 5, 2]}


def test_rearranging_keeps_two_flows_diverse_when_both_must_move():
    bench = Bench.plain(
        *[(1, 2, 10), (2, 3, 10), (3, 4, 10)],  # the request's only way
        *[(1, 5, 5), (5, 6, 10), (6, 2, 5), (3, 5, 5), (6, 4, 5)],  # both detours share s5 - s6
        *[(3, 7, 5), (7, 8, 5), (8, 9, 5), (9, 4, 5)],
    )
    bench.submit(bench.request(1, 2, 5))
    bench.submit(bench.request(3, 4, 5, diverse_from=["f1"]))
    bench.settle()
    moves = rearranged(bench, bench.request(1, 4, 10, max_hops=3))
    assert moves == {"f1": [1, 5, 6, 2], "f2": [3, 7, 8, 9, 4]}


@pytest.mark.parametrize("method", [availability.by_sweep, availability.by_search])
def test_availability_stops_short_when_there_are_too_many_periods(method, monkeypatch):
    monkeypatch.setattr(availability, "MAX_PERIODS", 3)
    monkeypatch.setattr(availability, "MAX_SEARCHES", 3)
    bench = Bench.plain((1, 2, 10))
    for rate in (1, 2, 3, 4):
        book(bench, rate, 100 * rate, 100 * rate + 100)
    periods = method(bench.router, bench.router.resolve(bench.request(1, 2, 1), 1), Window(0, 999))
    shown = [(*x.window, x.frontier[0][1]) for x in periods]
    assert shown == [(0, 100, 10), (100, 200, 9), (200, 300, 8)]


def test_a_flow_that_must_yield_later_stops_no_weaker_one_now():
    bench = Bench.plain(*TWO_WAYS)
    for priority in (1, 0):
        bench.submit(bench.request(1, 2, 10, priority=priority))
    bench.settle()
    book(bench, 10, 100, 200, priority=2, max_hops=1)
    assert (bench.switches("f1"), bench.switches("f2")) == ([1, 2], [1, 3, 2])
    bench.settle(100)
    assert (bench.switches("f1"), bench.switches("f2")) == ([1, 3, 2], None)


def test_a_booking_that_cannot_leave_what_is_drained_waits_until_it_is_back():
    bench = Bench.plain((1, 3, 10), (3, 2, 10))
    bench.submit(bench.request(1, 2, 1))
    book(bench, 5, 100, 200)
    for is_drained, state in [(True, FlowState.WAITING), (False, FlowState.SCHEDULED)]:
        bench.network.set_drained(3, is_drained)
        bench.settle()
        assert [x.state for x in bench.ledger.flows.values()] == [FlowState.ACTIVE, state]

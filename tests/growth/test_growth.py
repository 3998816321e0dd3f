"""Cost follows the change, and not the number of flows. It is counted in lines of Python run.

Each event is tried with one kind of flow here. ``python -m benchmarks.growth`` tries them all.
"""

import itertools
from collections import Counter

import pytest

from benchmarks.growth import events
from benchmarks.growth.costs import PODS, LineCounter, cost
from benchmarks.growth.events import FOR_ALL, FOR_ONE, KINDS, Scene
from benchmarks.growth.rig import Rig
from tests.long import long

FEW = 16
TOLD = {
    events.request: {"flow.added": 1},
    events.change: {"flow.changed": 1},
    events.removal: {"flow.removed": 1},
    events.later_displacement: {"flow.added": 1, "flow.waiting": 1},
    events.booking: {"flow.added": 1},
    events.cut: {"flow.moved": 1},
    events.host_move: {"flow.waiting": 1, "flow.resumed": 1},
    events.batch: {"flow.added": FEW},
    events.first_displacement: {"flow.added": 1, "flow.waiting": 1},
    events.batch_that_displaces: {"flow.added": FEW, "flow.waiting": FEW},
    events.stall_during_a_batch: {"flow.added": FEW, "flow.removed": FEW},
    events.cut_under_all: {"flow.moved": FEW},
    events.link_that_shrinks: {"flow.moved": FEW - 1},
    events.drain: {"flow.moved": FEW},
    events.move_of_their_host: {"flow.waiting": FEW, "flow.resumed": FEW},
    events.bookings_that_start_and_end: {"flow.started": FEW, "flow.expired": FEW},
}


COMMON = {
    *(events.request, events.removal, events.booking, events.cut, events.host_move),
    *(events.batch, events.batch_that_displaces, events.cut_under_all, events.drain),
}
"""The other events are counted only with --long."""


def with_kinds(some):
    return [
        (pytest.param if event in COMMON else long)(event, kind, id=f"{event.__name__}-{kind}")
        for event, kind in zip(some, itertools.cycle(KINDS), strict=False)
    ]


def lines(event, kind, n):
    return cost(event, kind, n, LineCounter())


@pytest.mark.parametrize("event", TOLD, ids=lambda event: event.__name__)
def test_the_event_does_what_its_name_says(event):
    rig = Rig(PODS)
    action = event(Scene(rig, "ports", FEW))
    before = rig.events.last_id
    action()
    told = Counter(x.type for x in rig.events.after(before) if x.type.startswith("flow."))
    assert told == TOLD[event]


def test_the_rounds_of_steering_move_traffic():
    rig = Rig(PODS)
    events.rounds_of_steering(Scene(rig, "ports", FEW))()
    assert rig.engine.reports.totals().steered_pairs


@pytest.mark.slow
@pytest.mark.parametrize(("event", "kind"), with_kinds(FOR_ONE))
def test_what_touches_one_costs_the_same_beside_ten_times_the_flows(event, kind):
    few, many = (lines(event, kind, n).total for n in (FEW, 10 * FEW))
    assert many - few < 9 * FEW, "lines run for each flow that it does not touch"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "kind"), [*with_kinds(FOR_ALL), long(events.cut_under_all, "subnets")]
)
def test_each_further_flow_costs_no_more_than_the_one_before(event, kind):
    few, more, most = (lines(event, kind, n).total for n in (FEW, 2 * FEW, 4 * FEW))
    assert (most - more) / 2 < 1.08 * (more - few)


@pytest.mark.slow
@pytest.mark.parametrize(("event", "n"), [long(events.batch, 400), (events.cut_under_all, 200)])
def test_no_step_is_much_longer_for_four_times_the_flows(event, n):
    """A smaller batch has no step that both asks for rules and takes in confirmations."""
    few, many = (lines(event, "ports", size).longest for size in (n, 4 * n))
    assert many < 1.5 * few

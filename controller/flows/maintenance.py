"""What a maintenance window would do to the flows, and the first time at which it would do no harm.

These change the calendar for a while, so give them a snapshot.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from controller.flows.lifecycle import Lifecycle
from controller.model.budget import PER_FLOW, OverBudget
from controller.model.flow import Flow
from controller.model.maintenance import Maintenance, Parts
from controller.model.problems import Problem
from controller.model.request import HORIZON_DAYS
from controller.model.timeline import NEVER, Window
from controller.routing.router import Router
from controller.routing.spec import touches
from topology.times import format_moment


class Impact(NamedTuple):
    """The ids of the flows that a window concerns."""

    moved: list[str]
    stuck: list[str]  # they wait for some of the time
    unprotected: list[str]  # they lose their backup for some of it, and are moved too

    @property
    def broken(self) -> list[str]:
        return [*self.stuck, *self.unprotected]


def impact(before: Mapping[str, Flow | None], flows: Mapping[str, Flow]) -> Impact:
    found = Impact([], [], [])
    for flow_id, was in sorted(before.items()):
        flow = flows.get(flow_id)
        if not (was and flow) or flow.itinerary == was.itinerary:
            continue
        if any(gap.overlaps(stay.window) for gap in flow.gaps for stay in was.itinerary):
            found.stuck.append(flow_id)
        elif was.placement:
            found.moved.append(flow_id)
            protected = [window for window, at in was.itinerary if at.backup]
            bare = (window for window, at in flow.itinerary if not at.backup)
            if any(each.overlaps(window) for each in bare for window in protected):
                found.unprotected.append(flow_id)
    return found


def rehearse(lifecycle: Lifecycle, window: Maintenance, *, until_broken: bool = False) -> Impact:
    """Do as repair would, and take it back: all flows give up the window's time, and then each
    gets a detour, by priority and age. ``until_broken`` stops at the first that loses something."""
    router, ledger, mark = lifecycle.router, lifecycle.ledger, lifecycle.mark()
    calendar, budget = router.network.calendar, router.budget
    router.network.set_calendar(calendar.changed([window]))
    try:
        users = ledger.in_order(ledger.using(window.parts))
        budget.spend(PER_FLOW + len(ledger.booked_on) + 5 * (len(users) + len(calendar.windows)))
        meeting = [flow for flow in users if flow.lifetime.overlaps(window.window)]
        budget.spend(PER_FLOW * len(meeting))
        for was in list(filter(lifecycle.clear_windows, meeting)):
            budget.spend(PER_FLOW)
            if (flow := ledger.flows[was.id]).waits_at is not None:
                with lifecycle.admission.chooser.hurried():
                    lifecycle.secure(flow)
            if until_broken and (found := impact({was.id: was}, ledger.flows)).broken:
                return found
        return impact(lifecycle.changed(mark), ledger.flows)
    finally:
        lifecycle.roll_back(mark)
        router.network.set_calendar(calendar)


def earliest(lifecycle: Lifecycle, first: Maintenance) -> tuple[Maintenance, Impact]:
    """The first window like this one, from its start on, in which every flow keeps its rate and its
    backup. Raises the Problem if there is none."""
    router, length = lifecycle.router, round(first.end - first.start, 3)
    not_before, horizon = first.start, router.ledger.present + HORIZON_DAYS * 86400
    for start in _chances(router, first.start, length):
        if not not_before <= start < horizon:
            continue
        window = first._replace(start=start, end=round(start + length, 3))
        try:
            found = rehearse(lifecycle, window, until_broken=True)
            if not found.broken:
                return window, found
            not_before = _tied_until(router, router.ledger.flows[found.broken[0]], window)
        except OverBudget:
            detail = (
                f"No window starts before {format_moment(start)}, and looking further takes more "
                "searching than one request may do. Ask again from that start."
            )
            raise Problem("over_budget", detail) from None
    flow_id = found.broken[0]
    detail = (
        f"There is no time at which {first.name} can go down without a loss: flow {flow_id} would "
        "lose its rate or its backup. Change that flow, or choose a start yourself."
    )
    raise Problem("no_capacity", detail, flow=flow_id)


def _chances(router: Router, first: float, length: float) -> list[float]:
    """The starts at which the outcome can change: when the window has just left something behind,
    and when it has just reached something, which may turn a senior flow from a junior's detour."""
    taken = [stay.window for flow in router.ledger.flows.values() for stay in flow.itinerary]
    taken += (each.window for each in router.network.calendar.windows.values())
    router.budget.spend(5 * len(taken))
    moments = {moment for start, end in taken for moment in (end, start - length + 0.001)}
    later = (math.ceil(round(x * 1000, 2)) / 1000 for x in moments if first < x < NEVER)
    return [first, *sorted(later)]


def _tied_until(router: Router, flow: Flow, window: Maintenance) -> float:
    """A flow that could not do without the parts even on an empty network rules out all the time
    for which it has them."""
    parts: Parts = window.parts
    for (start, end), at in flow.itinerary:
        is_on = any(touches(link, parts) for link in at.needs(1, flow.reverse_rate))
        if is_on and window.window.overlaps(Window(start, end)):
            with suppress(Problem):
                spec = router.resolve_flow(flow)
                spec = spec._replace(avoid=spec.avoid | parts, protect=bool(at.backup))
                if router.is_impossible(spec, router.network.capacity_later):
                    return end
    return window.start

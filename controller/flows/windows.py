"""A flow's start and end: how a change moves them, and until when there is room for the flow."""

import bisect
from collections.abc import Collection

from controller.flows.displacement import Displacement
from controller.model.flow import Flow, Stay
from controller.model.problems import Problem
from controller.model.request import checked_window, end_of
from controller.model.timeline import BEGUN, NEVER, Window
from controller.routing.router import Router
from controller.routing.spec import PathSpec


def within(flow: Flow, lifetime: Window) -> Flow:
    """The flow with another start and end."""
    retimed = flow.as_booking(lifetime, flow.placement)
    if flow.yields_at is None or lifetime.start != flow.lifetime.start:
        return retimed
    *stays, (last, placement) = flow.itinerary
    if last.end == flow.lifetime.end:
        last = Window(last.start, NEVER)
    stays.append(Stay(last, placement))
    return retimed.following(Stay(Window(a, min(b, lifetime.end)), at) for (a, b), at in stays)


def yielding(flow: Flow, moment: float) -> Flow:
    """The flow, set to give up its bandwidth at that moment unless it has ended by then."""
    return flow._replace(yields_at=moment if moment < flow.lifetime.end else None)


def retimed(old: Flow, flow: Flow, changed: Collection[str], now: float) -> Flow:
    """``flow``, with the start and end that follow from the ``changed`` fields of its request."""
    request, has_new_end = flow.request, "end_at" in changed or "duration_s" in changed
    if old.has_started and request.start_at not in (None, old.request.start_at):
        detail = f"Flow {old.id} has started, so start_at is fixed. Remove it and book anew."
        raise Problem("invalid_request", detail)
    if not has_new_end and (old.has_started or "start_at" not in changed):
        return flow
    start = now if old.has_started or request.start_at is None else request.start_at
    return within(flow, checked_window(start, end_of(request, start), now))


def fits_until(router: Router, flow: Flow, spec: PathSpec) -> float | None:
    """The latest start of a booking, a move or maintenance until which the flow would fit from now
    on, if any."""
    ledger, calendar = router.ledger, router.network.calendar
    if not (calendar or (flow.rate and ledger.booked_on)):
        return None
    over_time = Displacement(router, flow).over_time

    def is_too_long(end: float) -> bool:
        if not flow.rate:
            return router.find(spec, router.available_to(yielding(flow, end))) is None
        return router.find(spec, over_time.during(Window(BEGUN, end))) is None

    if is_too_long(ledger.present + 0.001):
        return None
    router.budget.spend(len(ledger.starts.times) / 4)
    moves = (x.window.start for each in ledger.moving for x in ledger.flows[each].moves)
    times = {*ledger.starts.times.values(), *moves, *calendar.times}
    starts = sorted(x for x in times if x > ledger.present)
    fitting = bisect.bisect_left(starts, True, key=is_too_long)
    return starts[fitting - 1] if fitting else None

"""Deciding for flows that have lost their place, or soon will. Nothing here changes any state.

Unlike a new request, such a flow takes less than it asked for rather than nothing.
"""

from controller.flows import windows
from controller.flows.admission import Admission, Decision, placed
from controller.flows.detours import Detours
from controller.flows.displacement import Displacement
from controller.model.flow import Flow, Placement
from controller.model.problems import Problem
from controller.routing.policy.chooser import MOVED_UNASKED
from controller.routing.refusals import explain
from controller.routing.search import Residual
from controller.routing.spec import PathSpec


def resumed(admission: Admission, flow: Flow, spec: PathSpec) -> Decision | None:
    """Place a waiting flow. Rather than wait on, it runs without a backup, at a lower rate
    that it allows, or only until a booking needs the bandwidth."""
    if (decision := _degraded(admission, flow, spec)) or not flow.has_started:
        return decision
    least = spec._replace(protect=False, rate=flow.least_rate or 1)
    until = windows.fits_until(admission.router, flow, least)
    return None if until is None else _degraded(admission, windows.yielding(flow, until), spec)


def secured(admission: Admission, flow: Flow, spec: PathSpec) -> Decision | None:
    """Find a running flow that must yield to a booking a place until its end, or at least for
    longer. It still runs, so no other running flow is preempted for it."""
    assert flow.placement
    router = admission.router
    until = router.over_time(flow.id).fits_until(router.ledger.needs(flow.id))
    if flow.moves or not flow.has_started or router.network.calendar.during(flow.lifetime):
        return _replanned(admission, flow, spec, until)
    longer = windows.yielding(flow, until)
    if longer.yields_at is not None and not flow.request.pinned:
        spec = spec._replace(protect=bool(flow.placement.backup))
        decision = admission.place(flow._replace(yields_at=None), spec, flow.rate)
        if decision and not any(victim.has_started for victim in decision.victims):
            return decision
    return Decision(longer) if until > flow.window.end else None


def _replanned(admission: Admission, flow: Flow, spec: PathSpec, until: float) -> Decision | None:
    """Fill its gaps with detours, and drop the moves that it no longer needs. Its placement has
    room ``until`` that moment."""
    longer = flow
    if flow.has_started and flow.waits_at == flow.yields_at and until > flow.window.end:
        longer = windows.yielding(flow, min([until, *(x.window.start for x in flow.moves)]))
    detours = Detours(admission.router, longer, spec)
    planned = detours.plan()
    if planned.placement and planned.placement != flow.placement:
        stand_in = admission.chooser.overruled(flow, planned.placement, MOVED_UNASKED)
        planned = planned._replace(stand_in=stand_in)
    return None if planned == flow else Decision(planned, detours.victims)


def _degraded(admission: Admission, flow: Flow, spec: PathSpec) -> Decision | None:
    if spec.protect and (pair := admission.best(flow, spec)).placement:
        return Decision(placed(flow, spec, pair))
    return admission.place(flow, spec.unprotected, flow.least_rate)


def still_fitting(
    admission: Admission, flow: Flow, old: Placement, residual: Residual
) -> Placement | None:
    """The old placement if it still fits; failing that, its path or its backup alone."""
    if not any(all(residual(link) >= flow.rate for link in leg.links) for leg in old.legs):
        return None  # the usual case after a cut, which saves looking up its hosts
    try:
        spec = admission.router.resolve_flow(flow)
    except Problem:
        return None
    if spec.keys != flow.selector.ends or admission.meters.refusal(flow, *old[:2], old.gateways):
        return None
    options = [old, *old.legs] if spec.protect else old.legs
    return next((each for each in options if admission.router.fits(spec, each, residual)), None)


def why_waiting(admission: Admission, flow: Flow) -> Problem:
    try:
        flow, spec = admission.afresh(flow)
    except Problem as problem:
        return problem
    spec = spec._replace(protect=False, rate=flow.least_rate or 1)
    residual = Displacement(admission.router, flow).residual
    if admission.router.find(spec, residual):
        if admission.chooser.decides(flow):
            return admission.refused_by_policy()
        return Problem("busy", "It fits now, and is about to be placed.")
    return explain(admission.router, spec, residual, flow.window)

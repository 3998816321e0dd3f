"""Improving a flow that works: more time, a backup, or a better path.

Each task here looks at the flow as it is now, since it may have waited in a queue. It returns False
if it should be tried again once bandwidth has been freed.
"""

from controller.flows import detours
from controller.flows.lifecycle import Lifecycle
from controller.model.elements import Link
from controller.model.flow import Flow, Placement
from controller.model.problems import Problem
from controller.routing.backups import backed_up
from controller.routing.flaws import FLAWLESS, Flaws
from controller.routing.policy.chooser import MOVED_UNASKED, NOT_ASKED, Choice
from controller.routing.router import Router
from controller.routing.spec import PathSpec, touches

REFUSED = "the policy refuses it"


def extend(lifecycle: Lifecycle, flow: Flow, *, cause: str | None) -> bool:
    """Find more time for a flow that a booking or maintenance has cut short, and revise its planned
    moves. Just before a maintenance window, make the move for it as soon as there is room."""
    router = lifecycle.router
    if not has_plans(router, flow):
        return True
    spec = _spec_to_move(lifecycle, flow)
    if spec or not flow.has_started:
        lifecycle.secure(flow._replace(cause=cause or flow.cause))
    if spec and detours.is_due_to_leave(router, flow := lifecycle.flow(flow.id)):
        early = detours.moved_on(flow, flow.moves[0])
        is_faulty = router.network.trouble.keys() & flow.moves[0].placement.all_switches
        if is_faulty or not detours.is_sound(router, early, spec):
            return False
        lifecycle.move_on(flow, flow.moves[0])
    flow = lifecycle.flow(flow.id)
    lacks_backup = any(each.lacks_backup for each in flow.later_bookings)
    return not (flow.waits_at or lacks_backup or (flow.moves and not spec))


def has_plans(router: Router, flow: Flow) -> bool:
    """Whether it leaves its placement early, or might have a backup between maintenance windows."""
    if flow.yields_at is not None:
        return True
    return flow.lacks_backup and bool(router.network.calendar.split(flow.window)[1:])


def reroute(lifecycle: Lifecycle, flow: Flow, *, cause: str | None) -> bool:
    """Move a flow off what is drained or flawed, and find it a backup, where that displaces nobody.
    A booking that cannot leave what is drained waits. ``cause`` is for one that gains a backup."""
    router, admission = lifecycle.router, lifecycle.admission
    if flow.placement is None:
        return True
    if (spec := _spec_to_move(lifecycle, flow)) is None:
        return False
    leaving = admission.is_closed(spec, flow.placement)
    flaws = router.flaws(spec, flow.placement)
    if not leaving and flaws != FLAWLESS:
        return _leave_flaws(lifecycle, flow, spec, flaws)
    if not leaving and not flow.lacks_backup:
        return True
    if (
        not leaving
        and flow.id in router.ledger.undecided
        and router.ledger.held_for(flow.meter_index)
    ):
        return False  # its backup would take the room that it is giving up
    residual = router.available_to(flow)
    if flow.request.pinned and not leaving:
        found = backed_up(router, flow, spec)
    else:
        found = router.find(spec, residual)
    if leaving and not found and spec.protect:
        found = router.find(spec.unprotected, residual)
    if found and (leaving or router.flaws(spec, found) == FLAWLESS):
        cause = "its path is drained or out of reach" if leaving else cause or flow.cause
        _move_at_once(lifecycle, flow, found, cause)
        return True
    drained = spec.closed & router.network.drained
    if not flow.has_started and any(touches(x, drained) for x in router.ledger.needs(flow.id)):
        lifecycle.suspend(flow, "its path is drained")
        return True
    return False


def _leave_flaws(lifecycle: Lifecycle, flow: Flow, spec: PathSpec, flaws: Flaws) -> bool:
    """As after a cut, a protected flow would sooner do without a backup than lose packets."""
    router = lifecycle.router
    residual = router.available_to(flow)
    found = filter(
        None, (router.find(x, residual) for x in dict.fromkeys((spec, spec.unprotected)))
    )
    best = min(found, key=lambda placement: router.flaws(spec, placement), default=None)
    if best and (left := router.flaws(spec, best)) < flaws:
        is_lossy = left.losses < flaws.losses or left.is_narrow == flaws.is_narrow
        cause = "its path loses packets" if is_lossy else "its path's MTU is too small"
        _move_at_once(lifecycle, flow, best, cause)
        return left == FLAWLESS
    return False


def _move_at_once(lifecycle: Lifecycle, flow: Flow, found: Placement, cause: str) -> None:
    """To the built-in choice. A policy gets its say afterwards."""
    assert flow.placement
    if found.links != flow.placement.links:
        stand_in = lifecycle.admission.chooser.overruled(flow, found, MOVED_UNASKED)
        flow = flow._replace(stand_in=stand_in)
    lifecycle.move(flow, found, cause)


def consult(lifecycle: Lifecycle, flow: Flow) -> bool:
    """Ask the policy where a flow should be. No other task waits for a policy that may hang."""
    if flow.placement is None:
        return lifecycle.resume_afresh(flow._replace(cause="the policy accepts it"))
    if flow.id in lifecycle.ledger.undecided or (spec := _spec_to_move(lifecycle, flow)) is None:
        return False
    placement, stand_in = _second_thoughts(lifecycle, flow, spec)
    if placement is None:
        lifecycle.suspend(flow, REFUSED)
    elif placement != flow.placement:
        lifecycle.move(flow._replace(stand_in=None), placement, "the policy chose this path")
    elif stand_in != flow.stand_in:
        lifecycle.put(flow.id, flow._replace(stand_in=stand_in, cause="the policy was asked"))
    return True


def _second_thoughts(lifecycle: Lifecycle, flow: Flow, spec: PathSpec) -> Choice:
    """Without a path from the policy, a flow stays. It says why, unless the policy put it there."""
    assert flow.placement
    router, chooser = lifecycle.router, lifecycle.admission.chooser
    spec, residual = spec._replace(protect=bool(flow.placement.backup)), router.available_to(flow)
    why: str | None
    if not chooser.decides(flow):  # it was stored under a policy
        why = None
    elif flow.request.pinned:
        why = "the flow is pinned, and could not wait for the policy"
    elif not router.find(spec, residual):
        why = "no other path is open"
    else:
        placement, why = choice = chooser.choose(flow, spec, residual)
        if not why and (placement or flow.stand_in == NOT_ASKED):
            return choice
        why = why or "the policy has no path for it"
    return Choice(flow.placement, flow.stand_in and why)


def resize(lifecycle: Lifecycle, flow: Flow, *, rate: int, cause: str) -> bool:
    """Change the rate of an ``auto`` flow whose traffic has changed."""
    if flow.reservation and flow.id not in lifecycle.ledger.undecided:
        lifecycle.resize(flow, flow.request.nearest_rate(rate), cause)
    return True


def may_be_shortened(router: Router, flow: Flow) -> bool:
    """Most flows are on a path as short as the table's, which shows without a search."""
    if flow.placement is None or not flow.placement.links or flow.request.pinned:
        return False
    if flow.id in router.ledger.undecided:  # an undo needs its old path
        return False
    at, table = flow.placement, router.current_table()
    if table is None or at.backup or at.gateways or flow.request.metric != "hops":
        return True
    if not router.network.switches.keys() >= {at.src.dpid, at.dst.dpid}:
        return False  # it is about to be suspended
    best = table.route(at.src.dpid, at.dst.dpid, flow.rate or flow.request.asked_rate)
    return best is not None and len(best.nodes) - 1 < len(at.links)


def shorten(lifecycle: Lifecycle, flow: Flow, *, stable_since: float) -> bool:
    """Move a flow to a shorter path, if there is one whose links have been stable."""
    router = lifecycle.router
    if not may_be_shortened(router, flow) or (spec := _spec_to_move(lifecycle, flow)) is None:
        return True
    assert flow.placement
    own, free = router.ledger.needs(flow.id), router.available_to(flow)
    grown_at = router.network.grown_at

    def is_stable(link: Link) -> bool:
        return link in grown_at and grown_at[link] <= stable_since

    def residual(link: Link) -> int:
        return free(link) if link in own or is_stable(link) else 0

    spec = spec._replace(protect=bool(flow.placement.backup))
    found = lifecycle.admission.chooser.shortest(flow, spec, residual, may_overload=False)
    if not (found and lifecycle.admission.is_shorter(spec, found, flow.placement)):
        return True
    # A link that has only just come back may be in its backup already.
    if all(map(is_stable, set(found.links).difference(flow.placement.links))):
        lifecycle.move(flow, found, "a shorter path is stable")
    return True


def _spec_to_move(lifecycle: Lifecycle, flow: Flow) -> PathSpec | None:
    """None if a running flow is best left alone, since no path avoids a faulty end switch."""
    try:
        _, spec = lifecycle.admission.afresh(flow)
    except Problem:
        return None
    is_troubled = flow.has_started and lifecycle.router.network.trouble.keys() & spec.end_switches
    return None if is_troubled else spec

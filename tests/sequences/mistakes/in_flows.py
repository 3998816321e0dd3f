"""Mistakes in admitting, repairing, undoing and rearranging flows."""

from collections import Counter
from functools import reduce
from operator import or_

from controller.engine.flow_stage import FlowStage
from controller.engine.inbox import RearrangementEnded
from controller.flows import improvement, readmission, windows
from controller.flows.admission import Admission
from controller.flows.journal import Journal
from controller.flows.lifecycle import Lifecycle
from controller.flows.meters import FlowMeters
from controller.flows.preemptible import Preemptible
from controller.flows.rearranging import Rearranging
from controller.flows.repair import Repair
from controller.flows.suspension import Suspension
from controller.flows.undecided import Undecided
from controller.model.flow import Placement, _links_used
from controller.routing.router import Router
from controller.runtime.leadership import Leadership
from controller.runtime.rearranging import Rearrangement, RoomMaker
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])

# Admission.


@instead_of(Router.available)
def _(real, router, link):
    """Held bandwidth counts as available."""
    return real(router, link) + router.ledger.held.get(link, 0)


@instead_of(Preemptible.__init__)
def _(real, preemptible, router, flow_id, priority):
    """An equal priority displaces."""
    real(preemptible, router, flow_id, priority + 1)


@instead_of(_links_used)
def _(real, placement):
    """A backup's way back is not reserved."""
    forward = (*placement.links, *placement.backup)
    return dict.fromkeys(x for x in real(placement) if x in forward or not x.joins_switches)


@instead_of(Admission._can_stay)
def _(real, admission, old, flow, spec):
    """A change that tightens a constraint is not checked against the path."""
    return flow.window == old.window or real(admission, old, flow, spec)


@instead_of(Lifecycle.remove)
def _(real, lifecycle, flow_id, revisions):
    """If-Match is ignored on DELETE."""
    return real(lifecycle, flow_id, None)


@instead_of(Placement.needs)
def _(real, placement, *rates):
    """A link that is crossed twice counts once."""
    return dict(reduce(or_, (Counter(real(each, *rates)) for each in placement.segments)))


# Repair.


@instead_of(Suspension._suspend)
def _(real, suspension, flow, cause, queue):
    """A surviving leg is given up."""
    real(suspension, flow, cause, [] if queue is suspension._broken else queue)


@instead_of(readmission._degraded)
def _(real, admission, flow, spec):
    """An auto flow waits for its peak rate."""
    decision = real(admission, flow, spec)
    return decision if decision and decision.flow.rate >= flow.rate else None


@instead_of(Suspension.check)
def _(real, suspension, flow_ids, links=(), first=()):
    """A link that shrinks sheds nothing."""
    is_a_change = not first and flow_ids is not suspension._ledger.flows
    real(suspension, flow_ids, () if is_a_change else links, first)


@instead_of(Undecided.end)
def _(real, undecided, operation):
    """Removing a flow wakes no waiting one."""
    ledger, was_freed = undecided._ledger, undecided._ledger.bandwidth_freed
    real(undecided, operation)
    if operation.before.keys().isdisjoint(ledger.flows):
        ledger.bandwidth_freed = was_freed


@instead_of(Suspension.concerned_by)
def _(real, suspension, changes):
    """A flow stays on a way that has changed."""
    with faked(changes, l3_paths=set()):
        return real(suspension, changes)


# Leases.


@instead_of(Repair.advance)
def _(real, repair, now):
    """A lease ends a second early."""
    return real(repair, now + 1)


@instead_of(Repair.advance)
def _(real, repair, now):
    """A lease ends a second late."""
    return real(repair, now - 1)


@instead_of(windows.retimed)
def _(real, old, flow, changed, now):
    """A renewed lease counts from the flow's creation."""
    return real(old, flow, changed, old.created_at if old.has_started else now)


@instead_of(windows.retimed)
def _(real, old, flow, changed, now):
    """Every change renews the lease."""
    return real(old, flow, {*changed, "duration_s"}, now)


# Undo.


@instead_of(Undecided.undoing)
def _(real, undecided, operation):
    """An undo leaves the displaced flows out."""
    writes = real(undecided, operation)
    return [x for x in writes if x.flow_id in operation.subjects or not operation.is_stored]


@instead_of(Leadership.see_through)
def _(real, leadership, operation):
    """An undo is not stored before the refusal is sent."""
    if not leadership.wait_until_decided([operation]):
        real(leadership, operation)


@instead_of(Journal.roll_back)
def _(real, journal, mark=0):
    """A roll-back replays the journal forwards."""
    journal.writes[mark:] = reversed(journal.writes[mark:])
    real(journal, mark)


@instead_of(Leadership.deciding)
def _(real, leadership, flow_ids=(), **options):
    """An operation does not wait for one that is undecided."""
    return real(leadership, (), **options)


# Rearranging.


def _unpinned(flow):
    return flow._replace(request=flow.request.model_copy(update={"pinned": False}))


@instead_of(Rearranging._moved)
def _(real, rearranging, move, taken):
    """All moves are made at once."""
    with faked(rearranging.router, available_to=lambda flow: lambda link: 10**15):
        return real(rearranging, move, taken)


@instead_of(Rearranging._is_movable)
def _(real, rearranging, flow):
    """A pinned flow is moved to make room."""
    return real(rearranging, _unpinned(flow))


@instead_of(improvement.may_be_shortened)
def _(real, router, flow):
    """A pinned flow takes a shorter path."""
    return real(router, _unpinned(flow))


@instead_of(FlowStage.handle)
def _(real, stage, event):
    """The room that a rearrangement kept is never given back."""
    if not isinstance(event, RearrangementEnded):
        real(stage, event)


@instead_of(Rearranging._as_operation)
def _(real, rearranging, moved):
    """A move that failed is not undone."""
    wave = real(rearranging, moved)
    wave.subjects = {flow.id: {flow.id: flow} for flow in moved.values()}
    return wave


@instead_of(Rearrangement.owning_up)
def _(real, rearrangement, flows, problem, purpose=None):
    """A refusal does not list the moves made for it."""
    return problem


@instead_of(RoomMaker.make_room)
def _(real, maker):
    """A dry run makes its moves."""
    with faked(maker, dry_run=False):
        real(maker)


@instead_of(FlowMeters.users)
def _(real, meters, switch, number):
    """Flows that enter one switch may share a meter."""
    return iter(())


@instead_of(FlowMeters._without_meters)
def _(real, meters, flow, src, dst):
    """A flow runs although its first switch has no meters."""

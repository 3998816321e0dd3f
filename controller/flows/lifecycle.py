"""A flow's states, and the moves between them.

              request               suspend
    (none) -----------> ACTIVE ---------------> WAITING
       |                 ^  ^ <--------------- ^  |
       |           start |         resume      |  |
       |  request        |         suspend     |  | resume, before its time
       +------------> SCHEDULED ---------------+  |
                         ^------------------------+

A flow that has a placement can also be changed, moved or resized. ``remove`` and ``end_windows``
end a flow in any state.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from controller.flows import detours, readmission, windows
from controller.flows.admission import Admission, Decision
from controller.flows.journal import Journal
from controller.flows.operation import ABORTED, Accepted, Before, Operation, Outcome
from controller.model.account import REARRANGEMENT
from controller.model.budget import OverBudget
from controller.model.flow import Flow, Placement, Stay
from controller.model.problems import Problem, over_budget, unknown_flow
from controller.model.request import FlowChange, FlowRequest
from controller.model.timeline import Window
from controller.routing.policy.chooser import MOVED_UNASKED
from controller.routing.search import Residual
from controller.routing.spec import PathSpec

MAINTENANCE = "it makes way for maintenance"
Revisions = Collection[int] | None
"""The revisions of a flow that a client accepts for a change or removal. None accepts any."""


class Lifecycle(Journal):
    """A move that raises a Problem has changed nothing."""

    def __init__(self, admission: Admission, stored: Iterable[Flow] = ()) -> None:
        super().__init__(admission.router)
        self.admission = admission
        for flow in stored:
            self.restore(flow.id, flow)

    def flow(self, flow_id: str, revisions: Revisions = None) -> Flow:
        flow = self.ledger.flows.get(flow_id)
        if flow is None:
            raise unknown_flow(flow_id)
        if revisions is not None and flow.revision not in revisions:
            detail = f"Flow {flow_id} has been changed since you read it. Read it again."
            raise Problem("revision_mismatch", detail, revision=flow.revision)
        return flow

    # What users do.

    def request(
        self,
        requests: Sequence[tuple[str, FlowRequest]],
        now: float,
        *,
        atomic: bool = False,
        places: Mapping[str, Placement] = {},
        expected: Collection[str] = (),
    ) -> Operation:
        """Accept new flows, each with its id, in order. If ``atomic``, one refusal refuses all.
        A flow gets its one of the ``places`` if that has room. Each may name the others in
        ``diverse_from``, or else those that are ``expected``."""
        start, refused, self.ledger.present = self.mark(), dict[int, Problem](), now
        together = expected or {flow_id for flow_id, _ in requests}
        while True:
            operation = Operation([], atomic=atomic)
            for number, (flow_id, request) in enumerate(requests):
                outcome = refused.get(number) or self._request(
                    operation, flow_id, request, now, places.get(flow_id), together
                )
                operation.outcomes.append(outcome)
            displaced = self._displaced_for_good(operation)
            for number, outcome in enumerate(operation.outcomes):
                if isinstance(outcome, Problem):
                    refused[number] = outcome
                elif outcome.flow.id in displaced:
                    refused[number] = self.why_refused(self.flow(outcome.flow.id))
            if atomic and refused:
                self.roll_back(start)
                return Operation([refused.get(number, ABORTED) for number in range(len(requests))])
            if not displaced:
                return operation
            # Start again without them, so that they leave no trace.
            self.router.budget.begin_again(len(requests) - len(refused))
            self.roll_back(start)

    def _request(
        self,
        operation: Operation,
        flow_id: str,
        request: FlowRequest,
        now: float,
        planned: Placement | None,
        together: Collection[str],
    ) -> Outcome:
        if existing := self.ledger.flows.get(flow_id):
            if existing.request == request.as_kept:
                return Accepted(existing, False, [])
            detail = f"Flow {flow_id} exists with other fields. Change it or use another id."
            return Problem("id_in_use", detail)
        mark, budget = self.mark(), self.router.budget
        budget.begin_flow()
        try:
            self._accept(self.admission.new(flow_id, request, now, planned, together), now)
        except Problem as problem:
            return problem.as_value()
        except OverBudget:
            if not budget.is_final:
                raise
            self.roll_back(mark)
            return over_budget()
        operation.subjects[flow_id] = before = self.changed(mark)
        return self._accepted(flow_id, before)

    def _displaced_for_good(self, operation: Operation) -> set[str]:
        """The flows of a batch that later ones have displaced. One whose displacer was displaced
        in turn may fit again."""
        while displaced := self.ledger.waiting & operation.subjects.keys():
            start = self.mark()
            for flow in self.ledger.in_order(displaced):
                mark = self.mark()
                self.router.budget.begin_flow()
                self.resume_afresh(flow)
                before = operation.subjects[flow.id]
                before |= self.changed(mark) | before
            if self.mark() == start:
                break
        return displaced

    def why_refused(self, flow: Flow) -> Problem:
        """Why a flow has lost the place that it was just accepted for."""
        try:
            if (problem := readmission.why_waiting(self.admission, flow)).code != "busy":
                return problem.as_value()
        except OverBudget:
            if not self.router.budget.is_final:
                raise
        return Problem("busy", f"Its path was lost ({flow.cause}). Try again.")

    def change(
        self,
        flow_id: str,
        change: FlowChange,
        now: float,
        revisions: Revisions = None,
        planned: Placement | None = None,
    ) -> Operation:
        old, mark, self.ledger.present = self.flow(flow_id, revisions), self.mark(), now
        decision = self.admission.changed(old, change, now, planned)
        self._accept(decision, now)
        before = self.changed(mark)
        if self.flow(flow_id).reservation != old.reservation:
            return Operation([self._accepted(flow_id, before)], {flow_id: before})
        self.ledger.bandwidth_freed |= (
            old.placement is None or old.seniority != decision.flow.seniority
        )
        self.ledger.bandwidth_freed |= old.request.pinned and not decision.flow.request.pinned
        self.ledger.bandwidth_freed |= (
            old.request.diverse_from != decision.flow.request.diverse_from
        )
        return Operation([self._accepted(flow_id, before)])

    def remove(self, flow_id: str, revisions: Revisions = None) -> Operation:
        flow = self.flow(flow_id, revisions)
        self.put(flow_id, None)
        return Operation([Accepted(flow, False, [])])

    def _accept(self, decision: Decision, now: float) -> None:
        """Revisions follow the clock, so that none comes twice, even after a restart."""
        revision = max(self.ledger.last_revision + 1, round(now * 1e6))
        self._apply(Decision(decision.flow._replace(revision=revision), decision.victims))

    def with_meter_index(self, flow: Flow) -> Flow:
        index = self.admission.meters.index_for(flow)
        return flow if index == flow.meter_index else flow._replace(meter_index=index)

    def _accepted(self, flow_id: str, before: Before) -> Accepted:
        flows = self.ledger.flows
        displaced = [flows[other] for other in before if other != flow_id]
        return Accepted(flows[flow_id], before[flow_id] is None, displaced)

    # What the controller does by itself.

    def _apply(self, decision: Decision) -> None:
        """A flow that a booking displaces runs on until that starts."""
        flow, victims = self.with_meter_index(decision.flow), decision.victims
        flows = self.ledger.flows
        if not victims:
            self.put(flow.id, flow)
            return
        cause, before = f"displaced by flow {flow.id}", {x.id: flows[x.id] for x in victims}
        for victim in victims:
            if victim.starts_at != before[victim.id].starts_at:
                self.vacate(flows[victim.id], victim.window, cause)
            elif victim.has_started and flow.starts_at is not None:
                self.cut_short(flows[victim.id], flow.starts_at, cause)
            else:
                self.suspend(flows[victim.id], cause)
        self.put(flow.id, flow)
        suspended = [x for x in before.values() if not flows[x.id].placement]
        self.keep_legs(suspended, self.router.available_to)
        for flow_id in before:
            self.router.budget.begin_flow()
            if flows[flow_id].yields_at is None:
                self.resume_afresh(flows[flow_id])
            else:
                self.secure(flows[flow_id])

    def suspend(self, flow: Flow, cause: str) -> None:
        l3_path = (
            flow.placement.l3_path if flow.placement and not flow.has_started else flow.l3_path
        )
        flow = flow._replace(placement=None, yields_at=None, stand_in=None, moves=())
        self.put(flow.id, flow._replace(cause=cause, l3_path=l3_path))

    def cut_short(self, flow: Flow, moment: float, cause: str) -> None:
        """Let a running flow keep its place only until that moment."""
        self.put(flow.id, windows.yielding(flow, moment)._replace(cause=cause))

    def vacate(self, flow: Flow, window: Window, cause: str) -> None:
        """Release what the flow has reserved for that time, and no more."""
        self.put(flow.id, flow.without(window)._replace(cause=cause))

    def clear_windows(self, flow: Flow) -> bool:
        """Release what it has reserved on links that are out of service then. Return if any."""
        if (cleared := detours.clear_of_windows(self.router, flow)) is not flow:
            self.put(flow.id, cleared._replace(cause=MAINTENANCE))
        return cleared is not flow

    def secure(self, flow: Flow) -> None:
        """Find a flow that was cut short more time, on its path or on others. A booking gets all
        of its time, or waits."""
        with suppress(Problem):
            flow, spec = self.admission.afresh(flow)
            if decision := readmission.secured(self.admission, flow, spec):
                self._apply(decision)
        if not flow.has_started and (left := self.flow(flow.id)).waits_at is not None:
            self.suspend(left, left.cause)

    def move_on(self, flow: Flow, move: Stay) -> None:
        """Make a planned move. A policy gets its say afterwards."""
        stand_in = self.admission.chooser.overruled(flow, move.placement, MOVED_UNASKED)
        moved = detours.moved_on(flow._replace(stand_in=stand_in), move)
        self.move(moved, move.placement, self._why_it_leaves(flow, "as planned"))

    def _why_it_leaves(self, flow: Flow, otherwise: str) -> str:
        closes, end = self.router.network.calendar.closes, flow.window.end
        is_closed = any(closes(link, Window(end, end)) for link in self.ledger.needs(flow.id))
        return MAINTENANCE if is_closed else otherwise

    def keep_legs(self, suspended: Iterable[Flow], residual: Callable[[Flow], Residual]) -> None:
        """Give suspended flows back their main path or backup, whichever still fits. Pass them as
        they were before ``suspend``, and before any other flow is placed, which might take it."""
        still_fitting = partial(readmission.still_fitting, self.admission)
        for was in sorted(suspended, key=lambda flow: flow.seniority):
            flow = self.ledger.flows[was.id]
            flow = flow._replace(yields_at=was.yields_at, stand_in=was.stand_in)
            if was.placement and (leg := still_fitting(flow, was.placement, residual(flow))):
                if leg.links != was.placement.links:  # its backup, which no policy chose
                    stand_in = self.admission.chooser.overruled(flow, leg, MOVED_UNASKED)
                    flow = flow._replace(stand_in=stand_in)
                self.move(flow, leg, flow.cause)

    def resume(self, flow: Flow, spec: PathSpec) -> bool:
        if decision := readmission.resumed(self.admission, flow, spec):
            self._apply(decision)
        return decision is not None

    def resume_afresh(self, flow: Flow, *, may_protect: bool = True) -> bool:
        try:
            flow, spec = self.admission.afresh(flow)
        except Problem:
            return False
        return self.resume(flow, spec if may_protect else spec.unprotected)

    def move(self, flow: Flow, placement: Placement, cause: str) -> None:
        self.put(flow.id, self.with_meter_index(flow._replace(placement=placement, cause=cause)))

    def resize(self, flow: Flow, rate: int, cause: str) -> None:
        with suppress(Problem):  # it keeps what it has
            self._apply(self.admission.resized(flow._replace(cause=cause), rate))

    # The passing of time. Each of these takes up to ``count`` flows.

    def end_windows(self, now: float, count: int) -> list[Flow]:
        """Remove the flows whose time is up, and suspend those that must yield. Return them all.
        An undecided operation's subject waits, since its window is not known yet."""
        self.ledger.present = now
        over = list(islice((x for x in self.due(now) if not x.move_at(now)), count))
        for flow in over:
            if flow.lifetime.end <= now:
                self.put(flow.id, None)
            else:
                self.suspend(flow, self._why_it_leaves(flow, "a booking takes its room"))
        return over

    def due(self, now: float) -> Iterator[Flow]:
        """The flows whose placement's time is up."""
        ledger = self.ledger
        return (ledger.flows[x] for x in ledger.ends.due(now) if x not in ledger.subjects)

    def start_windows(self, now: float, count: int) -> list[str]:
        """Start the flows that are due, and return their ids. Call ``end_windows`` first: one
        waits while an undecided operation concerns it, or a flow that it is to follow."""
        ledger = self.ledger
        late = [ledger.flows[each] for each in ledger.ends.due(now)]
        in_use = {each for flow in late for each in (*ledger.needs(flow.id), *flow.end_keys)}
        due = (ledger.flows[x] for x in ledger.starts.due(now) if x not in ledger.undecided)
        free = (x for x in due if in_use.isdisjoint((*ledger.needs(x.id), *x.end_keys)))
        starting = list(islice(free, count))
        for flow in starting:
            flow = flow._replace(starts_at=None, l3_path=None, cause="its time has come")
            self.put(flow.id, self.with_meter_index(flow))
            self.ledger.bandwidth_freed |= flow.placement is None  # part of its window may do now
        return [flow.id for flow in starting]

    def follow_clock(self, flow: Flow, seconds: float) -> None:
        """The clock has been set by ``seconds``. A lease keeps its length if it can, while the
        times that a user has named stay as they are."""
        is_lease = flow.request.duration_s and flow.request.start_at is None
        if is_lease and (moved := self.admission.prolonged(flow, seconds)) is not flow:
            self.put(flow.id, moved._replace(cause="the clock was set"))

    def give_back(self) -> None:
        """Release the bandwidth that a rearrangement has freed, for any flow to use."""
        if self.ledger.held_for(REARRANGEMENT):
            self.ledger.hold(REARRANGEMENT, {})
            self.ledger.bandwidth_freed = True

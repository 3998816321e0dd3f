"""A flow's states and moves. This is the only module that writes the ledger.

              request               suspend
    (none) -----------> ACTIVE ---------------> WAITING
       |                 ^  ^ <--------------- ^  |
       |           start |         resume      |  |
       |  request        |         suspend     |  | resume, before its time
       +------------> SCHEDULED ---------------+  |
                         ^------------------------+

A flow that has a placement can also be changed, moved or resized. ``remove`` and ``advance`` end a
flow in any state. There is one undo: ``_put_back`` makes flows what they were. It serves a dry run,
a write that the store refuses, and an operation that the switches do not take.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

from controller.flows import windows
from controller.flows.admission import Admission, Decision
from controller.flows.operation import ABORTED, Accepted, Before, Operation, Outcome
from controller.model.flow import NO_SLOT, Flow, Placement
from controller.model.ledger import SetAside
from controller.model.network import Link
from controller.model.pace import UNBROKEN, Pace
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest
from controller.model.slots import Slots
from controller.routing.refusals import unavailable
from controller.routing.search import Room
from controller.routing.spec import PathSpec

Revisions = Collection[int] | None
"""The revisions of a flow that a client will change or remove. None is any."""


class Lifecycle:
    """Moves are provisional, and ``roll_back`` undoes them, until ``finalise``. A move that
    raises a Problem has changed nothing."""

    def __init__(
        self, admission: Admission, stored: Iterable[Flow] = (), pace: Pace = UNBROKEN
    ) -> None:
        self.pace = pace
        self._admission = admission
        self._router = admission.router
        self._ledger = admission.router.ledger
        self.slots = Slots()
        self.room_freed = False  # set when a waiting flow may fit now; repair clears it
        self.is_rearranging = False
        self.kept: Mapping[Link, int] = self._ledger.kept
        self.operations: dict[Operation, SetAside] = {}  # those that are undecided
        self._journal: list[tuple[str, Flow | None, bool]] = []  # and room_freed, as it was
        self._proposed: Operation | None = None
        self._revision = 0
        for flow in stored:
            self.restore(flow.id, flow)

    def restore(self, flow_id: str, flow: Flow | None) -> None:
        """Take a flow as the store has it. That is no move, and cannot be undone."""
        self._write(flow_id, flow)
        self._revision = max(self._revision, flow.revision if flow else 0)

    def restore_order(self, stored: Iterable[Flow]) -> None:
        """The ledger lists flows oldest first, in whatever order they were restored."""
        flows = self._ledger.flows
        for flow in stored:
            flows[flow.id] = flows.pop(flow.id)

    def flow(self, flow_id: str, revisions: Revisions = None) -> Flow:
        flow = self._ledger.flows.get(flow_id)
        if flow is None:
            raise Problem("unknown_flow", f"No flow has the id {flow_id}. See /v1/flows.")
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
        start, refused, self._ledger.present = self.mark(), dict[int, Problem](), now
        together = expected or {flow_id for flow_id, _ in requests}
        while True:
            operation = Operation([], atomic=atomic)
            for number, (flow_id, request) in self.pace.over(enumerate(requests)):
                outcome = refused.get(number) or self._request(
                    operation, flow_id, request, now, places.get(flow_id), together
                )
                operation.outcomes.append(outcome)
            ousted = self._ledger.waiting & operation.subjects.keys()
            for number, outcome in self.pace.over(enumerate(operation.outcomes)):
                if isinstance(outcome, Problem):
                    refused[number] = outcome
                elif outcome.flow.id in ousted:
                    refused[number] = self._why_refused(self.flow(outcome.flow.id))
            if atomic and refused:
                self.roll_back(start)
                return Operation([refused.get(number, ABORTED) for number in range(len(requests))])
            if not ousted:
                self._proposed = operation
                return operation
            # A later request displaced these. Start again without them, so they leave no trace.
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
        if existing := self._ledger.flows.get(flow_id):
            if existing.request == request.as_kept:
                return Accepted(existing, False, [])
            detail = f"Flow {flow_id} exists with other fields. Change it or use another id."
            return Problem("id_in_use", detail)
        try:
            decision = self._admission.new(flow_id, request, now, planned, together)
        except Problem as problem:
            return problem
        operation.subjects[flow_id] = before = self._accept(decision, now)
        return self._accepted(flow_id, before)

    def change(
        self,
        flow_id: str,
        change: FlowChange,
        now: float,
        revisions: Revisions = None,
        planned: Placement | None = None,
    ) -> Operation:
        old, self._ledger.present = self.flow(flow_id, revisions), now
        decision = self._admission.changed(old, change, now, planned)
        before = self._accept(decision, now)
        if self.flow(flow_id).reservation != old.reservation:
            self._proposed = Operation([self._accepted(flow_id, before)], {flow_id: before})
            return self._proposed
        self.room_freed |= old.placement is None or old.seniority != decision.flow.seniority
        self.room_freed |= old.request.pinned and not decision.flow.request.pinned
        self.room_freed |= old.request.diverse_from != decision.flow.request.diverse_from
        return Operation([self._accepted(flow_id, before)])

    def remove(self, flow_id: str, revisions: Revisions = None) -> Flow:
        flow = self.flow(flow_id, revisions)
        self._put(flow_id, None)
        return flow

    def _accept(self, decision: Decision, now: float) -> Before:
        """Revisions follow the clock, so that none comes twice, even after a restart."""
        mark, self._revision = self.mark(), max(self._revision + 1, round(now * 1e6))
        flow = decision.flow._replace(revision=self._revision, slot=self._slot_for(decision.flow))
        self._apply(Decision(flow, decision.victims))
        return self.changed(mark)

    def _slot_for(self, flow: Flow) -> int:
        is_starting = flow.has_started and flow.slot == NO_SLOT
        return self.slots.lowest_free() if is_starting else flow.slot

    def _accepted(self, flow_id: str, before: Before) -> Accepted:
        flows = self._ledger.flows
        displaced = [flows[other] for other in before if other != flow_id]
        return Accepted(flows[flow_id], before[flow_id] is None, displaced)

    # What the controller does by itself.

    def _apply(self, decision: Decision) -> None:
        """A flow that a booking displaces runs on until that starts."""
        (flow, victims), flows = decision, self._ledger.flows
        if not victims:
            self._put(flow.id, flow)
            return
        for victim in self.pace.over(victims):
            if victim.has_started and flow.starts_at is not None:
                self.cut_short(victim, flow.starts_at, f"displaced by flow {flow.id}")
            else:
                self.suspend(victim, f"displaced by flow {flow.id}")
        self._put(flow.id, flow)
        self.keep_legs([x for x in victims if not flows[x.id].placement], self._router.available_to)
        for victim in self.pace.over(victims):
            if flows[victim.id].yields_at is None:
                self.resume_afresh(flows[victim.id])
            else:
                self.secure(flows[victim.id])

    def suspend(self, flow: Flow, cause: str) -> None:
        way = flow.placement.way if flow.placement and not flow.has_started else flow.way
        self._put(flow.id, flow._replace(placement=None, cause=cause, yields_at=None, way=way))

    def cut_short(self, flow: Flow, moment: float, cause: str) -> None:
        """A running flow keeps its place only until then."""
        self._put(flow.id, windows.yielding(flow, moment)._replace(cause=cause))

    def secure(self, flow: Flow) -> None:
        """Find a flow that was cut short more time, on its path or on another."""
        with suppress(Problem):
            flow, spec = self._admission.afresh(flow)
            if decision := self._admission.secured(flow, spec):
                self._apply(decision)

    def keep_legs(self, suspended: Iterable[Flow], spare: Callable[[Flow], Room]) -> None:
        """Give flows, passed as they were before ``suspend``, what is left of their placements.
        Call it before any other flow is placed: a leg that survived is the flow's own."""
        still_fitting = self._admission.still_fitting
        for was in self.pace.over(sorted(suspended, key=lambda flow: flow.seniority)):
            flow = self._ledger.flows[was.id]
            flow = flow._replace(yields_at=was.yields_at) if was.yields_at else flow
            if was.placement and (leg := still_fitting(flow, was.placement, spare(flow))):
                self.move(flow, leg, flow.cause)

    def resume(self, flow: Flow, spec: PathSpec) -> bool:
        if decision := self._admission.resumed(flow, spec):
            self._apply(decision)
        return decision is not None

    def resume_afresh(self, flow: Flow) -> bool:
        try:
            flow, spec = self._admission.afresh(flow)
        except Problem:
            return False
        return self.resume(flow, spec)

    def move(self, flow: Flow, placement: Placement, cause: str) -> None:
        self._put(flow.id, flow._replace(placement=placement, cause=cause))

    def resize(self, flow: Flow, rate: int, cause: str) -> None:
        with suppress(Problem):  # it keeps what it has
            self._apply(self._admission.resized(flow._replace(cause=cause), rate))

    # The passing of time.

    def end_windows(self, now: float) -> list[Flow]:
        """Remove the flows whose time is up, and suspend those that must yield. Return them all.
        An undecided operation's subject waits, since its window is not known yet."""
        ledger = self._ledger
        ledger.present = now
        over = [ledger.flows[x] for x in ledger.ends.due(now) if not self.operation_on(x)]
        for flow in self.pace.over(over):
            if flow.lifetime.end <= now:
                self._put(flow.id, None)
            else:
                self.suspend(flow, "a booking takes its room")
        return over

    def start_windows(self, now: float) -> list[str]:
        """Start the flows that are due, and return their ids. Call ``end_windows`` first: one
        waits while an undecided operation concerns it, or a flow that it is to follow."""
        ledger, started = self._ledger, []
        late = [ledger.flows[each] for each in ledger.ends.due(now)]
        in_use = {each for flow in late for each in (*ledger.needs(flow.id), *flow.end_keys)}
        due = [ledger.flows[x] for x in ledger.starts.due(now) if x not in ledger.undecided]
        for flow in self.pace.over(due):
            if in_use.isdisjoint((*ledger.needs(flow.id), *flow.end_keys)):
                flow = flow._replace(starts_at=None, way=None, cause="its time has come")
                self._put(flow.id, flow._replace(slot=self._slot_for(flow)))
                self.room_freed |= flow.placement is None  # part of its window may do now
                started.append(flow.id)
        return started

    def set_clock(self, seconds: float) -> None:
        """The clock has been set by so much. A lease keeps its length if it can, while the times
        that a user has named stay as they are."""
        ledger = self._ledger
        for flow in self.pace.over([ledger.flows[each] for each in ledger.ends.times]):
            is_lease = flow.request.duration_s and flow.request.start_at is None
            if is_lease and (moved := self._admission.prolonged(flow, seconds)) is not flow:
                self._put(flow.id, moved._replace(cause="the clock was set"))

    # Rules that cannot be changed.

    def strand(self, slot: int, amounts: Mapping[Link, int]) -> None:
        """Rules that cannot be changed for now may send this much, whatever their flow does."""
        if self._ledger.stranded.get(slot, {}) != amounts:
            self.room_freed |= slot in self._ledger.stranded
            self._ledger.strand(slot, amounts)

    # Rearranging.

    def relocate(self, flow: Flow) -> None:
        self._put(flow.id, flow)

    def rearrange(self, moved: Iterable[Flow]) -> Operation:
        """Move flows as one operation, so that each goes back if a switch does not take it."""
        self._proposed = wave = Operation([], is_wave=True)
        for flow in moved:
            wave.subjects[flow.id] = {flow.id: self._ledger.flows[flow.id]}
            wave.outcomes.append(Accepted(flow, False, []))
            self._put(flow.id, flow)
        return wave

    def give_back(self) -> None:
        """Let anybody have the room that waves have freed."""
        for link, amount in list(self.kept.items()):
            self._ledger.keep(link, -amount)
            self.room_freed = True

    # Deciding operations.

    def operation_on(self, flow_id: str) -> Operation | None:
        """The undecided operation of which the flow is a subject."""
        if flow_id not in self._ledger.undecided:
            return None
        return next((each for each in self.operations if flow_id in each.subjects), None)

    def due_operations(self, is_running: Callable[[Flow], bool]) -> list[Operation]:
        """The operations whose subjects all run or have failed. One that waits has failed."""
        for operation in self.operations:
            for flow_id in self.pace.over(self._ledger.waiting & operation.subjects.keys()):
                if flow_id not in operation.failures:
                    operation.failures[flow_id] = self._why_refused(self.flow(flow_id))
        return [each for each in self.operations if self._is_due(each, is_running)]

    def _is_due(self, operation: Operation, is_running: Callable[[Flow], bool]) -> bool:
        def is_open(flow_id: str) -> bool:
            return flow_id not in operation.failures and not is_running(self.flow(flow_id))

        if operation.atomic and operation.failures:
            return True
        while operation.unconfirmed and not is_open(operation.unconfirmed[-1]):
            operation.unconfirmed.pop()
            self.pace.pause()
        if not operation.unconfirmed:  # one that ran may have been moved since
            operation.unconfirmed = list(filter(is_open, self.pace.over(operation.subjects)))
        return not operation.unconfirmed

    def end(self, operation: Operation) -> list[Flow]:
        """Decide an operation, undoing the subjects that failed. Return the flows put back."""
        flows, put_back = self._ledger.flows, dict[str, None]()
        for subject in self.pace.over(operation.refused):
            cause = f"the request for flow {subject} was refused"
            cause = "its move failed" if operation.is_wave else cause
            for flow_id, flow in operation.subjects[subject].items():
                if flow_id in flows:  # not one whose lease has ended meanwhile
                    self._put_back(flow_id, flow, cause)
                    put_back[flow_id] = None
        aside = self.operations.pop(operation)
        for link, amount in aside.given_up.items() if operation.is_wave else ():
            self._ledger.keep(link, max(amount, 0))
        self._ledger.release(aside, self.pace)
        # Its flows could not be displaced until now.
        ranks = [flows[each].request.priority for each in aside.before if each in flows]
        lowest = min(ranks, default=0)
        outranked = any(flows[each].request.priority > lowest for each in self._ledger.waiting)
        self.room_freed |= outranked or any(aside.before.values())
        return [flows[each] for each in put_back if each in flows]

    def _why_refused(self, flow: Flow) -> Problem:
        """Why a subject has lost the place that it was accepted for."""
        problem = self._admission.why_waiting(flow)
        if problem.code == "busy":
            return Problem("busy", f"Its path was lost ({flow.cause}). Try again.")
        return problem

    def fail(self, flow_id: str, dpid: int) -> bool:
        """Refuse the operation of which the flow is a subject, if any, because of this switch."""
        if operation := self.operation_on(flow_id):
            operation.failures.setdefault(flow_id, unavailable(self._router, dpid))
        return operation is not None

    def give_up(self, operation: Operation, is_running: Callable[[Flow], bool]) -> None:
        late = Problem("switch_unavailable", "The switches did not confirm in time. Try again.")
        for flow_id in operation.subjects if operation in self.operations else ():
            if not is_running(self.flow(flow_id)):
                operation.failures.setdefault(flow_id, late)

    # The journal.

    def mark(self) -> int:
        return len(self._journal)

    def changed(self, mark: int = 0) -> Before:
        """The flows that differ from what they were at the mark."""
        before: Before = {}
        for flow_id, flow, _ in self._journal[mark:]:
            before.setdefault(flow_id, flow)
        flows = self._ledger.flows
        return {key: flow for key, flow in before.items() if flow is not flows.get(key)}

    def roll_back(self, mark: int = 0) -> None:
        for flow_id, flow, room_freed in self.pace.over(reversed(self._journal[mark:])):
            self._put_back(flow_id, flow)
            self.room_freed = room_freed
        del self._journal[mark:]
        self._proposed = None

    def finalise(self) -> Before:
        """Make the moves so far final, and return what they changed."""
        if (operation := self._proposed) and operation.subjects:
            self.operations[operation] = self._ledger.set_aside(operation.before, self.pace)
            for link, amount in list(self.kept.items()):  # a wave may have taken some
                self._ledger.keep(link, max(min(self._router.available(link), 0), -amount))
        changed, self._proposed = self.changed(), None
        self._journal.clear()
        return changed

    def take_as_confirmed(self) -> None:
        """Make the moves so far final where there are no switches to wait for."""
        self._proposed = None
        self._journal.clear()

    def _put_back(self, flow_id: str, flow: Flow | None, cause: str | None = None) -> None:
        self._put(flow_id, flow._replace(cause=cause) if flow and cause else flow)

    def _put(self, flow_id: str, flow: Flow | None) -> None:
        old = self._ledger.flows.get(flow_id)
        self._journal.append((flow_id, old, self.room_freed))
        self._write(flow_id, flow)
        if old and (flow is None or (old.placement and not flow.takes_all_of(old))):
            self.room_freed = True

    def _write(self, flow_id: str, flow: Flow | None) -> None:
        old = self._ledger.flows.get(flow_id)
        taken, left = flow.slot if flow else NO_SLOT, old.slot if old else NO_SLOT
        if taken not in (left, NO_SLOT):
            self.slots.hold(taken)
        if left not in (taken, NO_SLOT):
            self.slots.release(left)
        self._ledger.put(flow_id, flow)

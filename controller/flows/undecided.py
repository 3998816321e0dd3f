"""The operations that wait for the store or the switches, and undoing those that fail."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from controller.flows.journal import Write
from controller.flows.lifecycle import Lifecycle
from controller.flows.operation import Before, Operation
from controller.model.account import REARRANGEMENT, Amounts, excess
from controller.model.elements import Link
from controller.model.flow import Flow
from controller.model.ledger import Ledger, needs_of
from controller.model.problems import Problem
from controller.model.timeline import NEVER, Window
from controller.routing.refusals import unavailable

IsRunning = Callable[[Flow], bool]
"""Whether the switches have confirmed that a flow's packets go as the ledger says."""


class _Undo(NamedTuple):
    """The bandwidth that an operation's flows had before it."""

    now: dict[int, dict[Link, int]]  # by the meter index that holds it
    later: list[tuple[Amounts, Window]]


def _needs_of_undo(ledger: Ledger, before: Before) -> _Undo:
    """An undo frees what the flows take now. So their meter indexes hold the earlier bandwidth
    first, and only the rest stays with the meter indexes that had it. A flow and the one that it
    has preempted are thus charged once. That lasts until the first of the flows ends."""
    undo, had, left = _Undo({}, []), [], Counter[Link]()
    placed = [(was, was.placement) for was in before.values() if was and was.placement]
    if not placed:
        return undo
    first_end = min(ledger.ends.times.get(each, NEVER) for each in before)
    for was, placement in placed:
        needs, window = placement.needs(was.rate, was.reverse_rate), was.window
        if was.has_started:
            had.append((was.meter_index, needs))
            left.update(needs)
            window = Window(first_end, window.end)
        if window.start < window.end:
            undo.later.append((needs, window))
        undo.later.extend((needs_of(each), each.window) for each in was.later_bookings)
    flows = filter(None, map(ledger.flows.get, before))
    for index, takes in [(x.meter_index, ledger.needs(x.id)) for x in flows if x.has_started] + had:
        share = undo.now.setdefault(index, {})
        for link, amount in excess(takes, share).items():
            if more := min(amount, left[link]):
                share[link] = share.get(link, 0) + more
                left[link] -= more
    return undo


class Undecided:
    def __init__(self, lifecycle: Lifecycle) -> None:
        self._lifecycle = lifecycle
        self._ledger = lifecycle.ledger
        self.operations: dict[Operation, _Undo] = {}

    def that_could_give_way(self, priority: int | None) -> list[Operation]:
        """The operations with a flow of lower priority; or with None, all."""
        flows = self._ledger.flows
        return [
            operation
            for operation in self.operations
            if priority is None
            or any(flows[x].request.priority < priority for x in operation.before if x in flows)
        ]

    def begin(self, operation: Operation) -> None:
        """Its writes are in the ledger. Hold the bandwidth that it would need if it were undone."""
        ledger = self._ledger
        ledger.mark_undecided(operation.before, operation.subjects)
        self.operations[operation] = undo = _needs_of_undo(ledger, operation.before)
        for index, amounts in undo.now.items():
            ledger.hold(index, amounts)
        for needs, window in undo.later:
            ledger.hold_later(needs, window, +1)
        # A wave may have taken some of what the earlier waves freed.
        freed, available = ledger.held_for(REARRANGEMENT), self._lifecycle.router.available
        ledger.hold(REARRANGEMENT, excess(freed, {x: max(-available(x), 0) for x in freed}))

    def fail(self, flow_id: str, dpid: int) -> bool:
        """Refuse the operation of which the flow is a subject, if any, because of this switch."""
        operation = next((each for each in self.operations if flow_id in each.subjects), None)
        if operation:
            operation.failures.setdefault(flow_id, unavailable(self._lifecycle.router, dpid))
        return operation is not None

    def fail_lost_and_late(self, is_running: IsRunning, in_repair: Collection[str]) -> None:
        """Refuse the subjects that repair has found no path for, or that took too long."""
        flows = self._ledger.flows
        for operation in self.operations:
            for flow_id in self._lost(operation).difference(in_repair):
                operation.failures[flow_id] = self._lifecycle.why_refused(flows[flow_id])
            for flow_id in operation.subjects if operation.is_late else ():
                if flow_id not in operation.failures and not is_running(flows[flow_id]):
                    detail = "The switches did not confirm in time. Try again."
                    operation.failures[flow_id] = Problem("switch_unavailable", detail)

    def _lost(self, operation: Operation) -> set[str]:
        waiting = self._ledger.waiting & operation.subjects.keys()
        return waiting.difference(operation.failures)

    def next_due(self, is_running: IsRunning) -> Operation | None:
        """An operation that the store has refused, or whose subjects all run or have failed."""
        return next((each for each in self.operations if self._is_due(each, is_running)), None)

    def _is_due(self, operation: Operation, is_running: IsRunning) -> bool:
        flows = self._ledger.flows

        def is_open(flow_id: str) -> bool:
            return flow_id not in operation.failures and not is_running(flows[flow_id])

        if not operation.is_stored:
            return operation.is_stored is not None
        if operation.atomic and operation.failures:
            return True
        # Subjects are mostly confirmed in order, so each call looks at only a few.
        while not (operation.unconfirmed and is_open(operation.unconfirmed[-1])):
            if operation.unconfirmed:
                operation.unconfirmed.pop()
            elif operation.listed_at == self._ledger.version:
                return not self._lost(operation)
            else:  # one that ran may have been moved since
                operation.unconfirmed = list(reversed(operation.subjects))
                operation.listed_at = self._ledger.version
        return False

    def undoing(self, operation: Operation) -> list[Write]:
        """The writes that put back the flows that its failed subjects changed. If it was not
        stored, nobody has heard of it, and all its flows go back without a trace."""
        flows, writes = self._ledger.flows, []
        if not operation.is_stored:
            return [Write(x, flows.get(x), was) for x, was in reversed(operation.before.items())]
        for subject in operation.refused:
            cause = f"the request for flow {subject} was refused"
            cause = "its move failed" if operation.is_wave else cause
            for flow_id, was in operation.subjects[subject].items():
                if flow := flows.get(flow_id):  # not one whose lease has ended meanwhile
                    index = (
                        was.meter_index if was and operation.before[flow_id] else flow.meter_index
                    )
                    writes.append(
                        Write(flow_id, flow, was and was._replace(cause=cause, meter_index=index))
                    )
        return writes

    def end(self, operation: Operation) -> None:
        """Release an operation's flows and held bandwidth, after any undo has been applied."""
        ledger, before, freed = self._ledger, operation.before, Counter[Link]()
        undo = self.operations.pop(operation)
        for index in undo.now:
            held = ledger.held_for(index)
            ledger.hold(index, {})
            freed.update(excess(held, ledger.held_for(index)))
        if operation.is_wave:
            ledger.hold(REARRANGEMENT, freed + Counter(ledger.held_for(REARRANGEMENT)))
        for amounts, window in undo.later:
            ledger.hold_later(amounts, window, -1)
        ledger.mark_decided(before)
        # Its flows could not be displaced until now.
        flows = ledger.flows
        lowest = min((flows[x].request.priority for x in before if x in flows), default=0)
        outranked = any(flows[each].request.priority > lowest for each in ledger.waiting)
        given_up = (_gave_up(was, flows.get(was.id)) for was in before.values() if was)
        ledger.bandwidth_freed |= outranked or bool(freed) or any(given_up)


def _gave_up(was: Flow, flow: Flow | None) -> bool:
    if not (flow and was.placement and flow.takes_all_of(was)):
        return True
    return flow.request.diverse_from != was.request.diverse_from

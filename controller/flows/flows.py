"""All flows, with what decides about them: as they are running, or in a snapshot."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from controller.flows import readmission
from controller.flows.admission import Admission
from controller.flows.lifecycle import Lifecycle, Revisions
from controller.flows.operation import Accepted, Operation
from controller.flows.proposal import Proposal
from controller.flows.rearranging import Rearranging
from controller.flows.repair import Postponed, Repair, perform
from controller.flows.undecided import Undecided
from controller.model.account import REARRANGEMENT
from controller.model.budget import Budget, Limits, OverBudget
from controller.model.flow import Flow, Placement
from controller.model.problems import Problem, over_budget
from controller.model.request import FlowChange
from controller.routing.policy.policy import FIT, Policy
from controller.routing.router import Router
from controller.settings import Settings

T = TypeVar("T")


class Flows:
    def __init__(
        self, router: Router, settings: Settings, limits: Limits, policy: Policy = FIT
    ) -> None:
        self.router, self.network, self.ledger = router, router.network, router.ledger
        self.limits = limits
        self._settings = settings
        admission = Admission(
            router, settings.max_flows, allows_unpoliced=settings.allow_unpoliced, policy=policy
        )
        self.chooser = admission.chooser
        self.chooser.may_wait = False
        self.lifecycle = lifecycle = Lifecycle(admission)
        self.undecided = Undecided(lifecycle)
        self.repair = Repair(lifecycle, settings.hold_down, limits)
        self.rearranging = Rearranging(lifecycle)

    def snapshot(self) -> "Flows":
        """A copy that another thread may keep. Take it while no write is provisional."""
        router = self.router.copy(self.network.copy(), self.ledger.copy())
        copy = Flows(router, self._settings, self.limits, self.chooser.policy)
        copy.chooser.follow(self.chooser)
        copy.ledger.bandwidth_freed = False
        copy.undecided.operations = dict(self.undecided.operations)
        copy.repair.rejected = dict(self.repair.rejected)
        copy.rearranging.is_under_way = self.rearranging.is_under_way
        return copy

    def evaluate(self, question: Callable[["Flows"], T], budget: Budget) -> T:
        """Answer a question, and take back whatever it has written. To make that real, the question
        returns a ``Proposal``."""
        lifecycle, ledger = self.lifecycle, self.ledger
        mark, kept = lifecycle.mark(), ledger.held_for(REARRANGEMENT)
        was_freed, ledger.bandwidth_freed = ledger.bandwidth_freed, False
        try:
            return lifecycle.within(budget, partial(question, self))
        finally:
            lifecycle.roll_back(mark)
            ledger.bandwidth_freed = was_freed
            ledger.hold(REARRANGEMENT, kept)

    def change(
        self, flow_id: str, change: FlowChange, revisions: Revisions, planned: Placement | None
    ) -> Operation:
        lifecycle, flows = self.lifecycle, self.ledger.flows
        operation = lifecycle.change(flow_id, change, self.ledger.present, revisions, planned)
        if operation.subjects or not self.ledger.bandwidth_freed:
            return operation
        # Who runs and who waits may change with it, and the answer must show that.
        self.repair.resume_waiting()
        others = (was for was in lifecycle.changed().values() if was and was.id != flow_id)
        displaced = [flows[was.id] for was in others if was.placement]
        return Operation([Accepted(flows[flow_id], False, displaced)])

    def why_waiting(self, waiting: Iterable[Flow]) -> dict[str, Problem]:
        return {flow.id: self._why_waiting(flow) for flow in waiting}

    def _why_waiting(self, flow: Flow) -> Problem:
        if rejected := self.repair.rejected.get(flow.id):
            return rejected[1]
        self.router.budget.begin_flow()
        try:
            return readmission.why_waiting(self.lifecycle.admission, flow).as_value()
        except OverBudget:
            if not self.router.budget.is_final:
                raise
        return over_budget("The reason why it waits")

    def carry_out(self, tasks: Postponed) -> Proposal:
        """Run the searches that repair has postponed, each with a budget of its own."""
        for (flow_id, _), task in tasks.items():
            with suppress(OverBudget):
                if flow := self.ledger.flows.get(flow_id):
                    work = partial(perform, task, self.lifecycle, flow)
                    self.lifecycle.within(Budget(self.limits.request), work)
        return Proposal.of(self.lifecycle)

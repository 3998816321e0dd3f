"""Writing flows to the ledger, in a way that can be taken back."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from controller.flows.operation import Before
from controller.model.budget import Budget, OverBudget
from controller.model.flow import Flow
from controller.routing.router import Router

T = TypeVar("T")


class Write(NamedTuple):
    flow_id: str
    old: Flow | None
    new: Flow | None
    bandwidth_freed: bool = False  # the ledger's flag before this write


class Journal:
    """The ledger's only writer. Writes are provisional, and ``roll_back`` undoes them, until
    ``finalise``."""

    def __init__(self, router: Router) -> None:
        self.router = router
        self.ledger = router.ledger
        self.writes: list[Write] = []

    def restore(self, flow_id: str, flow: Flow | None) -> None:
        """Take a flow as the store has it. That cannot be undone."""
        self.ledger.put(flow_id, flow)

    def restore_order(self, stored: Iterable[Flow]) -> None:
        """The ledger lists flows oldest first, in whatever order they were restored."""
        flows = self.ledger.flows
        for flow in stored:
            flows[flow.id] = flows.pop(flow.id)

    def put(self, flow_id: str, flow: Flow | None) -> None:
        old = self.ledger.flows.get(flow_id)
        self.writes.append(Write(flow_id, old, flow, self.ledger.bandwidth_freed))
        self.ledger.put(flow_id, flow)
        if old and (flow is None or (old.placement and not flow.takes_all_of(old))):
            self.ledger.bandwidth_freed = True

    def mark(self) -> int:
        return len(self.writes)

    def changed(self, mark: int = 0) -> Before:
        """The flows that differ from what they were at the mark."""
        before: Before = {}
        for flow_id, flow, _, _ in self.writes[mark:]:
            before.setdefault(flow_id, flow)
        flows = self.ledger.flows
        return {key: flow for key, flow in before.items() if flow is not flows.get(key)}

    def roll_back(self, mark: int = 0) -> None:
        for flow_id, flow, _, bandwidth_freed in reversed(self.writes[mark:]):
            self.ledger.put(flow_id, flow)
            self.ledger.bandwidth_freed = bandwidth_freed
        del self.writes[mark:]

    def finalise(self) -> Before:
        """Make the writes so far final, and return what they changed."""
        changed, self.writes = self.changed(), []
        self.ledger.version += bool(changed)
        return changed

    def within(self, budget: Budget, work: Callable[[], T]) -> T:
        """Do work that searches. If it exceeds the budget, it raises and has written nothing."""
        mark, outer, self.router.budget = self.mark(), self.router.budget, budget
        try:
            return work()
        except OverBudget:
            self.roll_back(mark)
            raise
        finally:
            self.router.budget = outer

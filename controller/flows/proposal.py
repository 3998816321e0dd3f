"""A decision that was made apart from the running ledger, and applying it there."""

from collections import deque
from dataclasses import dataclass

from controller.flows.detours import moves_fit
from controller.flows.journal import Write
from controller.flows.lifecycle import Lifecycle
from controller.flows.operation import Operation
from controller.model.flow import Flow
from controller.model.problems import Problem


@dataclass(eq=False)
class Proposal:
    writes: list[Write]
    version: int  # of the ledger that it was decided on
    operation: Operation | None = None  # None if no user is waiting for it
    frees_bandwidth: bool = False
    is_applied: bool | None = None  # False if it no longer fitted, and must be decided again

    @classmethod
    def of(cls, lifecycle: Lifecycle, operation: Operation | None = None) -> "Proposal":
        """All the provisional writes."""
        ledger = lifecycle.ledger
        return cls(list(lifecycle.writes), ledger.version, operation, ledger.bandwidth_freed)


class Replay:
    """Makes a proposal's writes, some at a time. If flows or the network have changed since it was
    decided, each write is checked again first."""

    def __init__(self, lifecycle: Lifecycle, proposal: Proposal) -> None:
        self.proposal = proposal
        self.writes = deque(proposal.writes)  # those that are still to be made
        self._lifecycle = lifecycle
        self._is_outdated = proposal.version != lifecycle.ledger.version
        self._written: set[str] = set()
        if proposal.operation and proposal.operation.takes_kept:
            lifecycle.give_back()

    def advance(self, count: int) -> bool:
        """Return False if a write no longer fits. The earlier ones must then be rolled back."""
        lifecycle = self._lifecycle
        for _ in range(min(count, len(self.writes))):
            flow_id, old, new, _ = self.writes.popleft()
            if self._is_outdated:
                if not self._still_holds(flow_id, old, new):
                    return False
                self._written.add(flow_id)
                new = new and lifecycle.with_meter_index(new)
            lifecycle.put(flow_id, new)
        lifecycle.ledger.bandwidth_freed |= self.proposal.frees_bandwidth
        return True

    def _still_holds(self, flow_id: str, old: Flow | None, new: Flow | None) -> bool:
        """A wave's moves must have room all at once, so an outdated wave is planned again."""
        router, operation = self._lifecycle.router, self.proposal.operation
        if flow_id not in self._written and router.ledger.flows.get(flow_id) is not old:
            return False
        if new and operation and router.ledger.projects.refusal(new):  # a lease may have grown
            return False
        if new is None or new.placement is None:
            return True
        if old and old.request is new.request and old.takes_all_of(new):
            return True
        try:
            found, spec = self._lifecycle.admission.afresh(new)
        except Problem:
            return False
        return (
            not (operation and operation.is_wave)
            and found is new
            and not self._lifecycle.admission.is_closed(spec, new.placement)
            and router.fits(spec, new.placement, router.available_to(new))
            and moves_fit(router, new, spec)
        )

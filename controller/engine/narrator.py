"""The events about flows. Each is stored no later than the change that it tells of.

A repair is told at once, and stored with the next commit. A user's change is first stored with its
event, and told only if that succeeds. So is any repair that is still untold when a commit begins.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from controller.flows.flows import Flows
from controller.flows.narration import narrate
from controller.flows.operation import Before, Operation
from controller.model.events import CONTROLLER, Event, Events
from controller.model.flow import Flow
from controller.store.history import Withdrawal


class Change(NamedTuple):
    old: Flow | None
    new: Flow | None
    is_requested: bool = False


class Narrator:
    def __init__(self, flows: Flows, events: Events) -> None:
        self._network, self._ledger, self._events = flows.network, flows.ledger, events
        self.withdrawals: list[Withdrawal] = []  # those that the store lacks
        self._untold: Before = {}  # each flow as its last event left it
        self._in_commit: Before = {}  # the same, for those that the commit under way tells of
        self.stored: deque[Event] = deque()  # but not yet told

    @property
    def has_work(self) -> bool:
        return bool(self.stored or (self._untold and not self._in_commit))

    def note(self, changed: Before) -> None:
        for flow_id, flow in changed.items():
            self._untold.setdefault(flow_id, flow)

    def note_undo(self, operation: Operation) -> None:
        """A refusal changes nothing, so the history keeps no trace of the flows that were asked
        for. What happened to other flows meanwhile did happen, and so did a rearrangement."""
        if operation.is_stored and operation.refused and not operation.is_wave:
            refused = filter(None, map(operation.after.get, operation.refused))
            versions = [(flow.id, flow.revision) for flow in refused]
            self.withdrawals.append(Withdrawal(operation.first_event, versions))

    def tell(self, count: int, now: float) -> None:
        """Put so many events into the feed."""
        if self.stored:
            for _ in range(min(count, len(self.stored))):
                self._events.publish(self.stored.popleft())
        elif not self._in_commit:
            for flow_id, old in list(islice(self._untold.items(), count)):
                if (new := self._ledger.flows.get(flow_id)) is not old:
                    type_, message, about = narrate(self._network, old, new, self._ledger.present)
                    self._events.add(now, type_, message, **about)
                del self._untold[flow_id]
            if not self._untold:
                self._untold.clear()  # an emptied dict is as slow to iterate as a full one

    def begin_commit(self, operation: Operation | None) -> list[Change]:
        """The untold changes, of which the operation's are kept apart from repairs."""
        self._in_commit, self._untold = self._untold, {}
        changes, flows = [], self._ledger.flows
        for flow_id, told in self._in_commit.items():
            old = told
            if operation and flow_id in operation.before:
                before, after = operation.before[flow_id], operation.after[flow_id]
                if old is not before:
                    changes.append(Change(old, before))
                changes.append(Change(before, after, True))
                old = after
            if (new := flows.get(flow_id)) is not old:
                changes.append(Change(old, new))
        return changes

    def events(self, changes: Iterable[Change], time: float, actor: str) -> Iterator[Event]:
        for old, new, is_requested in changes:
            notice = narrate(
                self._network, old, new, None if is_requested else self._ledger.present
            )
            yield notice.event(time, actor if is_requested else CONTROLLER)

    def end_commit(self, *, is_stored: bool) -> None:
        if not is_stored:
            self._untold |= self._in_commit
        self._in_commit = {}

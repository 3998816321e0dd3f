"""What the store lacks: changed flows, the reservations that they have given up, what has been
learned of links, and events.

A reservation that was given up is stored until the switches confirm its removal. It goes into the
commit that gives it up. Its record is deleted by whichever commit follows the confirmation, so no
request waits for that.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.discovery.link_memory import LinkMemory
from controller.engine.maintenance import MaintenanceWindows
from controller.engine.narrator import Change, Narrator
from controller.flows.operation import Before, Operation
from controller.model.elements import Link
from controller.model.events import Event, Events
from controller.model.flow import Direction, Flow
from controller.model.learned import Learned
from controller.model.ledger import Ledger
from controller.model.maintenance import Maintenance
from controller.store.history import Withdrawal

Held = Mapping[int, Sequence[Direction]]
"""Held directions by meter index, since rules can outlast their flow."""


class Commit(NamedTuple):
    flows: Mapping[str, Flow | None]  # None is a flow that is gone
    held: Held
    links: Mapping[Link, Learned | None]
    windows: Mapping[str, Maintenance | None] = {}
    events: Sequence[Event] = ()  # those that have been told
    untold: Sequence[Change] = ()
    withdrawals: Sequence[Withdrawal] = ()


class Unsaved:
    def __init__(
        self,
        ledger: Ledger,
        links: LinkMemory,
        windows: MaintenanceWindows,
        events: Events,
        narrator: Narrator,
    ) -> None:
        self._events, self._narrator = events, narrator
        self._ledger = ledger
        self._links, self._windows = links, windows
        self.flow_ids: set[str] = set()
        self._meter_indexes: set[int] = set()  # the meter indexes that those flows had
        self._stored: dict[int, Sequence[Direction]] = {}
        self._commit = Commit({}, {}, {})  # the one that is under way

    def __bool__(self) -> bool:
        if self.flow_ids or self._links.unsaved or self._windows.unsaved or self._events.unsaved:
            return True
        return not self._stored.keys().isdisjoint(self._ledger.changed_indexes)

    def restore(self, held: Held) -> None:
        self._stored, self._ledger.changed_indexes = dict(held), set()
        self._events.unsaved.clear()  # they tell of what an earlier term did not store

    def note(self, changed: Before) -> None:
        self.flow_ids.update(changed)
        self._meter_indexes.update(flow.meter_index for flow in changed.values() if flow)

    def begin_commit(self, operation: Operation | None) -> Commit:
        """Call it while the flow stage is ready. What changes afterwards goes into the next."""
        indexes = self._meter_indexes.union(
            filter(self._stored.__contains__, self._ledger.changed_indexes)
        )
        held = ((index, self._held(index)) for index in indexes)
        self._commit = Commit(
            {flow_id: self._ledger.flows.get(flow_id) for flow_id in self.flow_ids},
            {index: each for index, each in held if each != self._stored.get(index, [])},
            self._links.take_unsaved(),
            self._windows.take_unsaved(),
            list(self._events.unsaved),
            self._narrator.begin_commit(operation),
            self._narrator.withdrawals,
        )
        self._events.unsaved.clear()
        self._narrator.withdrawals = []
        self.flow_ids, self._meter_indexes, self._ledger.changed_indexes = set(), set(), set()
        return self._commit

    def end_commit(self, *, is_stored: bool) -> None:
        flows, held, links, windows, events, _, withdrawals = self._commit
        self._commit = Commit({}, {}, {})
        self._narrator.end_commit(is_stored=is_stored)
        if is_stored:
            self._stored.update(held)
            for index in (index for index, directions in held.items() if not directions):
                del self._stored[index]
        else:
            self.flow_ids.update(flows)
            self._links.unsaved.update(links)
            self._windows.unsaved.update(windows)
            self._events.put_back(events)
            self._narrator.withdrawals += withdrawals
            self._meter_indexes.update(held)
            self._ledger.changed_indexes.update(held)

    def _held(self, index: int) -> list[Direction]:
        """The meter index's installed directions that its flow's own record does not cover."""
        flow, installed = (
            self._ledger.by_meter_index.get(index),
            self._ledger.installed.get(index, ()),
        )
        intended = reservation.directions if flow and (reservation := flow.reservation) else []
        if installed == intended:
            return []
        rates = {(x.placement, x.is_reverse, x.segment): x.rate for x in intended}
        return [
            x for x in installed if x.rate > rates.get((x.placement, x.is_reverse, x.segment), 0)
        ]

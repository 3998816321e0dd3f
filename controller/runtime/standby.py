"""An engine that holds the stored flows, and is ready to lead.

It talks to no switch. A controller that leads from its start goes through here too, and gets all
the records at once.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import TypeVar

import eventlet
from eventlet.greenthread import GreenThread

from controller.engine.engine import Engine
from controller.engine.inbox import PortsConfigured
from controller.engine.startup import one_of_each_kind
from controller.runtime.clock import now
from controller.store import Store, StoreError
from controller.store.contract import Changes, differences
from controller.store.records import Reader
from topology.formats.overrides import PortOverride

LOG = logging.getLogger("fitroute")
T = TypeVar("T")
FLOWS_AT_ONCE = 64
RETRY, LONGEST_RETRY = 0.1, 3.0
"""Seconds before the store is followed again, which double while that fails."""


class Standby:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._reader = Reader()
        self._follower: GreenThread | None = None
        self._is_following = False
        self._unreadable: set[str] = set()  # the keys of unreadable records

    @property
    def could_take_over(self) -> bool:
        return self._is_following and not self._unreadable

    def _paced(self, items: Iterable[T]) -> Iterator[T]:
        for number, item in enumerate(items, 1):
            if number % FLOWS_AT_ONCE == 0:
                eventlet.sleep(0)
            yield item

    def follow(self, store: Store, on_vacancy: Callable[[], None]) -> None:
        """In the background, until ``stop`` or ``take_over``."""
        if self._follower is None:
            self._follower = eventlet.spawn(self._follow_forever, store, on_vacancy)

    def configure_ports(self, configured: Sequence[PortOverride]) -> None:
        self._engine.handle(PortsConfigured(configured), now())

    def stop(self) -> None:
        """Stop following. The thread dies where it waits, which is never within a record."""
        if self._follower is not None:
            self._follower.kill()

    def _follow_forever(self, store: Store, on_vacancy: Callable[[], None]) -> None:
        pause, complaint = RETRY, None
        while True:
            try:
                with closing(store.follow(on_vacancy)) as news:
                    self._warn_of(self.take(differences(self._reader.texts, next(news))))
                    if not self._is_following:
                        LOG.info("Standing by, with %d stored flows", len(self._reader.flows))
                    pause, complaint, self._is_following = RETRY, None, True
                    for changes in news:
                        self._warn_of(self.take(changes))
            except StoreError as error:
                if str(error) != complaint:
                    LOG.warning("Not following the store just now. %s", complaint := str(error))
                self._is_following = False
            except Exception:
                LOG.exception("Following the store failed, and will start again")
            eventlet.sleep(pause)
            pause = min(2 * pause, LONGEST_RETRY)

    def _warn_of(self, faults: list[StoreError]) -> None:
        if faults:
            LOG.error("This standby could not take over. %s", faults[0])

    def take(self, changes: Changes) -> list[StoreError]:
        """Take in changed records. Return their errors, which a later change may mend."""
        faults = []
        for key, text in self._paced(changes.items()):
            try:
                self._reader.put(key, text)
                self._unreadable.discard(key)
            except StoreError as fault:
                faults.append(fault)
                self._unreadable.add(key)
            kind, _, flow_id = key.partition("/")
            if kind == "flow":
                self._engine.hold(flow_id, self._reader.flows.get(flow_id))
        return faults

    def take_over(self, store: Store) -> Engine:
        """Call it once, having won the lead. Raises StoreError unless every record can be read."""
        try:
            records = store.load()
        finally:
            self.stop()
        self.take(differences(self._reader.texts, records))
        saved = self._reader.saved()
        for flow in self._paced(saved.flows):  # some may have been given another meter index
            self._engine.hold(flow.id, flow)
        self._engine.take_over(saved, one_of_each_kind(self._paced(saved.flows)))
        self._reader = Reader()  # or it would keep every flow as it is now, for the whole term
        return self._engine

"""Every place that knows shapers, read together: this machine, and remote OVSDB servers."""

import logging
import sys
from collections.abc import Callable, Sequence
from functools import partial

import eventlet
from eventlet import tpool

from controller.daemon import tasks
from controller.discovery.ports import InterfaceKey, Interfaces
from controller.engine.inbox import ShapersRead, SwitchesExpected
from controller.openflow.timeshare import TIMESHARE
from controller.runtime import netlink
from controller.runtime.clock import now
from controller.runtime.interfaces import local_interfaces
from controller.runtime.loop import Inbox
from controller.runtime.ovsdb import remote_interfaces
from controller.runtime.queue_drops import queue_drops

LOG = logging.getLogger("fitroute")
LOCAL = "this machine"


class ShaperSources:
    def __init__(self, inbox: Inbox, remote: Sequence[str]) -> None:
        self._inbox = inbox
        self._unread = {LOCAL, *remote}
        self._expected: Sequence[int] = ()
        self._known: dict[str, Interfaces] = {}
        self._drops: dict[InterfaceKey, int] = {}
        self._failing: set[str] = set()
        self._changes: netlink.Changes | None = None

    def start(self, expected: Sequence[int], until: Callable[[], bool]) -> None:
        """Poll each source. ``expected`` are the switches that connected while we stood by."""
        self._expected = expected
        if sys.platform == "linux":
            self._changes = netlink.Changes()
        for source in self._unread:
            tasks.repeat(partial(self._poll, source), 1, until)

    def _poll(self, source: str) -> None:
        TIMESHARE.give_way()
        started = now()
        self.read(source)
        # Less often among many interfaces. But a queue that has gone leaves flows unprotected.
        pause = min(50 * (now() - started), 3)
        if source == LOCAL and self._changes:
            self._changes.wait(pause)
        elif not any(each.queue for each in self._known.get(source, {}).values()):
            eventlet.sleep(pause)

    def read(self, source: str) -> None:
        """Read one source afresh, and tell the engine what all of them last said."""
        try:
            if source == LOCAL:  # on a thread: netlink waits while anything adds an interface
                ports = self._inbox.engine.network_stage.discovery.ports.known_as
                self._known[source] = tpool.execute(local_interfaces, ports)
                drops = tpool.execute(queue_drops)
                self._drops = {key: drops[key[0]] for key in self._known[source] if key[0] in drops}
            else:
                self._known[source] = remote_interfaces(source)
            self._failing.discard(source)
        except OSError as error:
            if source not in self._failing:
                LOG.warning("Keeping the last known shapers: %s", error)
            self._failing.add(source)
            last = self._known.get(source, {})  # a meter is safe whether or not a queue is there
            self._known[source] = {key: each._replace(queue=None) for key, each in last.items()}
        known = {key: each for found in self._known.values() for key, each in found.items()}
        known.update(self._known.get(LOCAL, {}))  # the kernel knows more than OVSDB
        self._inbox.put(ShapersRead(known, self._drops))
        self._unread.discard(source)
        if self._expected and not self._unread:  # or links might count at port speed
            self._inbox.put(SwitchesExpected(self._expected))
            self._expected = ()

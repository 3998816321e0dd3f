"""A standby's copy of the records, kept up to date by a watch.

A watch is never resumed. Each is opened first, and a snapshot is read after it, so it does not
matter what was compacted or restored since the last one broke.

Nor is a watch trusted to be alive. The copy is used only once it shows the stamp that its own
controller wrote: etcd sends events in order, so all that came before that is in it too.
"""

import logging
import math
import time
from collections.abc import Callable, Generator
from contextlib import closing

from controller.store.contract import Changes, StoreError, differences
from controller.store.etcd.gateway import (
    Gateway,
    Json,
    deadline_in,
    entries,
    key_range,
)
from controller.store.etcd.keys import Keys
from controller.store.etcd.snapshot import Snapshot, damaged

LOG = logging.getLogger(__name__)

SILENCE_SECONDS = 30.0
"""An idle store looks like a member that is frozen or cut off. After so long, we ask another."""
_CATCH_UP_SECONDS = 0.25
_COUNT_SECONDS = 1.0
_RECORDS_AT_ONCE = 250


class Replica:
    def __init__(self, gateway: Gateway, keys: Keys) -> None:
        self._gateway = gateway
        self._keys = keys
        self.records: dict[str, str] = {}  # Without the journal.
        self._is_watching = False
        self._stamp: bytes | None = None  # None while the records are those of no revision.
        self._revision = 0

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        """See ``Store.follow``."""
        request = {"create_request": key_range(self._keys.prefix)}
        heard_at = math.inf
        try:
            Snapshot(self._gateway, self._keys, lambda: None)  # This finds a member with a quorum.
            with closing(self._gateway.stream("watch", request, SILENCE_SECONDS)) as messages:
                self._require_running(next(messages))
                self._read_snapshot()
                self._is_watching = True
                heard_at = time.monotonic()
                yield dict(self.records)
                for message in messages:
                    self._require_running(message)
                    heard_at = time.monotonic()
                    if changes := self._take_events(message.get("events", []), on_vacancy):
                        yield changes
        except StoreError:
            if time.monotonic() < heard_at + SILENCE_SECONDS:
                raise
        except BaseException:  # We were stopped. A leader has no use for the copy.
            self.records = {}
            raise
        finally:
            self._is_watching, self._stamp = False, None

    def catch_up(self, stamp: bytes) -> bool:
        """Wait a moment for the write that left this stamp. Return whether all of it is here."""
        is_whole = self._wait_for(stamp)
        if self.records and not is_whole:
            LOG.info("The watch on %s is behind, so every record is read.", self._gateway.name)
        return is_whole

    def _wait_for(self, stamp: bytes) -> bool:
        deadline = deadline_in(_CATCH_UP_SECONDS)
        while self._is_watching and self._stamp != stamp and time.monotonic() < deadline:
            time.sleep(0.002)
        if self._stamp != stamp:
            return False
        # Some releases of etcd leave a deletion out of a watch that meets a compaction.
        revision = self._revision
        request = key_range(self._keys.records) | {"count_only": True, "revision": revision}
        try:
            answer = self._gateway.call("kv/range", request, deadline_in(_COUNT_SECONDS))
        except StoreError:
            return False
        is_unchanged = (self._stamp, self._revision) == (stamp, revision)
        return is_unchanged and int(answer.get("count", 0)) == len(self.records)

    def _require_running(self, message: Json) -> None:
        if message.get("canceled"):
            reason = message.get("cancel_reason") or "what we had yet to read was compacted"
            raise StoreError(f"{self._gateway.name} has ended our watch: {reason}.")

    def _read_snapshot(self) -> None:
        snapshot = Snapshot(self._gateway, self._keys, lambda: None)
        self._apply(differences(self.records, snapshot.applied()))
        self._stamp, self._revision = snapshot.stamp, snapshot.revision

    def _take_events(self, events: list[Json], on_vacancy: Callable[[], None]) -> Changes:
        """A message holds whole revisions. The first may be older than the snapshot."""
        keys, stamp, revision = self._keys, self._stamp, self._revision
        changes: dict[str, str | None] = {}
        try:
            written = entries({"kvs": [event["kv"] for event in events]})
            for event, entry in zip(events, written, strict=True):
                if entry.revision <= self._revision:
                    continue
                revision, is_gone = entry.revision, event.get("type") == "DELETE"
                if entry.key.startswith(keys.records):
                    name = entry.key.removeprefix(keys.records)
                    changes[name] = None if is_gone else entry.value.decode()
                elif entry.key == keys.stamp:
                    stamp = None if is_gone else entry.value
                elif entry.key == keys.leader and is_gone:
                    on_vacancy()
        except UnicodeDecodeError as error:
            raise damaged(keys.records) from error
        self._stamp = None
        self._apply(changes)
        self._stamp, self._revision = stamp, revision
        return changes

    def _apply(self, changes: Changes) -> None:
        for number, (name, value) in enumerate(changes.items(), 1):
            if value is None:
                self.records.pop(name, None)
            else:
                self.records[name] = value
            if number % _RECORDS_AT_ONCE == 0:
                time.sleep(0)  # Let other green threads run.

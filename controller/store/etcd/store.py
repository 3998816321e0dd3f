"""Records in etcd: fenced writes, and commits of any size.

A commit that fits one transaction is one. A larger one is first written to the journal, whose
last slice comes with the seal: that is the moment it takes effect. It is then copied to the
records and the journal is removed. Readers lay a sealed journal over the records and ignore an
unsealed one, so a writer may die at any step; the next commit finishes or clears what it left.

Every write requires the leader key to be at our revision, and the stamp to be what the previous
write left. So a deposed leader changes nothing, a write whose answer was lost can be sent again,
and a copy that arrives late does nothing.
"""

import json
import logging
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

from controller.store.contract import Changes, NotLeaderError, StoreError
from controller.store.etcd.election import Election, Term, new_stamp
from controller.store.etcd.gateway import (
    MEMBER_TIMEOUT,
    Gateway,
    Json,
    RefusedError,
    UnreachableError,
    deadline_in,
    delete,
    first_entries,
    get,
    if_revision,
    if_value,
    key_range,
    put,
)
from controller.store.etcd.keys import Keys
from controller.store.etcd.replica import Replica
from controller.store.etcd.snapshot import Snapshot, overlaid
from controller.store.members import Members

LOG = logging.getLogger(__name__)

# etcd allows a transaction 1.5 MiB and 128 operations. A nested transaction counts as one, and
# may hold as many as its parent has to spare: 20 groups of 100 are within the limit.
MAX_BYTES = 1 << 20
_GROUP = 100
_MAX_OPERATIONS = 20 * _GROUP

# The steps of a large commit are smaller: etcd answers no campaign while it applies one.
STEP_BYTES = MAX_BYTES // 4
_STEP_OPERATIONS = _MAX_OPERATIONS // 4

_ANSWER_SECONDS = 2.2  # Longer than an election among etcd's own members.
_BULK_SECONDS = 1.0  # Allowed on top for a full transaction or a step.


class EtcdStore:
    """A ``Store`` that several controllers share."""

    def __init__(self, members: Members, prefix: str, advertise: str) -> None:
        self._gateway = Gateway(members)
        # The other OS thread needs its own, since green threads' locks cannot cross OS threads.
        self._background_gateway = Gateway(members)
        self._keys = Keys(prefix)
        self._election = Election(self._gateway, self._keys, advertise)
        # A watch that falls silent moves on to the next member, which the election need not do.
        self._watching_gateway = Gateway(members)
        self._replica = Replica(self._watching_gateway, self._keys)
        self._closed = False
        try:
            self._election.check_store()
        except StoreError:
            self._gateway.close()
            raise

    def campaign(self) -> int | None:
        generation = None if self._closed else self._election.campaign()
        if self._closed:  # close() may have run while the campaign waited for etcd.
            self.close()
            return None
        return generation

    def renew_lead(self) -> None:
        self._election.renew_lead(self._background_gateway)

    def leads(self) -> bool:
        term = self._election.term
        return term is not None and term.is_current()

    def leader(self) -> str | None:
        return self._election.leader

    def load(self) -> dict[str, str]:
        self._require_open()
        term = self._election.term
        if term and self._replica.catch_up(term.stamp):
            applied = dict(self._replica.records)
            return overlaid(applied, self._snapshot().journal() if term.has_journal else {})
        return self._snapshot().records()

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        self._require_open()
        return self._replica.follow(on_vacancy)

    def commit(self, changes: Changes, pause: Callable[[], None] = lambda: None) -> None:
        self._require_open()
        term = self._election.term
        if term is None or term.has_ended:
            raise NotLeaderError("This controller does not lead. Send changes to the leader.")
        size = sum(_record_size(self._keys.records + name, changes[name]) for name in changes)
        if term.has_journal:
            self._apply_journal(term, self._snapshot().journal())
        fullness = max(size / MAX_BYTES, len(changes) / _MAX_OPERATIONS)
        if fullness <= 1:
            self._write(term, self._operations(changes), fullness * _BULK_SECONDS)
        else:
            self._write_journal(term, changes)
        if not term.has_journal:
            return
        try:
            self._apply_journal(term, changes)
        except StoreError as error:
            LOG.warning("A large commit is stored, and the next will tidy up after it. %s", error)

    def close(self) -> None:
        self._closed = True
        self._election.resign()
        self._gateway.close()
        self._watching_gateway.close()

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._gateway, self._keys, self._election.keep_alive)

    def _require_open(self) -> None:
        if self._closed:
            raise StoreError(f"The store in {self._gateway.name} is closed.")

    def _operations(self, changes: Changes) -> list[Json]:
        folder = self._keys.records
        return [
            delete(folder + name) if value is None else put(folder + name, value)
            for name, value in changes.items()
        ]

    def _steps(self, changes: Changes) -> Iterator[Changes]:
        """The changes a few at a time. The lease is renewed between two steps."""
        step: dict[str, str | None] = {}
        total = 0
        for name, value in changes.items():
            size = _record_size(self._keys.records + name, value)
            if step and (total + size > STEP_BYTES or len(step) == _STEP_OPERATIONS):
                yield step
                self._election.keep_alive()
                step, total = {}, 0
            step[name] = value
            total += size
        yield step

    def _write_journal(self, term: Term, changes: Changes) -> None:
        compressor, journal = zlib.compressobj(level=1), bytearray()
        for step in self._steps(changes):
            journal += compressor.compress(json.dumps(step).encode() + b"\n")
        journal += compressor.flush()
        term.has_journal = True
        for start in range(0, len(journal), STEP_BYTES):
            piece = bytes(journal[start : start + STEP_BYTES])
            operations = [put(f"{self._keys.journal}{start:012}", piece)]
            if start + STEP_BYTES >= len(journal):
                operations.append(put(self._keys.seal, ""))
            self._write(term, operations, _BULK_SECONDS)
            self._election.keep_alive()

    def _apply_journal(self, term: Term, changes: Changes) -> None:
        for step in self._steps(changes):
            self._write(term, self._operations(step), _BULK_SECONDS)
        clear = [{"request_delete_range": key_range(self._keys.journal)}, delete(self._keys.seal)]
        self._write(term, clear)
        term.has_journal = False

    def _write(self, term: Term, operations: list[Json], extra_seconds: float = 0) -> None:
        """Carry out one transaction exactly once, and only within the term.

        It requires the stamp of the write before it and leaves its own. So it is safe to send
        again; a copy that a thawed member delivers late does nothing; and finding our stamp
        shows that an unanswered try went through.
        """
        keys, stamp = self._keys, new_stamp()
        transaction = {
            "compare": [
                if_revision(keys.leader, term.generation),
                if_value(keys.stamp, term.stamp),
            ],
            "success": [put(keys.stamp, stamp), *_grouped(operations), get(keys.stamp)],
            "failure": [get(keys.stamp)],
        }
        deadline = deadline_in(_ANSWER_SECONDS + extra_seconds)
        member_timeout = MEMBER_TIMEOUT + extra_seconds
        try:
            try:
                answer = self._gateway.call("kv/txn", transaction, deadline, member_timeout)
                done_at = _stamped_at(answer, stamp)
            except RefusedError as refusal:
                # etcd may apply the very write that exceeds its quota, yet answer with an error.
                read_back = {"success": [get(keys.stamp)]}
                done_at = _stamped_at(self._gateway.call("kv/txn", read_back, deadline), stamp)
                if not done_at and not refusal.in_doubt:
                    raise StoreError(str(refusal)) from refusal
                if not done_at:
                    raise
        except (UnreachableError, RefusedError) as error:
            term.has_ended = True
            raise NotLeaderError(f"The change may or may not be stored. {error}") from error
        if not done_at:
            term.has_ended = True
            raise NotLeaderError("This controller has lost the lead. Send changes to the leader.")
        term.stamp, term.stamped_at = stamp, done_at


def read_prefix(members: Members, prefix: str) -> dict[str, str] | None:
    """A snapshot of the records, even while a controller leads; None if there is no store."""
    with closing(Gateway(members)) as gateway:
        snapshot = Snapshot(gateway, Keys(prefix), lambda: None)
        return snapshot.records() if snapshot.exists else None


def _grouped(operations: list[Json]) -> list[Json]:
    if len(operations) <= _GROUP:
        return operations
    return [
        {"request_txn": {"success": operations[start : start + _GROUP]}}
        for start in range(0, len(operations), _GROUP)
    ]


def _record_size(key: str, value: str | None) -> int:
    try:
        size = len(key.encode()) + len((value or "").encode())
    except UnicodeEncodeError as error:
        raise StoreError(f"The record {key!r} is not valid Unicode ({error.reason}).") from error
    if size > MAX_BYTES:
        raise StoreError(f"The record {key[:80]!r} has {size:,} bytes; the limit in etcd is 1 MiB.")
    return size


def _stamped_at(answer: Json, stamp: bytes) -> int | None:
    """The revision of the write that left this stamp, if that is the one that was read."""
    (entry,) = first_entries(answer)
    return entry.revision if entry and entry.value == stamp else None

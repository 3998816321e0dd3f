"""Who leads: the controller whose lease holds the leader key.

The revision of that key's write is the leader's *generation*, which it gives the switches as the
OpenFlow generation id. It steps down as soon as, by its own monotonic clock, the lease may have run
out.

If etcd is restored from a snapshot, its revisions go back and are then given out again. So a term
also ends when the leader key is on another's lease, or the stamp is older than our last write.

A switch that the new leader cannot reach still obeys the old one, which is why that must stop by
its own clock. What it had already sent may still arrive.
"""

import logging
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass

from controller.store.contract import StoreError
from controller.store.etcd.gateway import (
    Entry,
    Gateway,
    RefusedError,
    UnreachableError,
    deadline_in,
    first_entries,
    get,
    get_any,
    if_revision,
    may_write,
    put,
)
from controller.store.etcd.keys import Keys, check_format, check_vacant
from controller.store.versions import FORMAT

LOG = logging.getLogger(__name__)

LEASE_SECONDS = 2  # The shortest that etcd grants with its default election timeout.
_CAMPAIGN_SECONDS = 1.8
_RENEW_AFTER_SECONDS = 0.25


@dataclass
class Term:
    """One period as leader. A commit keeps the Term that it began in, so it fails if the lead
    was lost meanwhile, even if it has been won again."""

    generation: int  # The revision at which the leader key was written.
    expires: float  # Monotonic time until which the lease cannot have run out.
    stamp: bytes  # What our last write left in the stamp key.
    stamped_at: int  # The revision of that write.
    has_journal: bool
    has_ended: bool = False

    def is_current(self) -> bool:
        return not self.has_ended and time.monotonic() < self.expires


def new_stamp() -> bytes:
    return secrets.token_hex(16).encode()


class Election:
    def __init__(self, gateway: Gateway, keys: Keys, advertise: str) -> None:
        self._gateway = gateway
        self._keys = keys
        self._advertise = advertise
        self._lease = 0
        self._last_write = 0  # The newest revision that the stamp is known to have had.
        self._warned_of: type[Exception] | None = None
        self.term: Term | None = None
        self.leader: str | None = None

    def check_store(self) -> None:
        """Raise if the store has another format or is barred to us. Log if it is out of reach."""
        try:
            self._look(self._gateway, deadline_in(_CAMPAIGN_SECONDS))
            self._gateway.call("kv/txn", may_write(self._keys.prefix), deadline_in(1))
        except UnreachableError as error:
            self._warn_once(error)

    def campaign(self) -> int | None:
        """Between two terms it returns None at least once, so the caller sees the first one end."""
        deadline = deadline_in(_CAMPAIGN_SECONDS)
        try:
            if not self.term:
                self._run_for_leader(deadline)
            elif self.term.is_current():
                deadline = min(deadline, self.term.expires)
                self._note_leader(self._prolong(self._gateway, self.term, deadline))
        except (UnreachableError, RefusedError) as error:
            self._warn_once(error)
            if not self.term:
                self.leader = None
        term = self.term
        if term and not term.is_current():
            term.has_ended, self._last_write = True, term.stamped_at
            self.term = self.leader = None
        return self.term.generation if self.term else None

    def keep_alive(self) -> None:
        """Renew the lease in the course of long work, unless ``campaign`` has just done so."""
        time.sleep(0)  # Let other green threads run.
        self.renew_lead(self._gateway)

    def renew_lead(self, gateway: Gateway) -> None:
        """Renew the lease if that is overdue. This may be on another OS thread: log nothing.

        A late renewal is still worth a try: if it succeeds, the lease had not run out.
        """
        term = self.term
        if (
            term
            and not term.has_ended
            and term.expires < deadline_in(LEASE_SECONDS - _RENEW_AFTER_SECONDS)
        ):
            with suppress(StoreError):
                self._prolong(gateway, term, deadline_in(_CAMPAIGN_SECONDS))

    def resign(self) -> None:
        if self.term:
            self.term.has_ended = True
        lease, self._lease, self.term, self.leader = self._lease, 0, None, None
        if lease:
            with suppress(UnreachableError, RefusedError):  # Then it runs out by itself.
                self._gateway.call("lease/revoke", {"ID": lease}, deadline_in(1))

    def _prolong(self, gateway: Gateway, term: Term, deadline: float) -> Entry | None:
        """Prolong the term or end it, and return who holds the leader key."""
        stamped_at = term.stamped_at  # before the read, since a commit may be under way
        renewed = self._renew(gateway, deadline)
        # A member cut off from the rest may still renew a lease; only a read proves a quorum.
        holder, _, last_write = self._look(gateway, deadline)
        is_ours = holder and (holder.revision, holder.lease) == (term.generation, self._lease)
        if renewed and is_ours and last_write >= stamped_at:
            term.expires = max(term.expires, renewed + LEASE_SECONDS)
        else:
            term.has_ended = True
        return holder

    def _run_for_leader(self, deadline: float) -> None:
        keys = self._keys
        holder, version, last_write = self._look(self._gateway, deadline)
        if last_write < self._last_write:
            LOG.warning(
                "%s was restored from a snapshot, or replaced: the store has gone back from "
                "revision %d to %d. The changes in between are lost.",
                self._gateway.name,
                self._last_write,
                last_write,
            )
        self._last_write = last_write
        # A key still on our own lease is ours to take again, without waiting for it to expire.
        if holder and not (self._lease and holder.lease == self._lease):
            self._note_leader(holder)
            return
        if not version:
            check_vacant(self._gateway, keys, deadline)
        renewed = self._renew(self._gateway, deadline) or self._grant(deadline)
        stamp = new_stamp()
        outcome = [get(keys.leader), get(keys.stamp), get_any(keys.journal)]
        claim = {
            "compare": [
                if_revision(keys.leader, holder.revision if holder else 0),
                if_revision(keys.format, version.revision if version else 0),
            ],
            "success": [
                put(keys.leader, self._advertise, self._lease),
                put(keys.stamp, stamp),
                put(keys.format, str(FORMAT)),  # Only now, when no older controller leads.
                *outcome,
            ],
            "failure": outcome,
        }
        holder, stamped, journal = first_entries(self._gateway.call("kv/txn", claim, deadline))
        # Go by the stamp: an earlier try may have won, although its answer was lost.
        if holder and stamped and stamped.value == stamp:
            expires, has_journal = renewed + LEASE_SECONDS, journal is not None
            self.term = Term(holder.revision, expires, stamp, stamped.revision, has_journal)
        self._note_leader(holder)

    def _look(self, gateway: Gateway, deadline: float) -> tuple[Entry | None, Entry | None, int]:
        """The leader key, the format key, and the revision of the last write to the store."""
        reads = {"success": [get(self._keys.leader), get(self._keys.format), get(self._keys.stamp)]}
        holder, version, stamp = first_entries(gateway.call("kv/txn", reads, deadline))
        check_format(version)
        return holder, version, stamp.revision if stamp else 0

    def _renew(self, gateway: Gateway, deadline: float) -> float | None:
        """A time no later than the renewal of our lease, or None if we have none."""
        if not self._lease:
            return None
        answer, sent = gateway.timed_call("lease/keepalive", {"ID": self._lease}, deadline)
        return sent if int(answer.get("TTL", 0)) > 0 else None

    def _grant(self, deadline: float) -> float:
        answer, sent = self._gateway.timed_call("lease/grant", {"TTL": LEASE_SECONDS}, deadline)
        self._lease = int(answer["ID"])
        return sent

    def _note_leader(self, holder: Entry | None) -> None:
        self.leader = (holder.value.decode(errors="replace") or None) if holder else None
        if self._warned_of:
            self._warned_of = None
            LOG.info("%s answers again.", self._gateway.name)

    def _warn_once(self, error: Exception) -> None:
        if self._warned_of is not type(error):
            self._warned_of = type(error)
            LOG.warning("%s This controller cannot lead until then.", error)

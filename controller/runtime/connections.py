"""The switches' connections, one for each dpid. They outlast a term as the leader."""

import logging
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import eventlet

from controller.model.events import Events
from controller.openflow.connection import Connection
from controller.openflow.decoding import is_news
from controller.rules.layout import TABLES
from controller.runtime.clock import now

LOG = logging.getLogger("fitroute")
CONFLICT_REPEAT = 60.0
"""Seconds between events about one dpid, whose second switch tries again every few seconds."""


class Connections:
    def __init__(
        self,
        events: Events,
        timeout: float,
        opened: Callable[[Connection], None],
        closed: Callable[[Connection], None],
    ) -> None:
        self._events, self._timeout, self._opened, self._closed = events, timeout, opened, closed
        self._by_dpid: dict[int, Connection] = {}
        self._auxiliary: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # dpids, by datapath
        # Table counts, if enough for us.
        self._tables: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self._quiet_until: dict[int, float] = {}

    def __iter__(self) -> Iterator[Connection]:
        return iter(self._by_dpid.values())

    def admits(self, dpid: int, address: str) -> bool:
        """Whether a new connection may have this dpid. Its holder keeps it if it still answers,
        which takes a round trip to find out, or the whole timeout if it has silently gone."""
        if holder := self._by_dpid.get(dpid):
            if holder.still_answers(self._timeout):
                self._report_conflict(holder, address)
                return False
            self.disconnected(holder.datapath)
            eventlet.spawn_n(holder.datapath.close)
        return True

    def _report_conflict(self, holder: Connection, address: str) -> None:
        if self._quiet_until.get(holder.dpid, 0) <= now():
            self._quiet_until[holder.dpid] = now() + CONFLICT_REPEAT
            message = (
                f"Refused a switch at {address}: its dpid {holder.dpid:016x} belongs to the one "
                f"at {holder.datapath.address[0]}, which still answers. Give each its own dpid."
            )
            self._events.add(now(), "switch.conflict", message, dpid=holder.dpid)

    def introduced(self, features: Any) -> None:
        """A switch may open auxiliary connections beside its main one. We only listen to those."""
        if features.auxiliary_id:
            self._auxiliary[features.datapath] = features.datapath_id
        elif features.n_tables < TABLES:
            LOG.error(
                "Cannot control switch %016x: fitroute needs %d tables, and it has %d",
                features.datapath_id,
                TABLES,
                features.n_tables,
            )
        else:
            self._tables[features.datapath] = features.n_tables

    def connected(self, datapath: Any) -> None:
        if datapath not in self._tables:
            return
        if datapath.id in self._by_dpid:  # two connected at once; this one will try again
            eventlet.spawn_n(datapath.close)
            return
        self._by_dpid[datapath.id] = connection = Connection(datapath, self._tables[datapath], now)
        self._opened(connection)

    def disconnected(self, datapath: Any) -> None:
        if connection := self.of(datapath):
            del self._by_dpid[connection.dpid]
            self._quiet_until.pop(connection.dpid, None)
            connection.close()
            self._closed(connection)

    def of(self, datapath: Any) -> Connection | None:
        connection = self._by_dpid.get(datapath.id)
        return connection if connection and connection.datapath is datapath else None

    def sender_of(self, message: Any) -> Connection | None:
        """The connection that a message counts for: an auxiliary one's is its main one."""
        connection = self.of(message.datapath)
        if not connection and message.datapath in self._auxiliary and is_news(message):
            return self._by_dpid.get(self._auxiliary[message.datapath])
        return connection

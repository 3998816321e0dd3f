"""Asking for a switch's counters, and for those at its links' far ends in the same moment."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from controller.discovery.totals import Totals
from controller.engine.inbox import LinkStats, MeterStats, PortStats, PortTotals
from controller.engine.polling import Poll
from controller.model.elements import Link, Port
from controller.openflow import questions
from controller.openflow.connection import Connection
from controller.openflow.encoding import Message
from controller.runtime.clock import now
from controller.runtime.loop import Inbox
from controller.traffic.delivery import Reading

_Take = Callable[[list[Any]], None]


class CounterPoll:
    def __init__(self, inbox: Inbox, poll: Poll, online: Mapping[int, Connection]) -> None:
        self._inbox = inbox
        self._poll = poll
        self._reading = Reading(poll.links, asked_at=now())
        self._online = online
        self._unanswered = 0

    def _questions(self) -> Iterator[tuple[Connection, Message, _Take]]:
        poll, online, network = self._poll, self._online, self._inbox.engine.reports.network
        yield online[poll.dpid], questions.PORT_COUNTERS, self._take_ports
        if poll.meters:
            yield online[poll.dpid], questions.METER_COUNTERS, self._take_meters
        for link in poll.links:
            far = link.dst
            if far.dpid in online and not network.is_silent(far.dpid):
                request = questions.one_ports_counters(far.port)
                yield online[far.dpid], request, partial(self._take_far, link)

    def send(self) -> None:
        self._unanswered = len(asked := list(self._questions()))
        for connection, request, take in asked:
            connection.ask_later(request, partial(self._answered, take))

    def _answered(self, take: _Take, parts: list[Any]) -> None:
        self._reading.answered_at = now()
        take(questions.entries(parts))
        self._unanswered -= 1
        if self._poll.links and not self._unanswered:
            self._inbox.put(LinkStats(self._poll.dpid, self._reading))

    def _take_ports(self, entries: list[Any]) -> None:
        self._reading.ports = ports = dict(entries)
        if self._poll.is_round:
            readings = {Port(self._poll.dpid, number): each for number, each in ports.items()}
            self._inbox.put(PortStats(readings))
        if self._poll.for_discovery:
            dpid, times = self._poll.dpid, (self._reading.asked_at, self._reading.answered_at)
            totals = {Port(dpid, n): Totals(*times, x.tx_bytes, x.rx_bytes) for n, x in entries}
            self._inbox.put(PortTotals(totals))

    def _take_meters(self, entries: list[Any]) -> None:
        self._reading.meters = dict(entries)
        if self._poll.is_round:
            self._inbox.put(MeterStats(self._poll.dpid, self._reading.meters))

    def _take_far(self, link: Link, entries: list[Any]) -> None:
        for number, counters in entries:
            if number == link.dst.port:  # a switch may list more than it was asked for
                self._reading.far_ends[link] = counters

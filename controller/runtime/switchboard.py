"""The engine's line to the switches: their messages go in, its updates and frames come out."""

import logging
from collections.abc import Callable
from typing import Any

import eventlet

from controller.discovery import lldp
from controller.discovery.frame import tagged
from controller.discovery.ports import Send
from controller.engine.engine import Engine
from controller.model.network import Address, Port
from controller.openflow import decoding, encoding, frames, multicast, questions, segments
from controller.openflow.connection import Connection, Disconnected, SwitchError
from controller.openflow.encoding import Message
from controller.openflow.framework import ofp
from controller.openflow.parsing import PacketIn
from controller.openflow.timeshare import TIMESHARE
from controller.rules.layout import HOSTS, MeterIds, is_copy, is_our_cookie
from controller.runtime.census import take_census
from controller.runtime.clock import now
from controller.runtime.counter_poll import CounterPoll
from controller.settings import Settings

LOG = logging.getLogger("fitroute")
ITEMS_AUDITED_PER_SECOND = 200
"""Audits of a large network take longer than ``audit_interval``, to stay within this."""
ADOPT_AGAIN = 1.0
"""Seconds before a switch that has refused us is asked again."""
_UNKNOWN_COOKIE = 2**64 - 1


class Switchboard:
    """Lives as long as its engine, which is one term as the leader."""

    def __init__(
        self,
        engine: Engine,
        settings: Settings,
        generation: int,
        wake: Callable[[], None],
        leads: Callable[[], bool] = lambda: True,
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._meter_ids = MeterIds(settings.first_meter_id)
        self._generation = generation
        self._wake = wake
        self._leads = leads
        self._online: dict[int, Connection] = {}
        self._adopting: set[Connection] = set()
        self._refusing: set[Connection] = set()
        self._auditing: set[Connection] = set()
        self._complaints: dict[tuple[int, str], float] = {}
        self._closed = False

    def close(self) -> None:
        self._closed = True
        for connection in self._online.values():
            connection.forget_updates()
        self._online.clear()

    def adopt(self, connection: Connection) -> None:
        """Read what a switch holds, then hand it to the engine. This waits for the switch, and
        tries again for as long as that refuses."""
        try:
            while not (self._closed or connection.closed):
                try:
                    self._adopt(connection)
                    return
                except SwitchError as error:
                    self._note_refusal(connection, f"it refused a basic request ({error})")
                    eventlet.sleep(ADOPT_AGAIN)
        except Exception as error:  # If it merely hangs, or we failed, it will connect afresh.
            if not isinstance(error, Disconnected):
                LOG.exception("Could not take control of switch %016x", connection.dpid)
            connection.datapath.close()

    def _note_refusal(self, connection: Connection, why: str) -> None:
        if connection not in self._refusing:
            LOG.error("Cannot control switch %016x: %s", connection.dpid, why)
        self._refusing.add(connection)

    def refusing(self) -> int:
        """How many of the connected switches do not let us control them."""
        return len(self._refusing)

    def _adopt(self, connection: Connection) -> None:
        dpid, engine = connection.dpid, self._engine
        self._adopting.add(connection)
        try:
            if self._generation:
                questions.become_master(connection, self._generation, self._leads)
            switch, found = questions.describe(connection, self._meter_ids)
            TIMESHARE.wait_for_turn()
        finally:
            self._adopting.discard(connection)
        self._refusing.discard(connection)
        if self._closed or connection.closed:
            return
        described = connection.datapath.ports
        ports = {n: state for n, port in described.items() if (state := decoding.port_state(port))}
        self._online[dpid] = connection
        engine.switches.switch_up(switch, ports, found, now())
        self._wake()

    def is_adopting(self) -> bool:
        """Whether some switch is in the middle of telling us what it holds, and has not stalled."""
        lately = now() - self._settings.switch_timeout
        return any(connection.answered_at > lately for connection in self._adopting)

    def drop(self, connection: Connection) -> None:
        self._refusing.discard(connection)
        if self._is_online(connection):
            del self._online[connection.dpid]
            self._engine.switches.switch_down(connection.dpid, now())
            self._wake()

    def _is_online(self, connection: Connection) -> bool:
        return self._online.get(connection.dpid) is connection

    def receive(self, connection: Connection, message: Any) -> None:
        """Take a packet-in, port status, barrier reply or error."""
        if not self._is_online(connection):
            return
        if message.msg_type == ofp.OFPT_PACKET_IN:
            self._packet_in(connection.dpid, message)
            return
        if message.msg_type == ofp.OFPT_BARRIER_REPLY:
            finished = connection.barrier_reply(message.xid)
            if finished:
                self._engine.switches.barrier_answered(connection.dpid, now())
            elif finished is not None:
                self._engine.switches.progressed(connection.dpid)
        elif message.msg_type == ofp.OFPT_ERROR:
            self._error(connection, message)
        else:
            gone = message.reason == ofp.OFPPR_DELETE
            state = None if gone else decoding.port_state(message.desc)
            self._engine.switches.port_status(
                Port(connection.dpid, message.desc.port_no), state, now()
            )
        self._wake()

    def _packet_in(self, dpid: int, message: PacketIn) -> None:
        engine, data, port = self._engine, message.data, Port(dpid, message.in_port)
        engine.switches.count_packet_in()
        if lldp.is_lldp(data):
            engine.switches.lldp_in(data, port, now())
            if engine.has_link_news:  # most probes bring none, and are not worth a step
                self._wake()
        elif is_our_cookie(message.cookie) or message.cookie == _UNKNOWN_COOKIE:
            seen = segments.read(data)
            is_probe = seen is not None and seen.token is not None
            forwarded = is_probe or is_copy(message.table_id, message.cookie)
            frame = frames.read(data)
            engine.switches.frame_in(frame, port, now(), forwarded=forwarded)
            if frame and message.table_id > HOSTS:
                engine.switches.unicast_flooded(frame, port, now())
            if seen:
                engine.switches.packet_seen(seen, port, now())
            self._wake()

    def _error(self, connection: Connection, message: Any) -> None:
        if message.type == ofp.OFPET_BAD_REQUEST and message.code == ofp.OFPBRC_IS_SLAVE:
            self.drop(connection)
            connection.forget_updates()
            self._note_refusal(connection, "another controller has made itself the master")
            eventlet.spawn_after(ADOPT_AGAIN, self.adopt, connection)
            return
        change = connection.change_sent_as(message.xid)
        if change is None:
            return
        old, new = change
        if new:  # first, so that nothing can make a rejected rule count as installed
            self._engine.switches.rejected(old, new, now())
        dpid, why = connection.dpid, decoding.error_name(message)
        if self._complaints.get((dpid, why), 0) <= now():
            self._complaints[dpid, why] = now() + 1
            name = decoding.switch_name(dpid, connection.datapath.ports)
            LOG.warning("Switch %s answered %s to %s", name, why, new or f"deleting {old}")
            eventlet.spawn_n(self._audit, connection)  # it may not hold what we think it does

    def transmit(self) -> None:
        """Send what the engine has ready."""
        # After a freeze, the campaign may take seconds to find the term over, and a switch that
        # the successor cannot reach would still obey us.
        if self._closed or not self._leads():
            return
        for address in self._engine.take_questions():
            self._ask(address)
        probes = self._take_probes()
        online, output = self._online, self._engine.take_output(now())
        for update in output.updates:
            online[update.dpid].send_update(update)
        outs: dict[int, list[Message]] = {}
        queries = (
            Send(port.dpid, (port.port,), tagged(frame, vlan))
            for port, vlan, group, within in output.queries
            for frame in multicast.queries(group, within)
        )
        for dpid, ports, frame in (*output.frames, *queries, *probes):
            outs.setdefault(dpid, []).extend(encoding.packet_outs(ports, frame))
        for dpid in outs.keys() & online.keys():
            online[dpid].send(outs[dpid])
        for poll in output.polls:
            if poll.dpid in online:
                CounterPoll(self._engine, poll, online).send()
        for census in output.censuses:
            if census.dpid in online:
                take_census(self._engine, census, online[census.dpid], self._wake)

    def _take_probes(self) -> list[Send]:
        """Those for a MAC that has not been learned go to all hosts instead."""
        sends = []
        for probe in self._engine.take_probes():
            frame = segments.write(probe)
            if probe.port:
                sends.append(Send(probe.port.dpid, (probe.port.port,), tagged(frame, probe.vlan)))
            else:
                self._engine.ask_hosts(frame, probe.vlan, now())
        return sends

    def ask_for_host(self, address: Address) -> bool:
        """Return False if too many were asked for just now."""
        if asked := self._ask(address):
            self._wake()
        return asked

    def _ask(self, address: Address) -> bool:
        return self._engine.ask_hosts(frames.question_for(address.text), address.vlan, now())

    def audit_forever(self) -> None:
        """Compare each switch in turn with what it should hold."""
        interval = self._settings.audit_interval
        while not self._closed:
            connections = list(self._online.values())
            if not connections:
                eventlet.sleep(1)
            for connection in connections:
                size = self._engine.switches.expected_items(connection.dpid)
                eventlet.sleep(max(interval / len(connections), size / ITEMS_AUDITED_PER_SECOND))
                eventlet.spawn_n(self._audit, connection)

    def _audit(self, connection: Connection) -> None:
        engine, dpid = self._engine, connection.dpid
        if not self._is_online(connection) or connection in self._auditing:
            return
        self._auditing.add(connection)
        engine.switches.begin_audit(dpid)
        meter_ids = self._meter_ids.on(engine.switches.described(dpid))
        try:
            found = questions.holdings(connection, meter_ids, engine.switches.expected_items(dpid))
            TIMESHARE.wait_for_turn()
        except (Disconnected, SwitchError):
            return
        finally:
            self._auditing.discard(connection)
        if self._is_online(connection):
            engine.switches.audited(dpid, found, now())
            self._wake()

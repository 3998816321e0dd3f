"""The engine's connection to the switches: their messages go in, its updates and frames
come out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import eventlet

from controller.daemon import tasks
from controller.discovery import lldp
from controller.discovery.frame import with_native
from controller.discovery.outbox import Outbox, Send, sends_in_vlan
from controller.discovery.polls import question_for
from controller.engine import inbox as events
from controller.engine.engine import Output, Polls
from controller.model.elements import Address, Port
from controller.model.queues import FLOW_QUEUE, is_for_flow_queue
from controller.openflow import decoding, encoding, frames, multicast, questions, tcp_probes
from controller.openflow.connection import Connection, Disconnected, SwitchError
from controller.openflow.encoding import Message
from controller.openflow.framework import ofp
from controller.openflow.parsing import PacketIn
from controller.openflow.timeshare import TIMESHARE
from controller.rules.items import Update
from controller.rules.layout import HOSTS, MeterIds, is_copy, is_our_cookie
from controller.runtime.clock import now
from controller.runtime.counter_poll import CounterPoll
from controller.runtime.flow_stats import poll_flow_stats
from controller.runtime.loop import Inbox
from controller.runtime.path_poll import poll_paths
from controller.runtime.shaper_sources import LOCAL, ShaperSources
from controller.runtime.vlan_sources import VlanSources
from controller.settings import Settings
from controller.traffic import probes

LOG = logging.getLogger("fitroute")
ITEMS_AUDITED_PER_SECOND = 200
"""Audits of a large network take longer than ``audit_interval``, to stay within this."""
ADOPT_AGAIN = 1.0
"""Seconds before a switch that has refused us is asked again."""
_UNKNOWN_COOKIE = 2**64 - 1


class Switchboard:
    """Lives as long as its engine, which is one term as the leader."""

    def __init__(
        self, inbox: Inbox, settings: Settings, generation: int, leads: Callable[[], bool]
    ) -> None:
        self.generation = generation
        self.packet_ins = 0
        self._inbox, self._put, self._reports = inbox, inbox.put, inbox.engine.reports
        self._settings = settings
        self._meter_ids = MeterIds(settings.first_meter_id)
        self._leads = leads
        self._shapers = ShaperSources(inbox, settings.ovsdb)
        self._vlans = VlanSources(inbox, settings.ovsdb)
        self._held_back: dict[Connection, list[events.PortStatus]] = {}  # until VLANs are read
        self._online: dict[int, Connection] = {}
        self._unsent: list[Update] = []
        self._adopting: set[Connection] = set()
        self._refusing: set[Connection] = set()
        self._auditing: set[Connection] = set()
        self._complaints: dict[tuple[int, str], float] = {}
        self._closed = False

    def start(self, connections: Sequence[Connection]) -> None:
        """Begin with the switches that connected while we stood by."""
        for connection in connections:
            eventlet.spawn_n(self.adopt, connection)
        self._shapers.start([each.dpid for each in connections], until=lambda: self._closed)
        self._vlans.start(until=lambda: self._closed)
        tasks.repeat(self._audit_in_turn, until=lambda: self._closed)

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
        dpid = connection.dpid
        self._adopting.add(connection)
        try:
            if self.generation:
                questions.become_master(connection, self.generation, self._leads)
            switch, found = questions.describe(connection, self._meter_ids)
            numbers = None
            while numbers != (numbers := set(connection.datapath.ports)):  # more may come meanwhile
                self._vlans.refresh()
                TIMESHARE.wait_for_turn()
        finally:
            self._adopting.discard(connection)
        self._refusing.discard(connection)
        if self._closed or connection.closed:
            return
        described = connection.datapath.ports
        ports = {n: state for n, port in described.items() if (state := decoding.port_state(port))}
        self._online[dpid] = connection
        self._put(events.SwitchUp(switch, ports, found))

    def has_lost_every_switch(self) -> bool:
        """False if it never had a switch, or controllers without any would pass the lead round."""
        network = self._reports.network
        return bool(network.switches) and all(map(network.is_silent, network.switches))

    def is_adopting(self) -> bool:
        """Whether some switch is in the middle of telling us what it holds, and has not stalled."""
        lately = now() - self._settings.switch_timeout
        return any(connection.answered_at > lately for connection in self._adopting)

    def drop(self, connection: Connection) -> None:
        self._refusing.discard(connection)
        if self._is_online(connection):
            del self._online[connection.dpid]
            self._unsent = [each for each in self._unsent if each.dpid != connection.dpid]
            self._put(events.SwitchDown(connection.dpid))

    def _is_online(self, connection: Connection) -> bool:
        return self._online.get(connection.dpid) is connection

    def receive(self, connection: Connection, message: Any) -> None:
        """Take a packet-in, port status, barrier reply or error."""
        if not self._is_online(connection):
            return
        if message.msg_type == ofp.OFPT_PACKET_IN:
            self._packet_in(connection.dpid, message)
        elif message.msg_type == ofp.OFPT_BARRIER_REPLY:
            if (is_last := connection.barrier_reply(message.xid)) is not None:
                self._put(events.BarrierReply(connection.dpid, is_last))
        elif message.msg_type == ofp.OFPT_ERROR:
            self._error(connection, message)
        else:
            self._port_status(connection, message)

    def _port_status(self, connection: Connection, message: Any) -> None:
        """The engine hears of a new port only after its VLANs, or it would carry all meanwhile."""
        state = None if message.reason == ofp.OFPPR_DELETE else decoding.port_state(message.desc)
        status = events.PortStatus(Port(connection.dpid, message.desc.port_no), state)
        if connection in self._held_back:
            self._held_back[connection].append(status)
        elif message.reason == ofp.OFPPR_ADD:
            self._held_back[connection] = [status]
            eventlet.spawn_n(self._release, connection)
        else:
            self._put(status)

    def _release(self, connection: Connection) -> None:
        while statuses := self._held_back[connection]:
            self._held_back[connection] = []
            self._vlans.refresh()
            for status in statuses if self._is_online(connection) else ():
                self._put(status)
        del self._held_back[connection]

    def _packet_in(self, dpid: int, message: PacketIn) -> None:
        data, port = message.data, Port(dpid, message.in_port)
        self.packet_ins += 1
        if lldp.is_lldp(data):
            self._put(events.LldpIn(data, port))
        elif token := probes.token_of(data):
            self._put(events.ProbeIn(token, port, data[:6].hex(":")))
        elif is_our_cookie(message.cookie) or message.cookie == _UNKNOWN_COOKIE:
            seen = tcp_probes.read(with_native(data, self._reports.network.vlans_of(port).native))
            is_probe = seen is not None and seen.token is not None
            forwarded = is_probe or is_copy(message.table_id, message.cookie)
            self._put(events.PacketIn(frames.read(data), port, forwarded, message.table_id > HOSTS))
            if seen:
                self._put(events.PacketSeen(seen, dpid))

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
            self._put(events.Rejection(old, new))
        dpid, why = connection.dpid, decoding.error_name(message)
        if self._complaints.get((dpid, why), 0) <= now():
            self._complaints[dpid, why] = now() + 1
            name = decoding.switch_name(dpid, connection.datapath.ports)
            LOG.warning("Switch %s answered %s to %s", name, why, new or f"deleting {old}")
            eventlet.spawn_n(self._audit, connection)  # it may not hold what we think it does

    def send(self, output: Output) -> None:
        online = self._online
        self._unsent += output.updates
        # After this process was frozen, the campaign may take seconds to find the term over, and a
        # switch that the new leader cannot reach would still obey us. So updates wait while the
        # lease is in doubt.
        if self._closed or not self._leads():
            return
        updates, self._unsent = self._unsent, []
        for update in updates:
            online[update.dpid].send_update(update)
        outs: dict[int, list[Message]] = {}
        for (dpid, in_port), frame in output.outbox.resubmits:
            outs.setdefault(dpid, []).extend(encoding.packet_outs([ofp.OFPP_TABLE], frame, in_port))
        without_queues = self._reports.network.without_extensions
        for dpid, ports, frame in self._frames(output.outbox):
            # Probes go with the flows, or a flood would hold them up.
            queue = FLOW_QUEUE if is_for_flow_queue(frame) and dpid not in without_queues else None
            outs.setdefault(dpid, []).extend(encoding.packet_outs(ports, frame, queue=queue))
        for dpid in outs.keys() & online.keys():
            online[dpid].send(outs[dpid])
        self._ask(output.polls)

    def _ask(self, polls: Polls) -> None:
        online = self._online
        for poll in polls.rounds:
            if poll.dpid in online:
                CounterPoll(self._inbox, poll, online).send()
        for stats_poll in polls.pairs:
            if stats_poll.dpid in online:
                poll_flow_stats(self._inbox, stats_poll, online[stats_poll.dpid])
        for path in polls.paths:
            poll_paths(self._inbox, path, online)
        for dpid in filter(online.__contains__, polls.audits):
            eventlet.spawn_n(self._audit, online[dpid])

    def _frames(self, outbox: Outbox) -> Iterator[Send]:
        """The frames to send. Those for all hosts go through the engine, which knows the ports."""
        yield from outbox.frames
        network = self._reports.network
        for port, vlan, group, within in outbox.queries:
            for frame in multicast.queries(group, within):
                yield from sends_in_vlan(network, port, vlan, frame)
        for probe in outbox.probes:
            frame = tcp_probes.write(probe)
            if probe.port:
                yield from sends_in_vlan(network, probe.port, probe.vlan, frame)
            else:
                self._inbox.ask_hosts(frame, probe.vlan)
        for address in outbox.questions:
            self.ask_for_host(address)

    def ask_for_host(self, address: Address) -> bool:
        return self._inbox.ask_hosts(question_for(address.text), address.vlan)

    def read_local_shapers(self) -> None:
        self._shapers.read(LOCAL)

    def _audit_in_turn(self) -> None:
        """Compare each switch with what it should hold."""
        connections, interval = list(self._online.values()), self._settings.audit_interval
        if not connections:
            eventlet.sleep(1)
        for connection in connections:
            size = self._reports.items_on(connection.dpid)
            eventlet.sleep(max(interval / len(connections), size / ITEMS_AUDITED_PER_SECOND))
            eventlet.spawn_n(self._audit, connection)

    def _audit(self, connection: Connection) -> None:
        dpid = connection.dpid
        if not self._is_online(connection) or connection in self._auditing:
            return
        self._auditing.add(connection)
        self._put(events.AuditBegun(dpid))
        meter_ids = self._meter_ids.on(self._reports.network.switches[dpid])
        try:
            found, foreign = questions.holdings(connection, meter_ids, self._reports.items_on(dpid))
            TIMESHARE.wait_for_turn()
        except (Disconnected, SwitchError):
            return
        finally:
            self._auditing.discard(connection)
        if self._is_online(connection):
            self._put(events.AuditDone(dpid, found, foreign))

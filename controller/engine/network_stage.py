"""The first stage of a step: from what the switches report, to changes in the network."""

from collections import deque
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.discovery.discovery import Discovery
from controller.discovery.health import Health
from controller.discovery.l3_paths import L3Paths
from controller.discovery.outbox import Outbox
from controller.engine import inbox
from controller.engine.link_reader import LinkReader
from controller.engine.polling import Poll, Polling
from controller.engine.startup import Startup
from controller.model.elements import Address, Link, Port, SwitchState
from controller.model.events import Events
from controller.model.ledger import Ledger
from controller.model.names import host_addresses
from controller.model.network import Network, reachable
from controller.rules.floods import inheritance
from controller.rules.items import Rule
from controller.rules.layout import FLOWS, MeterIds, is_for_steering
from controller.rules.pipeline import hosts_in, link_ports_in
from controller.rules.vlans import vlans_in
from controller.settings import Settings
from controller.traffic.counters import Counters
from topology.formats.overrides import PortOverride

READINGS_PER_STEP = 16


class Tick(NamedTuple):
    """What the passing of time has brought."""

    polls: list[Poll]
    forgotten: list[int]  # switches


class NetworkStage:
    """It reads the ledger, to know which hosts and links matter to flows."""

    def __init__(
        self,
        settings: Settings,
        configured: Sequence[PortOverride],
        events: Events,
        ledger: Ledger,
        now: float,
    ) -> None:
        self.network = network = Network()
        self.outbox = outbox = Outbox()
        self.health = health = Health(network, events, outbox, settings)
        self.counters = counters = Counters()
        self.discovery = discovery = Discovery(
            network,
            health,
            events,
            outbox,
            settings,
            configured,
            is_busy=counters.is_busy,
            named_by_flows=ledger.addresses_at,
            ledger=ledger,
        )
        self.l3_paths = L3Paths(network, ledger, outbox, counters.is_loaded, now)
        self.startup = Startup(discovery, health, settings.startup_grace)
        self._meter_ids = meter_ids = MeterIds(settings.first_meter_id)
        self._link_reader = LinkReader(discovery, ledger, counters, settings.link_queue, meter_ids)
        self._polling = Polling(
            discovery, health, ledger, self._link_reader, settings.probe_interval
        )
        self._readings: deque[inbox.LinkStats] = deque()
        self._events = events
        self._ledger = ledger

    @property
    def has_work(self) -> bool:
        changes = self.network.changes
        return bool(changes or changes.edges or self.outbox or self._readings)

    def handle(self, event: inbox.Event, now: float) -> None:
        discovery, network = self.discovery, self.network
        match event:
            case inbox.LldpIn(data, port):
                discovery.lldp_in(data, port, now)
            case inbox.BarrierReply(dpid, True):
                self.health.barrier_answered(dpid, now)
            case inbox.BarrierReply(dpid):
                self.health.progressed(dpid)
            case inbox.PacketIn(frame, port, is_copy, is_flooded) if frame:
                discovery.frame_in(frame, port, now, forwarded=is_copy)
                if is_flooded:
                    discovery.relay.complete_unicast(frame, port, now)
            case inbox.PacketIn(port=port):
                discovery.malformed(port)
            case inbox.PacketSeen(seen, dpid):
                self.l3_paths.tracer.seen(seen, dpid, now)
            case inbox.PortStats(readings):
                for port, counters in readings.items():
                    self.counters.count_port(port, counters, now)
                    discovery.capacities.note_load(port, self.counters.load, now)
            case inbox.PortTotals(totals):
                discovery.links.count(totals, now)
            case inbox.LinkStats() if self.startup.settled:
                self._readings.append(event)
            case inbox.PortStatus(port, state):
                discovery.port_status(port, state, now)
            case inbox.SwitchUp():
                self._switch_up(event, now)
            case inbox.SwitchDown(dpid):
                self.health.disconnected(dpid, now)
            case inbox.Rejection(new=new) if not is_for_steering(new):  # steering's concern no flow
                self.health.rejected(new.dpid, now)
            case inbox.ShapersRead(interfaces, drops):
                ports = discovery.ports.known_as
                self.counters.queue_drops = {x: drops[k] for k in drops for x in ports.get(k, ())}
                discovery.set_shapers(interfaces, now)
            case inbox.VlansRead(bridges):
                discovery.vlans.note_reading(bridges, now)
            case inbox.VlansSet(port, vlans):
                discovery.vlans.set(port, vlans, now)
            case inbox.PortsConfigured(ports):
                discovery.configure_ports(ports, now)
            case inbox.SwitchesExpected(dpids):
                self.startup.expected.update(dpids)
            case inbox.CapacitySet(port, capacity, direction):
                discovery.set_override(port, capacity, now, direction)
            case inbox.LinkForgotten(port):
                discovery.forget_link(port, now)
            case inbox.DrainSet(part, is_drained):
                network.set_drained(part, is_drained)
            case inbox.HostNamed(address, name):
                network.host_names.set(address, name)

    def _switch_up(self, event: inbox.SwitchUp, now: float) -> None:
        """What an earlier controller had learned is read back from the switch's rules."""
        (switch, ports, found), discovery = event, self.discovery
        is_new = switch.dpid not in self.network.switches
        self.health.connected(switch.dpid)
        switch = replace(switch, flow_meters=self._meter_ids.on(switch).for_flows)
        discovery.switch_up(switch, ports, now)
        self.startup.connected(switch.dpid, now, is_new=is_new)
        if is_new:
            self._polling.switches.append(switch.dpid)
            if not found:
                discovery.capacities.shaping.expect(switch.dpid, now)
            rules = [x for x in found if isinstance(x, Rule) and x.table != FLOWS]  # few are left
            left = inheritance(switch, rules)
            edges = (Port(switch.dpid, number) for number in sorted(left.edges))
            discovery.vlans.inherit(switch.dpid, vlans_in(rules), now)
            discovery.links.inherit(link_ports_in(rules))
            discovery.inherit(hosts_in(rules), edges, left.members, now)

    def note_drift(self, dpid: int, entries: int, now: float) -> None:
        """An audit has found that the switch did not hold what we believed."""
        self.startup.sweep_soon(dpid, now)
        self.discovery.ask_for_members(dpid, now)
        message = f"Switch {self.network.name(dpid)} had {entries} entries wrong; correcting them"
        self._events.add(now, "switch.drift", message, dpid=dpid)

    def tick(self, elapsed: float, now: float, ready: Container[int]) -> Tick:
        self.health.tick(elapsed, now)
        forgotten = self._forget_islands(now)
        self.discovery.tick(now, ready)
        polls = self._polling.tick(elapsed, now)
        self.startup.tick(elapsed)
        if self.startup.settled:
            self.l3_paths.tick(elapsed, now)
        return Tick(polls, forgotten)

    def read_links(self, now: float) -> dict[Link, int | None]:
        """Correct capacities from some of the queued counters. Return the capacities that
        best-effort traffic is to try out."""
        self.discovery.capacities.follow(now)
        trials: dict[Link, int | None] = {}
        for _ in range(min(len(self._readings), READINGS_PER_STEP)):
            trials |= self._link_reader.read(*self._readings.popleft(), now)
        return trials

    def _forget_islands(self, now: float) -> list[int]:
        """Forget lost switches, unless a link still joins them to one that is not lost."""
        network, forgotten = self.network, []
        lost = {dpid for dpid, state in network.trouble.items() if state is SwitchState.LOST}
        lost = {dpid for dpid in lost if not self.health.is_connected(dpid)}
        unseen = set(lost)
        while unseen:
            island = reachable(network.out, min(unseen), lambda link: link.src.dpid in lost)
            for dpid in sorted(island) if island <= lost else ():
                self.discovery.forget_switch(dpid, now)
                self.health.forget(dpid)
                self._polling.switches.remove(dpid)
                self.startup.forget(dpid)
                forgotten.append(dpid)
            unseen -= island
        return forgotten

    def missing(self, addresses: Iterable[Address]) -> list[Address]:
        """Those of the hosts that are worth asking for."""
        is_missing = self.discovery.hosts.is_missing
        return list(filter(is_missing, addresses)) if self.network.switches else []

    def missing_hosts(self) -> list[Address]:
        """The addresses that flows need and no known host has."""
        ledger = self._ledger
        if not self.startup.settled:
            return sorted(self.missing(self.startup.addresses), key=str)
        requests = (ledger.flows[x].request for x in {*ledger.waiting, *ledger.imminent()})
        named = {(each.src, each.dst, each.match.vlan) for each in requests}
        return sorted(self.missing({x for ends in named for x in host_addresses(*ends)}), key=str)

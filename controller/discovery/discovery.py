"""Turning what switches report about ports and frames into the network."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace

from controller.discovery.capacities import Capacities
from controller.discovery.conflicts import Claimant, Conflicts
from controller.discovery.edges import Edges
from controller.discovery.frame import PROBE_MAC, Frame
from controller.discovery.health import Health
from controller.discovery.hosts import Hosts
from controller.discovery.links import Links
from controller.discovery.moves import Moves, Sighting
from controller.discovery.outbox import Outbox
from controller.discovery.ports import Interfaces, Ports, PortState
from controller.discovery.relay import Relay
from controller.discovery.snooping import Snooping
from controller.discovery.vlans import Vlans
from controller.model.elements import (
    FEWEST_FLOOD_TABLES,
    PORT_NUMBERS,
    Address,
    Link,
    Port,
    Switch,
    format_dpid,
)
from controller.model.events import Events
from controller.model.ledger import Ledger
from controller.model.names import is_link_local
from controller.model.network import Network
from controller.model.overrides import PortDirection, overridden, override_changes
from controller.model.vlans import UNTAGGED
from controller.settings import Settings
from topology.formats.overrides import PortOverride

FEW_METERS = 2**16


class Discovery:
    def __init__(
        self,
        network: Network,
        health: Health,
        events: Events,
        outbox: Outbox,
        settings: Settings,
        configured: Sequence[PortOverride],
        *,
        is_busy: Callable[[Link], bool],
        named_by_flows: Callable[[str], set[str]],
        ledger: Ledger | None = None,
    ) -> None:
        self.network = network
        self.events = events
        self.ports = ports = Ports(settings.default_capacity, configured)
        self.links = links = Links(
            network, ports, health, events, outbox, settings.damping, is_busy
        )
        self.capacities = Capacities(
            network, ports, links, events, outbox, ledger or Ledger(), settings.link_queue
        )
        self.edges = Edges(network, ports, links, health)
        self.hosts = Hosts(network, ports, events, settings, named_by_flows)
        self.vlans = Vlans(network, ports, self.hosts, events)
        self.moves = Moves(network, ports, links, health, events, settings.damping)
        self.conflicts = Conflicts(network, ports, health, events, outbox)
        self._named_by_flows = named_by_flows
        self.relay = Relay(network, ports, links, outbox, self.edges.unproved)
        self.snooping = Snooping(network, events, outbox, self.relay.vlans)
        self._outbox = outbox

    def switch_up(self, switch: Switch, ports: Mapping[int, PortState], now: float) -> None:
        """A switch has connected. If we knew it, its links stand until shown otherwise."""
        old = self.network.switches.get(switch.dpid, switch)
        self.network.put_switch(replace(switch, vlans=old.vlans))
        self.ports.add_switch(switch)
        self._take_configuration()
        self.links.pacing.admit(switch.dpid, len(ports), now)
        for number in sorted({*self.ports.of[switch.dpid], *ports}):
            self.port_status(Port(switch.dpid, number), ports.get(number), now)
        self.capacities.memory.switch_up(switch.dpid, now)
        self.ask_for_members(switch.dpid, now)
        message = f"Switch {switch.name} ({format_dpid(switch.dpid)}) is connected"
        if not switch.has_meters:
            message += "; it has no meters, so it cannot police flows"
        elif switch.max_meter < FEW_METERS:
            message += f"; it has only {switch.max_meter} meters, which limits its flows and ports"
        if not switch.has_groups:
            message += "; it has no fast-failover groups, so protected flows go round it"
        if switch.tables < FEWEST_FLOOD_TABLES:
            message += f"; it has only {switch.tables} tables, so all floods pass the controller"
        elif not switch.has_extensions:
            message += "; it lacks Open vSwitch's actions, so unknown unicast passes the controller"
        self.events.add(now, "switch.up", message, dpid=switch.dpid)

    def ask_for_members(self, dpid: int, now: float) -> None:
        """Query multicast memberships again, since the switch may have lost a report."""
        for port in (Port(dpid, number) for number in self.ports.of[dpid]):
            if port in self.network.edges:
                self.snooping.ask_soon(port, now)

    def inherit(
        self,
        hosts: Iterable[tuple[str, Port]],
        edges: Iterable[Port],
        members: Iterable[tuple[str, Port]],
        now: float,
    ) -> None:
        """Start from what an earlier controller had learned of a switch that has just connected."""
        up = self.ports.up_since
        for mac, port in hosts:
            if port in up and mac not in self.network.hosts:
                self._place(mac, port, now)
            elif port in up:
                self.conflicts.recall(Address(mac), Claimant(mac, port), now)
        for port in filter(up.__contains__, edges):
            self.edges.accept(port)
            self.snooping.ask_soon(port, now)
        for group, port in members:
            if port in up:
                self.snooping.join(group, port, None, now)

    def forget_switch(self, dpid: int, now: float) -> None:
        for number in list(self.ports.of[dpid]):
            self.port_status(Port(dpid, number), None, now)
        del self.ports.of[dpid]
        self.links.pacing.forget(dpid)
        self.events.add(now, "switch.gone", f"Switch {self.network.name(dpid)} is gone", dpid=dpid)
        self.network.drop_switch(dpid)

    def port_status(self, port: Port, state: PortState | None, now: float) -> None:
        """A port was added, changed or, with None, removed."""
        old = self.ports.state(port)
        if state and state.up and self._clashes(port, now):
            state = state._replace(up=False)
        replaced = old is not None and (state is None or state.mac != old.mac)
        if replaced or not (state and state.up):
            self.links.port_down(port, now)
            self._forget_hosts(port, "its port went down", now)
            self.network.set_edge(port, False)
            if port in self.ports.up_since:
                self.moves.port_down(port)
        if replaced:
            for link in self.links.at(port):
                self.links.forget(link, now)
        self.ports.put(port, state, now)
        self.vlans.update(port, now)
        self.capacities.shaping.note_port(port)
        self.edges.note(port)
        namesake = self.network.hosts.get(state.mac) if state else None
        if namesake and not self.ports.has_mac(namesake.port, namesake.mac):
            # A switch's own interfaces speak IPv6, and may be heard before the switch is.
            self.hosts.forget(namesake.mac, "it is a switch's port", now)
        if state and state.up and port.dpid not in self.links.pacing.waiting:
            self.links.probe_eagerly(port, now)
        self.capacities.update_at([port], now)

    def _clashes(self, port: Port, now: float) -> bool:
        """Whether the port would get the same meter and group ids as one in use. Logs it if so."""
        numbers = (x for x in self.ports.of[port.dpid] if (x - port.port) % PORT_NUMBERS == 0)
        others = (Port(port.dpid, number) for number in numbers if number != port.port)
        if other := next(filter(self.ports.up_since.__contains__, others), None):
            unused, used = map(self.network.name_port, (port, other))
            message = (
                f"Port {unused} is not used: its number equals that of {used} modulo "
                f"{PORT_NUMBERS:,}. Give it another number"
            )
            self.events.add(now, "switch.port_clash", message, dpid=port.dpid)
        return other is not None

    def lldp_in(self, data: bytes, port: Port, now: float) -> None:
        for bursts in (self.capacities.bursts, self.capacities.marks.bursts):
            if bursts.hear(data, port.dpid, now):
                return
        for end in self.links.hear(data, port, now) or ():
            self._forget_hosts(end, "a switch is on its port", now)
            self.edges.note(end)
        segment = self.links.shared_segments.of.get(port)  # its hosts stay: they show what it is
        if not segment and port not in self.links.trunks and self.links.has_switch(port):
            self._forget_hosts(port, "a switch is on its port", now)  # an unconnected switch
        for end in segment or [port]:
            self.edges.note(end)

    def _forget_hosts(self, port: Port, why: str, now: float) -> None:
        self.hosts.forget_port(port, why, now)
        self.conflicts.forget_port(port)
        self.snooping.forget_port(port)

    def frame_in(self, frame: Frame, port: Port, now: float, *, forwarded: bool) -> None:
        """A frame that no rule could deliver; or, if ``forwarded``, a copy to learn from."""
        if frame.src == PROBE_MAC or self.links.shared_segments.is_blocked(port):
            return
        if not self.links.has_switch(port):
            if (in_vlan := self.vlans.classified(frame, port)) is None:
                return
            frame = in_vlan
        is_echo = self.relay.is_echo(frame, port, now)
        to_deliver = not forwarded and not is_echo
        if to_deliver and self.links.is_trunk(port, now) and frame.is_unicast:
            self.relay.deliver(frame, port, now)
            to_deliver = False
        if self.links.has_switch(port):
            return
        if forwarded and not is_echo:
            self.relay.complete(frame, port, now)
        if frame.signal and port in self.ports.up_since:
            self.snooping.hear(frame.signal, port, frame.vlan, now)
        if self._is_from_host(frame, port):
            frame = frame._replace(src=self.hosts.sender_of(frame, port, now))
            for seen in self.moves.believe(Sighting(frame, port, now, to_deliver), is_echo=is_echo):
                self._learn(seen, now)

    def _is_from_host(self, frame: Frame, port: Port) -> bool:
        """Whether a host sent the frame, and not a switch's own interface. The host on an internal
        port has that port's MAC, but so has the IPv6 multicast that any interface sends unasked."""
        if not self.ports.has_mac(port, frame.src):
            return frame.src not in self.ports.macs
        has_address = frame.claims is not None and not is_link_local(frame.claims.text)
        return has_address or frame.src in self.network.hosts or not frame.dst.startswith("33:33")

    def _learn(self, seen: Sighting, now: float) -> None:
        # The frame may have been kept since before its port's VLANs were known.
        if (frame := self.vlans.classified(seen.frame, port := seen.port)) is None:
            return
        frame = frame._replace(src=self.hosts.sender_of(frame, port, now))
        seen = seen._replace(frame=frame)
        in_doubt = self.moves.address_in_doubt(seen)
        known = self.network.hosts.get(frame.src)
        if known and known.port != port and not self.conflicts.is_rival(frame.src, port):
            self.links.probe(port, now)  # the frame may have come over a new link
        is_here = self.conflicts.allows(Address(frame.src), seen, now)
        if is_here and not self._place(frame.src, port, now):
            self.network.set_guarded(port, True)
            if seen.to_deliver:
                self.relay.deliver(frame, port, now)
            return
        if is_here and frame.claims and self.conflicts.allows(frame.claims, seen, now):
            for former in self.hosts.claim(frame.src, frame.claims, now):
                self.conflicts.recall(frame.claims, Claimant(former.key, former.port), now)
        is_new_vlan = frame.vlan and self.relay.note_vlan(frame.vlan)
        has_arrived = is_here and port in self.network.edges and not (known and known.port == port)
        for each in self.network.edges if is_new_vlan else [port] * has_arrived:
            self.snooping.ask_soon(each, now)
        if in_doubt:
            self._outbox.questions.append(in_doubt)
        if seen.to_deliver and has_arrived and not self.edges.unproved:  # floods pass those by
            # The host's rule goes out first. If it does not, the frame comes back and is relayed.
            self._outbox.resubmits.append((port, frame.data))
        elif seen.to_deliver:
            self.relay.deliver(frame, port, now)

    def _place(self, mac: str, port: Port, now: float) -> bool:
        """Return False if a limit keeps the host out."""
        remembered = self.hosts.remembered.get(mac, ())
        if not self.hosts.learn(mac, port, now):
            return False
        for text, vlan in sorted(remembered, key=str):
            owners = self.network.owners.get(text, {}) if text in self._named_by_flows(mac) else {}
            for each in [x for x in owners if x == UNTAGGED or (x and vlan in (None, x))]:
                self.conflicts.recall(Address(text, each), Claimant(mac, port), now)
        return True

    def malformed(self, port: Port) -> None:
        self.links.ignored["malformed"] += 1
        self.network.set_guarded(port, port in self.ports.up_since)

    def set_shapers(self, interfaces: Interfaces, now: float) -> None:
        self.capacities.read(interfaces, now)

    def set_override(
        self, port: Port, capacity: int | None, now: float, direction: PortDirection | None = None
    ) -> None:
        for each, rate in override_changes(capacity, direction).items():
            if rate is None:
                self.ports.overrides.pop(overridden(port, each), None)
            else:
                self.ports.overrides[overridden(port, each)] = rate
        self.capacities.update_at([port], now)

    def configure_ports(self, configured: Sequence[PortOverride], now: float) -> None:
        """Apply the `capacities` file. A changed delay takes effect at the link's next probe."""
        self.ports.configure(configured, self.network.switches.values())
        self._take_configuration()
        self.capacities.update_at(self.ports, now)

    def _take_configuration(self) -> None:
        self.network.set_costs(dict(self.ports.costs))
        self.network.set_risks(dict(self.ports.risks))
        self.network.positions = self.ports.positions

    def measure_again(self, link: Link, now: float) -> None:
        """Probe the link's MTU at once, and measure its rate as soon as no flow uses it."""
        self.capacities.measure_again(link, now)

    def forget_link(self, port: Port, now: float) -> None:
        """Forget the port's link if it is down, and else its shortfall."""
        for link in self.links.at(port):
            self.capacities.forget(link, now)

    def tick(self, now: float, ready: Container[int]) -> None:
        """``ready`` are the switches whose rules let us tell an edge port from a link's."""
        self.edges.ready = ready
        self.links.tick(now)
        for port in self.links.probe_those_waiting(now):
            self.edges.note_first_probe(port, now)
        for link in self.capacities.tick(now):
            self.capacities.forget(link, now)
        for port in self.links.judge_segments(now):
            self._forget_hosts(port, "its port is blocked", now)
            self.network.set_guarded(port, True)
        for port in self.edges.tick(now):
            self.snooping.ask_soon(port, now)
        self.snooping.tick(now)
        self.relay.tick(now)
        for seen in self.moves.take_due(now):
            self._learn(seen, now)
        for seen in self.conflicts.tick(now):
            self._learn(seen, now)
        self.hosts.check_guesses(lambda address: self.conflicts.is_silent(address, now))

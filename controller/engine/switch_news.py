"""What the switches tell the engine. Its next step acts on that."""

from collections.abc import Iterable, Mapping, Sequence

from controller.discovery.frame import Frame
from controller.discovery.ports import PortState, Shapers
from controller.discovery.traces import Seen
from controller.engine.parts import Parts
from controller.model.network import Port, Switch
from controller.rules.floods import inheritance
from controller.rules.items import Item, Rule
from controller.rules.layout import FLOWS, is_for_steering
from controller.rules.pipeline import hosts_in, link_ports_in
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.delivery import Reading
from controller.traffic.pairs import Count
from topology.formats.overrides import PortOverride


class SwitchNews:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def switch_up(
        self, switch: Switch, ports: Mapping[int, PortState], found: Sequence[Item], now: float
    ) -> None:
        """A switch has connected, and holds these of our rules, meters and groups."""
        parts = self._parts
        is_new = switch.dpid not in parts.network.switches
        parts.health.connected(switch.dpid)
        parts.discovery.switch_up(switch, ports, now)
        parts.sync.connect(switch.dpid, found)
        parts.installs.check(switch)
        parts.stale.connected(switch.dpid, is_new=is_new)
        parts.startup.connected(switch.dpid, now, is_new=is_new)
        if is_new:
            parts.polling.switches.append(switch.dpid)
            if not found:
                parts.discovery.shaping.expect(switch.dpid, now)
            rules = [x for x in found if isinstance(x, Rule) and x.table != FLOWS]  # few are left
            left = inheritance(switch, rules)
            parts.flooding.add_switch(switch.dpid, left, now)
            parts.pipeline.inherit(switch.dpid, rules, now)
            edges = (Port(switch.dpid, number) for number in sorted(left.edges))
            parts.discovery.links.inherit(link_ports_in(rules))
            parts.discovery.inherit(hosts_in(rules), edges, left.members, now)

    def switch_down(self, dpid: int, now: float) -> None:
        self._parts.sync.mirror(dpid).online = False
        self._parts.health.disconnected(dpid, now)

    def barrier_answered(self, dpid: int, now: float) -> None:
        """The switch has finished its oldest update."""
        self._parts.health.barrier_answered(dpid, now)
        self._parts.sync.confirm(dpid, now)

    def progressed(self, dpid: int) -> None:
        """The switch is working through a long update."""
        self._parts.health.progressed(dpid)

    def rejected(self, old: Item | None, new: Item, now: float) -> None:
        self._parts.sync.reject(old, new, now)
        self._parts.steerer.note_rejection(new.dpid, now)
        if not is_for_steering(new):  # that must not keep flows from the switch
            self._parts.health.rejected(new.dpid, now)

    def port_status(self, port: Port, state: PortState | None, now: float) -> None:
        self._parts.discovery.port_status(port, state, now)

    def configure_ports(self, configured: Sequence[PortOverride], now: float) -> None:
        """The `capacities` file has been read again."""
        self._parts.discovery.configure_ports(configured, now)

    def count_packet_in(self) -> None:
        self._parts.discovery.packet_ins += 1

    def lldp_in(self, data: bytes, port: Port, now: float) -> None:
        self._parts.discovery.lldp_in(data, port, now)

    def frame_in(self, frame: Frame | None, port: Port, now: float, *, forwarded: bool) -> None:
        """A host's frame, or None for a malformed one. If ``forwarded``, it is only a copy."""
        if frame:
            self._parts.discovery.frame_in(frame, port, now, forwarded=forwarded)
            self._parts.pipeline.note_frame(frame, port)
        else:
            self._parts.discovery.malformed(port)

    def unicast_flooded(self, frame: Frame, port: Port, now: float) -> None:
        """The switch had no rule for this frame's receiver."""
        self._parts.discovery.relay.complete_unicast(frame, port, now)

    def packet_seen(self, seen: Seen, port: Port, now: float) -> None:
        """An IP packet has entered here, which a probe or a tap may have been waiting for."""
        self._parts.ways.tracer.seen(seen, port.dpid, now)

    def ports_read(self, readings: Mapping[Port, PortCounters], now: float) -> None:
        for port, counters in readings.items():
            self._parts.counters.count_port(port, counters, now)
        for dpid in {port.dpid for port in readings} if self._parts.startup.settled else ():
            self._parts.steerer.note_loads(dpid, now)

    def census_taken(self, dpid: int, count: Count) -> None:
        self._parts.steerer.count(dpid, count)

    def meters_read(self, dpid: int, readings: Mapping[int, MeterCounters], now: float) -> None:
        self._parts.meter_readings.append((dpid, readings, now))

    def links_read(self, dpid: int, reading: Reading) -> None:
        if self._parts.startup.settled:
            self._parts.link_readings.append((dpid, reading))

    def shapers_read(self, shapers: Shapers, now: float) -> None:
        self._parts.discovery.set_shapers(shapers, now)

    def described(self, dpid: int) -> Switch:
        return self._parts.network.switches[dpid]

    def is_silent(self, dpid: int) -> bool:
        return self._parts.network.is_silent(dpid)

    def expected_items(self, dpid: int) -> int:
        """Roughly how many rules, meters and groups of ours the switch holds."""
        if dpid in self._parts.network.switches:
            return len(self._parts.sync.mirrors[dpid].held)
        return len(self._parts.footprints.entering(dpid))

    def begin_audit(self, dpid: int) -> None:
        self._parts.sync.mirror(dpid).begin_audit()

    def audited(self, dpid: int, found: Iterable[Item], now: float) -> None:
        """What a switch reported after ``begin_audit``."""
        parts = self._parts
        if drift := parts.sync.mirror(dpid).finish_audit(found):
            parts.startup.sweep_soon(dpid, now)
            parts.discovery.ask_for_members(dpid, now)
            name = parts.network.name(dpid)
            message = f"Switch {name} had {drift} entries wrong; correcting them"
            parts.events.add(now, "switch.drift", message, dpid=dpid)

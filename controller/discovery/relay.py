"""Delivering the frames that no rule forwards yet, and our own questions for hosts.

They go straight to host ports by packet-out, so none can loop. A host's frame goes only to switches
that links lead to, so the controller never stands in for a cable.
"""

from collections import OrderedDict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from itertools import filterfalse

from controller.discovery.frame import PROBE_MAC, Frame, retagged
from controller.discovery.links import Links
from controller.discovery.outbox import Outbox, Send
from controller.discovery.polls import ping_after
from controller.discovery.ports import Ports
from controller.model.elements import OUTSIDE, Address, Link, Port
from controller.model.network import EVERY_GROUP, Network, reachable
from controller.model.vlans import UNTAGGED

ECHO_WINDOW = 1.0
FLOOD_BUDGET = 5000
"""How many ports one port's broadcasts may reach in a second, with a burst of as many again."""
SEEK_BUDGET = 20_000
"""The same for our own questions, of which one batch of requests may need hundreds."""
VLANS_ASKED = 32
"""How many recently used VLANs are searched for a host whose VLAN is unknown."""
SOUGHT_AT_ONCE = 64
"""How many receivers of unknown unicast are asked for in a second."""
ASKED_AGAIN = 60.0
"""A question that is repeated within so many seconds is taken to have gone unanswered."""
STOPGAP = 1.0
"""Seconds for which we relay one host's unicast to another, while its rules are being installed."""
STOPGAP_AGAIN = 10.0
"""Seconds without such a frame after which we relay that pair's unicast again."""


@dataclass(slots=True)
class _Stopgap:
    circumstances: object  # when these change, new rules are being installed
    began: float
    last: float


class Relay:
    def __init__(
        self, network: Network, ports: Ports, links: Links, outbox: Outbox, unproved: Iterable[Port]
    ) -> None:
        """``unproved`` is a live view of the ports that the switches do not flood to yet."""
        self._unproved = unproved
        self._network = network
        self._ports = ports
        self._trunks, self._is_trunk = links.trunks, links.is_trunk
        self._flooded: dict[bytes, tuple[Port, float]] = {}
        self._busy_until: dict[Port, float] = {}
        self._stopgaps: OrderedDict[tuple[str, str], _Stopgap] = OrderedDict()  # by last use
        self._sought: dict[str, float] = {}  # unknown MACs, and when we last asked for each
        self._asked: OrderedDict[bytes, float] = OrderedDict()  # our questions, by last use
        self._reach: dict[int, set[int]] = {}
        self._reach_is_for: object = None
        self.vlans: dict[int, None] = {}  # those that hosts have spoken in, by last use
        self._outbox = outbox

    def is_echo(self, frame: Frame, port: Port, now: float) -> bool:
        """Whether this may be a frame that we flooded, come back over an undiscovered link."""
        origin, when = self._flooded.get(retagged(frame.data, frame.vlan), (port, now))
        return origin != port and now - when < ECHO_WINDOW

    def note_vlan(self, vlan: int) -> bool:
        """A host has spoken in this VLAN. Return whether it is new to us."""
        is_new = vlan not in self.vlans
        self.vlans.pop(vlan, None)
        self.vlans[vlan] = None
        if len(self.vlans) > VLANS_ASKED:
            del self.vlans[next(iter(self.vlans))]
        return is_new

    def ask(self, question: bytes, vlan: int | None, now: float) -> bool:
        """Send an untagged frame of our own to all hosts in a VLAN, or with None, in each that is
        in use. Return False, having sent nothing, if too many were sent just now."""
        if self._is_over_budget(OUTSIDE, now):
            return False
        frames = [question]
        if ping := ping_after(question):
            frames += [ping] if self._asked.pop(question, None) is not None else []
            self._asked[question] = now
        for each, ports in self._asked_in(vlan).items():
            for frame in frames:
                self._send(frame, each, OUTSIDE, ports, now)
        return True

    def _asked_in(self, vlan: int | None) -> Mapping[int | None, Iterable[Port]]:
        """The ports that get a question, by VLAN. None stands for each port's native one."""
        ports = list(filterfalse(self._trunks.__contains__, self._ports.up_since))
        vlans_of = self._network.vlans_of
        if vlan is None:
            vlans = (None, *self.vlans)
            return {x: [port for port in ports if vlans_of(port).native != x] for x in vlans}
        # A host may tag its traffic, and yet resolve its address untagged.
        ports = [port for port in ports if vlan in vlans_of(port).carried]
        return {vlan: ports, UNTAGGED: ports}

    def deliver(self, frame: Frame, port: Port, now: float) -> None:
        """Deliver a frame that the switches have not forwarded."""
        if frame.is_unicast:
            self._deliver_unicast(frame, port, now)
        elif frame.signal and frame.signal.is_report:
            self._flood(frame, port, self._network.members.get(EVERY_GROUP, ()), now)
        elif frame.group:
            self._flood(frame, port, self._listeners(frame.group), now)
        else:
            self._flood(frame, port, self._ports.up_since, now)

    def _listeners(self, group: str) -> list[Port]:
        """The group's members, routers, and the ports that have not been asked for their groups."""
        members, edges = self._network.members, self._network.edges
        wanting = members.get(group, set()) | members.get(EVERY_GROUP, set())
        return [port for port in self._ports.up_since if port in wanting or port not in edges]

    def complete(self, frame: Frame, port: Port, now: float) -> None:
        """Do what the switches have left undone for a frame that they forwarded."""
        network, up = self._network, self._ports.up_since.keys()
        if frame.is_unicast:
            if not network.host_in(frame.dst, frame.vlan):
                self._seek(frame, now)
        elif port not in network.edges or (frame.signal and frame.signal.is_report):
            return
        elif frame.signal and frame.signal.is_held_back:
            self._flood(frame, port, up - network.members.get(EVERY_GROUP, set()), now)
        else:  # the switches do not flood to a port that has only just come up
            self._flood(frame, port, self._unproved, now)

    def complete_unicast(self, frame: Frame, port: Port, now: float) -> None:
        """The switches have flooded the frame. Deliver it if its receiver's port is too new."""
        host = self._network.host_in(frame.dst, frame.vlan)
        if host and host.port in self._unproved:
            self._flood(frame, port, [host.port], now)

    def _deliver_unicast(self, frame: Frame, port: Port, now: float) -> None:
        if frame.dst == PROBE_MAC:
            return
        sender = self._network.hosts.get(frame.src)
        # A limit or a conflict keeps this sender from getting rules. Its port's meter bounds it.
        is_unlearned = port in self._network.edges and not (sender and sender.port == port)
        is_stopgap = is_unlearned or self._is_stopgap(frame, now)
        if host := self._network.host_in(frame.dst, frame.vlan):
            is_reached = host.port.dpid in self._switches_reached(port.dpid)
            tag = self._network.vlans_of(host.port).tag_of(frame.vlan)
            if is_stopgap and is_reached and host.port != port and tag is not None:
                data = retagged(frame.data, tag)
                self._outbox.frames.append(Send(host.port.dpid, (host.port.port,), data))
        elif not self._is_trunk(port, now):
            if is_stopgap or frame.dst not in self._sought:
                self._flood(frame, port, self._ports.up_since, now)
            self._seek(frame, now)

    def _seek(self, frame: Frame, now: float) -> None:
        """A host that only listens would never get rules, so we ask for it."""
        is_due = frame.dst not in self._sought and len(self._sought) < SOUGHT_AT_ONCE
        if is_due and frame.dst != PROBE_MAC:
            self._sought[frame.dst] = now
            self._outbox.questions.append(Address(frame.dst_ip or frame.dst, frame.vlan))

    def _is_stopgap(self, frame: Frame, now: float) -> bool:
        """Whether the rules for this frame may still be coming. If they never come, the controller
        must not carry the traffic in their place."""
        network, pair = self._network, (frame.src, frame.dst)
        circumstances = (network.version, [x.port for x in map(network.hosts.get, pair) if x])
        stopgap = self._stopgaps.pop(pair, None)
        if stopgap is None or stopgap.circumstances != circumstances:
            stopgap = _Stopgap(circumstances, now, now)
        self._stopgaps[pair], stopgap.last = stopgap, now
        return now - stopgap.began < STOPGAP

    def _switches_reached(self, dpid: int) -> Container[int]:
        """The switches that links lead to from this one. An unreachable switch may be dead without
        its neighbours noticing, so no path through it counts."""
        network = self._network
        silent = set(filter(network.is_silent, network.trouble))
        if self._reach_is_for != (network.version, silent):
            self._reach, self._reach_is_for = {}, (network.version, silent)

        def is_passable(link: Link) -> bool:
            return link.src.dpid == dpid or link.src.dpid not in silent

        if dpid not in self._reach:
            self._reach[dpid] = reachable(network.out, dpid, is_passable)
        return self._reach[dpid]

    def _flood(self, frame: Frame, origin: Port, ports: Iterable[Port], now: float) -> None:
        if frame.is_for_bridges or self._is_trunk(origin, now):
            return
        self._flooded[retagged(frame.data, frame.vlan)] = (origin, now)
        if not self._is_over_budget(origin, now):
            self._send(frame.data, frame.vlan, origin, ports, now)

    def _is_over_budget(self, origin: Port, now: float) -> bool:
        return self._busy_until.get(origin, now) > now + 1

    def _send(
        self, data: bytes, vlan: int | None, origin: Port, ports: Iterable[Port], now: float
    ) -> None:
        """Send a frame out of each of these ports that carries its VLAN, may have a host and can be
        reached over links, except the port that it came from."""
        is_ours = origin == OUTSIDE
        reached = self._network.switches if is_ours else self._switches_reached(origin.dpid)
        egress_ports: dict[tuple[int, int], list[int]] = {}  # by switch and tag
        for port in filterfalse(self._trunks.__contains__, ports):  # this skips most trunks
            if port != origin and port.dpid in reached and not self._is_trunk(port, now):
                vlans = self._network.vlans_of(port)
                if (tag := vlans.tag_of(vlans.native if vlan is None else vlan)) is not None:
                    egress_ports.setdefault((port.dpid, tag), []).append(port.port)
        # Each port that was looked at costs a little, even if it gets no copy.
        cost = sum(map(len, egress_ports.values())) + len(self._ports.up_since) / 32
        busy_until = max(self._busy_until.get(origin, now), now)
        self._busy_until[origin] = busy_until + cost / (SEEK_BUDGET if is_ours else FLOOD_BUDGET)
        for (dpid, tag), numbers in egress_ports.items():
            self._outbox.frames.append(Send(dpid, numbers, retagged(data, tag)))

    def tick(self, now: float) -> None:
        recent = self._flooded.items()
        self._flooded = {data: seen for data, seen in recent if now - seen[1] < ECHO_WINDOW}
        self._sought = {mac: when for mac, when in self._sought.items() if now - when < STOPGAP}
        while self._asked and next(iter(self._asked.values())) < now - ASKED_AGAIN:
            self._asked.popitem(last=False)
        while self._stopgaps and next(iter(self._stopgaps.values())).last < now - STOPGAP_AGAIN:
            self._stopgaps.popitem(last=False)

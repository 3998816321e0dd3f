"""The switches' ports, and what each source says about their capacity and delay."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.model.names import parse_dpid
from controller.model.network import OUTSIDE, Link, Port, Switch
from topology.formats.overrides import PortOverride

Shapers = Mapping[tuple[str, str], int]
"""Bit/s by interface name and MAC. The MAC rules out a remote interface with the same name."""

PENDING = "pending"
"""The source of a capacity that is not known yet. That counts as 1 bit/s, so no flow fits."""
VETH_SPEED = 10**10


class PortState(NamedTuple):
    name: str
    mac: str
    up: bool
    speed: int  # as OpenFlow reports it; 0 if it does not
    is_virtual: bool = False  # whether that speed is made up, as a veth's is

    @property
    def looks_like_mininets(self) -> bool:
        return self.speed == VETH_SPEED and "-eth" in self.name


class Ports:
    def __init__(self, default_capacity: int, configured: Sequence[PortOverride]) -> None:
        self.of: dict[int, dict[int, PortState]] = {}
        self.up_since: dict[Port, float] = {}  # holds exactly the ports that are up
        self.macs: Counter[str] = Counter()  # a local port often has another port's MAC
        self.known_as: dict[tuple[str, str], set[Port]] = {}  # by name and MAC, as shapers are
        self.overrides: dict[Port, int] = {}  # set over REST; these beat the file's
        self.shapers: Shapers = {}
        self.fresh: set[int] = set()  # the switches whose ports may be about to be shaped
        self._default = default_capacity
        self.configure(configured, ())

    def configure(self, configured: Sequence[PortOverride], switches: Iterable[Switch]) -> None:
        """Take the lines of the `capacities` file, in place of any earlier ones."""
        self._lines: dict[str | int, list[PortOverride]] = {}
        for line in configured:
            dpid = parse_dpid(line.switch)
            self._lines.setdefault(line.switch if dpid is None else dpid, []).append(line)
        self._capacities: dict[Port, int] = {}
        self._delays: dict[Port, float] = {}
        for switch in switches:
            self.add_switch(switch)

    def __iter__(self) -> Iterator[Port]:
        return (Port(dpid, number) for dpid, ports in self.of.items() for number in ports)

    def state(self, port: Port) -> PortState | None:
        return self.of.get(port.dpid, {}).get(port.port)

    def has_mac(self, port: Port, mac: str) -> bool:
        state = self.state(port)
        return state is not None and state.mac == mac

    def add_switch(self, switch: Switch) -> None:
        self.of.setdefault(switch.dpid, {})
        for line in (*self._lines.get(switch.name, ()), *self._lines.get(switch.dpid, ())):
            port = Port(switch.dpid, line.port)
            if line.capacity is not None:
                self._capacities[port] = line.capacity
            if line.delay_ms is not None:
                self._delays[port] = line.delay_ms

    def put(self, port: Port, state: PortState | None, now: float) -> None:
        if old := self.of[port.dpid].pop(port.port, None):
            self.macs[old.mac] -= 1
            if not self.macs[old.mac]:
                del self.macs[old.mac]
            self.known_as[old.name, old.mac].discard(port)
            if not self.known_as[old.name, old.mac]:
                del self.known_as[old.name, old.mac]
        if state:
            self.of[port.dpid][port.port] = state
            self.macs[state.mac] += 1
            self.known_as.setdefault((state.name, state.mac), set()).add(port)
        if state and state.up:
            self.up_since.setdefault(port, now)
        else:
            self.up_since.pop(port, None)

    def capacity(self, link: Link) -> tuple[int, str]:
        """A link's capacity, and the source that it came from."""
        ends = [end for end in link if end != OUTSIDE]
        for end in ends:  # the sender first, so that two overrides can set each direction
            if override := self.overrides.get(end) or self._capacities.get(end):
                return override, "override"
        states = [state for end in ends if (state := self.state(end))]
        # A shaper limits what its port sends. A host's is not visible, and is assumed equal.
        if states and (shaped := self.shapers.get((states[0].name, states[0].mac))):
            return shaped, "shaper"
        if states and ends[0].dpid in self.fresh and states[0].looks_like_mininets:
            return 1, PENDING
        if speeds := [state.speed for state in states if state.speed]:
            return min(speeds), "port_speed"
        return self._default, "default"

    def delay(self, link: Link) -> float | None:
        """A link's configured delay in milliseconds."""
        return self._delays.get(link.src, self._delays.get(link.dst))

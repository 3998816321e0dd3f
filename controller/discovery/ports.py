"""The switches' ports, and what each source says about their capacity and delay."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.model.elements import OUTSIDE, Link, Port, Switch
from controller.model.learned import Learned
from controller.model.names import parse_dpid
from controller.model.overrides import Overridden, overridden
from controller.model.queues import Queue
from topology.formats.overrides import PortOverride

InterfaceKey = tuple[str, str]
"""A name and a lower-case MAC, which rules out a remote interface with the same name."""


class Interface(NamedTuple):
    """What the kernel or OVSDB says of a port. A rate is in bit/s: 0 if nothing limits it, and None
    if a limit could be out of sight."""

    sends: int | None = None
    receives: int | None = None
    mtu: int | None = None
    queue: Queue | None = None
    fifo: int = 0  # the most bits that its default queue holds, or 0 if that is not known


Interfaces = Mapping[InterfaceKey, Interface]
_UNSEEN = Interface()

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
    def key(self) -> InterfaceKey:
        return self.name, self.mac

    @property
    def looks_like_mininets(self) -> bool:
        return self.speed == VETH_SPEED and "-eth" in self.name


class Ports:
    def __init__(self, default_capacity: int, configured: Sequence[PortOverride]) -> None:
        self.of: dict[int, dict[int, PortState]] = {}
        self.up_since: dict[Port, float] = {}  # holds exactly the ports that are up
        self.macs: Counter[str] = Counter()  # a local port often has another port's MAC
        self.known_as: dict[InterfaceKey, set[Port]] = {}
        self.overrides: dict[Overridden, int] = {}  # set over REST; these beat the file's
        self.interfaces: Interfaces = {}
        self.learned: dict[Link, Learned] = {}
        self.not_awaited: set[Link] = set()  # these keep their claim until they are measured
        self.is_reserved: Callable[[Link], bool] = lambda _: False  # and so do these
        self.fresh: set[int] = set()  # the switches whose ports may be about to be shaped
        self._default = default_capacity
        self.configure(configured, ())

    def configure(self, configured: Sequence[PortOverride], switches: Iterable[Switch]) -> None:
        """Take the lines of the `capacities` file, in place of any earlier ones."""
        self._lines: dict[str | int, list[PortOverride]] = {}
        for line in configured:
            dpid = parse_dpid(line.switch)
            self._lines.setdefault(line.switch if dpid is None else dpid, []).append(line)
        self._capacities: dict[Overridden, int] = {}
        self._delays: dict[Port, float] = {}
        self.costs: dict[Port, float] = {}
        self.risks: dict[Port, frozenset[str]] = {}
        self.positions: dict[int, tuple[float, float]] = {}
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
            if line.position:
                self.positions[switch.dpid] = line.position
            if line.port is None:
                continue
            port = Port(switch.dpid, line.port)
            if line.capacity is not None:
                self._capacities[overridden(port, line.direction)] = line.capacity
            if line.delay_ms is not None:
                self._delays[port] = line.delay_ms
            if line.cost is not None:
                self.costs[port] = line.cost
            if line.risks:
                self.risks[port] = self.risks.get(port, frozenset()).union(line.risks)

    def put(self, port: Port, state: PortState | None, now: float) -> None:
        if old := self.of[port.dpid].pop(port.port, None):
            self.macs[old.mac] -= 1
            if not self.macs[old.mac]:
                del self.macs[old.mac]
            self.known_as[old.key].discard(port)
            if not self.known_as[old.key]:
                del self.known_as[old.key]
        if state:
            self.of[port.dpid][port.port] = state
            self.macs[state.mac] += 1
            self.known_as.setdefault(state.key, set()).add(port)
        if state and state.up:
            self.up_since.setdefault(port, now)
        else:
            self.up_since.pop(port, None)

    def interface(self, port: Port) -> Interface:
        state = self.state(port)
        return self.interfaces.get(state.key, _UNSEEN) if state else _UNSEEN

    def measured(self, link: Link) -> int | None:
        return learned.measured if (learned := self.learned.get(link)) else None

    def capacity(self, link: Link) -> tuple[int, str]:
        """A link's capacity, and the source that it came from."""
        if override := self._override(link):
            return override, "override"
        if shaped := self._shaped(link):
            return shaped, "shaper"
        speeds = [state.speed for state in self._states(link) if state.speed]
        if self.may_get_shaper(link.dst if link.src == OUTSIDE else link.src):
            return 1, PENDING
        if self.is_hidden(link):
            if measured := self.measured(link):
                return measured, "measured"
            # Flows would lose a link that became pending. One with no speed may be among thousands
            # of patch ports, and has the default that its operator chose.
            is_awaited = speeds and link not in self.not_awaited and not self.is_reserved(link)
            if measured is None and is_awaited:
                return 1, PENDING
        return (min(speeds), "port_speed") if speeds else (self._default, "default")

    def _states(self, link: Link) -> list[PortState]:
        return [state for end in link if (state := self.state(end))]

    def _override(self, link: Link) -> int | None:
        """The sender comes before the receiver, so that two ports can each set a direction."""
        if not self.overrides and not self._capacities:
            return None
        first, *other = (end for end in link if end != OUTSIDE)
        nearest: list[Overridden] = [Link(link.src, OUTSIDE), Link(OUTSIDE, link.dst), first]
        for keys in (nearest, other):
            for source in (self.overrides, self._capacities):
                if found := next(filter(None, map(source.get, keys)), None):
                    return found
        return None

    def _shaped(self, link: Link) -> int:
        near, far = map(self.interface, link)
        if link.src == OUTSIDE and far.receives is None:  # the host's shaper is assumed equal
            return far.sends or 0
        return min(filter(None, (near.sends, far.receives)), default=0)

    def may_get_shaper(self, port: Port) -> bool:
        state = self.state(port) if port.dpid in self.fresh else None
        return state is not None and state.looks_like_mininets

    def is_hidden(self, link: Link) -> bool:
        """Whether it joins virtual ports whose shapers we cannot see, so that only packet trains
        can tell its rate."""
        if not link.joins_switches or self.interface(link.src).sends is not None:
            return False
        is_virtual = all(state.is_virtual for state in self._states(link))
        return is_virtual and not self._override(link) and not self._shaped(link)

    def is_verified(self, link: Link) -> bool:
        _, source = self.capacity(link)
        if source == "port_speed":
            return any(state.speed and not state.is_virtual for state in self._states(link))
        return source not in (PENDING, "default")

    def delay(self, link: Link) -> float | None:
        """A link's configured delay in milliseconds."""
        return self._delays.get(link.src, self._delays.get(link.dst))

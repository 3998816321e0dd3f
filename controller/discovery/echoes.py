"""Whether a switch that is out of reach still forwards.

Its neighbours knock on it many times a second, and its rules send each knock straight back. A knock
or its echo may also be lost in a full queue, or wait there for seconds. So a missing echo counts
only once the neighbour's port counters show that the cable had time to spare.
"""

from dataclasses import dataclass

from controller.discovery.health import SLOW, Health
from controller.discovery.totals import Totals, idle_time
from controller.model.elements import Link, Port
from controller.model.network import Network

KNOCKS_PER_TICK = 15
"""With more cables than this to switches that are out of reach, the switches take turns."""
READINGS = 3
"""Each is asked for after the last was answered, so the wait stretches if a neighbour is slow."""
MARGIN = 0.03
"""Seconds that a cable must have been idle, beyond the time that an echo takes on it."""
UNTIMED_DELAY = 0.1
"""Seconds allowed for each direction of a cable whose latency is not known."""
LONE_CABLE = 1.5
"""Seconds without an echo after which one cable counts as dead, whatever the others show."""


@dataclass(slots=True)
class _Silence:
    """The readings of a port's counters since something last arrived at it."""

    first: Totals
    last: Totals
    readings: int = 1


@dataclass(slots=True)
class _Cable:
    link: Link  # toward the switch
    unanswered_since: float | None
    answered: float = 0.0  # when the newest knock that came back was sent
    no_echo: _Silence | None = None
    no_frame: _Silence | None = None
    is_down: bool = False


class Echoes:
    def __init__(self, network: Network, health: Health, to_read: set[int]) -> None:
        """``to_read`` collects the switches whose port counters are needed."""
        self._network = network
        self._health = health
        self._to_read = to_read
        self._cables: dict[Port, _Cable] = {}  # by the neighbour's port
        self._toward: dict[int, set[Port]] = {}  # those ports by switch, the next in turn first
        self._budget = 0

    def take_due(self, now: float) -> list[Port]:
        """The ports to knock from now."""
        network, due = self._network, []
        for dpid in [x for x in self._toward if not network.is_silent(x)]:
            for port in self._toward.pop(dpid):
                del self._cables[port]
        silent = filter(network.is_silent, network.trouble.keys() - self._toward.keys())
        self._toward = {dpid: set() for dpid in sorted(silent)} | self._toward
        self._budget = min(self._budget, 0) + KNOCKS_PER_TICK
        for dpid in list(self._toward):
            if self._budget <= 0:
                break
            self._toward[dpid] = self._toward.pop(dpid)
            due += (ports := self._knock_on(dpid, now))
            self._budget -= len(ports)
        return due

    def _knock_on(self, dpid: int, now: float) -> list[Port]:
        network, ports = self._network, []
        for link in network.into[dpid]:
            if link.src not in self._cables and link.reverse in network.capacity:
                self._cables[link.src] = _Cable(link, now)
                self._toward[dpid].add(link.src)
        for port in sorted(self._toward[dpid]):
            cable = self._cables[port]
            if port.dpid in network.trouble:
                cable.unanswered_since = cable.no_echo = cable.no_frame = None
            elif self._health.owed(port.dpid, now) < SLOW:
                ports.append(port)
                if cable.unanswered_since is None:
                    cable.unanswered_since = now
                elif not cable.is_down:
                    self._to_read.add(port.dpid)
        return ports

    def forget(self, link: Link) -> None:
        """The link has gone for another reason than a lack of echoes."""
        for near, far in (link, link.reverse):
            if near in self._toward.get(far.dpid, ()):
                self._toward[far.dpid].remove(near)
                del self._cables[near]

    def hear(self, port: Port, sent_at: float, now: float) -> Link | None:
        """An echo has arrived. Return its link if that had been given up."""
        cable = self._cables.get(port)
        if cable is None or sent_at < cable.answered:
            return None
        self._cables[port] = _Cable(cable.link, None, sent_at)
        self._health.forwards(cable.link.dst.dpid, now)
        return cable.link if cable.is_down else None

    def count(self, port: Port, totals: Totals) -> list[tuple[Link, str]]:
        """Take in a port's counters. Return the cables that are now given up, and why."""
        cable = self._cables.get(port)
        if cable is None or cable.is_down or not self._note(cable, totals):
            return []
        if not self._network.is_silent(dpid := cable.link.dst.dpid):
            return []
        ports = sorted(x for x in self._toward[dpid] if x.dpid not in self._network.trouble)
        cables = [self._cables[x] for x in ports if not self._cables[x].is_down]
        if self._has_stopped(cables):
            why = f"{self._network.name(dpid)} has stopped forwarding"
        elif self._is_dead(cable):
            cables, why = [cable], "probes no longer come back over it"
        else:
            return []
        for each in cables:
            each.is_down = True
        return [(each.link, why) for each in cables]

    def _note(self, cable: _Cable, totals: Totals) -> bool:
        """Return False if the reading is too early to count."""
        since = cable.no_echo.last.answered_at if cable.no_echo else cable.unanswered_since
        if since is None or totals.asked_at < since:
            return False
        if cable.no_frame and cable.no_frame.last.received != totals.received:
            cable.no_frame = None
        cable.no_echo, cable.no_frame = (
            _Silence(x.first, totals, x.readings + 1) if x else _Silence(totals, totals)
            for x in (cable.no_echo, cable.no_frame)
        )
        return True

    def _has_stopped(self, cables: list[_Cable]) -> bool:
        """Whether nothing at all comes out of the switch, although some knock has reached it.
        One cable may just be lossy, so it takes two to tell this early."""
        silences = [(x.link, x.no_frame) for x in cables if x.no_frame]
        if len(silences) < max(len(cables), 2) or any(x.readings < READINGS for _, x in silences):
            return False
        return any(self._had_time(link, silence) for link, silence in silences)

    def _is_dead(self, cable: _Cable) -> bool:
        silence = cable.no_echo
        if silence is None or silence.readings < 2 * READINGS:
            return False
        is_long = silence.last.asked_at - silence.first.answered_at >= LONE_CABLE
        return is_long and self._had_time(cable.link, silence)

    def _had_time(self, link: Link, silence: _Silence) -> bool:
        """Whether both of the cable's queues were empty for long enough to let an echo through."""
        network, first, last = self._network, silence.first, silence.last
        sizes = {link: last.sent - first.sent, link.reverse: last.received - first.received}
        latencies = map(network.known_latency, sizes)
        delay = sum(UNTIMED_DELAY if x is None else x / 1000 for x in latencies)
        idle = min(idle_time(size, network.capacity[x], first, last) for x, size in sizes.items())
        return idle >= delay + MARGIN

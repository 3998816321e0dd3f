"""Shared segments: ports that hear one another without being the two ends of one link.

Three of them on a hub or a plain bridge would pass each other's frames round for ever. So such
a segment carries no link: one port serves the hosts on it, and the others are blocked.

Probes also arrive in unexpected places when a known link is false, or its cable was moved. Once
that link is withdrawn only two ports are left, and they are free to form a new link.
"""

from collections.abc import Callable
from dataclasses import dataclass

from controller.model.elements import Link, Port
from controller.model.events import Events
from controller.model.network import Network

SETTLE = 1.0
"""Seconds for which a segment's ports must stay the same before it is classified."""
LAPSE = 4
"""Rounds of probes without one crossing, after which two ports no longer hear each other."""


@dataclass(slots=True)
class _Crossing:
    sent_at: float  # of the newest probe
    is_repeated: bool = False  # one probe alone may have been replayed
    misses: int = 0


class SharedSegments:
    def __init__(self, network: Network, events: Events) -> None:
        self._network = network
        self._events = events
        self._crossings: dict[Link, _Crossing] = {}
        self._unjudged: dict[frozenset[Port], float] = {}  # and since when
        self.of: dict[Port, frozenset[Port]] = {}

    def is_blocked(self, port: Port) -> bool:
        segment = self.of.get(port)
        return segment is not None and (segment in self._unjudged or port != min(segment))

    def note(self, link: Link, sent_at: float, now: float) -> bool:
        """A genuine probe has crossed where no link can be. Return whether it is the first."""
        crossing = self._crossings.get(link)
        if crossing is None:
            self._crossings[link] = _Crossing(sent_at)
        elif sent_at > crossing.sent_at:
            self._crossings[link] = _Crossing(sent_at, is_repeated=True)
            if link.dst not in self.of.get(link.src, ()):
                self._regroup(now)
        return crossing is None

    def probed(self, dpid: int, now: float) -> None:
        """A switch has had its round of probes."""
        for link, crossing in self._crossings.items():
            crossing.misses += link.src.dpid == dpid and not self._network.is_silent(link.dst.dpid)
        self._drop([link for link, x in self._crossings.items() if x.misses > LAPSE], now)

    def port_down(self, port: Port, now: float) -> None:
        self._drop([link for link in self._crossings if port in link], now)

    def _drop(self, links: list[Link], now: float) -> None:
        for link in links:
            del self._crossings[link]
        if links:
            self._regroup(now)

    def _regroup(self, now: float) -> None:
        before = set(self.of.values())
        self.of = {}
        for link, crossing in self._crossings.items():
            if crossing.is_repeated:
                joined = frozenset(link).union(*(self.of.get(end, ()) for end in link))
                self.of.update(dict.fromkeys(joined, joined))
        segments = set(self.of.values())
        for segment in sorted(before - segments - self._unjudged.keys(), key=min):
            self._tell("unshared", segment, "are no longer one shared segment", now)
        unjudged = dict.fromkeys(segments - before, now) | self._unjudged
        self._unjudged = {segment: at for segment, at in unjudged.items() if segment in segments}

    def judge(self, has_hosts: Callable[[Port], bool], now: float) -> tuple[list[Port], list[Port]]:
        """Return the ports that prove to be shared, and those that are free to form a link."""
        shared: list[Port] = []
        freed: list[Port] = []
        for segment in sorted(self._unjudged, key=min):
            if now < self._unjudged[segment] + SETTLE:
                continue
            if len(segment) == 2 and not all(map(has_hosts, segment)):
                freed += sorted(segment)
                continue
            del self._unjudged[segment]
            shared += sorted(segment)
            server = self._network.name_port(min(segment))
            words = (
                "share a segment, such as a hub or a plain bridge. To make no loop it carries no "
                f"link, and its hosts are served through {server} alone"
            )
            self._tell("shared", segment, words, now)
        self._drop([link for link in self._crossings if set(link) & set(freed)], now)
        return shared, freed

    def _tell(self, what: str, ports: frozenset[Port], words: str, now: float) -> None:
        names = ", ".join(map(self._network.name_port, sorted(ports)))
        self._events.add(now, f"link.{what}", f"Ports {names} {words}", dpid=min(ports).dpid)

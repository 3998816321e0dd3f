"""Finding a link whose queue is full, from the counters at its ends.

A probe waits there for seconds, or finds no room at all. But if we know which two ports the link
would join, then traffic that leaves the one and arrives at the other shows that it works.

After a restart we know that only if a probe has crossed the other way. A port that had a link, and
is busy in both directions without a sign of it, is *congested*: it is probed hard, and start-up
waits, since traffic would be flooded if its rules were cleared away.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from controller.discovery.totals import Totals
from controller.model.elements import Link, Port

ENOUGH = 4500
"""Bytes that must cross: three full frames, and several times what probes amount to."""
LONGEST = 1.0
"""Seconds for which a link's counters are read."""
LONGEST_CONGESTED = 30.0


@dataclass(slots=True)
class _Count:
    until: float
    first: dict[Port, Totals] = field(default_factory=dict)
    last: dict[Port, Totals] = field(default_factory=dict)

    def has_crossed(self, link: Link) -> bool:
        if not self.first.keys() >= set(link):
            return False
        sent = self.last[link.src].sent - self.first[link.src].sent
        return min(sent, self.last[link.dst].received - self.first[link.dst].received) >= ENOUGH


class FullLinks:
    def __init__(self, to_read: set[int]) -> None:
        """``to_read`` collects the switches whose port counters are needed."""
        self._to_read = to_read
        self._counts: dict[Link, _Count] = {}
        self.congested: dict[Port, float] = {}  # and until when that is waited for

    def suspect(self, link: Link, now: float) -> None:
        self._counts.setdefault(link, _Count(now + LONGEST))

    def suspect_port(self, port: Port, now: float) -> None:
        self.suspect(Link(port, port), now)  # it must both send and receive

    def forget(self, link: Link) -> None:
        self._counts.pop(link, None)

    def tick(self, is_unexplained: Callable[[Port], bool], now: float) -> None:
        for port, until in list(self.congested.items()):
            if now >= until:
                del self.congested[port]
            elif not is_unexplained(port):  # the other direction is still to be counted
                self.congested[port] = min(until, now + LONGEST)
        self._counts = {link: count for link, count in self._counts.items() if now < count.until}
        self._to_read.update(end.dpid for link in self._counts for end in link)

    def count(self, totals: dict[Port, Totals], now: float) -> list[Link]:
        """Take in a switch's counters. Return the links that traffic is seen to cross."""
        for link, count in self._counts.items():
            for end in filter(totals.__contains__, link):
                count.first.setdefault(end, totals[end])
                count.last[end] = totals[end]
        crossed = [link for link, count in self._counts.items() if count.has_crossed(link)]
        for src, dst in crossed:
            if src == dst:
                self.congested.setdefault(src, now + LONGEST_CONGESTED)
        return [link for link in crossed if link.src != link.dst]

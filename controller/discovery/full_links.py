"""Finding a link whose queue is full, from the counters at its ends.

A probe waits there for seconds, or finds no room at all. But if we know which two ports the link
would join, then traffic that leaves the one and arrives at the other shows that it works.
"""

from dataclasses import dataclass, field

from controller.discovery.totals import Totals
from controller.model.network import Link, Port

ENOUGH = 4500
"""Bytes that must cross: three full frames, and several times what probes amount to."""
LONGEST = 1.0
"""Seconds for which a link's counters are read."""


@dataclass(slots=True)
class _Count:
    until: float
    first: dict[Port, Totals] = field(default_factory=dict)
    last: dict[Port, Totals] = field(default_factory=dict)

    def has_crossed(self, link: Link) -> bool:
        if len(self.first) < len(link):
            return False
        sent = self.last[link.src].sent - self.first[link.src].sent
        return min(sent, self.last[link.dst].received - self.first[link.dst].received) >= ENOUGH


class FullLinks:
    def __init__(self, to_read: set[int]) -> None:
        """``to_read`` collects the switches whose port counters are needed."""
        self._to_read = to_read
        self._counts: dict[Link, _Count] = {}

    def suspect(self, link: Link, now: float) -> None:
        self._counts.setdefault(link, _Count(now + LONGEST))

    def forget(self, link: Link) -> None:
        self._counts.pop(link, None)

    def tick(self, now: float) -> None:
        self._counts = {link: count for link, count in self._counts.items() if now < count.until}
        self._to_read.update(end.dpid for link in self._counts for end in link)

    def count(self, totals: dict[Port, Totals]) -> list[Link]:
        """Take in a switch's counters. Return the links that traffic is seen to cross."""
        for link, count in self._counts.items():
            for end in filter(totals.__contains__, link):
                count.first.setdefault(end, totals[end])
                count.last[end] = totals[end]
        return [link for link, count in self._counts.items() if count.has_crossed(link)]

"""Finding the links that drop marked frames (see ``rules/replication.py``).

A bridge inside a cable drops every frame whose source is a group address. So each link gets a probe
with such a source. If that is lost, several more follow, between ordinary ones that must arrive.
"""

import heapq
import math

from controller.discovery.bursts import Arrivals, Bursts, Frames
from controller.model.elements import Link
from controller.model.events import Events
from controller.model.network import Network

AGAIN, AGAIN_IF_UNSURE = 30.0, 1.0
"""Seconds until a link is probed again. A bridge can come or go without the link going down."""
PER_TICK = 64
REPEATS_PER_SECOND = 30
"""With more links than this allows for, each waits longer than ``AGAIN``."""
LULL = 0.25
"""Seconds for the last of a big network's first LLDP probes to come back, before ours begin."""
_MARKED, _ORDINARY = {0, 2, 4, 6}, {1, 3, 5, 7}
"""The places of the probes that confirm a loss."""


class Marks:
    def __init__(self, network: Network, bursts: Bursts, events: Events) -> None:
        """The ``bursts`` are its own, so that it need not wait for a link's other measurements."""
        self._network = network
        self._events = events
        self.bursts = bursts
        self._due_at: dict[Link, float] = {}  # of every link that is up
        self._later: list[tuple[float, Link]] = []  # a heap, with outdated entries
        self._not_before = -math.inf

    def note_link(self, link: Link, now: float) -> None:
        """A link between switches may have come or gone. One that must wait for its turn, as a big
        network starts, is trusted meanwhile. Otherwise each answer would rebuild the flood tree."""
        if link not in self._network.capacity:
            self._due_at.pop(link, None)
            self.bursts.cancel(link)
        elif link not in self._due_at and now < self._not_before:
            self._put_off(link, now)
        elif link not in self._due_at:
            self._due_at[link] = now
            self._network.may_drop_marks.add(link)
            self._probe(link, now)

    def tick(self, now: float, *, may_begin: bool) -> None:
        self.bursts.tick(now)
        if not may_begin:
            self._not_before = now + LULL
        for _ in range(PER_TICK):
            if not self._later or now < max(self._later[0][0], self._not_before):
                break
            at, link = heapq.heappop(self._later)
            if self._due_at.get(link) == at:
                self._probe(link, now)

    def _probe(self, link: Link, now: float) -> None:
        self.bursts.send(link, [Frames()], self._probed, now, from_group={0})

    def _probed(self, link: Link, arrivals: Arrivals, now: float) -> None:
        if arrivals.markers:
            self._conclude(link, now, drops=False)
        else:
            burst = [Frames()] * len(_MARKED | _ORDINARY)
            self.bursts.send(link, burst, self._confirmed, now, from_group=_MARKED)

    def _confirmed(self, link: Link, arrivals: Arrivals, now: float) -> None:
        if arrivals.markers.keys() < _ORDINARY:
            self._put_off(link, now + AGAIN_IF_UNSURE)
        else:
            self._conclude(link, now, drops=arrivals.markers.keys() == _ORDINARY)

    def _conclude(self, link: Link, now: float, *, drops: bool) -> None:
        if drops and link not in self._network.drops_marks:
            message = (
                f"Link {self._network.describe(link)} drops marked frames, as a bridge does. "
                "Unless other cables lead round it, unknown unicast passes the controller"
            )
            self._events.add(now, "link.bridged", message, link=link)
        self._network.set_drops_marks(link, drops)
        self._put_off(link, now + max(AGAIN, len(self._due_at) / REPEATS_PER_SECOND))

    def _put_off(self, link: Link, at: float) -> None:
        self._due_at[link] = at
        heapq.heappush(self._later, (at, link))

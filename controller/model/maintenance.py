"""Maintenance windows: when switches and links will be out of service."""

import functools
import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise, starmap
from typing import NamedTuple

from controller.model.elements import Link, Port
from controller.model.timeline import BEGUN, NEVER, Timeline, Window
from topology.rates import MAX_RATE
from topology.times import format_moment

MAX_WINDOWS = 1000
LEAD = 5.0
"""Seconds before a window at which traffic starts to leave, so that none is under way by then."""

Parts = frozenset[int | Port]
"""Switches, and the links on ports."""


def in_order(parts: Iterable[int | Port]) -> list[int | Port]:
    return sorted(parts, key=lambda part: part if isinstance(part, Port) else (part, 0))


@functools.lru_cache(maxsize=2 * MAX_WINDOWS)
def _id_of(parts: Parts, start: float, end: float) -> str:
    numbers = [part if isinstance(part, int) else tuple(part) for part in in_order(parts)]
    return hashlib.sha256(f"{numbers} {start:.3f} {end:.3f}".encode()).hexdigest()[:12]


class Maintenance(NamedTuple):
    parts: Parts
    name: str  # of the parts, which outlasts a switch that is off
    start: float
    end: float
    has_started: bool = False

    @property
    def id(self) -> str:
        """It follows from what was asked for, so a repeated request makes no second window."""
        return _id_of(self.parts, self.start, self.end)

    @property
    def window(self) -> Window:
        return Window(BEGUN if self.has_started else self.start, self.end)

    @property
    def times(self) -> str:
        """As people read them."""
        until = "on" if self.end == NEVER else f"until {format_moment(self.end)}"
        return f"from {format_moment(self.start)} {until}"


class Calendar:
    """All maintenance windows. It never changes, so snapshots share it."""

    def __init__(self, windows: Iterable[Maintenance] = ()) -> None:
        in_turn = sorted(windows, key=lambda each: (each.start, each.end, each.id))
        self.windows = {each.id: each for each in in_turn}
        self.times = sorted({moment for each in in_turn for moment in each.window})
        self._starts = {each.start for each in in_turn}
        self._of_part: dict[int | Port, list[Maintenance]] = {}
        self._taken: dict[int | Port, Timeline] = {}
        for each in in_turn:
            for part in each.parts:
                self._of_part.setdefault(part, []).append(each)
                self._taken.setdefault(part, Timeline()).add(each.window, MAX_RATE)

    def __bool__(self) -> bool:
        return bool(self.windows)

    def changed(self, added: Iterable[Maintenance], removed: Iterable[str] = ()) -> "Calendar":
        windows = self.windows | {each.id: each for each in added}
        return Calendar(map(windows.__getitem__, windows.keys() - removed))

    def on(self, links: Iterable[Link]) -> set[Maintenance]:
        """The windows that close any of these links."""
        parts = {part for link in links for end in link for part in (end, end.dpid)}
        return {each for part in parts for each in self._of_part.get(part, ())}

    def taken(self, link: Link) -> list[Timeline]:
        """As if each window were a booking of all that any link can have. Do not change them."""
        taken, (src, dst) = self._taken, link
        return [taken[x] for x in (src, dst, src.dpid, dst.dpid) if x in taken] if taken else []

    def closes(self, link: Link, window: Window) -> bool:
        """Whether the link is out of service at any moment of the window."""
        return bool(self._taken) and any(each.peak(window) for each in self.taken(link))

    def starts_at(self, moment: float) -> bool:
        return moment in self._starts

    def during(self, window: Window) -> list[Maintenance]:
        return [each for each in self.windows.values() if each.window.overlaps(window)]

    def split(self, window: Window) -> list[Window]:
        """Cut the window at each moment at which maintenance starts or ends."""
        times = self.times
        inside = times[bisect_right(times, window.start) : bisect_left(times, window.end)]
        return list(starmap(Window, pairwise((window.start, *inside, window.end))))

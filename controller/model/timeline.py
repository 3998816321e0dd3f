"""Windows of time, and amounts that change over time. Times are Unix time, in seconds."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

BEGUN, NEVER = -math.inf, math.inf


class Window(NamedTuple):
    """From ``start`` up to, but without, ``end``. One that has begun starts at ``BEGUN`` and not
    at the present, so no step of the clock can put it in the future again."""

    start: float = BEGUN
    end: float = NEVER

    def overlaps(self, other: "Window") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "Window") -> bool:
        return self.start <= other.start and other.end <= self.end

    def holds(self, moment: float) -> bool:
        return self.start <= moment < self.end


ALWAYS = Window()


class Timeline:
    """An amount that changes in steps.

    A change costs a bisection and an insert. The first question after it sums the steps. A peak
    takes a look at each step in its window, unless the amount only falls, as it does among leases.

    >>> load = Timeline(3)
    >>> load.add(Window(10, 20), 5)
    >>> load.peak(Window(0, 10)), load.peak(Window(0, 11)), load.first_gap(0, 15, limit=7)
    (3, 8, 20.0)
    """

    __slots__ = ("_first", "_levels", "_rises", "_steps", "_top", "times")

    def __init__(self, first: int = 0) -> None:
        self.times = array("d")  # at which it changes, in order
        self._first = first
        self._steps = array("q")
        self._rises = 0  # how many of the steps go up
        self._levels: array[int] | None = None
        self._top: int | None = None  # the highest level, once it has been asked for

    def __bool__(self) -> bool:
        return bool(self._first or self.times)

    def copy(self, plus: int = 0) -> "Timeline":
        copy = Timeline(self._first + plus)
        copy.times, copy._steps, copy._rises = self.times[:], self._steps[:], self._rises
        return copy

    def add(self, window: Window, amount: int) -> None:
        if window.start < window.end:
            self.step(window.start, amount)
            self.step(window.end, -amount)

    def include(self, other: "Timeline") -> None:
        steps = (after - before for before, after in pairwise((0, *other.levels)))
        for moment, amount in zip((BEGUN, *other.times), steps, strict=True):
            self.step(moment, amount)

    def step(self, moment: float, amount: int) -> None:
        """From this moment on, it is so much more."""
        self._levels = self._top = None
        if moment == BEGUN:
            self._first += amount
        elif moment != NEVER and amount:
            times, steps = self.times, self._steps
            place = bisect_left(times, moment)
            if place == len(times) or times[place] != moment:
                times.insert(place, moment)
                steps.insert(place, 0)
            self._rises += (steps[place] + amount > 0) - (steps[place] > 0)
            steps[place] += amount
            if not steps[place]:
                del times[place], steps[place]

    @property
    def levels(self) -> "array[int]":
        """The amount at first, and then from each of the ``times`` on."""
        if self._levels is None:
            self._levels = array("q", accumulate(self._steps, initial=self._first))
        return self._levels

    def within(self, window: Window) -> tuple[Sequence[float], Sequence[int]]:
        """The times and levels of just this window."""
        first, last = bisect_right(self.times, window.start), bisect_left(self.times, window.end)
        return self.times[first:last], self.levels[first : max(first, last) + 1]

    def peak(self, window: Window) -> int:
        times = self.times
        return self._highest(bisect_right(times, window[0]), bisect_left(times, window[1]))

    def _highest(self, first: int, last: int) -> int:
        """Of these two levels and those between."""
        if self._rises and first < last:
            if last - first < len(self.times):
                return max(self.levels[first : last + 1])
            if self._top is None:
                self._top = max(self.levels)
            return self._top
        return self.levels[first] if first else self._first

    def steps_read(self, window: Window) -> int:
        """How many steps ``peak`` would look at for this window."""
        times = self.times
        inside = bisect_left(times, window.end) - bisect_right(times, window.start)
        return (max(inside, 0) if self._rises else 0) + (
            len(times) if self._levels is None and window[0] != BEGUN else 0
        )

    def first_above(self, limit: int, window: Window = ALWAYS) -> tuple[float, int] | None:
        """The first moment in the window at which it is above the limit, and by how much."""
        times, levels = self.within(window)
        moments = zip((window.start, *times), levels, strict=True)
        return next(((when, level - limit) for when, level in moments if level > limit), None)

    def first_gap(self, start: float, length: float, limit: int) -> float:
        """The first moment from ``start`` on after which it keeps to the limit for so long."""
        times, levels = self.times, self.levels
        place = bisect_right(times, start)
        while True:
            while levels[place] > limit:
                if place == len(times):
                    return NEVER
                start, place = times[place], place + 1
            last = bisect_left(times, round(start + length, 3), place)
            if self._highest(place, last) <= limit:
                return start
            while levels[place] <= limit:
                place += 1

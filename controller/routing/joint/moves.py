"""Moves that lose no packet: each flow's new path has room while it is still on the old one.

So two flows cannot swap full links. One must go by a third path first, or they stay.
"""

import math
import random
from collections import Counter
from collections.abc import Container, Mapping

import numpy as np

from controller.routing.joint.demand import Option
from controller.routing.joint.finder import has_room
from controller.routing.joint.packing import Packing
from topology.paths.kernels import Array

SEARCHES = 1500
"""The searches allowed for one demand, plus one for each demand in the packing."""
DEPTHS = (1, 2, 1, 2, 3, 2, 3, 4)
"""The longest chain that each attempt may make. Short ones come first, as they move fewer."""
WALK = 24
"""So many attempts in a row each start from where the last one failed. That finds solutions
in which a flow has to move twice."""
DEEPER = 3
"""How many of the flows on a link get to push others aside."""
HOP = 0.05
"""What a hop costs, where a link that others must leave costs 1 to 2."""


class Mover:
    """Changes a packing by lossless moves only, so that its journal is an order for them."""

    def __init__(self, packing: Packing) -> None:
        self.packing = packing
        self._finder = packing.finder
        self._noise = np.random.default_rng(0)
        self._rng = random.Random(0)
        self._searches = 0
        self._movable: Container[int] = ()
        self._reach = packing.residual
        self._stuck: list[tuple[int, int]] = []  # demands, and the links that they could not leave

    def make_room(
        self, number: int, movable: Container[int] | None = None, effort: float = 1
    ) -> bool:
        """Give a demand an option, after moving as few others as a bounded search finds. If it
        finds no way, nothing has changed. By default all others are ``movable``."""
        packing, start = self.packing, self.packing.mark()
        if (option := packing.shortest(number)) and self.move(number, option):
            return True
        self._begin(movable)
        self._searches = math.ceil(self._searches * effort)
        nothing, attempt = np.zeros_like(packing.free), 0
        while self._searches > 0:
            option = self._candidate(number, nothing, None, is_first=not attempt)
            if option is None:
                break
            if self._clear(number, option, nothing, DEPTHS[attempt % len(DEPTHS)], {number}):
                self._tidy(start, last=number)
                return True
            attempt += 1
            if attempt <= len(DEPTHS) or not attempt % WALK:
                packing.roll_back(start)
            else:
                self._shake()
        packing.roll_back(start)
        return False

    def approach(self, targets: Mapping[int, Option]) -> bool:
        """Move demands to these options, by a third path where that helps. Return whether all got
        there. Moves that need nothing from each other come together, so they can be made at once.
        """
        packing, nothing = self.packing, np.zeros_like(self.packing.free)
        pending = {x: option for x, option in targets.items() if packing.chosen[x] != option}
        self._begin(pending)
        while pending:
            left, mark = packing.free.copy(), packing.mark()
            for number, option in pending.items():
                more = _beyond(option, packing.chosen[number])
                if all(left[x] >= n for x, n in more.items()) and self.move(number, option):
                    left[list(more)] -= np.array(list(more.values()), np.int64)
            for number, option in pending.items() if packing.mark() == mark else ():
                if self._searches > 0 and self._clear(number, option, nothing, 2, {number}):
                    break
                packing.roll_back(mark)
            if packing.mark() == mark:
                return False
            for number in [x for x, option in pending.items() if packing.chosen[x] == option]:
                del pending[number]
        return True

    def move(self, number: int, option: Option) -> bool:
        """Across routers, one segment may enter a link before another has left it."""
        packing, old = self.packing, self.packing.chosen[number]
        if old and old.placement.gateways and option.placement.gateways:
            meanwhile: Counter[int] = Counter()
            for pair in zip(old.placement.segments, option.placement.segments, strict=False):
                before, after = (Counter(self._finder.option(number, x).needs) for x in pair)
                meanwhile += before | after
            if not has_room(option._replace(needs=meanwhile), packing.free_to(number)):
                return False
        return packing.put(number, option)

    def _shake(self) -> None:
        """Let a flow that was stuck go anywhere, even where it cannot stay."""
        if self._stuck:
            number, link = self._rng.choice(self._stuck)
            self._step_aside(number, np.zeros_like(self.packing.free), link)
        self._stuck.clear()

    def _begin(self, movable: Container[int] | None) -> None:
        packing, between = self.packing, self._finder.between
        self._movable = range(len(packing.demands)) if movable is None else movable
        self._searches = SEARCHES + len(packing.demands)
        self._stuck.clear()
        self._reach = packing.free.copy()  # what moves could free at the most
        if movable is None:
            self._reach[:between] = packing.residual[:between]
            return
        for link in np.flatnonzero((packing.free < packing.residual)[:between]).tolist():
            self._reach[link] += sum(n for x, n in packing.on_link[link].items() if x in movable)

    def _residual(self, number: int, free: Array, promised: Array, leaving: int | None) -> Array:
        """``free`` counts what the demand takes itself. It may stay on its own links whatever is
        promised, but not on the one that it is to leave."""
        residual = free - promised
        if old := self.packing.chosen[number]:
            for link, need in old.needs.items():
                residual[link] = max(residual[link], need)
        if leaving is not None:
            residual[leaving] = 0
        return np.asarray(residual)

    def _candidate(
        self, number: int, promised: Array, leaving: int | None, *, is_first: bool = False
    ) -> Option | None:
        """An option that others could make room on, and few would have to."""
        packing = self.packing
        self._searches -= 1
        own = packing.free_to(number)
        free = self._residual(number, own, promised, leaving)
        lack = np.clip(1 - free / packing.demands[number].spec.rate, 0, 1)
        luck = 1 if is_first else 2 * self._noise.random(len(lack))
        most = self._reach if number in self._movable else self._reach + own - packing.free
        reach = self._residual(number, np.maximum(most, own), promised, leaving)
        return self._finder.cheapest(number, reach, ((lack > 0) + lack + HOP) * luck, HOP)

    def _clear(
        self, number: int, option: Option, promised: Array, depth: int, busy: set[int]
    ) -> bool:
        """Move others off the option, and then the demand onto it. ``promised`` is the room that
        the ``busy`` demands, further up the chain, are waiting for."""
        packing, promised = self.packing, promised.copy()
        more = _beyond(option, packing.chosen[number])
        promised[list(more)] += np.array(list(more.values()), np.int64)
        for link in more:
            tried: set[int] = set()
            stuck: list[int] = []
            while (lack := int(promised[link] - packing.free[link])) > 0:
                other = self._best_fit(link, lack, tried | busy) if self._searches > 0 else None
                if other is None:
                    break
                tried.add(other)
                if not self._step_aside(other, promised, link):
                    stuck.append(other)
            self._stuck += [(other, link) for other in stuck]
            for other in stuck[:DEEPER] if depth > 1 else ():
                if promised[link] > packing.free[link] and other in packing.on_link[link]:
                    found = self._candidate(other, promised, link)
                    if found:
                        self._clear(other, found, promised, depth - 1, busy | {other})
            if promised[link] > packing.free[link]:
                return False
        return self.move(number, option)

    def _best_fit(self, link: int, lack: int, others_than: Container[int]) -> int | None:
        """The smallest that frees enough, or else the largest; with some luck."""
        ranked = (
            (max(share / lack, 4 * lack / share * (share < lack)) * (1 + self._rng.random()), x)
            for x, share in self.packing.on_link[link].items()
            if x in self._movable and x not in others_than
        )
        return min(ranked, default=(0, None))[1]

    def _step_aside(self, number: int, promised: Array, leaving: int) -> bool:
        self._searches -= 1
        residual = self._residual(number, self.packing.free_to(number), promised, leaving)
        ties = self._noise.random(len(residual)) / 1000
        option = self._finder.cheapest(number, residual, ties, 1.0)
        return option is not None and self.move(number, option)

    def _tidy(self, start: int, last: int) -> None:
        """Leave out the moves since ``start`` that turned out to be needless."""
        packing, puts = self.packing, self.packing.since(start)
        for number in dict.fromkeys(x for x, _ in reversed(puts) if x != last):
            if self._replay(start, fewer := [each for each in puts if each[0] != number]):
                puts = fewer
        for position in reversed(range(len(puts) - 1)):
            if self._replay(start, fewer := puts[:position] + puts[position + 1 :]):
                puts = fewer
        self._replay(start, puts)
        assert packing.chosen[last]

    def _replay(self, start: int, puts: list[tuple[int, Option | None]]) -> bool:
        self.packing.roll_back(start)
        return all(option and self.move(number, option) for number, option in puts)


def _beyond(new: Option, old: Option | None) -> dict[int, int]:
    """What a demand needs on each link beyond what it has there."""
    had = old.needs if old else {}
    return {link: more for link, need in new.needs.items() if (more := need - had.get(link, 0)) > 0}

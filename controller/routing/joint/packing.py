"""Which option each demand has, and what that leaves of each link, in exact integers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.model.flow import Placement
from controller.routing.joint.demand import Option
from controller.routing.joint.finder import Finder, has_room
from topology.paths.kernels import Array


class Score(NamedTuple):
    """Higher is better."""

    carried: tuple[int, ...]  # bit/s of each priority, the highest first
    shortness: float


class Packing:
    """``put`` is the only way in, and refuses what does not fit. So whatever a solver's tolerance
    lets through, no link is overbooked here."""

    def __init__(self, finder: Finder, residual: Array) -> None:
        self.finder = finder
        self.demands = demands = finder.demands
        self.residual = residual
        self.free = residual.copy()
        self.chosen: list[Option | None] = [None] * len(demands)
        self.on_link: list[dict[int, int]] = [{} for _ in residual]  # each demand's share
        priorities = sorted({demand.priority for demand in demands}, reverse=True)
        self._tiers = {priority: tier for tier, priority in enumerate(priorities)}
        self._carried = [0] * len(priorities)
        self._journal: list[tuple[int, Option | None]] = []
        self._no_prices = np.zeros(len(residual))

    @classmethod
    def as_now(cls, finder: Finder, residual: Array) -> "Packing":
        packing = cls(finder, residual)
        for number, demand in enumerate(finder.demands):
            if demand.placement:
                packing.put(number, finder.option(number, demand.placement))
        return packing

    @property
    def carried(self) -> tuple[int, ...]:
        return tuple(self._carried)

    @property
    def score(self) -> Score:
        pairs = zip(self.demands, self.chosen, strict=True)
        return Score(self.carried, -sum(x.value * at.length for x, at in pairs if at))

    @property
    def placements(self) -> list[Placement | None]:
        return [option.placement if option else None for option in self.chosen]

    def tier(self, number: int) -> int:
        """The position of the demand's priority in ``carried``."""
        return self._tiers[self.demands[number].priority]

    def by_worth(self, numbers: Iterable[int]) -> list[int]:
        """The highest priority first, and within it the largest."""
        demands = self.demands
        return sorted(numbers, key=lambda x: (-demands[x].priority, -demands[x].value, x))

    def left_out(self) -> list[int]:
        return self.by_worth(number for number, option in enumerate(self.chosen) if not option)

    def free_to(self, number: int) -> Array:
        """What is free, counting what the demand takes itself."""
        free = self.free.copy()
        if option := self.chosen[number]:
            for link, need in option.needs.items():
                free[link] += need
        return free

    def lack(self, number: int) -> Array:
        """For each link, the share of the demand's rate that is not free."""
        return np.maximum(1 - self.free / self.demands[number].spec.rate, 0)

    def shortest(self, number: int) -> Option | None:
        """The demand's shortest option that has room."""
        return self.finder.cheapest(number, self.free_to(number), self._no_prices, 1.0)

    def put(self, number: int, option: Option | None) -> bool:
        """Give a demand this option in place of the one that it has, if there is room."""
        old = self.chosen[number]
        self._write(number, None)
        fits = option is None or has_room(option, self.free)
        self._write(number, option if fits else old)
        if fits:
            self._journal.append((number, old))
        return fits

    def mark(self) -> int:
        return len(self._journal)

    def since(self, mark: int) -> list[tuple[int, Option | None]]:
        """Each ``put`` since the mark, in order."""
        puts, later = [], dict[int, Option | None]()
        for number, old in reversed(self._journal[mark:]):
            puts.append((number, later.get(number, self.chosen[number])))
            later[number] = old
        return puts[::-1]

    def roll_back(self, mark: int) -> None:
        while len(self._journal) > mark:
            self._write(*self._journal.pop())

    def _write(self, number: int, option: Option | None) -> None:
        if old := self.chosen[number]:
            self._carried[self.tier(number)] -= self.demands[number].value
            for link in old.needs:
                self.free[link] += self.on_link[link].pop(number)
        self.chosen[number] = option
        if option:
            self._carried[self.tier(number)] += self.demands[number].value
            for link, need in option.needs.items():
                self.free[link] -= need
                self.on_link[link][number] = need

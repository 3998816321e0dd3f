"""Improving a packing: a demand goes in, those in its way move elsewhere, and so on."""

import heapq
import random
from collections.abc import Callable, Container

import numpy as np

from controller.routing.joint.demand import HOP, Option, TimeLeft
from controller.routing.joint.packing import Packing
from topology.paths.kernels import Array

STEPS, STEPS_PER_DEMAND = 10_000, 200
"""The most searches to spend on chains: in all, and for each demand."""
LONGEST_CHAIN = 6


def fill(packing: Packing, time_left: TimeLeft) -> None:
    """Afterwards no demand is left out that would fit if those of lower priority gave way."""
    tiers: dict[int, list[int]] = {}
    for number in packing.by_worth(range(len(packing.demands))):
        tiers.setdefault(packing.tier(number), []).append(number)
    reach, settled = packing.residual.copy(), set[int]()

    def settle(number: int) -> None:
        if option := packing.chosen[number]:
            settled.add(number)
            if packing.tier(number) < len(tiers) - 1:
                reach[list(option.needs)] -= list(option.needs.values())

    for tier, numbers in tiers.items():
        for number in numbers:
            settle(number)
        for number in numbers:
            if number in settled or time_left() <= 0:
                continue
            option = packing.shortest(number)
            if not option and tier < len(tiers) - 1:
                option = packing.finder.cheapest(number, reach, packing.lack(number), HOP)
            if option:
                _force(packing, number, option, settled, lambda: 0.0)
                settle(number)


def improve(packing: Packing, prices: Array, is_enough: Callable[[], bool]) -> None:
    """Try a chain for one left-out demand after another, and keep each that loses nothing.

    Chains that only exchange equals are kept too, since they lead to where one gains. The random
    choices are seeded.
    """
    rng = random.Random(0)
    steps = min(STEPS, STEPS_PER_DEMAND * len(packing.demands))
    hopeless: set[int] = set()
    while steps > 0 and (numbers := [x for x in packing.left_out() if x not in hopeless]):
        for number in numbers:
            if steps <= 0 or is_enough():
                return
            if packing.chosen[number]:
                continue
            mark, before = packing.mark(), packing.carried
            steps -= _chain(packing, number, prices, rng)
            if packing.mark() == mark:
                hopeless.add(number)
            elif packing.carried < before:
                packing.roll_back(mark)


def _chain(packing: Packing, first: int, prices: Array, rng: random.Random) -> int:
    """Return how many searches it took."""
    demands, finder = packing.demands, packing.finder
    queue, placed, reach = [((0, 0), first)], set[int](), packing.residual.copy()
    steps, length = 0, rng.randint(1, LONGEST_CHAIN)
    while queue:
        _, number = heapq.heappop(queue)
        steps += 1
        option = finder.cheapest(number, packing.free, prices, HOP)
        if not option and len(placed) < length:
            noise = np.random.default_rng(rng.getrandbits(32)).random(len(reach))
            costs = packing.lack(number) * (0.5 + noise) + prices / 2
            if option := finder.cheapest(number, reach, costs, HOP):
                placed.add(number)
                reach[list(option.needs)] -= list(option.needs.values())
        for other in _force(packing, number, option, placed, rng.random) if option else ():
            heapq.heappush(queue, ((-demands[other].priority, -demands[other].value), other))
    return steps


def _force(
    packing: Packing, number: int, option: Option, kept: Container[int], luck: Callable[[], float]
) -> list[int]:
    """Put a demand in, and return those taken out for it: the lowest in priority, and of those
    the closest in size to what is lacking."""
    out = []
    for link, need in option.needs.items():
        while (lack := need - int(packing.free[link])) > 0:
            shares = packing.on_link[link]
            *_, other = min(
                (-packing.tier(x), max(share / lack, lack / share) * (1 + luck()), x)
                for x, share in shares.items()
                if x not in kept
            )
            packing.put(other, None)
            out.append(other)
    packing.put(number, option)
    return out


def shorten(packing: Packing, time_left: TimeLeft, move: Callable[[int, Option], bool]) -> None:
    """Move demands to shorter options, or back to where they are now, until none can."""
    finder, demands = packing.finder, packing.demands
    least = finder.least_lengths(packing.residual)
    while time_left() > 0:
        mark = packing.mark()
        for number, option in enumerate(packing.chosen):
            present = demands[number].placement
            if option and present and present != option.placement:
                back = finder.option(number, present)
                if back.length < option.length and move(number, back):
                    option = back
            if option and option.length > least[number] + 1e-9 and time_left() > 0:
                found = packing.shortest(number)
                if found and found.length < option.length - 1e-9:
                    move(number, found)
        if packing.mark() == mark:
            return

"""Placing many demands at once, and proving an upper bound on what could be carried."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controller.model.elements import Link
from controller.model.flow import Placement
from controller.model.network import Network
from controller.routing.joint import chains, integer
from controller.routing.joint.demand import Demand, TimeLeft
from controller.routing.joint.finder import Finder
from controller.routing.joint.listing import every_option
from controller.routing.joint.packing import Packing
from controller.routing.joint.programme import TOLERANCE, Programme
from controller.routing.joint.rounding import dive
from controller.routing.search import Residual

MAX_ROUNDS = 100
LOSES_MUCH, CLOSE_ENOUGH, MANY = 0.985, 0.995, 1000
"""Shares of what split demands carry. Among many demands, chains are tried up to the second."""
STAGES = 4


class Solution(NamedTuple):
    placements: list[Placement | None]  # one for each demand
    bound: int  # bit/s
    prices: dict[Link, float]  # the most that another bit/s on a link adds to the bound
    is_complete: bool  # False if time ran out


def optimise(
    network: Network,
    residual: Residual,
    demands: Sequence[Demand],
    time_left: TimeLeft = lambda: math.inf,
    advance: Callable[[], object] = lambda: None,
) -> Solution:
    """Place whole demands in the ``residual`` of each link: by priority first, then so as to carry
    the most bandwidth, then on short paths, and then where they are now.

    The result is never worse, in that order, than the present placements. Its bound holds for any
    placement that gives each priority above the lowest as much, even with demands split.

    The problem is NP-hard. Each round of the linear programme costs a search for each source, and
    it takes 5 to 12. The same input gives the same result, unless time runs out. ``advance`` is
    called after each of the ``STAGES``.

    The first of these two demands is in the way of the second, which may take only one hop:

    >>> from controller.model.network import End
    >>> from controller.planning.offline import OfflineNetwork
    >>> from controller.routing.spec import PathSpec
    >>> from topology import Edge, Network
    >>> ring = OfflineNetwork(Network.undirected([Edge(a, a % 3 + 1, 10) for a in (1, 2, 3)]))
    >>> first = PathSpec(End(1), End(2), rate=8)
    >>> demands = [Demand(first), Demand(first._replace(max_hops=1))]
    >>> solution = optimise(ring, ring.capacity.__getitem__, demands)
    >>> [each.switches for each in solution.placements], solution.bound
    ([[1, 3, 2], [1, 2]], 16)
    """
    if not demands:
        return Solution([], 0, {}, True)
    finder = Finder(network, demands)
    best = Packing.as_now(finder, finder.array(residual))
    programme = Programme(best, time_left)
    programme.add((number, option) for number, option in enumerate(best.chosen) if option)
    is_solved = programme.solve(best.residual, MAX_ROUNDS)
    split, guide = programme.carried, np.minimum(programme.prices, 1)
    has_priorities = len(best.carried) > 1
    if not has_priorities:
        bound, prices = programme.bound(best.carried, MAX_ROUNDS)
    advance()

    if is_solved:
        best = _rounded(programme, best, split, time_left)
    advance()

    enough = split * (CLOSE_ENOUGH if len(demands) > MANY else 1 - 1e-9)
    if (options := every_option(best)) is not None:
        best = integer.choose_among_all(best, options, time_left)
    else:
        chains.improve(best, guide, lambda: sum(best.carried) >= enough or time_left() <= 0)
    advance()

    mark = None
    while mark != best.mark():  # each may leave room for the other
        chains.fill(best, time_left)
        mark = best.mark()
        chains.shorten(best, time_left, best.put)
    if has_priorities:
        bound, prices = programme.bound(best.carried, MAX_ROUNDS)
    advance()

    offered = sum(demand.value for demand in demands)
    whole = min(offered, max(sum(best.carried), math.floor(bound * (1 + 1e-12) + 1e-6)))
    priced = zip(finder.links, prices.tolist(), strict=False)
    limits = {link: price for link, price in priced if price > TOLERANCE}
    return Solution(best.placements, whole, limits, time_left() > 0)


def _rounded(programme: Programme, start: Packing, split: float, time_left: TimeLeft) -> Packing:
    """The best of the start, a dive, and if that loses much, a dive after an integer programme."""
    packings = [start, Packing(start.finder, start.residual)]
    dive(programme, packings[-1])
    chains.fill(packings[-1], time_left)
    if sum(packings[-1].carried) < split * LOSES_MUCH:
        packing = Packing(start.finder, start.residual)
        if decided := integer.choose_largest(programme, packing, time_left):
            dive(programme, packing, decided)
            chains.fill(packing, time_left)
            packings.append(packing)
    return max(packings, key=lambda packing: packing.score)

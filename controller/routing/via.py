"""The cheapest loop-free path that passes given switches in order, or a disjoint pair of them.

The *stops* are the two ends and those switches, and a *stretch* runs from one stop to the next.
The problem is NP-hard, so this is a conflict-based search. At first each stretch may go anywhere.
If two then meet, one of them must avoid that switch or cable. Both choices are tried, the cheaper
first. An answer is optimal, but the search gives up after a fixed number of attempts.

A pair that shares no risk is NP-hard too, even with no stop between the ends, and is found in the
same way: if both paths run a risk, one of them must avoid all of its links.
"""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from controller.model.budget import Budget
from controller.model.elements import Link, Path
from controller.model.network import Network
from controller.routing.cuts import Cuts
from controller.routing.search import Cost, cheapest, costs_to

_Bans = frozenset[Link | str | tuple[int, int]]
"""Links, risks, and switches in one stretch: (stretch, dpid)."""

FEWEST_SEARCHES, MOST_SEARCHES, LINKS_SEARCHED = 24, 600, 100_000
_DPID_BITS = 64
_NUDGE = 1e-3
"""A small extra cost for touching the other path of a pair, so that ties avoid it."""


def stops_of(src: int, via: Sequence[int], dst: int) -> list[int]:
    """``via`` may name an end, which then counts once."""
    return [dpid for dpid, _ in itertools.groupby((src, *via, dst))]


class _Stretches(dict[int, dict[Link, int]]):
    """A graph with a copy of the network for each stretch, joined at the stops, and built lazily.
    A node is a dpid with the number of its stretch in the bits above."""

    def __init__(self, network: Network, stops: Sequence[int], bans: _Bans) -> None:
        self.out, self.latency = self, network.latency
        self._network, self._stops, self._bans = network, stops, bans
        self._risks = {ban for ban in bans if isinstance(ban, str)}

    def __missing__(self, node: int) -> dict[Link, int]:
        stretch, dpid = divmod(node, 1 << _DPID_BITS)
        stops, bans = self._stops, self._bans
        self[node] = links = {}
        for link, far in self._network.out[dpid].items():
            if self._risks and self._risks & self._network.risks_of(link):
                continue
            is_next = far == stops[stretch + 1]
            if link not in bans and (is_next or (far not in stops and (stretch, far) not in bans)):
                links[link] = (stretch + is_next) << _DPID_BITS | far
        return links


@dataclass
class Tour:
    network: Network
    stops: Sequence[int]
    cost: Cost
    budget: Budget
    max_hops: int | None = None
    max_latency: float | None = None
    share_no_risk: bool = False
    gave_up: bool = field(default=False, init=False)  # so finding nothing proves nothing

    def __post_init__(self) -> None:
        self.cost = functools.cache(self.cost)

    @functools.cached_property
    def _remaining(self) -> dict[int, float]:
        """A lower bound on the cost to the last stop, from each switch in each stretch."""
        remaining = {(len(self.stops) - 1) << _DPID_BITS | self.stops[-1]: 0.0}
        for stretch, stop in reversed(list(enumerate(self.stops[1:]))):
            rest = remaining.get((stretch + 1) << _DPID_BITS | stop, math.inf)
            for dpid, cost in costs_to(self.network, stop, self.cost, self.budget).items():
                remaining[stretch << _DPID_BITS | dpid] = cost + rest
        return remaining

    def path(self) -> Path | None:
        found = self._search(1, share_no_switch=False)
        return found[0] if found else None

    def pair(self, *, share_no_switch: bool) -> tuple[Path, Path] | None:
        """They share no cable, and with ``share_no_switch`` no switch but the stops."""
        found = self._search(2, share_no_switch=share_no_switch)
        return (found[0], found[1]) if found else None

    def _search(self, count: int, *, share_no_switch: bool) -> Sequence[Path]:
        cuts = Cuts(self.network, self.stops, self._is_usable, self.budget, count, share_no_switch)
        if len(set(self.stops)) < len(self.stops) or not cuts.stops_have_cables():
            return ()
        if (first := self._relaxed(frozenset(), ())) is None:
            return ()
        searches = LINKS_SEARCHED // max(len(self.network.capacity), 1)
        left = min(max(searches, FEWEST_SEARCHES), MOST_SEARCHES)
        start: tuple[_Bans, ...] = (frozenset(),) * count
        queue, tried = [(0.0, 0, start, (first,) * count)], {start}
        conflicts = 0
        while queue:
            _, _, bans, paths = heapq.heappop(queue)
            choices = list(self._ways_out(paths, share_no_switch=share_no_switch))
            if not choices:
                return paths
            # Most requests are settled by their first conflict, for less work than this test takes.
            if (conflicts := conflicts + 1) == 2 and not cuts.stops_are_connected(self.max_hops):
                return ()
            for number, ban in choices:
                more = (*bans[:number], bans[number] | ban, *bans[number + 1 :])
                if more in tried or more[::-1] in tried:
                    continue
                if left <= 0:
                    self.gave_up = True
                    continue
                tried.add(more)
                left -= 1
                other = paths[1 - number] if count == 2 else ()
                if path := self._relaxed(more[number], other):
                    found = (*paths[:number], path, *paths[number + 1 :])
                    total = sum(self.cost(link) or 0 for each in found for link in each)
                    heapq.heappush(queue, (total, left, more, found))  # of equals, the newest
        return ()

    def _is_usable(self, link: Link) -> bool:
        return self.cost(link) is not None

    def _relaxed(self, bans: _Bans, other: Path) -> Path | None:
        """The cheapest path that obeys the bans and the bounds. Its stretches may still meet."""
        shared, cables = {link.dst.dpid for link in other}, {*other, *(x.reverse for x in other)}

        def cost(link: Link) -> float | None:
            nudges = (link.dst.dpid in shared) + (link in cables)
            return None if (price := self.cost(link)) is None else price + nudges * _NUDGE

        stretches, stops = _Stretches(self.network, self.stops, bans), self.stops
        last = (len(stops) - 1) << _DPID_BITS | stops[-1]
        remaining = self._remaining
        self.budget.spend(30 + 4 * len(other))
        return cheapest(
            stretches,
            stops[0],
            last,
            cost if other else self.cost,
            self.max_hops,
            self.max_latency,
            remaining=lambda node: remaining.get(node, math.inf),
            budget=self.budget,
        )

    def _ways_out(
        self, paths: Sequence[Path], *, share_no_switch: bool
    ) -> Iterator[tuple[int, _Bans]]:
        """The choices that resolve the first conflict, if any: a path's number, and a new ban."""
        for number, path in enumerate(paths):
            if meeting := self._meeting(path):
                dpid, stretches = meeting
                yield from ((number, frozenset({(each, dpid)})) for each in stretches)
                return
        if len(paths) == 2 and (shared := self._shared(*paths, share_no_switch=share_no_switch)):
            yield from ((number, shared) for number in (0, 1))

    def _meeting(self, path: Path) -> tuple[int, tuple[int, int]] | None:
        """A switch that the path visits twice, and the two stretches that do so."""
        stretch, met = 0, dict[int, int]()
        for _, (dpid, _) in path:
            if dpid in met:
                return dpid, (met[dpid], stretch)
            met[dpid] = stretch
            stretch += dpid in self.stops
        return None

    def _shared(self, one: Path, other: Path, *, share_no_switch: bool) -> _Bans | None:
        risks_of = self.network.risks_of
        if self.share_no_risk and (risks := risks_of(*one) & risks_of(*other)):
            return frozenset({min(risks)})
        inner = {link.dst.dpid for link in other} - set(self.stops) if share_no_switch else ()
        for link in one:
            if link.dst.dpid in inner:
                return frozenset((stretch, link.dst.dpid) for stretch in range(len(self.stops)))
            if link in other or link.reverse in other:
                return frozenset({link, link.reverse})
        return None

    def failing_stretch(self) -> tuple[int, int]:
        """The first two stops between which the path cannot go on, if there is no ``path``."""
        for count in range(2, len(self.stops)):
            reached, later = self.stops[:count], set(self.stops[count:]) - set(self.stops[:count])
            costs = self._keeping_off(later)
            if replace(self, stops=reached, cost=costs).path() is None:
                return reached[-2], reached[-1]
        return self.stops[-2], self.stops[-1]

    def _keeping_off(self, dpids: set[int]) -> Cost:
        return lambda link: None if link.dst.dpid in dpids else self.cost(link)


def passes(switches: Sequence[int], via: Sequence[int]) -> bool:
    """Whether ``switches`` include all of ``via``, in the same order."""
    remaining = iter(switches)
    return all(dpid in remaining for dpid in via)

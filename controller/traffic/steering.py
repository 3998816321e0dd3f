"""Where heavy best-effort traffic should go. Nothing here changes anything.

Each sender is taken to get its max-min fair share of its path. One that gets clearly less than its
demand moves to the shortest path that fits the demand, or failing that to the best share on offer.
It then takes only from senders that have more, so the sorted shares rise with each move, and moves
come to an end.
"""

import random
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

from controller.model.elements import End, Link, Path
from controller.model.flow import host_links
from controller.routing.router import Router
from controller.routing.search import fewest_hops
from controller.routing.spec import PathSpec
from controller.traffic.demand import fair_shares, share_on
from topology.rates import format_rate

K = TypeVar("K", bound=Hashable)

GAIN = 1.25
"""A sender moves to a wider path only if its share grows by this factor."""
FITS = 0.9
"""A path fits a demand if it offers this much of it."""
SLACK = 0.96
"""A sender goes back to a shorter path if it would fill at most this share of it, or, if it takes
all that it can get, would keep this share of its rate."""
WORK = 30_000
"""Links that one plan may look at. The remaining senders wait for the next plan."""
CHAIN, DRAWS = 40, 6
"""How many senders may give way in turn, and how many shortest paths each of them draws."""
TRIES = 4
"""Plans without a move, after which the search for chains pauses until something changes."""


class Sender(NamedTuple):
    src: End
    dst: End
    path: Path
    limit: float  # the most that it would send, which may be infinite


class Move(NamedTuple):
    path: Path
    why: str


def _rate(bps: float) -> str:
    return format_rate(round(float(f"{bps:.2g}")))


class Planner(Generic[K]):
    """One plan. ``usable`` gives the bit/s that best-effort traffic may have of a link. ``faulty``
    switches take no rules, whatever the network says of them."""

    def __init__(
        self,
        router: Router,
        senders: Mapping[K, Sender],
        usable: Callable[[Link], float],
        faulty: frozenset[int] = frozenset(),
    ) -> None:
        self._router = router
        self._senders = senders
        self._usable = usable
        self._faulty = {*faulty, *router.network.trouble}
        self._closed = {*self._faulty, *router.network.bypassed, *router.network.faulty}
        self._paths = {key: sender.path for key, sender in senders.items()}
        ends = {key: host_links(sender.src, sender.dst) for key, sender in senders.items()}
        self.demands = fair_shares(ends, usable, {key: x.limit for key, x in senders.items()})
        whole = {key: [*ends[key], *path] for key, path in self._paths.items()}
        self._shares = fair_shares(whole, usable, self.demands)
        self._on: dict[Link, dict[K, float]] = {}
        for key, path in self._paths.items():
            self._enter(key, path, self._shares[key])
        self._work = 0

    def moves(self, rng: random.Random, *, chains: bool = True) -> dict[K, Move]:
        """With ``chains``, satisfied senders may move to equally short paths to free a link. That
        search is random, so the caller must stop asking for it if moves are to end."""
        moves: dict[K, Move] = {}
        unsettled: set[K] = set()  # senders whose shares a move has changed
        for key in rng.sample(list(self._senders), len(self._senders)):
            if self._work > WORK:
                break
            if key in unsettled or not self.is_movable(key):
                continue
            found = self._widen(key, rng if chains else None) or self._shorten(key)
            for moved, move in found.items():
                for link in (*self._senders[moved].path, *move.path):
                    unsettled.update(self._on[link])
            moves |= found
        return {key: move for key, move in moves.items() if move.path != self._senders[key].path}

    def is_movable(self, key: K) -> bool:
        src, dst, path, _ = self._senders[key]
        return bool(path) and self._faulty.isdisjoint((src.dpid, dst.dpid))

    def is_short_of_room(self, key: K) -> bool:
        return self._shares[key] * GAIN <= self.demands[key]

    def _enter(self, key: K, path: Path, rate: float) -> None:
        self._paths[key], self._shares[key] = path, rate
        for link in path:
            self._on.setdefault(link, {})[key] = rate

    def _leave(self, key: K) -> None:
        for link in self._paths[key]:
            self._on[link].pop(key, None)

    def _move(self, key: K, path: Path, rate: float, why: str) -> dict[K, Move]:
        self._leave(key)
        self._enter(key, path, rate)
        return {key: Move(path, why)}

    def spec(self, key: K, rate: float) -> PathSpec:
        src, dst, *_ = self._senders[key]
        closed = frozenset(self._closed - {src.dpid, dst.dpid})
        return PathSpec(src, dst, max(round(rate), 1), closed=closed)

    def _others(self, key: K, link: Link) -> list[float]:
        self._work += 1
        return [rate for other, rate in self._on.get(link, {}).items() if other != key]

    def _widen(self, key: K, rng: random.Random | None) -> dict[K, Move]:
        if not self.is_short_of_room(key):
            return {}
        share, demand = self._shares[key], self.demands[key]

        def offer(link: Link) -> int:
            on_link = share_on(self._usable(link), self._others(key, link))
            return round(min(on_link, demand) if link.joins_switches else demand)

        frontier = self._router.frontier(self.spec(key, 1), offer)
        best = frontier[-1].bottleneck if frontier else 0
        path, rate = next((x for x in frontier if x.bottleneck >= FITS * best), ((), 0))
        fits = rate >= FITS * demand
        why = f"it had {_rate(share)}, and needs {_rate(demand)}"
        is_ideal = fits and len(path) <= len(self._paths[key])
        if rng and not is_ideal and (chain := self._chain(key, why, rng)):
            return chain
        if rate < GAIN * share:
            return {}
        why = why if fits else f"it had {_rate(share)}, and {_rate(rate)} is the most on offer"
        return self._move(key, path, rate, why)

    def _shorten(self, key: K) -> dict[K, Move]:
        share, sender = self._shares[key], self._senders[key]
        need = share / SLACK if sender.limit <= self.demands[key] else share * SLACK

        def residual(link: Link) -> int:
            return round(self._usable(link) - sum(self._others(key, link)))

        spec = self.spec(key, need)._replace(max_hops=len(self._paths[key]) - 1)
        table = self._router.current_table()
        best = table and table.route(spec.src.dpid, spec.dst.dpid, spec.rate)
        if best and len(best.nodes) > len(self._paths[key]):
            return {}
        path = self._router.shortest(spec, self._router.usable(spec, residual))
        why = f"a shorter path fits its {_rate(share)}"
        return self._move(key, path, share, why) if path else {}

    def _chain(self, key: K, why: str, rng: random.Random) -> dict[K, Move]:
        """Give a sender its demand on a shortest path. Each sender that it pushes out must find
        another shortest path in the same way. If that chain does not end, nobody moves."""
        before: dict[K, tuple[Path, float]] = {}
        queue = [(key, self.demands[key], key)]  # the sender, its rate, and who pushed it out
        before[key] = self._paths[key], self._shares[key]
        self._leave(key)
        for _ in range(CHAIN):
            mover, rate, ousted_by = queue.pop(0)
            drawn = filter(None, (self._draw(mover, rate, rng) for _ in range(DRAWS)))
            options = [(path, self._in_the_way(path, rate)) for path in drawn]
            options = [x for x in options if all(map(self.is_movable, x[1]))]
            if not options or self._work > WORK:
                break
            path, ousted = min(options, key=lambda x: len(x[1]) + 2 * (ousted_by in x[1]))
            for other in ousted:
                before.setdefault(other, (self._paths[other], self._shares[other]))
                queue.append((other, self._shares[other], mover))
                self._leave(other)
            self._enter(mover, path, rate)
            if not queue:
                gave_way = "it makes way for another pair"
                return {x: Move(self._paths[x], why if x == key else gave_way) for x in before}
        for other, (path, rate) in before.items():
            self._move(other, path, rate, "")
        return {}

    def _draw(self, key: K, rate: float, rng: random.Random) -> Path | None:
        """A random shortest path that could carry the rate, preferring one that is free."""
        spec = self.spec(key, FITS * rate)

        def lot(link: Link) -> int:
            usable, others = self._usable(link), sum(self._others(key, link))
            is_free = usable - others >= spec.rate
            return rng.randrange(1, 1000) + 1000 * is_free if usable >= spec.rate else 0

        usable = self._router.usable(spec, lot)
        return fewest_hops(self._router.network, spec.src.dpid, spec.dst.dpid, usable, 1)

    def _in_the_way(self, path: Path, rate: float) -> list[K]:
        """The senders that must leave for the rate to fit: on each link, the heaviest first."""
        ousted: list[K] = []
        for link in path:
            on = {key: x for key, x in self._on.get(link, {}).items() if key not in ousted}
            while on and self._usable(link) - sum(on.values()) < FITS * rate:
                ousted.append(heaviest := max(on, key=on.__getitem__))
                del on[heaviest]
        return ousted

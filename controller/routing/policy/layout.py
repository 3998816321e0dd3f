"""What policies ask again and again, and depends only on the switches, links and costs."""

import math
from collections.abc import Callable
from itertools import islice

from controller.model.elements import Link, Path, Port, format_dpid
from controller.routing.k_shortest import shortest_paths
from controller.routing.router import ROUTES_REMEMBERED, Router
from controller.routing.search import costs_to
from controller.routing.spec import PathSpec, touches

SMALL_NETWORK, CANDIDATES = 64, 32
"""On up to so many links, so many paths of each pair are remembered, and usually enough of them
have room. On more, listing that many costs more than searching again."""


class Layout:
    """Valid for one version of the network."""

    def __init__(self, router: Router) -> None:
        self.router = router
        self.network = network = router.network
        self.version = network.version
        self.names = {
            dpid: x.name if len(network.named[x.name]) == 1 else format_dpid(dpid)
            for dpid, x in sorted(network.switches.items())
        }
        self.dpids = {name: dpid for dpid, name in self.names.items()}
        self.links = [link for dpid in self.names for link in network.out[dpid]]
        self._weights: dict[str, Callable[[Link], float]] = {
            "hops": lambda link: 1,
            "cost": network.cost,
            "inverse_bandwidth": lambda link: 1 / network.capacity[link],
        }
        self._equal_cost: dict[object, set[Link]] = {}
        self._candidates: dict[object, tuple[list[Path], bool]] = {}

    def equal_cost(self, dst: int, by: str, barred: frozenset[int | Port]) -> set[Link]:
        """The links that lie on a cheapest path to ``dst``, from anywhere, however full."""
        if by not in self._weights:
            raise ValueError(f"{by!r} is none of {', '.join(self._weights)}")
        if (key := (dst, by, barred)) not in self._equal_cost:
            self.router.budget.spend(2 * len(self.links))
            costs = {x: self._weights[by](x) for x in self.links if not touches(x, barred)}
            to_dst = costs_to(self.network, dst, costs.get, self.router.budget)
            if len(self._equal_cost) == ROUTES_REMEMBERED:
                self._equal_cost.clear()
            self._equal_cost[key] = {
                link
                for link, cost in costs.items()
                # Each step must get nearer, or a cost that is lost in rounding would allow a loop.
                if (there := to_dst.get(link.dst.dpid, math.inf)) < to_dst.get(link.src.dpid, 0)
                and math.isclose(to_dst[link.src.dpid], cost + there, rel_tol=1e-12)
            }
        return self._equal_cost[key]

    def candidates(self, spec: PathSpec) -> tuple[list[Path], bool]:
        """The first paths that meet the spec however full they are, and whether those are all."""
        is_timed = spec.metric == "latency" or spec.max_latency_ms is not None
        if is_timed or spec.via or len(self.links) > SMALL_NETWORK:
            return [], False
        barred = spec.forbidden | spec.closed
        key = spec.src.dpid, spec.dst.dpid, spec.metric, spec.max_hops, barred
        if key not in self._candidates:
            found = shortest_paths(
                self.router, spec._replace(rate=1), lambda link: not touches(link, barred)
            )
            paths = list(islice(found, CANDIDATES))
            if len(self._candidates) == ROUTES_REMEMBERED:
                self._candidates.clear()
            self._candidates[key] = paths, len(paths) < CANDIDATES
        return self._candidates[key]

"""The routing policies that fitroute is compared with. Each is the controller's router with one
decision changed, so the ledger and the admission rule are the same for all."""

import functools
import math

from controller.model.ledger import Ledger
from controller.model.network import Link, Network, Path, Port
from controller.routing.router import Router
from controller.routing.search import Residual, costs_to
from controller.routing.spec import PathSpec, touches


class LeastCost(Router):
    """A routing protocol with fixed link costs: only the cheapest paths may carry traffic.

    Of several equally cheap paths, a demand gets one that has room if any has, which is the best
    that equal-cost multipath could do for a flow that is not split.
    """

    def __init__(self, network: Network, ledger: Ledger) -> None:
        super().__init__(network, ledger)
        self._links_towards = functools.lru_cache(maxsize=4096)(self._find_links_towards)

    def cost(self, link: Link) -> float:
        """RIP's metric, without its limit of 15 hops."""
        return 1

    def usable(self, spec: PathSpec, residual: Residual) -> Residual:
        usable = super().usable(spec, residual)
        if spec.protect or spec.via:  # the protocols know neither, so all policies find the same
            return usable
        allowed = self._links_towards(spec.dst.dpid, spec.forbidden)
        return lambda link: usable(link) if link in allowed else 0

    def _find_links_towards(self, dst: int, avoid: frozenset[int | Port]) -> set[Link]:
        """The links that lie on a cheapest path to dst, from anywhere."""
        costs = {x: self.cost(x) for x in self.network.capacity if not touches(x, avoid)}
        to_dst = costs_to(self.network, dst, costs.get, self.budget)
        return {
            link
            for link, cost in costs.items()
            if link.dst.dpid in to_dst
            and math.isclose(to_dst[link.src.dpid], cost + to_dst[link.dst.dpid], rel_tol=1e-12)
        }


class InverseBandwidth(LeastCost):
    def cost(self, link: Link) -> float:
        """OSPF's usual metric, without its rounding to whole numbers."""
        return 1 / self.capacity(link)


class Widest(Router):
    """The path with the most residual bandwidth, and the shortest of those."""

    def shortest(self, spec: PathSpec, usable: Residual) -> Path | None:
        # Each search asks for more than the last one found, and keeps to the demand's bounds.
        best = None
        while path := super().shortest(spec, usable):
            best, spec = path, spec._replace(rate=min(map(usable, path)) + 1)
        return best


POLICIES: dict[str, type[Router]] = {
    "fitroute": Router,
    "fewest_hops": LeastCost,
    "inverse_bandwidth": InverseBandwidth,
    "widest": Widest,
}
JOINTLY = "optimized"
LABELS = {
    JOINTLY: "fitroute, optimized",
    "fitroute": "fitroute",
    "fewest_hops": "fewest hops (RIP)",
    "inverse_bandwidth": "inverse bandwidth (OSPF)",
    "widest": "widest path",
}

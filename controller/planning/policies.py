"""The routing policies that fitroute is compared with. Each is the controller's router with one
decision changed, so the ledger and the admission rule are the same for all."""

import functools
import heapq
import math

import networkx

from controller.flows.ledger import Ledger
from controller.flows.router import Ask, Router, touches
from controller.flows.search import Adjacency, Room
from controller.network import Link, Network, Path, Port


class LeastCost(Router):
    """A routing protocol with fixed link costs: only the cheapest paths may carry traffic.

    Of several equally cheap paths, a demand gets one that has room if any has, which is the best
    that equal-cost multipath could do for a flow that is not split.
    """

    def __init__(self, network: Network, ledger: Ledger) -> None:
        super().__init__(network, ledger)
        self._links_towards = functools.lru_cache(maxsize=4096)(self._find_links_towards)

    def cost(self, link: Link) -> float:
        raise NotImplementedError

    def room(self, ask: Ask, spare: Room) -> Room:
        room = super().room(ask, spare)
        if ask.protect:  # the protocols know no backups, so all policies find the same pair
            return room
        usable = self._links_towards(ask.dst.dpid, ask.avoid)
        return lambda link: room(link) if link in usable else 0

    def _find_links_towards(self, dst: int, avoid: frozenset[int | Port]) -> set[Link]:
        """The links that lie on a cheapest path to dst, from anywhere."""
        costs = {x: self.cost(x) for x in self.network.capacity if not touches(x, avoid)}
        backwards = networkx.DiGraph()
        backwards.add_node(dst)
        for link in sorted(costs, key=costs.__getitem__, reverse=True):  # the cheapest stays
            backwards.add_edge(link.dst.dpid, link.src.dpid, weight=costs[link])
        left = networkx.single_source_dijkstra_path_length(backwards, dst)
        return {
            link
            for link, cost in costs.items()
            if link.dst.dpid in left
            and math.isclose(left[link.src.dpid], cost + left[link.dst.dpid], rel_tol=1e-12)
        }


class FewestHops(LeastCost):
    """RIP's metric, without its limit of 15 hops."""

    def cost(self, link: Link) -> float:
        return 1


class InverseBandwidth(LeastCost):
    """OSPF's usual metric, without its rounding to whole numbers."""

    def cost(self, link: Link) -> float:
        return 1 / self.capacity(link)


class Widest(Router):
    """The path with the most room now, and the shortest of those."""

    def shortest(self, ask: Ask, room: Room) -> Path | None:
        width = _greatest_width(self.network, ask, room)
        if width < ask.rate:
            return None
        if (best := super().shortest(ask._replace(rate=width), room)) is not None:
            return best
        # The widest paths break a bound, so work upwards to the widest that does not.
        while path := super().shortest(ask, room):
            best, ask = path, ask._replace(rate=min(map(room, path)) + 1)
        return best


def _greatest_width(network: Network, ask: Ask, room: Room) -> int:
    """The room on the widest path, or 0 if that is less than the rate.

    A set of switches grows from each end, by its roomiest link. Every path must leave the one set
    and enter the other, so none is wider than a link taken; and when the sets meet, the links
    taken hold a path.
    """
    sides: list[tuple[Adjacency, set[int], list[tuple[float, int]]]] = [
        (network.out, set(), [(-math.inf, ask.src.dpid)]),
        (network.into, set(), [(-math.inf, ask.dst.dpid)]),
    ]
    width = math.inf
    while True:
        (links, seen, queue), (_, other, _) = sides
        while queue and queue[0][1] in seen:
            heapq.heappop(queue)
        if not queue:
            return 0
        negated, node = heapq.heappop(queue)
        width = min(width, -negated)
        if node in other:
            return ask.rate if width == math.inf else int(width)
        seen.add(node)
        for link, far in links[node].items():
            if far not in seen and (here := room(link)) >= ask.rate:
                heapq.heappush(queue, (-here, far))
        sides.reverse()


POLICIES: dict[str, type[Router]] = {
    "fitroute": Router,
    "fewest_hops": FewestHops,
    "inverse_bandwidth": InverseBandwidth,
    "widest": Widest,
}
LABELS = {
    "fitroute": "fitroute",
    "fewest_hops": "fewest hops (RIP)",
    "inverse_bandwidth": "inverse bandwidth (OSPF)",
    "widest": "widest path",
}

"""The cheapest pair of paths that share no cable, or no switch (Suurballe's method).

Taking the shortest path first can block every second path. So the second search may travel
a link of the first path backwards, which cancels that link from both. For a pair that shares no
switch, the second search must go backwards as soon as it meets the first path.
"""

import heapq
from collections.abc import Callable, Iterator

from controller.model.budget import Budget
from controller.model.elements import Link, Path
from controller.model.network import Network
from controller.routing.search import NO_LIMIT

_Step = tuple[Link, int, int]  # the link, the switch it leads to, and its cost


def disjoint_pair(
    network: Network,
    src: int,
    dst: int,
    cost: Callable[[Link], int | None],
    *,
    share_no_switch: bool = False,
    budget: Budget = NO_LIMIT,
) -> tuple[Path, Path] | None:
    """Costs are positive integers, so that sums are exact. None bars a link."""

    def steps(node: int) -> Iterator[_Step]:
        budget.spend(2 + 2 * len(network.out[node]))
        for link, far in network.out[node].items():
            if (price := cost(link)) is not None:
                yield link, far, price

    distance, first = _dijkstra(steps, src, dst)
    if first is None:
        return None
    arriving = {link.dst.dpid: link for link in first}
    taken = {*first, *(link.reverse for link in first)}

    def potential(node: int) -> int:
        return distance.get(node, distance[dst])

    def residual_steps(node: int) -> Iterator[_Step]:
        """``~node`` stands for a switch of the first path that must be left backwards."""
        if back := arriving.get(max(node, ~node)):
            yield back.reverse, back.src.dpid, 0
        for link, far, price in steps(node) if node >= 0 else ():
            if link not in taken:
                must_turn = share_no_switch and far in arriving and far != dst
                yield link, ~far if must_turn else far, price + potential(node) - potential(far)

    _, second = _dijkstra(residual_steps, src, dst)
    if second is None:
        return None
    both = {*first, *second}
    leaving: dict[int, list[Link]] = {}
    for link in (*second, *first):
        if link.reverse not in both:
            leaving.setdefault(link.src.dpid, []).append(link)

    def walk() -> Path:
        path = [leaving[src].pop()]
        while (node := path[-1].dst.dpid) != dst:
            path.append(leaving[node].pop())
        return tuple(path)

    return walk(), walk()


def _dijkstra(
    steps: Callable[[int], Iterator[_Step]], src: int, dst: int
) -> tuple[dict[int, int], Path | None]:
    """The path to dst, and the distances of the switches that are no further than it."""
    distance: dict[int, int] = {}
    queue: list[tuple[int, int, Path]] = [(0, src, ())]
    while queue:
        total, node, path = heapq.heappop(queue)
        if node in distance:
            continue
        distance[node] = total
        if node == dst:
            return distance, path
        for link, far, price in steps(node):
            if far not in distance:
                heapq.heappush(queue, (total + price, far, (*path, link)))
    return distance, None

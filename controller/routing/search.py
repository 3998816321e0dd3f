"""Path searches over the residual bandwidth, for when the table's path is full.

Each search charges a budget as it goes, about one unit for each microsecond of its own work.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Protocol

from controller.model.budget import Budget
from controller.model.elements import Link, Path
from controller.model.network import Adjacency, Network, reachable

Residual = Callable[[Link], int]
"""A link's residual bandwidth: the bit/s that one request could have on it."""

Cost = Callable[[Link], float | None]
"""What it costs to use a link, or None if the link may not be used."""

NO_LIMIT = Budget()

# For each switch: the bandwidth of the widest shortest path to it, and that path's last link.
_Reached = dict[int, tuple[float, Link | None]]


class Graph(Protocol):
    """The network, or the layered copies of it that a search with ``via`` runs on."""

    @property
    def out(self) -> Adjacency: ...

    @property
    def latency(self) -> Mapping[Link, float]: ...


def fewest_hops(
    network: Network, src: int, dst: int, usable: Residual, rate: int, budget: Budget = NO_LIMIT
) -> Path | None:
    """The widest of the shortest paths with room for the rate.

    Breadth first from both ends, a whole layer at a time on the smaller side. Every shortest
    path crosses the first layer in which the two sides meet.
    """
    ahead: _Reached = {src: (math.inf, None)}
    behind: _Reached = {dst: (math.inf, None)}
    front, back = dict(ahead), dict(behind)
    meeting = front.keys() & back.keys()
    while not meeting:
        if not front or not back:
            return None
        if len(front) <= len(back):
            front = _next_layer(network.out, front, ahead, usable, rate, budget)
        else:
            back = _next_layer(network.into, back, behind, usable, rate, budget)
        meeting = front.keys() & back.keys()
    middle = max(sorted(meeting), key=lambda node: min(ahead[node][0], behind[node][0]))
    path: list[Link] = []
    node = middle
    while link := ahead[node][1]:
        path.insert(0, link)
        node = link.src.dpid
    node = middle
    while link := behind[node][1]:
        path.append(link)
        node = link.dst.dpid
    return tuple(path)


def _next_layer(
    links: Adjacency,
    layer: _Reached,
    reached: _Reached,
    usable: Residual,
    rate: int,
    budget: Budget,
) -> _Reached:
    found: _Reached = {}
    for node, (width, _) in layer.items():
        budget.spend(1 + len(links[node]) / 2)
        for link, far in links[node].items():
            if far in reached or (far in found and found[far][0] >= width):
                continue
            here = usable(link)
            if here >= rate and (far not in found or found[far][0] < here):
                found[far] = (min(width, here), link)
    reached.update(found)
    return found


def reached_from(
    links: Adjacency, start: int, passable: Callable[[Link], bool], budget: Budget
) -> set[int]:
    """The switches that can be reached over passable links."""
    found = reachable(links, start, passable)
    budget.spend(sum(1 + len(links[dpid]) / 4 for dpid in found))
    return found


def widest_bottleneck(
    network: Network, src: int, dst: int, usable: Residual, budget: Budget
) -> float:
    """The bottleneck of the widest path, however long: Dijkstra's search, widest first."""
    widths, queue = {src: math.inf}, [(-math.inf, src)]
    while queue:
        narrowness, node = heapq.heappop(queue)
        if node == dst:
            return -narrowness
        if -narrowness < widths[node]:
            continue
        budget.spend(2 + len(network.out[node]) / 3)
        for link, far in network.out[node].items():
            known = widths.get(far, 0)
            if known < -narrowness and known < (width := min(-narrowness, usable(link))):
                widths[far] = width
                heapq.heappush(queue, (-width, far))
    return 0


def cheapest(
    network: Graph,
    src: int,
    dst: int,
    cost: Cost,
    max_hops: int | None = None,
    max_latency: float | None = None,
    *,
    remaining: Callable[[int], float] | None = None,
    budget: Budget = NO_LIMIT,
) -> Path | None:
    """The cheapest path within the bounds, fewest hops breaking ties.

    This is Dijkstra's search with several labels for a switch. A dearer path to a switch is
    extended too if it has used less of a bound than every cheaper one, which keeps the answer
    exact. ``remaining`` makes it an A* search: it gives the cost from a switch to ``dst``, in a
    network that has at least these links.
    """
    order = itertools.count()
    queue: list[tuple[float, int, float, int, float, int, Path]] = [(0, 0, 0.0, -1, 0, src, ())]
    settled: dict[int, list[tuple[int, float]]] = {}

    def beaten(node: int, hops: int, latency: float) -> bool:
        return any(
            (max_hops is None or fewer <= hops) and (max_latency is None or quicker <= latency)
            for fewer, quicker in settled.get(node, ())
        )

    while queue:
        _, hops, latency, _, total, node, path = heapq.heappop(queue)
        if node == dst:
            return path
        per_link = 2 + len(settled.get(node, ())) / 8  # each label is compared with those settled
        budget.spend(per_link)
        if beaten(node, hops, latency):
            continue
        settled.setdefault(node, []).append((hops, latency))
        if hops == max_hops:
            continue
        budget.spend(per_link * len(network.out[node]))
        for link, far in network.out[node].items():
            later = latency + network.latency.get(link, 0.0)
            if not within(later, max_latency) or beaten(far, hops + 1, later):
                continue
            if (price := cost(link)) is None:
                continue
            if (least := total + price + (remaining(far) if remaining else 0)) < math.inf:
                label = (least, hops + 1, later, next(order), total + price, far, (*path, link))
                heapq.heappush(queue, label)
    return None


def costs_to(network: Network, dst: int, cost: Cost, budget: Budget) -> dict[int, float]:
    """The cost of the cheapest path to ``dst``, from each switch that has one."""
    known: dict[int, float] = {}
    queue = [(0.0, dst)]
    while queue:
        total, node = heapq.heappop(queue)
        if node not in known:
            known[node] = total
            budget.spend(2 + len(network.into[node]))
            for link, far in network.into[node].items():
                if far not in known and (price := cost(link)) is not None:
                    heapq.heappush(queue, (total + price, far))
    return known


def within(latency: float, bound: float | None) -> bool:
    """A latency equal to its bound meets it, whatever rounding did to the sum."""
    return bound is None or latency <= bound + 1e-9

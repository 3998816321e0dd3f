"""Quick proofs that no loop-free path, or no disjoint pair of them, passes some stops in order.

Each function tests a necessary condition, so False is certain and True promises nothing. ``count``
is 1 for a path, and 2 for a pair that shares no cable.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from controller.model.budget import Budget
from controller.model.elements import Link
from controller.model.network import Network
from controller.routing.disjoint import disjoint_pair

_Node = tuple[int, bool]  # a switch, and whether this is the side that its links leave from
_Arc = tuple[Hashable, _Node, int]  # its identity, the node that it leads to, and its capacity
_SINK: _Node = (-1, False)


@dataclass
class Cuts:
    network: Network
    stops: Sequence[int]
    is_usable: Callable[[Link], bool]
    budget: Budget
    count: int
    share_no_switch: bool

    def stops_have_cables(self) -> bool:
        """Each path arrives at a stop by one cable, and leaves by another to another neighbour.
        So a pair needs two cables at each end, and four at each stop between the ends."""
        stops, count = self.stops, self.count
        for before, stop, after in zip((None, *stops), stops, (*stops[1:], None), strict=False):
            arriving = self._links_at(self.network.into[stop], before)
            leaving = self._links_at(self.network.out[stop], after)
            sides = (before is not None) + (after is not None)
            cables = {*leaving, *(link.reverse for link in arriving)}
            if (
                (before is not None and len(arriving) < count)
                or (after is not None and len(leaving) < count)
                or len(cables) < sides * count
                or len({link.dst.dpid for link in cables}) < sides
            ):
                return False
        return True

    def _links_at(self, links: dict[Link, int], next_stop: int | None) -> list[Link]:
        """Those of a stop's links that a path to or from the next stop could use."""
        if next_stop is None:
            return []
        self.budget.spend(3 + 2 * len(links))
        near = (x for x, far in links.items() if far == next_stop or far not in self.stops)
        return list(filter(self.is_usable, near))

    def stops_are_connected(self, max_hops: int | None) -> bool:
        """No bridge, cut vertex or other narrow cut lies between a stop and its two neighbours in
        the order. For a pair, each segment also has a disjoint pair of its own, and these
        together are no longer than two paths may be."""
        for before, stop, after in zip(self.stops, self.stops[1:], self.stops[2:], strict=False):
            arcs = partial(self._arcs, (before, after))
            if not _carries(arcs, (stop, True), 2 * self.count):
                return False
        hops = 0
        for src, dst in itertools.pairwise(self.stops) if self.count == 2 else ():
            pair = disjoint_pair(
                self.network,
                src,
                dst,
                partial(self._hop_towards, dst),
                share_no_switch=self.share_no_switch,
                budget=self.budget,
            )
            if pair is None:
                return False
            hops += sum(map(len, pair))
        return max_hops is None or hops <= 2 * max_hops

    def _hop_towards(self, dst: int, link: Link) -> int | None:
        is_open = link.dst.dpid == dst or link.dst.dpid not in self.stops
        return 1 if is_open and self.is_usable(link) else None

    def _arcs(self, targets: tuple[int, int], node: _Node) -> Iterator[_Arc]:
        """A flow network in which each path runs from the middle stop outwards, to both targets.

        A cable that is usable in either direction carries one path. A switch is split in two, and
        the arc between its halves carries as many paths as may share it.
        """
        dpid, is_leaving = node
        if is_leaving:
            out, into = self.network.out[dpid], self.network.into[dpid]
            self.budget.spend(3 + len(out) + len(into))
            for link, far in itertools.chain(out.items(), into.items()):
                if (far in targets or far not in self.stops) and self.is_usable(link):
                    yield link if link in out else link.reverse, (far, False), 1
        elif dpid in targets:
            yield dpid, _SINK, self.count
        else:
            yield dpid, (dpid, True), 1 if self.share_no_switch else self.count


def _carries(arcs: Callable[[_Node], Iterator[_Arc]], source: _Node, amount: int) -> bool:
    """Whether the maximum flow to the sink is at least ``amount`` (Edmonds and Karp's method)."""
    flow: Counter[Hashable] = Counter()
    used_into: dict[_Node, dict[Hashable, _Node]] = {}  # the arcs that flow can be taken back from
    for _ in range(amount):
        came_by: dict[_Node, tuple[Hashable, _Node, int]] = {source: (None, source, 0)}
        queue = [source]
        for node in queue:
            forwards = ((arc, to, +1) for arc, to, most in arcs(node) if flow.get(arc, 0) < most)
            backwards = ((arc, to, -1) for arc, to in used_into.get(node, {}).items() if flow[arc])
            for arc, to, sign in itertools.chain(forwards, backwards):
                if to not in came_by:
                    came_by[to] = arc, node, sign
                    queue.append(to)
            if _SINK in came_by:
                break
        else:
            return False
        node = _SINK
        while node != source:
            arc, previous, sign = came_by[node]
            flow[arc] += sign
            if sign > 0:
                used_into.setdefault(node, {})[arc] = previous
            node = previous
    return True

"""What is available on each link for good, kept in arrays, and the compiled search over them.

``search.fewest_hops`` is the plain version. The two give the very same path.
"""

from collections.abc import Mapping

import numpy as np

from controller.model.ledger import Ledger
from controller.model.network import Link, Network, Path, Port, Switch
from topology.paths.kernels import Array, inner, lookup

_UNLIMITED = 2**62
_AHEAD, _BEHIND = 0, 1
_DEPTH, _WIDTH, _LINK, _PARENT, _QUEUE = range(5)


@inner
def _next_layer(
    starts: Array, arcs: Array, free: Array, side: Array, first: int, last: int, rate: int
) -> int:
    """The layer is the queue from first to last. Append the next one, and return where it ends."""
    end = last
    for place in range(first, last):
        node = side[_QUEUE, place]
        depth, width = side[_DEPTH, node] + 1, side[_WIDTH, node]
        for arc in range(starts[node], starts[node + 1]):
            link, far = arcs[arc, 0], arcs[arc, 1]
            if free[link] < rate:
                continue
            if side[_DEPTH, far] < 0:
                side[_QUEUE, end], side[_DEPTH, far] = far, depth
                end += 1
            elif side[_DEPTH, far] < depth or side[_WIDTH, far] >= min(width, free[link]):
                continue
            side[_WIDTH, far] = min(width, free[link])
            side[_LINK, far], side[_PARENT, far] = link, node
    return end


@lookup
def _search(
    starts: Array,
    arcs: Array,
    free: Array,
    sides: Array,
    src: int,
    dst: int,
    rate: int,
    path: Array,
) -> int:
    """Write the path's links, and return their number, or -1."""
    for way in range(2):
        for node in range(sides.shape[2]):
            sides[way, _DEPTH, node] = -1
        end = dst if way else src
        sides[way, _DEPTH, end], sides[way, _WIDTH, end], sides[way, _QUEUE, 0] = 0, _UNLIMITED, end
    first, last, back_first, back_last = 0, 1, 0, 1
    middle = src if src == dst else -1
    while middle < 0:
        if first == last or back_first == back_last:
            return -1
        way = _AHEAD if last - first <= back_last - back_first else _BEHIND
        start, stop = (back_first, back_last) if way else (first, last)
        end = _next_layer(starts[way], arcs[way], free, sides[way], start, stop, rate)
        if way:
            back_first, back_last = stop, end
        else:
            first, last = stop, end
        best = -_UNLIMITED
        for place in range(stop, end):
            node = sides[way, _QUEUE, place]
            if sides[1 - way, _DEPTH, node] >= 0:
                width = min(sides[_AHEAD, _WIDTH, node], sides[_BEHIND, _WIDTH, node])
                if width > best or (width == best and node < middle):
                    best, middle = width, node
    before = sides[_AHEAD, _DEPTH, middle]
    for way in range(2):
        node = middle
        for step in range(sides[way, _DEPTH, middle]):
            path[before + step if way else before - 1 - step] = sides[way, _LINK, node]
            node = sides[way, _PARENT, node]
    return int(before + sides[_BEHIND, _DEPTH, middle])


class FreeLinks:
    """A change to a link costs one entry. Only a switch or link that is new lays all out afresh."""

    def __init__(self, network: Network, ledger: Ledger) -> None:
        self._network = network
        self._ledger = ledger
        self._changed: set[Link] = set()
        network.watchers.append(self._changed)
        ledger.watchers.append(self._changed)
        self._lay_out()

    def _lay_out(self) -> None:
        network = self._network
        self._nodes = nodes = {dpid: number for number, dpid in enumerate(sorted(network.out))}
        self._links = [link for dpid in nodes for link in network.out[dpid]]
        self._numbers = numbers = {link: number for number, link in enumerate(self._links)}
        ways = (network.out, network.into)
        degrees = [[0, *(len(way[dpid]) for dpid in nodes)] for way in ways]
        arcs = [
            (numbers[x], nodes[far]) for way in ways for n in nodes for x, far in way[n].items()
        ]
        self._free = np.array(list(map(self._free_on, self._links)), np.int64)
        self._path = np.empty(len(nodes), np.int64)
        self._arrays = (
            np.cumsum(degrees, axis=1, dtype=np.int64),
            np.array(arcs, np.int64).reshape(2, len(numbers), 2),
            self._free,
            np.empty((2, _QUEUE + 1, len(nodes)), np.int64),
        )
        self._changed.clear()

    def _free_on(self, link: Link) -> int:
        capacity = self._network.capacity.get(link)
        return -_UNLIMITED if capacity is None else capacity - self._ledger.most_taken(link)

    def _follow(self) -> None:
        for link in self._changed:
            if (number := self._numbers.get(link)) is not None:
                self._free[number] = self._free_on(link)
            elif link.joins_switches and link in self._network.capacity:
                self._lay_out()
                return
        self._changed.clear()

    def fewest_hops(
        self,
        src: int,
        dst: int,
        rate: int,
        own: Mapping[Link, int] = {},
        barred: frozenset[int | Port] = frozenset(),
    ) -> Path | None:
        """``own`` counts as available too, and nothing that is ``barred``. The next search puts
        those entries right again."""
        if self._changed:
            self._follow()
        if src not in self._nodes or dst not in self._nodes:
            self._lay_out()
        for link, amount in own.items():
            if (number := self._numbers.get(link)) is not None:
                self._free[number] += amount
                self._changed.add(link)
        for link in self._network.links_of(barred):
            self._free[self._numbers[link]] = 0
            self._changed.add(link)
        hops = _search(*self._arrays, self._nodes[src], self._nodes[dst], rate, self._path)
        return None if hops < 0 else tuple(map(self._links.__getitem__, self._path[:hops].tolist()))


def warm_up() -> None:
    """Compile the kernel, or load it from numba's cache."""
    network = Network()
    network.put_switch(Switch(1, "s1"))
    FreeLinks(network, Ledger()).fewest_hops(1, 1, 1)

"""What is available on each link for good, kept in arrays, and the compiled search over them.

``search.fewest_hops`` is the plain version. The two give the very same path.
"""

from collections.abc import Mapping

import numpy as np

from controller.model.ledger import Ledger
from controller.model.network import Link, Network, Path, Port, Switch
from controller.routing.bidirectional import ROWS, UNLIMITED, search_both_ways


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
            np.empty((2, ROWS, len(nodes)), np.int64),
        )
        self._changed.clear()

    def _free_on(self, link: Link) -> int:
        capacity = self._network.capacity.get(link)
        return -UNLIMITED if capacity is None else capacity - self._ledger.most_taken(link)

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
        hops = search_both_ways(*self._arrays, self._nodes[src], self._nodes[dst], rate, self._path)
        return None if hops < 0 else tuple(map(self._links.__getitem__, self._path[:hops].tolist()))


def warm_up() -> None:
    """Compile the kernel, or load it from numba's cache."""
    network = Network()
    network.put_switch(Switch(1, "s1"))
    FreeLinks(network, Ledger()).fewest_hops(1, 1, 1)

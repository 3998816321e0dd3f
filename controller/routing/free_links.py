"""The bandwidth that stays free on each link, kept in arrays, and the compiled search over them.

``search.fewest_hops`` is the plain version. The two give the very same path.
"""

from collections.abc import Mapping

import numpy as np

from controller.model.budget import Budget
from controller.model.elements import Link, Path, Port
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.timeline import ALWAYS
from controller.routing.bidirectional import ROWS, UNLIMITED, search_both_ways
from controller.routing.search import NO_LIMIT


class FreeLinks:
    """A change to a link updates one entry. Only a new switch or link rebuilds the arrays."""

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
        directions = (network.out, network.into)
        degrees = [[0, *(len(direction[dpid]) for dpid in nodes)] for direction in directions]
        arcs = [
            (numbers[x], nodes[far])
            for direction in directions
            for n in nodes
            for x, far in direction[n].items()
        ]
        self._free = np.zeros(len(numbers), np.int64)
        self._path = np.empty(len(nodes), np.int64)
        self._arrays = (
            np.cumsum(degrees, axis=1, dtype=np.int64),
            np.array(arcs, np.int64).reshape(2, len(numbers), 2),
            self._free,
            np.empty((2, ROWS, len(nodes)), np.int64),
        )
        self._changed.update(numbers)

    def _free_on(self, link: Link) -> int:
        capacity = self._network.capacity.get(link)
        if capacity is None or self._network.calendar.closes(link, ALWAYS):
            return -UNLIMITED
        return capacity - self._ledger.most_taken(link)

    def _follow(self, budget: Budget) -> None:
        """An entry is charged once it is updated, so a try that runs out still makes progress."""
        changed = self._changed
        while changed:
            if (number := self._numbers.get(link := changed.pop())) is not None:
                self._free[number] = self._free_on(link)
                budget.spend(2)
            elif link.joins_switches and link in self._network.capacity:
                self._lay_out()

    def fewest_hops(
        self,
        src: int,
        dst: int,
        rate: int,
        own: Mapping[Link, int] = {},
        barred: frozenset[int | Port] = frozenset(),
        budget: Budget = NO_LIMIT,
    ) -> Path | None:
        """``own`` counts as free too, and links that touch ``barred`` count as full. The entries
        that this alters are marked as changed, so the next search restores them."""
        if src not in self._nodes or dst not in self._nodes:
            self._lay_out()
        if self._changed:
            self._follow(budget)
        budget.spend(5 + len(self._links) / 400)
        for link, amount in own.items():
            if (number := self._numbers.get(link)) is not None:
                self._free[number] += amount
                self._changed.add(link)
        for link in self._network.links_of(barred):
            budget.spend(1)
            self._free[self._numbers[link]] = 0
            self._changed.add(link)
        hops = search_both_ways(*self._arrays, self._nodes[src], self._nodes[dst], rate, self._path)
        return None if hops < 0 else tuple(map(self._links.__getitem__, self._path[:hops].tolist()))

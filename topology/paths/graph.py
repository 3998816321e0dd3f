"""A network as arrays. Nodes are positions, and a capacity is its *level*: its rank from 0.

Kernels only ever compare levels, so capacities of any size or type stay exact.
"""

import math
import sys
from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np

from topology.network import Network, NetworkError, Node
from topology.paths import splice
from topology.paths.kernels import Array, kernel, unsigned
from topology.paths.route import Route
from topology.rates import RateError, parse_rate


class Adjacency(NamedTuple):
    """Edges grouped by one end. Node x has slots ``starts[x]:starts[x + 1]``, widest first."""

    starts: Array
    others: Array
    """The node at each slot's other end."""
    levels: Array
    edges: Array
    """Each slot's index in ``Network.edges``."""


class Graph:
    """``network`` as arrays. If ``like`` has the same nodes, they keep its order."""

    def __init__(self, network: Network, cost: bool = False, like: "Graph | None" = None) -> None:
        if not isinstance(network, Network):
            raise TypeError(
                f"expected a Network, not {type(network).__name__}: "
                "topology.from_networkx and topology.load make one"
            )
        self.network = network
        self.cost = cost
        self.nodes: tuple[Node, ...] = network.nodes
        self.positions: dict[Node, int] = network._numbering.positions
        self.tails, self.heads, self.levels = (
            np.frombuffer(values, np.int32) for values in network._numbering[1:]
        )
        if like and like.nodes != self.nodes and like.positions.keys() == self.positions.keys():
            moved = np.array([like.positions[node] for node in self.nodes], np.int32)
            self.tails, self.heads = moved[self.tails], moved[self.heads]
            self.nodes, self.positions = like.nodes, like.positions
        self.n, self.m, self.d = len(self.nodes), len(network.edges), len(network.capacities)
        self.capacities = (*network.capacities, math.inf)
        """By level. Level d is that of the empty path."""
        self.costs = _costs(network) if cost else np.ones(self.m, np.int32)

    @cached_property
    def leaving(self) -> Adjacency:
        return self._group(self.tails, self.heads)

    @cached_property
    def entering(self) -> Adjacency:
        return self._group(self.heads, self.tails)

    def derive(self, old: "Graph") -> splice.Edits | None:
        """Make ``leaving`` and ``entering`` from those of ``old``, which has the same nodes.

        That is quicker than sorting. It takes the same capacities, and a list of edges that few
        edits turn into this one, costs aside. Return those edits, or else None.
        """
        if self.capacities != old.capacities:
            return None
        edits = splice.edits(
            (old.tails, old.heads, old.levels), (self.tails, self.heads, self.levels)
        )
        if edits:
            self.leaving = self._splice(old.leaving, edits, 0)
            self.entering = self._splice(old.entering, edits, 1)
        return edits

    def position(self, node: Node) -> int:
        try:
            return self.positions[node]
        except (KeyError, TypeError):
            alike = [known for known in self.nodes if str(known) == str(node)]
            hint = f": did you mean {alike[0]!r}?" if alike else ""
            raise NetworkError(f"unknown node {node!r}{hint}") from None

    def level(self, rate: float | str) -> int:
        """Return the lowest level that carries ``rate``: d if no edge does."""
        if isinstance(rate, str):
            try:
                rate = 0 if rate.strip() == "0" else parse_rate(rate)
            except RateError as error:
                raise NetworkError(f"a rate must be a number, or its text: {error}") from None
        try:
            if rate >= 0:
                return bisect_left(self.capacities, rate)
        except TypeError:
            pass
        raise NetworkError(f"a rate must be a number, zero or more, not {rate!r}")

    def route(self, source: int, level: int, path: list[int]) -> Route:
        every = self.network.edges
        edges = tuple([every[edge] for edge in path])
        nodes = (self.nodes[source], *[edge.dst for edge in edges])
        return Route(nodes, edges, self.capacities[level])

    @cached_property
    def _widest_first(self) -> Array:
        order = np.empty(self.m, np.int32)
        _sort_by_level(self.levels, np.zeros(self.d + 1, np.uint32), order)
        return order

    def _group(self, ends: Array, others: Array) -> Adjacency:
        starts, slots = np.zeros(self.n + 2, np.int32), np.empty((3, self.m), np.int32)
        _sort_by_end(self._widest_first, ends, others, self.levels, starts, slots)
        return Adjacency(starts[:-1], slots[0], slots[1], slots[2])

    def _splice(self, old: Adjacency, edits: splice.Edits, end: int) -> Adjacency:
        slots = np.empty((3, self.m), np.int32)
        new = Adjacency(np.empty(self.n + 1, np.int32), slots[0], slots[1], slots[2])
        splice.splice(*old, *edits, end, *new)
        return new


def _costs(network: Network) -> Array:
    for edge in network.edges:
        if edge.cost is None:
            raise NetworkError(
                f"edge {edge.src!r} -> {edge.dst!r} has no cost: "
                "cost=True needs one on every edge (from_networkx reads it with cost=NAME)"
            )
    costs = [edge.cost or 0 for edge in network.edges]
    if sum(costs) > sys.float_info.max:
        raise NetworkError("the edges' costs add up to more than a float holds: scale them down")
    return np.array(costs, np.float64)


@kernel
def _sort_by_level(levels: Array, starts: Array, order: Array) -> None:
    d = len(starts) - 1
    for edge in range(len(levels)):
        starts[unsigned(d - levels[edge])] += 1
    for i in range(d):
        starts[i + 1] += starts[i]
    for edge in range(len(levels)):
        i = unsigned(d - 1 - levels[edge])
        order[starts[i]] = edge
        starts[i] += 1


@kernel
def _sort_by_end(
    order: Array, ends: Array, others: Array, levels: Array, starts: Array, slots: Array
) -> None:
    """A stable counting sort. Counting two places up leaves ``starts`` right at the end."""
    for edge in range(len(ends)):
        starts[unsigned(ends[edge] + 2)] += 1
    for i in range(len(starts) - 1):
        starts[i + 1] += starts[i]
    for i in range(len(order)):
        edge = unsigned(order[i])
        end = unsigned(ends[edge] + 1)
        slot = unsigned(starts[end])
        starts[end] += 1
        slots[0, slot], slots[1, slot], slots[2, slot] = others[edge], levels[edge], edge

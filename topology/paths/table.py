"""The table of shortest paths between all pairs, for all flows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from topology.network import Network, Node
from topology.paths import methods
from topology.paths.graph import Graph
from topology.paths.memory import DEFAULT_LIMIT
from topology.paths.methods import Method, Options, Store
from topology.paths.route import Route

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, slots=True, eq=False)
class Matrices:
    """One frontier entry for each pair: ``[i, j]`` is from ``nodes[i]`` to ``nodes[j]``.

    Without a path, the length is infinite and the capacity 0. On the diagonal it is the reverse.
    """

    nodes: tuple[Node, ...]
    lengths: NDArray[np.float64]
    capacities: NDArray[np.float64]


class Table:
    """Every pair's frontier. :func:`all_pairs` makes it; it never changes, so threads may share it.

    A *length* is a number of hops, or a sum of costs in a table made with ``cost=True``.
    """

    def __init__(self, options: Options, method: Method, store: Store, incremental: bool) -> None:
        self._options = options
        self._method = method
        self._store = store
        self._graph = store.graph
        self._incremental = incremental

    @property
    def network(self) -> Network:
        return self._graph.network

    @property
    def method(self) -> str:
        """The method that filled the table: never ``"auto"``."""
        return self._method

    @property
    def incremental(self) -> bool:
        """Whether :meth:`updated` made this table from an older one, without filling it anew."""
        return self._incremental

    @property
    def nbytes(self) -> int:
        """The memory that the entries take, counting what is shared with other tables."""
        return self._store.nbytes

    def frontier(self, src: Node, dst: Node) -> list[tuple[float, float]]:
        """Return each worthwhile (length, capacity), shortest first; none if out of reach.

        Each entry is longer and wider than the one before it.
        """
        graph = self._graph
        entries = self._store.frontier(graph.position(src), graph.position(dst))
        return [(length, graph.capacities[level]) for length, level in entries]

    def route(self, src: Node, dst: Node, rate: float | str = 0) -> Route | None:
        """Return the widest of the shortest routes that carry ``rate``, or None.

        A rate equal to a capacity fits. Without a rate, this is the bottleneck shortest path.
        """
        graph = self._graph
        start = graph.position(src)
        found = self._store.path(start, graph.position(dst), graph.level(rate))
        return found and graph.route(start, *found)

    def routes(self, src: Node, dst: Node) -> list[Route]:
        """Return a route for each entry of the frontier."""
        graph, store = self._graph, self._store
        start, end = graph.position(src), graph.position(dst)
        paths = (store.path(start, end, level) for _, level in store.frontier(start, end))
        return [graph.route(start, *found) for found in paths if found]

    def widest(self, src: Node, dst: Node) -> Route | None:
        """Return the shortest of the widest routes, the bottleneck path, or None."""
        frontier = self.frontier(src, dst)
        return self.route(src, dst, frontier[-1][1]) if frontier else None

    def shortest_matrices(self, rate: float | str = 0) -> Matrices:
        """Return the length and capacity of :meth:`route` for all pairs."""
        return self._matrices(self._graph.level(rate))

    def widest_matrices(self) -> Matrices:
        """Return the length and capacity of :meth:`widest` for all pairs."""
        return self._matrices(None)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row for each entry of each pair's frontier. It needs pandas."""
        import pandas

        nodes = self.network.nodes
        routes = (route for a in nodes for b in nodes if a != b for route in self.routes(a, b))
        rows = [(x.nodes[0], x.nodes[-1], x.hops, x.cost, x.capacity, x.nodes) for x in routes]
        return pandas.DataFrame(rows, columns=["src", "dst", "hops", "cost", "capacity", "nodes"])

    def updated(self, network: Network) -> "Table":
        """Return the table of ``network``, made with the same options. This one stays as it is.

        If the nodes are the same and few edges differ, only what those touch is computed again.
        """
        options, old = self._options, self._graph
        graph = Graph(network, options.cost, like=old)
        if graph.nodes == old.nodes and (store := methods.update(self._store, graph, options)):
            return Table(options, self._method, store, incremental=True)
        return Table(options, *methods.fill(graph, options), incremental=False)

    def __repr__(self) -> str:
        return f"<Table of {self.network!r} by {self._method}>"

    def _matrices(self, level: int | None) -> Matrices:
        graph, nodes = self._graph, self.network.nodes
        lengths, capacities = np.empty((graph.n, graph.n)), np.empty((graph.n, graph.n))
        by_level = np.array([*graph.capacities, 0], np.float64)
        first = 0
        for found, levels in self._store.entries(level):
            run = slice(first, first := first + levels.shape[1])
            lengths[:, run] = np.where(levels < 0, np.inf, found)
            capacities[:, run] = by_level[levels]
        np.fill_diagonal(lengths, 0)
        np.fill_diagonal(capacities, np.inf)
        if graph.nodes != nodes:
            order = [graph.positions[node] for node in nodes]
            lengths, capacities = lengths[np.ix_(order, order)], capacities[np.ix_(order, order)]
        return Matrices(nodes, lengths, capacities)


def all_pairs(
    network: Network,
    method: Method = "auto",
    *,
    cost: bool = False,
    r: int | None = None,
    memory_limit: float = DEFAULT_LIMIT,
) -> Table:
    """Return the shortest paths between all pairs of nodes, for every rate.

    This is the APSP-AF problem of Shinn and Takaoka. Every ``method`` gives the same frontiers,
    and ``"auto"`` picks the fastest. ``r`` is where ``"algorithm3"`` turns from acceleration to
    cruising, √d by default. With ``cost``, a path's length is the sum of its edges' costs instead
    of its hops. A table of more than ``memory_limit`` bytes raises ``TableTooLargeError``.

    >>> from topology import Edge
    >>> table = all_pairs(Network([Edge("a", "c", 1), Edge("a", "b", 10), Edge("b", "c", 10)]))
    >>> table.frontier("a", "c")
    [(1, 1), (2, 10)]
    >>> table.route("a", "c", 5).nodes
    ('a', 'b', 'c')
    """
    options = Options(method, cost, r, memory_limit)
    return Table(options, *methods.fill(Graph(network, cost), options), incremental=False)

"""Shortest paths for all flows from one source."""

from topology.network import Network, Node
from topology.paths import algorithm2, dijkstra
from topology.paths.graph import Graph
from topology.paths.route import Route


class SourceTable:
    """One source's row of the table. :func:`single_source` makes it."""

    def __init__(self, graph: Graph, source: Node) -> None:
        self._graph = graph
        self._root = graph.position(source)
        if graph.cost:
            self._column = dijkstra.search(graph, graph.leaving, self._root)
        else:
            self._column = algorithm2.search(graph, graph.entering, self._root)

    @property
    def network(self) -> Network:
        return self._graph.network

    @property
    def source(self) -> Node:
        return self._graph.nodes[self._root]

    def frontier(self, dst: Node) -> list[tuple[float, float]]:
        """Return each worthwhile (length, capacity), shortest first; none if out of reach."""
        entries = self._column.frontier(self._graph.position(dst))
        return [(length, self._graph.capacities[level]) for length, level in entries]

    def route(self, dst: Node, rate: float | str = 0) -> Route | None:
        """Return the widest of the shortest routes that carry ``rate``, or None."""
        graph = self._graph
        node, level = graph.position(dst), graph.level(rate)
        found = self._column.path(graph.entering, graph.costs, node, level)
        return found and graph.route(self._root, found[0], found[1][::-1])

    def routes(self, dst: Node) -> list[Route]:
        """Return a route for each entry of the frontier."""
        return [route for _, rate in self.frontier(dst) if (route := self.route(dst, rate))]

    def tree(self, rate: float | str = 0) -> dict[Node, Node]:
        """Return the shortest-path tree for ``rate``: the parent of each other node in reach."""
        nodes = self._graph.nodes
        children, parents = self._column.tree(self._graph.level(rate))
        return {nodes[v]: nodes[u] for v, u in zip(children, parents, strict=True) if v != u}


def single_source(network: Network, source: Node, *, cost: bool = False) -> SourceTable:
    """Return the shortest paths from ``source`` to every node, for every rate.

    This is Algorithm 2 of Shinn and Takaoka, in O(mn). With ``cost``, a path's length is the
    sum of its edges' costs instead of its hops.

    >>> from topology import Edge
    >>> net = Network([Edge("a", "c", 1), Edge("a", "b", 10), Edge("b", "c", 10)])
    >>> single_source(net, "a").route("c", 5).nodes
    ('a', 'b', 'c')
    """
    return SourceTable(Graph(network, cost), source)

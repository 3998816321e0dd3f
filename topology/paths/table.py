"""The table of shortest paths between all pairs, for all flows."""

from topology.network import Network, Node
from topology.paths import algorithm2
from topology.paths.graph import Graph
from topology.paths.route import Route


class Table:
    """Every pair's frontier. :func:`all_pairs` makes it."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._columns = [algorithm2.search(graph, graph.leaving, root) for root in range(graph.n)]

    @property
    def network(self) -> Network:
        return self._graph.network

    def frontier(self, src: Node, dst: Node) -> list[tuple[float, float]]:
        graph = self._graph
        entries = self._columns[graph.position(dst)].frontier(graph.position(src))
        return [(length, graph.capacities[level]) for length, level in entries]

    def route(self, src: Node, dst: Node, rate: float = 0) -> Route | None:
        graph = self._graph
        a, column = graph.position(src), self._columns[graph.position(dst)]
        found = column.path(graph.leaving, graph.costs, a, graph.level(rate))
        return found and graph.route(a, *found)

    def routes(self, src: Node, dst: Node) -> list[Route]:
        rates = [rate for _, rate in self.frontier(src, dst)]
        return [route for rate in rates if (route := self.route(src, dst, rate))]

    def updated(self, network: Network) -> "Table":
        return all_pairs(network)


def all_pairs(network: Network) -> Table:
    return Table(Graph(network))

"""A network from a file, as a Mininet network that one machine can carry."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import zip_longest

from mininet.topo import Topo

from mininet_scenarios.lab.harness import Lab
from topology import Edge, Network, Node

WIDEST = 100_000_000
NARROWEST = 32_000
"""Bit/s. On less, discovery's own frames would take much of the link."""


class Emulation:
    """The Nth node becomes switch sN with host hN, and rates shrink by a power of ten."""

    def __init__(self, original: Network, widest: int = WIDEST) -> None:
        self.original = original
        self._numbers = {node: number for number, node in enumerate(original.nodes, 1)}
        self.divisor = 1
        while max(original.capacities, default=0) > widest * self.divisor:
            self.divisor *= 10
        edges = [
            Edge(self.switch(edge.src), self.switch(edge.dst), self.scale(edge.capacity))
            for edge in original.edges
        ]
        self.network = Network(edges, map(self.switch, original.nodes))
        """What a controller should discover."""

    def switch(self, node: Node) -> str:
        return f"s{self._numbers[node]}"

    def host(self, node: Node) -> str:
        return f"h{self._numbers[node]}"

    def label(self, switch: str) -> str:
        """What the file calls a switch. A name that several nodes share will not do."""
        node = self.original.nodes[int(switch[1:]) - 1]
        name = self.original.names.get(node)
        return name if name and Counter(self.original.names.values())[name] == 1 else str(node)

    def scale(self, rate: float) -> int:
        """Shapers count in whole bytes a second."""
        return max(round(rate / self.divisor / 8) * 8, NARROWEST)

    def topo(self) -> Topo:
        """Host links are unshaped, so that they limit no route."""
        topo = Topo()
        for node in self.original.nodes:
            topo.addLink(topo.addHost(self.host(node)), topo.addSwitch(self.switch(node)))
        for _, there, back in self._cables():
            rates = [{"bw": edge.capacity / 1e6} for edge in (there, back or there)]
            topo.addLink(there.src, there.dst, params1=rates[0], params2=rates[1])
        return topo

    def silence_missing_directions(self, lab: Lab) -> None:
        """A cable carries both ways, but a directed network may not."""
        for index, there, back in self._cables():
            if back is None:
                lab.silence(str(there.dst), str(there.src), index, both=False)

    def _cables(self) -> Iterator[tuple[int, Edge, Edge | None]]:
        """Each edge with one that goes back, and its place among the parallel cables."""
        between: defaultdict[tuple[Node, Node], list[Edge]] = defaultdict(list)
        for edge in sorted(self.network.edges, key=lambda edge: -edge.capacity):
            between[edge.src, edge.dst].append(edge)
        while between:
            src, dst = next(iter(between))
            ways = [between.pop(ends, []) for ends in ((src, dst), (dst, src))]
            for index, (there, back) in enumerate(zip_longest(*sorted(ways, key=len)[::-1])):
                yield index, there, back

"""A network from a file, as a Mininet network that one machine can carry."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest

from mininet.topo import Topo

from controller.planning.numbering import number_nodes, plain_names
from mininet_scenarios.lab.harness import Lab
from topology import Edge, Network, Node

WIDEST = 100_000_000
NARROWEST = 32_000
"""Bit/s. On less, discovery's own frames would take much of the link."""


class Emulation:
    """Each node becomes a switch sN with a host hN, and rates shrink by a power of ten."""

    def __init__(self, original: Network, widest: int = WIDEST) -> None:
        self.original = original
        self._numbers = number_nodes(original)
        self._labels = {self.switch(node): name for node, name in plain_names(original).items()}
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
        return f"s{self._numbers[node].number}"

    def host(self, node: Node) -> str:
        return f"h{self._numbers[node].number}"

    def label(self, switch: str) -> str:
        """What the file calls a switch."""
        return self._labels[switch]

    def file_nodes(self) -> list[dict[str, str]]:
        """The list by which the ``fitroute`` command takes the file's names."""
        names = self.original.names
        return [
            {"node": str(x), "name": names.get(x, str(x)), "endpoint": f"{numbers.dpid:016x}"}
            for x, numbers in self._numbers.items()
        ]

    def scale(self, rate: float) -> int:
        """Shapers count in whole bytes a second."""
        return max(round(rate / self.divisor / 8) * 8, NARROWEST)

    def topo(self) -> Topo:
        """Host links are unshaped, so that they limit no route."""
        topo = Topo()
        for node, numbers in self._numbers.items():
            switch = topo.addSwitch(self.switch(node), dpid=f"{numbers.dpid:x}")
            topo.addLink(topo.addHost(self.host(node)), switch)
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

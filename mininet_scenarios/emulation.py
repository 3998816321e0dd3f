"""A network from a file, as a Mininet network that one machine can carry."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from mininet.topo import Topo

from controller.planning.numbering import number_nodes, plain_names
from fitroute_mininet.file_topo import SilentIntf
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
            replace(
                x, src=self.switch(x.src), dst=self.switch(x.dst), capacity=self.scale(x.capacity)
            )
            for x in original.edges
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

    def topo(self, *, delays: bool = False) -> Topo:
        """Host links are unshaped, so that they limit no route."""
        topo = Topo()
        for node, numbers in self._numbers.items():
            position = self.original.coordinates.get(node)
            switch = topo.addSwitch(self.switch(node), dpid=f"{numbers.dpid:x}", position=position)
            topo.addLink(topo.addHost(self.host(node)), switch)
        # By identity, since parallel edges can be equal and still run different risks.
        risks = {id(self.network.edges[i]): " ".join(x) for i, x in self.original.risks.items()}
        for there, back in self._cables():
            near, far = (
                shaper(edge.capacity, edge.delay_ms if delays else None)
                | ({"cost": edge.cost} if self.original.has_costs else {})
                | ({"risks": risks[id(edge)]} if id(edge) in risks else {})
                for edge in (there, back or there)
            )
            one_way = {} if back else {"cls2": SilentIntf}
            topo.addLink(there.src, there.dst, params1=near, params2=far, **one_way)
        return topo

    def _cables(self) -> Iterator[tuple[Edge, Edge | None]]:
        """Each edge, with one that goes back or with None."""
        between: defaultdict[tuple[Node, Node], list[Edge]] = defaultdict(list)
        for edge in sorted(self.network.edges, key=lambda edge: -edge.capacity):
            between[edge.src, edge.dst].append(edge)
        while between:
            src, dst = next(iter(between))
            ways = [between.pop(ends, []) for ends in ((src, dst), (dst, src))]
            yield from zip_longest(*sorted(ways, key=len)[::-1])


def shaper(rate: float, delay_ms: float | None) -> dict[str, object]:
    """The options of one end of a Mininet link."""
    return {"bw": rate / 1e6} | ({"delay": f"{delay_ms:f}ms"} if delay_ms else {})

"""The directed multigraph that every algorithm and file format shares."""

import math
from array import array
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

from topology.rates import RateError, parse_rate

if TYPE_CHECKING:
    import networkx

__all__ = ["Edge", "Network", "NetworkError", "Node", "from_networkx"]

Node: TypeAlias = Hashable
Point: TypeAlias = tuple[float, float]


class NetworkError(ValueError):
    """A network, or a question about one, that makes no sense. The message names the cause."""


@dataclass(frozen=True, slots=True)
class Edge:
    """One direction of a link. ``cost`` is its length for routing, such as an OSPF weight.

    It unpacks and indexes as ``(src, dst)``, which is what networkx takes for an edge.
    """

    src: Node
    dst: Node
    capacity: float
    cost: float | None = None
    delay_ms: float | None = None

    # With __iter__ too, pandas would make two columns of a list of edges, and not one a field.
    def __getitem__(self, index: int | slice) -> Any:
        return (self.src, self.dst)[index]


AnyEdge: TypeAlias = Edge | tuple[Any, ...]
"""An Edge, or its fields as a tuple. The capacity may be text such as ``"40M"``."""


class _Numbering(NamedTuple):
    """The network as the kernels see it: nodes by position, capacities by rank."""

    positions: dict[Node, int]
    tails: "array[int]"
    heads: "array[int]"
    levels: "array[int]"


class Network:
    """An immutable directed multigraph. Nodes keep the caller's own labels.

    ``nodes`` adds nodes that no edge touches and fixes their order; ``names`` gives nodes a
    name for display, and ``coordinates`` their (x, y).
    ``capacities`` holds the distinct capacities, narrowest first. ``risks`` holds, by an edge's
    index, the names that its file gives to the groups of links that it fails with.

    >>> Network([Edge("a", "b", 2.5), ("b", "c", "40M")])
    <Network: 3 nodes, 2 edges, 2 capacities>
    """

    def __init__(
        self,
        edges: Iterable[AnyEdge],
        nodes: Iterable[Node] = (),
        names: Mapping[Node, str] | None = None,
        coordinates: Mapping[Node, Point] | None = None,
    ) -> None:
        self.edges = tuple(map(_checked, edges))
        ends = (end for edge in self.edges for end in (edge.src, edge.dst))
        self.nodes = _distinct([*nodes, *ends])
        self.capacities = tuple(sorted({edge.capacity for edge in self.edges}))
        self.names = dict(names or {})
        self.coordinates = dict(coordinates or {})
        self.risks: dict[int, tuple[str, ...]] = {}

        positions = {node: position for position, node in enumerate(self.nodes)}
        levels = {capacity: level for level, capacity in enumerate(self.capacities)}
        for node, name in self.names.items():
            if node not in positions:
                raise NetworkError(f"the name {name!r} is for unknown node {node!r}")
        for node in self.coordinates.keys() - positions.keys():
            raise NetworkError(f"there are coordinates for unknown node {node!r}")
        self._numbering = _Numbering(
            positions,
            array("i", [positions[edge.src] for edge in self.edges]),
            array("i", [positions[edge.dst] for edge in self.edges]),
            array("i", [levels[edge.capacity] for edge in self.edges]),
        )

    @classmethod
    def undirected(
        cls,
        edges: Iterable[AnyEdge],
        nodes: Iterable[Node] = (),
        names: Mapping[Node, str] | None = None,
        coordinates: Mapping[Node, Point] | None = None,
    ) -> Self:
        """Return the network in which each edge can be crossed both ways, at full capacity."""
        both_ways = []
        for edge in map(_checked, edges):
            both_ways.append(edge)
            if edge.src != edge.dst:
                both_ways.append(Edge(edge.dst, edge.src, edge.capacity, edge.cost, edge.delay_ms))
        return cls(both_ways, nodes, names, coordinates)

    @cached_property
    def has_costs(self) -> bool:
        """Whether the edges have costs of their own. In a file without any, delays stand in."""
        return any(edge.cost not in (None, edge.delay_ms) for edge in self.edges)

    def to_networkx(self, *, simple: bool = False) -> "networkx.DiGraph":
        """Return a MultiDiGraph with each ``capacity``, and any ``cost``, ``delay_ms``, ``name``.

        A node whose name is not itself has a ``label`` too, so that a saved file keeps both.
        Coordinates are ``x`` and ``y``. ``simple`` gives a DiGraph, which most of networkx's
        algorithms need: of parallel edges it has the widest, and of those the cheapest.
        """
        import networkx

        graph = networkx.DiGraph() if simple else networkx.MultiDiGraph()
        graph.add_nodes_from(self.nodes)
        networkx.set_node_attributes(graph, self.names, "name")
        labels = {node: str(node) for node, name in self.names.items() if name != str(node)}
        networkx.set_node_attributes(graph, labels, "label")
        for node, (x, y) in self.coordinates.items():
            graph.add_node(node, x=x, y=y)
        edges: Iterable[Edge] = self.edges
        if simple:
            best_last = sorted(edges, key=lambda edge: (edge.capacity, -(edge.cost or math.inf)))
            edges = {(edge.src, edge.dst): edge for edge in best_last}.values()
        for edge in edges:
            given = {"capacity": edge.capacity, "cost": edge.cost, "delay_ms": edge.delay_ms}
            graph.add_edge(edge.src, edge.dst, **{k: v for k, v in given.items() if v is not None})
        return graph

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.nodes)} nodes, {len(self.edges)} edges, "
            f"{len(self.capacities)} capacities>"
        )


def from_networkx(
    graph: "networkx.Graph", capacity: str = "capacity", cost: str | None = None
) -> Network:
    """Return the network of any networkx graph. An undirected edge becomes two directed ones.

    ``capacity`` and ``cost`` name edge attributes, which every edge must then have.
    An edge's ``delay_ms`` and a node's ``name``, ``x`` and ``y`` are kept.
    """

    def read(src: Node, dst: Node, data: Mapping[str, Any], key: str) -> Any:
        if data.get(key) is None:
            has = ", ".join(repr(other) for other in data if other != key) or "none"
            raise NetworkError(f"edge {src!r} -> {dst!r} has no {key!r} (its attributes: {has})")
        return data[key]

    edges = [
        Edge(
            a,
            b,
            read(a, b, data, capacity),
            None if cost is None else read(a, b, data, cost),
            data.get("delay_ms") or None,
        )
        for a, b, data in graph.edges(data=True)
    ]
    names = {node: str(name) for node, name in graph.nodes(data="name") if name is not None}
    build = Network if graph.is_directed() else Network.undirected
    placed = {node: (x["x"], x["y"]) for node, x in graph.nodes.items() if {"x", "y"} <= x.keys()}
    return build(edges, graph.nodes, names, placed)


def _checked(edge: AnyEdge) -> Edge:
    if not isinstance(edge, Edge):
        if not isinstance(edge, tuple | list) or len(edge) not in (3, 4, 5):
            raise NetworkError(f"{edge!r} is not an edge: write (src, dst, capacity)")
        edge = Edge(*edge)
    given: object = edge.capacity
    if isinstance(given, str):
        try:
            edge = replace(edge, capacity=parse_rate(given))
        except RateError as error:
            where = f"edge {edge.src!r} -> {edge.dst!r}"
            raise NetworkError(f"{where} has capacity {given!r}: {error}") from None
    if not _is_positive(edge.capacity):
        fault = f"capacity {edge.capacity!r}"
    elif edge.cost is not None and not _is_positive(edge.cost):
        fault = f"cost {edge.cost!r}"
    elif edge.delay_ms is not None and not _is_positive(edge.delay_ms):
        fault = f"delay_ms {edge.delay_ms!r}"
    else:
        return edge
    raise NetworkError(
        f"edge {edge.src!r} -> {edge.dst!r} has {fault}: it must be a positive, finite number"
    )


def _is_positive(value: Any) -> bool:
    # The abstract class is asked last because it is ten times slower.
    is_number = type(value) in (int, float) or (
        isinstance(value, Real) and not isinstance(value, bool)
    )
    return is_number and bool(0 < value < math.inf)


def _distinct(nodes: list[Node]) -> tuple[Node, ...]:
    distinct: dict[Node, None] = {}
    for node in nodes:
        try:
            distinct[node] = None
        except TypeError:
            raise NetworkError(f"{node!r} cannot be a node: it is not hashable") from None
    return tuple(distinct)

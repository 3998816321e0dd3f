"""The directed multigraph that every algorithm and file format shares."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

Node: TypeAlias = Hashable


class NetworkError(ValueError):
    """A network, or a question about one, that makes no sense. The message names the cause."""


@dataclass(frozen=True, slots=True)
class Edge:
    """One direction of a link. ``cost`` is what crossing it costs, such as its latency."""

    src: Node
    dst: Node
    capacity: float
    cost: float | None = None


class Network:
    """An immutable directed multigraph. Nodes keep the caller's own labels."""

    def __init__(
        self,
        edges: Iterable[Edge],
        nodes: Iterable[Node] = (),
        names: Mapping[Node, str] | None = None,
    ) -> None:
        self.edges = tuple(edges)
        ends = (end for edge in self.edges for end in (edge.src, edge.dst))
        self.nodes = tuple(dict.fromkeys([*nodes, *ends]))
        self.names = dict(names or {})

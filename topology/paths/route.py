"""A path through the network, as lookups return it."""

from dataclasses import dataclass

from topology.network import Edge, Node


@dataclass(frozen=True, slots=True)
class Route:
    """A path. ``edges`` are the network's own, so they tell parallel edges apart.

    ``capacity`` is that of the narrowest edge, and infinite from a node to itself.
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    capacity: float

    @property
    def hops(self) -> int:
        return len(self.edges)

    @property
    def cost(self) -> float | None:
        """The sum of the edges' costs, or None if one has none."""
        costs = [edge.cost for edge in self.edges if edge.cost is not None]
        return sum(costs) if len(costs) == len(self.edges) else None

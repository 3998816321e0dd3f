"""Which method fills a table, and when an update beats filling it again."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from numbers import Integral, Real
from typing import Literal, TypeAlias, get_args

import numpy as np

from topology.network import NetworkError
from topology.paths import algorithm2, algorithm3, bitset, changes, dijkstra, maxmin, repair, strips
from topology.paths.column import Column
from topology.paths.columns import Columns
from topology.paths.graph import Graph
from topology.paths.layers import Layers
from topology.paths.memory import Budget
from topology.paths.strips import Strips

Method: TypeAlias = Literal["auto", "bitset", "maxmin", "algorithm2", "algorithm3", "dijkstra"]
Store: TypeAlias = Layers | Strips | Columns

_FEW_CAPACITIES = 64
"""Up to here a layer for each capacity is quicker to fill than lists of entries.

Each edge per node moves that point by about one. Beyond twice this, their size slows layers.
"""


@dataclass(frozen=True, slots=True)
class Options:
    """What the caller of ``all_pairs`` asked for. Updates keep to it."""

    method: Method
    cost: bool
    r: int | None
    memory_limit: float

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            known = ", ".join(get_args(Method))
            raise NetworkError(f"unknown method {self.method!r}: choose one of {known}")
        if not isinstance(self.cost, bool):
            raise NetworkError(
                f"cost must be True or False, not {self.cost!r}: "
                "from_networkx is where an attribute is named"
            )
        if self.cost and self.method not in ("auto", "dijkstra"):
            raise NetworkError(f"method {self.method!r} counts hops: costs need 'dijkstra'")
        if self.method == "dijkstra" and not self.cost:
            raise NetworkError("method 'dijkstra' adds up costs: pass cost=True")
        if self.r is not None and self.method != "algorithm3":
            raise NetworkError("r belongs to method='algorithm3'")
        if self.r is not None and not (isinstance(self.r, Integral) and self.r >= 1):
            raise NetworkError(f"r must be a whole number of hops, 1 or more, not {self.r!r}")
        if not (isinstance(self.memory_limit, Real) and self.memory_limit > 0):
            raise NetworkError(f"memory_limit must be a number of bytes, not {self.memory_limit!r}")


def fill(graph: Graph, options: Options) -> tuple[Method, Store]:
    """Return the table of ``graph``, and the method that filled it."""
    method, budget = options.method, Budget(options.memory_limit)
    if options.cost:
        return "dijkstra", Columns.fill(graph, _by_dijkstra, budget)
    if method == "algorithm2":
        return method, Columns.fill(graph, _by_algorithm2, budget)
    if method == "algorithm3":
        r = int(options.r or algorithm3.balanced_r(graph.d))
        # Algorithm 3 cannot fill single columns, so updates use Algorithm 2.
        return method, Columns(graph, _by_algorithm2, algorithm3.fill(graph, r, budget))
    if method == "bitset" or (method == "auto" and _suits_bitset(graph, options)):
        with suppress(bitset.TooManyHopsError):
            return "bitset", bitset.fill(graph, np.uint8, budget)
    if method == "bitset":
        with suppress(bitset.TooManyHopsError):
            return method, bitset.fill(graph, np.uint16, budget)
        return method, bitset.fill(graph, np.uint32, budget)
    return "maxmin", strips.fill(graph, budget.limit) or Columns.fill(graph, maxmin.search, budget)


def update(old: Store, graph: Graph, options: Options) -> Store | None:
    """Return the table of ``graph`` from that of ``old``, or None if it is better filled anew."""
    changed = changes.between(old.graph, graph, most=max(8, graph.m // 500))
    if changed is None:
        return None
    if isinstance(old, Columns):
        return old.repaired(graph, changed, Budget(options.memory_limit))
    if isinstance(old, Strips):
        return strips.repaired(old, graph, changed, options.memory_limit)
    if options.method == "auto" and not _suits_bitset(graph, options):
        return None
    if bitset.size(graph, old.pool.pages.dtype.type) > options.memory_limit:
        return None
    return repair.repaired(old, graph, changed)


def _suits_bitset(graph: Graph, options: Options) -> bool:
    few = min(2 * _FEW_CAPACITIES, _FEW_CAPACITIES + graph.m / max(1, graph.n))
    return graph.d <= few and bitset.size(graph, np.uint8) <= options.memory_limit


def _by_algorithm2(graph: Graph, batches: Iterator[Sequence[int]]) -> Iterator[tuple[int, Column]]:
    # On the reversed graph, a node's parent in the tree is its successor towards the root.
    for root in chain.from_iterable(batches):
        yield root, algorithm2.search(graph, graph.leaving, root)


def _by_dijkstra(graph: Graph, batches: Iterator[Sequence[int]]) -> Iterator[tuple[int, Column]]:
    for root in chain.from_iterable(batches):
        yield root, dijkstra.search(graph, graph.entering, root)

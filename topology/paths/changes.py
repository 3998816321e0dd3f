"""The difference between two graphs of the same nodes."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from topology.paths.graph import Graph
from topology.paths.kernels import Array, lookup, unsigned


class Changes(NamedTuple):
    """Edges as rows of tail, head, and the highest level of the new graph that they serve."""

    removed: Array
    added: Array
    added_costs: Array
    new_levels: Array
    """The new level of each old one, and -1 if no edge has that capacity any more."""
    old_levels: list[int]
    """For each new level, the old level that served its capacity."""


def between(old: Graph, new: Graph, most: int) -> Changes | None:
    """Return what changed, or None if it is more than ``most`` edges."""
    if old.capacities == new.capacities:
        old_levels = list(range(new.d))
        new_levels = np.arange(old.d + 1, dtype=np.int32)
    else:
        old_levels = [bisect_left(old.capacities, c) for c in new.network.capacities]
        level_of = {capacity: level for level, capacity in enumerate(new.capacities)}
        new_levels = np.array([level_of.get(c, -1) for c in old.capacities], np.int32)

    edits = new.derive(old)
    if edits and not new.cost and len(edits.removed) + len(edits.added) <= most:
        lost, gained = edits.removed[:, :3].copy(), edits.added[:, :3].copy()
        return Changes(lost, gained, new.costs[: len(gained)], new_levels, old_levels)

    suspects = np.empty(new.n, np.int32)
    count = _compare(*old.leaving, old.costs, *new.leaving, new.costs, new_levels, suspects)
    removed: list[tuple[int, int, float, float]] = []
    added: list[tuple[int, int, float, float]] = []
    for tail in suspects[:count].tolist():
        was, now = _leaving(old, tail), _leaving(new, tail)
        removed += was - now
        added += now - was
        if len(removed) + len(added) > most:
            return None

    def rows(edges: list[tuple[int, int, float, float]]) -> Array:
        served = [(a, b, bisect_right(new.capacities, c) - 1) for a, b, c, _ in edges]
        return np.array(served, np.int32).reshape(-1, 3)

    costs = np.array([edge[3] for edge in added], new.costs.dtype)
    return Changes(rows(removed), rows(added), costs, new_levels, old_levels)


def _leaving(graph: Graph, tail: int) -> set[tuple[int, int, float, float]]:
    starts, heads, levels, edges = graph.leaving
    slots = slice(starts[tail], starts[tail + 1])
    found = zip(
        heads[slots].tolist(),
        levels[slots].tolist(),
        graph.costs[edges[slots]].tolist(),
        strict=True,
    )
    return {(tail, head, graph.capacities[level], cost) for head, level, cost in found}


@lookup
def _compare(
    old_starts: Array,
    old_heads: Array,
    old_levels: Array,
    old_edges: Array,
    old_costs: Array,
    starts: Array,
    heads: Array,
    levels: Array,
    edges: Array,
    costs: Array,
    new_levels: Array,
    suspects: Array,
) -> int:
    """List the nodes whose edges are not the same, in the same order. Return how many."""
    count = 0
    for x in range(len(suspects)):
        shift = old_starts[x] - starts[x]
        same = old_starts[x + 1] - starts[x + 1] == shift
        if same:
            for i in range(starts[x], starts[x + 1]):
                was, now = unsigned(i + shift), unsigned(i)
                same &= old_heads[was] == heads[now]
                same &= new_levels[unsigned(old_levels[was])] == levels[now]
                same &= old_costs[unsigned(old_edges[was])] == costs[unsigned(edges[now])]
        suspects[count] = x
        count += not same
    return count

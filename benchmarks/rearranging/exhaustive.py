"""Whether any sequence of lossless moves makes room for a flow. It shares nothing with fitroute."""

import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

Arc = tuple[int, int]
_INFEASIBLE = 2
MAX_STATES, MAX_NODES = 5000, 200


class Want(NamedTuple):
    src: int
    dst: int
    rate: int
    path: tuple[Arc, ...] = ()


def can_make_room(capacity: Mapping[Arc, int], flows: Sequence[Want], new: Want) -> bool | None:
    """Breadth first through every arrangement that moves lead to, over every path without a loop.
    None if there are too many, and no proof that none of them has room."""
    usable = _ever_usable(capacity, [*flows, new])
    if not _reaches(usable[-1], new) or not _all_may_fit(capacity, [*flows, new], usable):
        return False
    start = tuple(flow.path for flow in flows)
    seen, queue = {start}, deque([start])
    while queue:
        paths, free = queue.popleft(), Counter(capacity)
        for flow, path in zip(flows, paths, strict=True):
            free.subtract(dict.fromkeys(path, flow.rate))
        if next(_paths(free, new), None) is not None:
            return True
        for number, flow in enumerate(flows):
            for path in _paths(free, flow._replace(path=paths[number])):
                if (after := (*paths[:number], path, *paths[number + 1 :])) not in seen:
                    seen.add(after)
                    queue.append(after)
            if len(seen) > MAX_STATES:
                return None
    return False


def _paths(free: Mapping[Arc, int], flow: Want) -> Iterator[tuple[Arc, ...]]:
    leaving: dict[int, list[int]] = {}
    for (here, there), residual in free.items():
        if residual >= flow.rate or (here, there) in flow.path:
            leaving.setdefault(here, []).append(there)
    stack: list[tuple[int, ...]] = [(flow.src,)]
    while stack:
        nodes = stack.pop()
        if nodes[-1] == flow.dst:
            yield tuple(itertools.pairwise(nodes))
        else:
            stack += [(*nodes, x) for x in leaving.get(nodes[-1], ()) if x not in nodes]


def _reaches(arcs: Iterable[Arc], flow: Want) -> bool:
    graph = networkx.DiGraph(list(arcs))
    graph.add_nodes_from(flow[:2])
    return bool(networkx.has_path(graph, flow.src, flow.dst))


def _ever_usable(capacity: Mapping[Arc, int], flows: Sequence[Want]) -> list[set[Arc]]:
    """For each flow, arcs beyond which no moves take it. A flow is tied to an arc of its path for
    as long as it has no way round, even if all that are not tied were gone."""
    tied = [set(flow.path) for flow in flows]
    while True:
        free = Counter(capacity)
        for flow, arcs in zip(flows, tied, strict=True):
            free.subtract(dict.fromkeys(arcs, flow.rate))
        usable = [
            arcs | {arc for arc in capacity if free[arc] >= flow.rate}
            for flow, arcs in zip(flows, tied, strict=True)
        ]
        still = [
            {arc for arc in arcs if not _reaches(others - {arc}, flow)}
            for flow, arcs, others in zip(flows, tied, usable, strict=True)
        ]
        if still == tied:
            return usable
        tied = still


def _all_may_fit(
    capacity: Mapping[Arc, int], flows: Sequence[Want], usable: Sequence[set[Arc]]
) -> bool:
    """False if an integer programme proves that no arrangement on those arcs has room for all."""
    nodes = sorted({node for arc in capacity for node in arc})
    incidence = np.array([[(a == node) - (b == node) for a, b in capacity] for node in nodes])
    balance = [(x.src == node) - (x.dst == node) for x in flows for node in nodes]
    loads = np.kron([flow.rate for flow in flows], np.eye(len(capacity)))
    constraints = [
        LinearConstraint(np.kron(np.eye(len(flows)), incidence), balance, balance),
        LinearConstraint(loads, ub=list(capacity.values())),
    ]
    bounds = Bounds(0, [arc in arcs for arcs in usable for arc in capacity])
    options = {"node_limit": MAX_NODES}
    costs = np.zeros(len(flows) * len(capacity))
    result = milp(costs, constraints=constraints, integrality=1, bounds=bounds, options=options)
    return bool(result.status != _INFEASIBLE)

"""Algorithm 2: shortest paths for all flows from one node, in O(mn).

Unlike the paper, this files each node under the first flow that it cannot carry, instead of
scanning all nodes for each flow. No answer changes.
"""

import numpy as np

from topology.paths.column import Column, collect
from topology.paths.graph import Adjacency, Graph
from topology.paths.kernels import Array, kernel

_NONE = -1


def search(graph: Graph, towards: Adjacency, root: int) -> Column:
    """Return the root's column. ``towards`` gives each node its possible parents in the tree."""

    def run(log: Array, lengths: Array) -> int:
        width, queue, behind = np.full((3, graph.n + 1), _NONE, np.int32)
        depth, occupied = np.zeros((2, graph.n + 1), np.int32)
        expiring = np.full(graph.d + 1, _NONE, np.int32)
        scratch = (width, depth, occupied, queue, expiring, behind)
        return _grow(*towards[:3], root, graph.d, *scratch, log, lengths)

    return collect(graph.n, np.int32, run)


@kernel
def _grow(
    starts: Array,
    others: Array,
    levels: Array,
    root: int,
    d: int,
    width: Array,
    depth: Array,
    occupied: Array,
    queue: Array,
    expiring: Array,
    behind: Array,
    log: Array,
    lengths: Array,
) -> int:
    """Keep one shortest-path tree while the flow rises, logging each node as it is attached.

    ``width`` and ``depth`` are the paper's B and L. Its Q[l] is the list that starts at
    ``queue[l]`` and goes on through ``behind``. A node in the tree is instead in the list of the
    first flow that it cannot carry, in ``expiring``. ``occupied`` counts those nodes by depth.
    A node only ever moves down, and reads its edges once at each depth: hence O(mn).
    The log is the tree's whole history, so the tree of any flow can be read from it.
    """
    n = len(starts) - 1
    width[root] = d
    occupied[0] = n
    log[0, 0], log[0, 1], log[0, 2], lengths[0] = root, d, root, 0
    size = 1
    for v in range(n):
        if v != root:
            behind[v], expiring[0] = expiring[0], v
    for flow in range(d):
        # Cut the nodes whose path is too narrow: they can only return further down.
        waiting, hops = 0, n
        while expiring[flow] != _NONE:
            v = expiring[flow]
            expiring[flow] = behind[v]
            hops = min(hops, depth[v])
            occupied[depth[v]] -= 1
            depth[v] += 1
            behind[v], queue[depth[v]] = queue[depth[v]], v
            waiting += 1

        while waiting:
            hops += 1
            while queue[hops] != _NONE:
                v = queue[hops]
                queue[hops] = behind[v]
                parent = _NONE
                for slot in range(starts[v], starts[v + 1]):
                    if levels[slot] <= width[v]:
                        break
                    u = others[slot]
                    if depth[u] == hops - 1 and width[u] > width[v]:
                        width[v], parent = min(levels[slot], width[u]), u
                if parent != _NONE:
                    if size == len(log):
                        return -1
                    log[size, 0], log[size, 1], log[size, 2] = v, width[v], parent
                    lengths[size] = hops
                    size += 1
                    behind[v], expiring[width[v] + 1] = expiring[width[v] + 1], v
                    occupied[hops] += 1
                    waiting -= 1
                elif occupied[hops - 1]:
                    depth[v] += 1
                    behind[v], queue[hops + 1] = queue[hops + 1], v
                else:
                    # The tree ends above v, so v is out of reach of this flow and all later ones.
                    waiting -= 1
    return size

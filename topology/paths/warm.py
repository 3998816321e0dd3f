"""Compiling ahead of need."""

import math
from functools import partial

from topology.network import Edge, Network
from topology.paths import maxmin
from topology.paths.bottleneck import network_bottleneck
from topology.paths.columns import Columns
from topology.paths.graph import Graph
from topology.paths.memory import Budget
from topology.paths.methods import Options
from topology.paths.table import Table, all_pairs


def warm_up() -> None:
    """Compile, or load from numba's cache, every kernel that a server can reach.

    Those are the kernels of ``all_pairs`` with its default method, of lookups and updates on its
    tables, and of ``network_bottleneck``. Any other is compiled when it is first called.
    """
    before = Network.undirected([Edge(0, 1, 1), Edge(1, 2, 2)])
    after = Network.undirected([Edge(0, 1, 1), Edge(1, 2, 3)])
    longer = Network([*before.edges, Edge(0, 2, 1)])
    for table in all_pairs(before, "bitset"), all_pairs(before, "maxmin"):
        table.updated(longer).updated(after).routes(0, 2)
    # The columns that a network with long routes gets, and those of 65,535 capacities or more.
    options = Options("maxmin", cost=False, r=None, memory_limit=math.inf)
    for wide in False, True:
        columns = Columns.fill(Graph(before), partial(maxmin.search, wide=wide), Budget(math.inf))
        Table(options, "maxmin", columns, incremental=False).updated(after).routes(0, 2)
    network_bottleneck(before)

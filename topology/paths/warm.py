"""Compiling ahead of need."""

from topology.network import Edge, Network
from topology.paths.bottleneck import network_bottleneck
from topology.paths.table import all_pairs


def warm_up() -> None:
    """Compile, or load from numba's cache, every kernel that a server can reach.

    Those are the kernels of ``all_pairs`` with its default method, of lookups and updates on its
    tables, and of ``network_bottleneck``. Any other is compiled when it is first called.
    """
    before = Network.undirected([Edge(0, 1, 1), Edge(1, 2, 2)])
    after = Network.undirected([Edge(0, 1, 1), Edge(1, 2, 3)])
    for table in all_pairs(before, "bitset"), all_pairs(before, "maxmin"):
        table.updated(after).routes(0, 2)
    network_bottleneck(before)

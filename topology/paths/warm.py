"""Compiling ahead of need."""

from topology.network import Edge, Network
from topology.paths.bottleneck import network_bottleneck
from topology.paths.table import all_pairs


def warm_up() -> None:
    """Compile, or load from numba's cache, every kernel that a server can reach."""
    network = Network.undirected([Edge(0, 1, 1), Edge(1, 2, 2)])
    all_pairs(network).routes(0, 2)
    network_bottleneck(network)

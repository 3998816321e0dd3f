"""The algorithms of Shinn and Takaoka's "Some Extensions of the All Pairs Bottleneck Paths
Problem", and faster ways to fill the same table. Only the names below are public.
"""

from topology.paths.bottleneck import Bottleneck, network_bottleneck
from topology.paths.memory import TableTooLargeError
from topology.paths.route import Route
from topology.paths.source import SourceTable, single_source
from topology.paths.table import Matrices, Table, all_pairs
from topology.paths.warm import warm_up

__all__ = [
    "Bottleneck",
    "Matrices",
    "Route",
    "SourceTable",
    "Table",
    "TableTooLargeError",
    "all_pairs",
    "network_bottleneck",
    "single_source",
    "warm_up",
]

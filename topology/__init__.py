"""Shortest paths for all flows: for every rate, the shortest path wide enough to carry it.

>>> net = Network([Edge("a", "c", 1), Edge("a", "b", 10), Edge("b", "c", 10)])
>>> from topology import all_pairs
>>> all_pairs(net).frontier("a", "c")
[(1, 1), (2, 10)]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from topology.matrices import from_matrix
from topology.network import Edge, Network, NetworkError, Node, from_networkx
from topology.rates import RateError, format_rate, parse_rate

__all__ = [
    "Bottleneck",
    "Demand",
    "Edge",
    "FormatError",
    "FormatWarning",
    "Matrices",
    "Network",
    "NetworkError",
    "Node",
    "RateError",
    "Route",
    "SourceTable",
    "Table",
    "TableTooLargeError",
    "all_pairs",
    "format_rate",
    "from_matrix",
    "from_networkx",
    "load",
    "load_demands",
    "load_matrices",
    "network_bottleneck",
    "parse_rate",
    "single_source",
]

if TYPE_CHECKING:
    from topology.formats import (
        Demand,
        FormatError,
        FormatWarning,
        load,
        load_demands,
        load_matrices,
    )
    from topology.paths import (
        Bottleneck,
        Matrices,
        Route,
        SourceTable,
        Table,
        TableTooLargeError,
        all_pairs,
        network_bottleneck,
        single_source,
    )
else:
    _FROM_FORMATS = (
        "Demand",
        "FormatError",
        "FormatWarning",
        "load",
        "load_demands",
        "load_matrices",
    )

    # numba, numpy and networkx take half a second to import, which a command that only
    # parses a rate should not pay.
    def __getattr__(name: str) -> object:
        if name in ("formats", "paths"):
            return import_module(f"topology.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'topology' has no attribute {name!r}")
        home = "formats" if name in _FROM_FORMATS else "paths"
        globals()[name] = getattr(import_module(f"topology.{home}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""Networks and demands from files, one format a module. docs/formats.md is the manual."""

from topology.formats import detect
from topology.formats.demand import Demand
from topology.formats.source import FilePath, FormatError, FormatWarning, opened
from topology.network import Network
from topology.rates import parse_rate

__all__ = ["Demand", "FormatError", "FormatWarning", "load", "load_demands"]


def load(path: FilePath, default_capacity: str | float | None = None) -> Network:
    """Read GML, GraphML, node-link JSON, SNDlib, REPETITA, an edge list or a saved topology.

    Capacities are integer bit/s, and an edge's cost is its delay in milliseconds, if given.
    ``default_capacity``, a rate such as ``"1G"``, goes to the links that have none; without it
    they are a FormatError. One FormatWarning sums up whatever was inferred or left out.
    """
    default = None if default_capacity is None else parse_rate(default_capacity)
    with opened(path) as source:
        return detect.read_network(source).network(default)


def load_demands(path: FilePath) -> list[Demand]:
    """Read the demands of a table, an SNDlib file or a REPETITA file, in the file's order.

    Demands of zero, and those from a node to itself, are left out and counted in a FormatWarning.
    """
    with opened(path) as source:
        found = list(detect.read_demands(source))
        if not found:
            raise source.error(None, "no demands in the file")
        return [demand for demand in found if demand]

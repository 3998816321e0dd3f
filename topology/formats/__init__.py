"""Networks and demands from files, one format a module. See docs/reference/formats.md."""

from typing import TYPE_CHECKING, Any

from topology.formats import detect, reading
from topology.formats.demand import Demand
from topology.formats.hints import Hints, Layout
from topology.formats.reading import Reading
from topology.formats.source import FilePath, FormatError, FormatWarning, Source, opened
from topology.network import Network
from topology.rates import parse_rate

__all__ = [
    "Demand",
    "FormatError",
    "FormatWarning",
    "Reading",
    "describe",
    "load",
    "load_demands",
    "load_matrices",
]

if TYPE_CHECKING:
    from topology.formats.series import Array


def load(
    path: FilePath,
    default_capacity: str | float | None = None,
    *,
    unit: str | None = None,
    capacity: str | int | None = None,
    delay: str | int | None = None,
    cost: str | int | None = None,
    directed: bool | None = None,
    header: bool | None = None,
    layout: Layout | None = None,
    sheet: str | None = None,
) -> Network:
    """Read a network in any of the formats. The path ``"-"`` is standard input.

    Capacities are integer bit/s, and in a file without routing weights a cost is the delay in ms.
    ``default_capacity``, a rate such as ``"1G"``, goes to the links that have none; without it
    they are a FormatError. One FormatWarning sums up whatever was in doubt or left out.

    ``unit``, such as ``"M"``, is that of figures for which the file states none. ``capacity``,
    ``delay`` and ``cost`` choose a column or attribute by name, by number from 1, or as ``"none"``.
    ``directed``, ``header``, ``layout`` and ``sheet`` overrule what would be inferred.
    """
    default = None if default_capacity is None else parse_rate(default_capacity)
    hints = Hints(default, unit, capacity, delay, directed, header, layout, sheet, cost=cost)
    with opened(path, hints) as source:
        return detect.read_network(source).network()


def load_demands(
    path: FilePath,
    *,
    unit: str | None = None,
    matrix: int | None = None,
    network: Network | None = None,
    header: bool | None = None,
    layout: Layout | None = None,
    sheet: str | None = None,
) -> list[Demand]:
    """Read the demands of a table, a matrix, or an SNDlib, TOTEM or REPETITA file, in order.

    Demands of zero, and those from a node to itself, are left out. ``matrix`` chooses one of
    several, from 1. The rows of a matrix without labels stand for the nodes of ``network``, or
    else for positions such as ``@0``. The other options are those of :func:`load`.
    """
    hints = Hints(unit=unit, header=header, layout=layout, sheet=sheet, matrix=matrix)
    with opened(path, hints) as source:
        return _demands(source, network)


def load_matrices(
    path: FilePath,
    network: Network,
    *,
    unit: str | None = None,
    header: bool | None = None,
    layout: Layout | None = None,
    sheet: str | None = None,
) -> "Array":
    """Read every traffic matrix of a file, or of a folder's files in the order of their names.

    ``[t, i, j]`` is the rate in bit/s from ``network.nodes[i]`` to ``network.nodes[j]`` in matrix
    ``t``. A list of demands is one matrix, in which the demands of a pair add up.
    """
    from topology.formats import series  # numpy takes a while to import

    return series.load(path, network, Hints(unit=unit, header=header, layout=layout, sheet=sheet))


def describe(path: FilePath, *, demands: bool = False, **options: Any) -> Reading:
    """Return what :func:`load`, or :func:`load_demands`, makes of a file with these options.

    It lists every guess and warns of none. Links without a capacity are counted, not refused.
    """
    network = options.pop("network", None)
    if options.get("default_capacity") is not None:
        options["default_capacity"] = parse_rate(options["default_capacity"])
    with opened(path, Hints(**options), warn=False) as source:
        if demands:
            return reading.of_demands(source, _demands(source, network))
        return reading.of_network(source, detect.read_network(source))


def _demands(source: Source, network: Network | None) -> list[Demand]:
    found = list(detect.read_demands(source, network))
    if not found:
        raise source.error(None, "no demands in the file")
    return [demand for demand in found if demand]

"""A matrix of capacities or of traffic, whichever way it was saved, and what its cells mean."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from topology.formats.demand import Demand, demand_of
from topology.formats.draft import Draft
from topology.formats.fields import CAPACITY
from topology.formats.labels import is_only_speed, read_label
from topology.formats.link import Link
from topology.formats.source import FormatError, Source
from topology.formats.values import Value, is_zero, unit_of
from topology.network import Network

NOT_A_LINK = re.compile(r"[+-]?(?:inf(?:inity)?|\u221e)|-1(?:\.0*(?:e\+00)?)?|x", re.IGNORECASE)
BYTES_PER_ENTRY = 250

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A line, and the cells of the whole matrix that it holds."""


@dataclass(frozen=True, slots=True)
class Matrix:
    """``entries`` are each a line, a row, a column and a text. Zeros may be left out."""

    size: int
    entries: Iterable[tuple[int, int, int, str]]
    labels: Sequence[str] = ()
    decimal_mark: str = "."
    series: Iterable[Row] = ()
    """Every matrix of a file that may hold several."""


def chosen_matrix(source: Source, count: int) -> int:
    """Return which of a file's matrices to read, counted from 0."""
    source.matrices = count
    if source.hints.matrix is None:
        if count > 1 and not source.reads_every_matrix:
            source.note(None, f"the first of {count:,} matrices read: --matrix N chooses another")
        return 0
    if source.hints.matrix > count:
        raise source.error(None, f"--matrix {source.hints.matrix} is past the last, {count:,}")
    return source.hints.matrix - 1


def _values(source: Source, matrix: Matrix, name: str) -> Iterator[tuple[int, int, Value]]:
    for line, row, column, text in matrix.entries:
        if CAPACITY.is_blank(text) or is_zero(text):
            continue
        if not NOT_A_LINK.fullmatch(text):
            yield row, column, Value(source, line, name, text, "", matrix.decimal_mark)
        elif row != column:
            source.note(line, f"{name} of {text} read as none")


def read_network(source: Source, matrix: Matrix) -> Draft:
    source.format = "capacity matrix"
    nodes = matrix.labels or [str(number) for number in range(matrix.size)]
    draft = Draft(source)
    for node in nodes:
        draft.add_node(1, node)
    cells = [cell for cell in _values(source, matrix, "capacity") if cell[0] != cell[1]]
    is_adjacency = all(re.fullmatch(r"1(?:\.0*(?:e\+00)?)?", cell[2].text) for cell in cells)
    has_unit = source.hints.unit or "rate" in source.stated_units
    is_adjacency &= bool(source.hints.default_capacity or not has_unit)
    if is_adjacency and cells:
        source.note(None, "a matrix of 0 and 1 read as links without capacities")
    for row, column, value in cells:
        capacity = None if is_adjacency else _capacity(value)
        draft.links.append(Link(value.line, nodes[row], nodes[column], capacity, directed=True))
    draft.is_drawing = len({row < column for row, column, _ in cells}) == 1  # half is filled in
    source.assume("row i, column j is the link from i to j, and 0 is no link")
    return draft


def _capacity(value: Value) -> int:
    try:
        return value.rate()
    except FormatError:
        if not is_only_speed(value.text) or not (speed := read_label(value.text)):
            raise
    value.source.note(value.line, "capacity taken from a label")
    return speed.total


def read_demands(source: Source, matrix: Matrix, net: Network | None) -> Iterator[Demand | None]:
    source.format = "traffic matrix"
    source.assume("row i, column j is the traffic from i to j")
    ends = ends_of(source, matrix, net)
    for row, column, value in _values(source, matrix, "rate"):
        if row == column:
            source.note(value.line, "demand from a node to itself left out")
        elif _is_under_a_bit(value):
            source.note(value.line, "demand under 1 bit/s left out")
        else:
            yield demand_of(ends[row], ends[column], value, {})


def _is_under_a_bit(value: Value) -> bool:
    """Measured and fitted matrices hold the likes of 1e-12. Without a unit, 0.5 is a doubt."""
    source = value.source
    if unit_of(value.text) != "" or not re.fullmatch(
        r"[0-9]*+\.?[0-9]*+(?:[eE]-[0-9]+)?", value.text
    ):
        return False
    if not (source.hints.unit or "rate" in source.stated_units):
        return float(value.text) < 1e-6
    return float(value.text) * Value(source, value.line, value.name, "1").rate() < 1


def ends_of(source: Source, matrix: Matrix, net: Network | None) -> Sequence[str]:
    """Return the nodes that the rows stand for."""
    if matrix.labels:
        return matrix.labels
    size = matrix.size
    if net is None:
        source.assume("the rows have no labels, so the ends are positions, from @0")
        return [f"@{position}" for position in range(size)]
    if size > len(net.nodes):
        raise source.error(None, f"the matrix is for {size} nodes, but the network has fewer")
    names = [net.names.get(node, str(node)) for node in net.nodes]
    parts = [re.fullmatch(r"(\D*)([0-9]{1,9})", name) for name in names]
    numbers = [int(part[2]) for part in parts if part and parts[0] and part[1] == parts[0][1]]
    order = list(range(len(names)))
    if len(set(numbers)) == len(names):  # an edge list has its nodes in order of first mention
        order.sort(key=numbers.__getitem__)
    shown = ", ".join(names[position][:40] for position in order[:size][:4])
    what = f"the rows have no labels, so they stand for {shown}{' and so on' * (size > 4)}"
    if size < len(names):
        source.note(None, f"{what}, {size} of the {len(names)} nodes: label them if that is wrong")
    elif len(set(numbers)) < len(names):
        source.note(None, f"{what}, in the network's order: label them if that is wrong")
    else:
        source.assume(what)
    return [str(net.nodes[position]) for position in order]

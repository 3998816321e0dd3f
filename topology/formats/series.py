"""Many traffic matrices as one array, from one file or from a folder of them."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topology.formats import detect, matrix
from topology.formats.demand import Demand
from topology.formats.hints import Hints, with_python_names
from topology.formats.matrix import Matrix, Row
from topology.formats.source import FilePath, FormatError, FormatWarning, Source, opened
from topology.formats.values import Value
from topology.names import find_node
from topology.network import Network, NetworkError

Array = NDArray[np.float64]


def load(path: FilePath, net: Network, hints: Hints) -> Array:
    positions = {node: position for position, node in enumerate(net.nodes)}
    matrices: list[Array] = []
    first_doubt, doubted = "", 0
    for file in _files(path):
        with opened(file, hints, warn=False) as source:
            source.reads_every_matrix = True
            matrices += _matrices(source, net, positions)
            source.check_memory(matrices[0].nbytes * len(matrices))
        if notes := source.notes():
            first_doubt = first_doubt or f"{source.path}: {with_python_names('; '.join(notes))}"
            doubted += 1
    if doubted:
        more = f", and there are doubts in {doubted - 1:,} more files" * (doubted > 1)
        warnings.warn(first_doubt + more, FormatWarning, stacklevel=3)
    return np.stack(matrices)


def _files(path: FilePath) -> Sequence[FilePath]:
    if not Path(path).is_dir():
        return [path]
    files = [x for x in Path(path).iterdir() if x.is_file() and not x.name.startswith(".")]
    if not files:
        raise FormatError(str(path), None, "no files in the folder")
    return sorted(files, key=lambda x: re.sub("[0-9]+", lambda n: n[0].zfill(30), x.name))


def _matrices(source: Source, net: Network, positions: dict[object, int]) -> Iterator[Array]:
    def position(name: str, line: int | None) -> int:
        try:
            return positions[find_node(net, name)]
        except NetworkError as error:
            raise source.error(line, str(error)) from None

    shape = (len(positions),) * 2
    found = detect.read_traffic(source)
    if isinstance(found, Matrix) and found.series:
        order = [position(name, None) for name in matrix.ends_of(source, found, net)]
        source.check_memory(8 * len(positions) ** 2 * source.matrices)
        for row in found.series:
            whole = np.zeros(shape)
            whole[np.ix_(order, order)] = _rates(source, found, row)
            yield whole
        return
    whole = np.zeros(shape)
    demands = list(matrix.read_demands(source, found, net) if isinstance(found, Matrix) else found)
    if not demands and not isinstance(found, Matrix):
        raise source.error(None, "no demands in the file")
    for demand in filter(None, demands):
        whole[position(demand.src, demand.line), position(demand.dst, demand.line)] += demand.rate
    np.fill_diagonal(whole, 0)
    yield whole


def _rates(source: Source, first: Matrix, row: Row) -> Array:
    """Return one matrix in bit/s. Cells that are more than plain numbers are read one by one."""
    (line, cells), size = row, first.size
    figures = _figures(cells, first.decimal_mark)
    if figures is None:
        entries = ((line, *divmod(place, size), str(cell)) for place, cell in enumerate(cells))
        labels = [str(position) for position in range(size)]
        one = Matrix(size, entries, labels, first.decimal_mark)
        return _added(size, matrix.read_demands(source, one, None))
    figures = figures.reshape(size, size)
    if figures.diagonal().any():
        source.note(line, "demand from a node to itself left out")
        np.fill_diagonal(figures, 0)
    has_unit = source.hints.unit or "rate" in source.stated_units
    rates = figures * (Value(source, line, "rate", "1").rate() if has_unit else 1)
    is_kept = rates >= (1 if has_unit else 1e-6)
    if np.count_nonzero(is_kept) < np.count_nonzero(rates):
        source.note(line, "demand under 1 bit/s left out")
    # The extremes raise what any cell would: a rate past the limit, or a unit that is missing.
    if (kept := figures[is_kept]).size:
        for figure in {kept.min(), kept.max(), kept[kept % 1 > 0].min(initial=kept.max())}:
            Value(source, line, "rate", str(figure)).rate()
    return np.rint(rates * is_kept)


def _figures(cells: Sequence[object], decimal_mark: str) -> Array | None:
    if decimal_mark != ".":
        if any("." in str(cell) for cell in cells):
            return None
        cells = [str(cell).replace(decimal_mark or ".", ".") for cell in cells]
    with suppress(ValueError):
        figures = np.array(cells, np.float64)
        if np.isfinite(figures).all() and figures.min() >= 0:
            return figures
    return None


def _added(size: int, demands: Iterable[Demand | None]) -> Array:
    rates = np.zeros((size, size))
    for demand in filter(None, demands):
        rates[int(demand.src), int(demand.dst)] = demand.rate
    return rates

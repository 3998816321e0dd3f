"""Telling a matrix from a list of links or demands, in text or in a sheet."""

import math
import re
from itertools import dropwhile, islice

from topology.formats import matrix_lines
from topology.formats.cells import DELIMITERS, HEAD, Record, read_records, split_line
from topology.formats.matrix import Matrix, chosen_matrix
from topology.formats.matrix_cells import all_entries, has_empty_diagonal, is_entry, matrix_of
from topology.formats.matrix_labels import labelled
from topology.formats.source import Source

_BYTES_PER_CELL = 9
_AS_LIST = "--layout list reads it as a list"
_AS_MATRIX = "--layout matrix reads it as a matrix"


def find_matrix(source: Source, *, is_traffic: bool) -> Matrix | None:
    """Return the matrix that the text holds, or None if it is a list."""
    hints = source.hints
    if hints.layout == "list" or (hints.layout is None and isinstance(hints.capacity, int)):
        return None
    delimiter = source.delimiter or _delimiter(source)
    head = _below_titles(list(islice(read_records(source, 0, delimiter), 5)))
    width = max((len(cells) for _, cells in head), default=0)
    is_forced = _is_forced(source)
    if is_traffic and (flat := matrix_lines.read(source, head, delimiter, is_forced)):
        return flat
    if not is_traffic and not is_forced:
        matrix_lines.refuse_as_network(source, head)
    matrix = None
    if is_forced or _starts_like_one(head) or source.count_lines() <= width + 2 * HEAD:
        source.check_memory(_BYTES_PER_CELL * width * source.count_lines())
        rows = _below_titles(list(read_records(source, 0, delimiter)))
        matrix = labelled(source, rows, delimiter) or _bare(source, rows, delimiter, is_traffic)
    if matrix is None and is_forced:
        raise source.error(None, "not a square matrix, with or without labels")
    if matrix and is_traffic:
        chosen_matrix(source, 1)
    return matrix


def _is_forced(source: Source) -> bool:
    return source.hints.layout == "matrix" or source.hints.matrix is not None


def _delimiter(source: Source) -> str:
    """Return the delimiter that gives the most cells that are numbers."""
    lines = [line[:1000] for _, line in islice(source.lines(), 10)]

    def numbers(delimiter: str) -> int:
        rows = [split_line(line, delimiter) for line in lines]
        if delimiter == " ":
            rows = [row for row in rows if not any(re.search("[;|]|,$", cell) for cell in row)]
        elif delimiter == ",":
            rows = [row for row in rows if not any(re.search("[;|\t]", cell) for cell in row)]
        cells = (cell for row in rows if len(row) > 1 for cell in row)
        return sum(not cell or is_entry(cell) for cell in cells)

    return max(DELIMITERS, key=numbers)


def _below_titles(rows: list[Record]) -> list[Record]:
    """A title, the number of nodes, or the shape may stand above the matrix."""
    rows = list(dropwhile(lambda row: len(row[1]) == 1, rows))
    has_shape = len(rows) > 3 and rows[0][1] == [str(len(rows[1][1]))] * 2
    return rows[has_shape:]


def _starts_like_one(head: list[Record]) -> bool:
    rows = [cells for _, cells in head[:4]]
    return len(rows) == 4 and min(map(len, rows)) > 3 and has_empty_diagonal(rows)


def _bare(source: Source, rows: list[Record], delimiter: str, is_traffic: bool) -> Matrix | None:
    is_forced = _is_forced(source)
    if len(rows) < 2 or not all_entries(rows):
        return None
    cells, size = [each for _, each in rows], len(rows)
    width = max(map(len, cells))
    odd = next(((line, len(row)) for line, row in rows if len(row) != size), None)
    has_blanks = any("" in row for row in cells)  # then a row's last cells may be blank too
    if odd and not (has_blanks and size - 1 <= width <= size and has_empty_diagonal(cells)):
        is_nearly_square = (
            width > 4 and abs(width - size) < 2 and not _could_be_list(cells, math.inf)
        )
        if is_forced or is_nearly_square or _starts_like_one(rows):
            cause = f"a matrix of {size} rows needs {size} values in each, and this has {odd[1]}"
            raise source.error(odd[0], cause if is_forced else f"{cause}: {_AS_LIST}")
        return None
    could_be_list = not odd and _could_be_list(cells, 2 * size + 1)
    if is_forced or has_empty_diagonal(cells):
        if could_be_list and not is_forced:
            source.note(None, f"as many rows as columns, so read as a matrix: {_AS_LIST}")
    elif not could_be_list and size > 2 and ((is_traffic and size > 3) or _is_symmetric(cells)):
        source.note(None, f"as many rows as columns, so read as a matrix: {_AS_LIST}")
    else:
        if size > 2:
            what = f"as many rows as columns, but read as a list: {_AS_MATRIX}"
            if could_be_list:
                source.assume(what)
            else:
                source.note(None, what)
        return None
    return matrix_of(source, rows, delimiter, (), ())


def _could_be_list(rows: list[list[str]], highest: float) -> bool:
    """Tell whether the first two columns could be the numbers of links' ends."""
    ends = [[_small_number(cell) for cell in [*row, ""][:2]] for row in rows]
    return all(a != b and min(a, b) >= 0 and max(a, b) <= highest for a, b in ends)


def _small_number(cell: str) -> int:
    is_whole = re.fullmatch(r"[0-9]{1,9}|[0-9]\.[0-9]{18}e\+0[0-9]", cell)
    return int(float(cell)) if is_whole else -1


def _is_symmetric(rows: list[list[str]]) -> bool:
    return [tuple(row) for row in rows] == list(zip(*rows, strict=True))

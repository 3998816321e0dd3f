"""Telling a matrix from a list of links or demands, in text or in a sheet."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice

from topology.formats.cells import DELIMITERS, HEAD, Record, read_records, split_line
from topology.formats.fields import CAPACITY, DST, SRC, match_heading
from topology.formats.labels import is_only_speed
from topology.formats.matrix import BYTES_PER_ENTRY, NOT_A_LINK, Matrix, chosen_matrix
from topology.formats.source import Source
from topology.formats.values import decimal_mark, is_zero, unit_of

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
    is_forced = hints.layout == "matrix" or hints.matrix is not None
    if is_traffic and (flat := _flattened(source, head, delimiter, is_forced)):
        return flat
    matrix = None
    if is_forced or _starts_like_one(head) or source.count_lines() <= width + 2 * HEAD:
        source.check_memory(_BYTES_PER_CELL * width * source.count_lines())
        rows = _below_titles(list(read_records(source, 0, delimiter)))
        matrix = _labelled(source, rows, delimiter) or _bare(source, rows, delimiter, is_forced)
    if matrix is None and is_forced:
        raise source.error(None, "not a square matrix, with or without labels")
    if matrix and is_traffic:
        chosen_matrix(source, 1)
    return matrix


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
        return sum(not cell or _is_entry(cell) for cell in cells)

    return max(DELIMITERS, key=numbers)


def _below_titles(rows: list[Record]) -> list[Record]:
    """A title, or the number of nodes, may stand alone above the matrix."""
    return list(dropwhile(lambda row: len(row[1]) == 1, rows))


def _is_entry(cell: str) -> bool:
    if (unit := unit_of(cell)) is not None:
        return not unit or is_zero(cell) or is_only_speed(cell) or len(unit) == 1
    return _is_empty(cell) or is_only_speed(cell)


def _is_empty(cell: str) -> bool:
    return is_zero(cell) or CAPACITY.is_blank(cell) or NOT_A_LINK.fullmatch(cell) is not None


def _at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _has_empty_diagonal(rows: Sequence[Sequence[str]]) -> bool:
    return all(_is_empty(_at(cells, index)) for index, cells in enumerate(rows))


def _starts_like_one(head: list[Record]) -> bool:
    rows = [cells for _, cells in head[:4]]
    return len(rows) == 4 and min(map(len, rows)) > 3 and _has_empty_diagonal(rows)


def _labelled(source: Source, rows: list[Record], delimiter: str) -> Matrix | None:
    """Labels may stand above the columns, before the rows, or both."""
    if len(rows) < 2 or source.hints.header is False:
        return None
    top, body = rows[0][1], rows[1:]
    side, inner = [cells[0] for _, cells in body], [(line, cells[1:]) for line, cells in body]
    is_counted = top[1:] == [str(n) for n in range(1, len(top))] and len(top) > 3
    is_named = not all(map(_is_entry, top))
    has_ends = {found[0] for x in top if (found := match_heading(x, (SRC, DST)))} == {SRC, DST}
    for labels in (top[1:], top):
        is_plain = is_named or not top[0] or (is_counted and labels == side)
        is_whole = len(labels) > 1 and sorted(labels) == sorted(side) and _all_entries(inner)
        if labels is top and not is_plain:  # numbered columns with no corner above the rows' labels
            is_plain = all(len(cells) == len(top) for _, cells in inner)
        if is_plain and is_whole and (len(labels) > 2 or not _is_entry(top[-1]) or not top[0]):
            return _matrix(source, inner, delimiter, side, labels)
    if has_ends:
        return None
    if not top[0] and all(top[1:]) and all(side) and _all_entries(inner):
        if set(top[1:]) & set(side) and not _are_positions(side, top[1:]):
            return _matrix(source, inner, delimiter, side, top[1:])
        if len(side) == len(top) - 1 and _has_empty_diagonal([cells for _, cells in inner]):
            return _matrix(source, inner, delimiter, top[1:], top[1:])
    counts = ([str(n + first) for n in range(len(top))] for first in (0, 1))
    has_top = is_named or (len(top) > 2 and top in counts) or source.hints.header
    if has_top and len(top) == len(body) and _all_entries(body) and _is_square(source, body):
        return _matrix(source, body, delimiter, top, top)
    side, inner = [cells[0] for _, cells in rows], [(line, cells[1:]) for line, cells in rows]
    if not any(map(_is_entry, side)) and _all_entries(inner) and _is_square(source, inner):
        return _matrix(source, inner, delimiter, side, side)
    return None


def _are_positions(side: list[str], top: list[str]) -> bool:
    """pandas numbers the rows and columns of any table that it saves, a list of links included."""
    return len(side) != len(top) and top == [str(n) for n in range(len(top))]


def _all_entries(rows: list[Record]) -> bool:
    """Judge by the first rows, so that a mistake further down is reported as one."""
    cells = [cell for _, row in rows[:HEAD] for cell in row[:HEAD]]
    return sum(not _is_entry(cell) for cell in cells) <= len(cells) // 9


def _is_square(source: Source, rows: list[Record]) -> bool:
    cells = [each for _, each in rows]
    is_sure = source.hints.layout == "matrix" or len(rows) > 4 or _has_empty_diagonal(cells)
    return is_sure and len(rows) - 1 <= max(map(len, cells)) <= len(rows)


def _bare(source: Source, rows: list[Record], delimiter: str, is_forced: bool) -> Matrix | None:
    if len(rows) < 2 or not _all_entries(rows):
        return None
    cells, size = [each for _, each in rows], len(rows)
    width = max(map(len, cells))
    odd = next(((line, len(row)) for line, row in rows if len(row) != size), None)
    has_blanks = any("" in row for row in cells)  # then a row's last cells may be blank too
    if odd and not (has_blanks and size - 1 <= width <= size and _has_empty_diagonal(cells)):
        if is_forced or _starts_like_one(rows):
            cause = f"a matrix of {size} rows needs {size} values in each, and this has {odd[1]}"
            raise source.error(odd[0], cause if is_forced else f"{cause}: {_AS_LIST}")
        return None
    could_be_list = not odd and _could_be_list(cells)
    if is_forced or _has_empty_diagonal(cells):
        if could_be_list and not is_forced and size > 2:
            source.note(None, f"as many rows as columns, so read as a matrix: {_AS_LIST}")
    elif not could_be_list and size > 2 and (size > 4 or _is_symmetric(cells)):
        source.note(None, f"as many rows as columns, so read as a matrix: {_AS_LIST}")
    else:
        if size > 2:
            what = f"as many rows as columns, but read as a list: {_AS_MATRIX}"
            if could_be_list:
                source.assume(what)
            else:
                source.note(None, what)
        return None
    return _matrix(source, rows, delimiter, (), ())


def _could_be_list(rows: list[list[str]]) -> bool:
    """Tell whether the first two columns could number the nodes of so few links."""
    ends = [[_small_number(cell) for cell in row[:2]] for row in rows]
    return all(a != b and min(a, b) >= 0 and max(a, b) <= 2 * len(rows) + 1 for a, b in ends)


def _small_number(cell: str) -> int:
    is_whole = re.fullmatch(r"[0-9]{1,9}|[0-9]\.[0-9]{18}e\+0[0-9]", cell)
    return int(float(cell)) if is_whole else -1


def _is_symmetric(rows: list[list[str]]) -> bool:
    return [tuple(row) for row in rows] == list(zip(*rows, strict=True))


def _flattened(
    source: Source, head: list[Record], delimiter: str, is_forced: bool
) -> Matrix | None:
    """Find the chosen one of several matrices that each fill a line, row after row."""
    if not head or not _all_entries(head):
        return None
    width = len(head[0][1])
    size = math.isqrt(width)
    if size < 2 or size * size != width or any(len(cells) != width for _, cells in head):
        return None
    lines = [line for line, _ in source.lines() if line >= head[0][0]]
    if len(lines) == width and not all(all(map(is_zero, x[:: size + 1])) for _, x in head):
        if _has_empty_diagonal([cells for _, cells in head]) or source.hints.matrix is None:
            if not _has_empty_diagonal([cells for _, cells in head]):
                source.note(None, "read as one square matrix: --matrix N reads line N as one")
            return None
    elif size == 2 and not is_forced and not all(all(map(is_zero, x[::3])) for _, x in head):
        return None
    before = lines[chosen_matrix(source, len(lines))] - 1
    line, cells = next(read_records(source, before, delimiter), (before + 1, []))
    if len(cells) != width:
        raise source.error(line, f"{len(cells)} values, where the first line has {width}")
    source.assume(f"each line is a matrix of {size} by {size}, row after row")
    rows = [(line, cells[start : start + size]) for start in range(0, width, size)]
    return _matrix(source, rows, delimiter, (), ())


def _matrix(
    source: Source, rows: list[Record], delimiter: str, side: Sequence[str], top: Sequence[str]
) -> Matrix:
    for labels in (side, top):
        if len(set(labels)) < len(labels) or not all(labels):
            raise source.error(rows[0][0], "a label of the matrix is blank, or is used twice")
    places = {label: place for place, label in enumerate(dict.fromkeys([*side, *top]))}
    columns = [places[label] for label in top] or range(len(rows))
    texts = {text for _, cells in rows for text in cells}
    empty = {text for text in texts if is_zero(text) or CAPACITY.is_blank(text)}
    source.check_memory(BYTES_PER_ENTRY * sum(x not in empty for _, cells in rows for x in cells))

    def entries() -> Iterator[tuple[int, int, int, str]]:
        for row, (line, cells) in enumerate(rows):
            if len(cells) > len(columns) or (len(cells) < len(columns) and delimiter == " "):
                raise source.error(line, f"{len(cells)} values for {len(columns)} columns")
            for column, text in zip(columns, cells, strict=False):
                if text not in empty:
                    yield line, row, column, text

    mark = decimal_mark(texts, default="" if delimiter == ";" else ".")
    return Matrix(len(places) or len(rows), entries(), list(places), mark)

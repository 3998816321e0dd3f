"""Traffic matrices that each fill one line, row after row, as long series are published."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from topology.formats.cells import Record, read_records
from topology.formats.foreign import TIME
from topology.formats.matrix import Matrix, Row, chosen_matrix
from topology.formats.matrix_cells import all_entries, has_empty_diagonal, is_entry, matrix_of
from topology.formats.source import Source
from topology.formats.values import decimal_mark, is_zero

_TIME_HEADING = re.compile(r"t|(?:date|time|timestamp|datetime|interval|slot)\b.*", re.IGNORECASE)
_UNNAMED = re.compile(r"(?:col(?:umn)?|v|x)? ?[0-9]*", re.IGNORECASE)
_FEWEST_CELLS = 9
"""Four values on a line are more often a link or a demand than a matrix of 2 by 2."""


def read(source: Source, head: list[Record], delimiter: str, is_forced: bool) -> Matrix | None:
    """Return the chosen matrix, which leads to the others, or None for any other table."""
    header, rows, skip = _parts(source, head)
    if not (size := _size(rows)):
        return None
    lines = _lines(source, rows)
    has_zeros = _has_zero_diagonals(rows, size)
    if header or skip:
        if not any(TIME.match(cells[0]) for _, cells in head) and _could_be_one_matrix(
            rows, len(lines)
        ):
            return None
    elif len(lines) == size * size and not has_zeros:
        if has_empty_diagonal([cells for _, cells in rows]):
            return None
        if source.hints.matrix is None:
            source.note(None, "read as one square matrix: --matrix N reads line N as one")
            return None
    if size == 2 and not is_forced and not has_zeros:
        return None
    if header and not source.hints.header and not all(map(_UNNAMED.fullmatch, header[skip:])):
        if not has_zeros and not skip:
            return None
        source.note(None, "the header is ignored, and each line read row after row")
    source.assume(f"each line is a matrix of {size} by {size}{', after its time' * skip}")

    def flat(before: int) -> Iterator[Record]:
        for line, cells in read_records(source, before, delimiter):
            if len(cells) != size * size + skip:
                cause = f"{len(cells)} values, where the first line has {size * size + skip}"
                raise source.error(line, cause)
            if skip and not TIME.match(cells[0]) and not is_entry(cells[0]):
                raise source.error(line, f"{cells[0][:40]!r} is not a time: delete a row of totals")
            yield line, cells[skip:]

    texts = (text for _, cells in rows for text in cells)
    mark = decimal_mark(texts, default="" if delimiter == ";" else ".")
    line, cells = next(flat(lines[chosen_matrix(source, len(lines))] - 1), (lines[-1], []))
    square = [(line, cells[start : start + size]) for start in range(0, size * size, size)]
    every: Iterator[Row] = flat(lines[0] - 1)
    one = matrix_of(source, square, delimiter, (), ())
    return replace(one, decimal_mark=mark or one.decimal_mark, series=every)


def refuse_as_network(source: Source, head: list[Record]) -> None:
    """Such a line would pass for a link between its first two figures."""
    header, rows, _ = _parts(source, head)
    size = _size(rows)
    if size * size < _FEWEST_CELLS or _could_be_one_matrix(rows, len(_lines(source, rows))):
        return
    are_nodes = all(re.fullmatch(r"[0-9]+(?:\.0+)?", x) for _, cells in rows for x in cells[:2])
    if _has_zero_diagonals(rows, size) or (not header and (size > 4 or not are_nodes)):
        raise source.error(
            rows[0][0],
            f"each line holds a traffic matrix of {size} by {size}, not a link: "
            "--demands reads them",
        )


def _parts(source: Source, head: list[Record]) -> tuple[list[str], list[Record], int]:
    """Return any header, the first matrices, and how many columns stand before each: 0 or 1."""
    if not head:
        return [], [], 0
    top = head[0][1]
    is_counted = top[1:] in ([str(first + n) for n in range(len(top) - 1)] for first in (0, 1))
    has_header = source.hints.header
    if has_header is None:
        is_wide = len(top) >= _FEWEST_CELLS
        has_header = not any(map(is_entry, top[1:])) or (is_wide and is_counted)
    header, rows = (top, head[1:]) if has_header else ([], head)
    is_timed = any(TIME.match(cells[0]) for _, cells in rows)
    if header and not _size(rows) and all(is_entry(cells[0]) for _, cells in rows):
        is_timed |= not header[0] or _TIME_HEADING.fullmatch(header[0]) is not None
    return header, [(line, cells[is_timed:]) for line, cells in rows], int(is_timed)


def _lines(source: Source, rows: list[Record]) -> list[int]:
    return [line for line, _ in source.lines() if line >= rows[0][0]]


def _could_be_one_matrix(rows: list[Record], count: int) -> bool:
    """One matrix of 9 by 9 looks like nine of 3 by 3, and may have a row of totals."""
    width = len(rows[0][1])
    if has_empty_diagonal([cells for _, cells in rows]):
        return abs(count - width) < 3
    return count == width and not _has_zero_diagonals(rows, math.isqrt(width))


def _size(rows: list[Record]) -> int:
    """Return the number of nodes, or 0 if these rows are no matrices."""
    size = math.isqrt(len(rows[0][1])) if rows else 0
    are_square = size > 1 and all(len(cells) == size * size for _, cells in rows)
    return size if are_square and all_entries(rows) else 0


def _has_zero_diagonals(rows: list[Record], size: int) -> bool:
    return all(is_zero(cell) for _, cells in rows for cell in cells[:: size + 1])

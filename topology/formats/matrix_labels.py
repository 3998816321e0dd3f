"""Matrices with labels: above the columns, beside the rows, or both."""

import re

from topology.formats.cells import Record
from topology.formats.fields import CAPACITY, DST, SRC
from topology.formats.header import find_header
from topology.formats.matrix import Matrix
from topology.formats.matrix_cells import (
    all_entries,
    cell_at,
    has_empty_diagonal,
    is_entry,
    matrix_of,
)
from topology.formats.source import Source

_NO_NODE = re.compile(r"|(?:grand )?totals?|sum|notes?|comments?|remarks?", re.IGNORECASE)
_HEADER_ROWS = 3


def labelled(source: Source, rows: list[Record], delimiter: str) -> Matrix | None:
    if len(rows) < 2 or source.hints.header is False:
        return None
    for start, (_, top) in enumerate(rows[:_HEADER_ROWS]):
        if matrix := _on_both_sides(source, top, rows[start + 1 :], delimiter):
            return matrix
        if any(cell[:1].isdigit() for cell in top) or _names_ends(top):
            break
    top, body = rows[0][1], rows[1:]
    if _names_ends(top) and not all(len(cell) < 3 for cell in top):  # a, b, c are nodes
        return None
    has_top = not any(map(is_entry, top)) or (len(top) > 2 and _counts(top)) or source.hints.header
    if has_top and len(top) == len(body) and _is_square(source, body):
        return matrix_of(source, body, delimiter, top, top)
    side, inner = [cells[0] for _, cells in rows], [(line, cells[1:]) for line, cells in rows]
    if not any(map(is_entry, side)) and _is_square(source, inner):
        return matrix_of(source, inner, delimiter, side, side)
    return None


def _on_both_sides(
    source: Source, top: list[str], body: list[Record], delimiter: str
) -> Matrix | None:
    """The columns may be in another order than the rows, and some may be totals or remarks."""
    if body and not any(is_entry(cells[-1]) for _, cells in body) and is_entry(body[0][1][0]):
        width = max(len(cells) for _, cells in body)  # the rows' labels stand last
        top = [cell_at(top, width - 1), *top[: width - 1]]
        body = [(line, [cells[-1], *cells[:-1]]) for line, cells in body]
    body = [(line, cells) for line, cells in body if not _is_aside(cells, top)]
    side = [cells[0] for _, cells in body]
    spelling = {label.casefold(): label for label in side} | {label: label for label in side}
    heads = [spelling.get(cell) or spelling.get(cell.casefold(), cell) for cell in top]
    has_corner = sorted(heads) != sorted(side)
    heads = heads[has_corner:]
    kept = [i for i, x in enumerate(heads) if x in spelling or not _NO_NODE.fullmatch(x)]
    inner = [(line, cells[1:]) for line, cells in body]
    if len(kept) < len(heads):
        inner = [(line, [cell_at(cells, i) for i in kept]) for line, cells in inner]
    labels = [heads[index] for index in kept]
    if len(labels) < 2 or not side or not all_entries(inner):
        return None
    unmatched = sorted(set(labels) ^ set(side))
    if all(map(is_entry, labels)):
        if unmatched or not _are_numbers_labels(top, labels, inner, has_corner):
            return None
    elif unmatched:
        is_like_one = len(unmatched) < len({*labels, *side}) or source.hints.layout == "matrix"
        if _names_ends(top) or not is_like_one or any(map(is_entry, side + labels)):
            return None
        source.note(None, f"{unmatched[0][:40]!r} labels a row or a column, but not both")
    return matrix_of(source, inner, delimiter, side, labels)


def _is_aside(cells: list[str], top: list[str]) -> bool:
    """Tell a row of totals, or a blank one, from a node's."""
    if not cells[0]:
        return not any(cell[:1].isdigit() for cell in cells)
    return _NO_NODE.fullmatch(cells[0]) is not None and (cells[0] not in top[1:-1])


def _are_numbers_labels(
    top: list[str], labels: list[str], inner: list[Record], has_corner: bool
) -> bool:
    """A symmetric matrix's first row is its first column too, so that alone proves nothing."""
    if not has_corner:
        return _counts(labels) and all(len(cells) == len(labels) for _, cells in inner)
    if _counts(labels):
        return len(labels) > 2 or not top[0]
    has_zeros = all(cell_at(cells, i) == "0" for i, (_, cells) in enumerate(inner))
    is_plain = len(set(labels)) == len(labels) > 2 and all(map(str.isdigit, labels))
    return is_plain and (has_zeros if not top[0] else not is_entry(top[0]))


def _counts(labels: list[str]) -> bool:
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _names_ends(cells: list[str]) -> bool:
    """Tell whether this is the header of a list, such as ``u, v, capacity``."""
    return find_header([(1, "\t".join(cells[:50]))], (SRC, DST, CAPACITY), "\t") is not None


def _is_square(source: Source, rows: list[Record]) -> bool:
    cells = [each for _, each in rows]
    is_sure = source.hints.layout == "matrix" or len(rows) > 4 or has_empty_diagonal(cells)
    return (
        is_sure and max(2, len(rows) - 1) <= max(map(len, cells)) <= len(rows) and all_entries(rows)
    )

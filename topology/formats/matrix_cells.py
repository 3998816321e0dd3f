"""The cells of a matrix in text or in a sheet."""

from collections.abc import Iterator, Sequence

from topology.formats.cells import HEAD, Record
from topology.formats.fields import CAPACITY
from topology.formats.labels import is_only_speed
from topology.formats.matrix import BYTES_PER_ENTRY, NOT_A_LINK, Matrix
from topology.formats.source import Source
from topology.formats.values import decimal_mark, is_zero, unit_of


def is_entry(cell: str) -> bool:
    if (unit := unit_of(cell)) is not None:
        return not unit or is_zero(cell) or is_only_speed(cell) or len(unit) == 1
    return is_empty(cell) or is_only_speed(cell)


def is_empty(cell: str) -> bool:
    return is_zero(cell) or CAPACITY.is_blank(cell) or NOT_A_LINK.fullmatch(cell) is not None


def cell_at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def has_empty_diagonal(rows: Sequence[Sequence[str]]) -> bool:
    return all(is_empty(cell_at(cells, index)) for index, cells in enumerate(rows))


def all_entries(rows: list[Record]) -> bool:
    """Judge by the first rows, so that a mistake further down is reported as one."""
    cells = [cell for _, row in rows[:HEAD] for cell in row[:HEAD]]
    return sum(not is_entry(cell) for cell in cells) <= len(cells) // 9


def matrix_of(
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

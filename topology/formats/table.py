"""Tables as people and spreadsheets save them: any usual delimiter, with or without a header."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from topology.formats.fields import UNIT, Field, Value, decimal_mark, match_heading
from topology.formats.labels import is_only_speed
from topology.formats.source import Source

_DELIMITERS = ("\t", ";", "|", ",", " ")
_HEAD = 30
"""How many lines, not counting blank ones, are searched for the header and the delimiter."""
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)|\[[^\[\]]*\]|\S+)')
_NUMBER = re.compile(r"[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?")
_REMARKS = re.compile(r"|notes?|comments?|description|remarks?|unnamed: \d+", re.IGNORECASE)


class Row(NamedTuple):
    """The values of one line by field name. Blank cells are left out."""

    line: int
    values: dict[str, Value]


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def read_table(source: Source, fields: tuple[Field, ...], positional: int) -> list[Row]:
    """Read the rows. Without a header, the columns are the first ``positional`` fields."""
    lines = source.text.split("\n")
    head = list(islice(((n, line) for n, line in enumerate(lines, 1) if line.strip()), _HEAD))
    if header := _find_header(head, fields):
        delimiter = header.delimiter
        columns = _columns(source, header, fields)
        records = [r for r in _records(source, header.line, delimiter) if r[1] != header.cells]
        width, named = len(header.cells), "the header has"
        _check_header(source, header, head, records, unknown=len(columns) < width)
    else:
        delimiter = _find_delimiter([line for _, line in islice(source.lines(), _HEAD)])
        columns = {index: (field, "") for index, field in enumerate(fields[:positional])}
        records = _without_title(source, list(_records(source, 0, delimiter)), fields[:positional])
        width, named = positional, "a table without a header has at most"

    numeric = [i for i, (field, _) in columns.items() if field.kind in ("rate", "time")]
    numbers = (cells[i] for _, cells in records for i in numeric if i < len(cells))
    mark = decimal_mark(numbers, default="" if delimiter == ";" else ".")
    rows = []
    for line, cells in records:
        if len(cells) > width:
            raise source.error(
                line,
                f"{len(cells)} values where {named} {width}: "
                f'put "quotes" around a value that contains {delimiter!r}',
            )
        values = {}
        for index, (field, unit) in columns.items():
            if index < len(cells) and not field.is_blank(cells[index]):
                values[field.name] = Value(source, line, field.name, cells[index], unit, mark)
            elif field.required:
                raise source.error(line, f"no {field.name} in the row {' '.join(cells)[:60]!r}")
        rows.append(Row(line, values))
    return rows


def _find_header(head: list[tuple[int, str]], fields: tuple[Field, ...]) -> _Header | None:
    """Return the line that names the most fields, and at least two. It may be a # comment."""
    best, most = None, (1, False)
    for number, line in head:
        commented = line.lstrip().startswith("#")
        for delimiter in _DELIMITERS:
            cells = _split(re.sub(r"^ *#+ *", "", line), delimiter)
            named = {found[0] for cell in cells if (found := match_heading(cell, fields))}
            is_data = any(cell[:1].isdigit() for cell in cells) and len(named) < 3
            mostly_other_words = 2 * len(named) <= len(cells)
            is_prose = mostly_other_words and (delimiter == " " or commented)
            is_prose |= commented and not match_heading(next(filter(None, cells), ""), fields)
            if len(named) > 1 and not (is_data or is_prose) and (len(named), not commented) > most:
                best, most = _Header(number, delimiter, cells), (len(named), not commented)
    if best and best.delimiter != " ":
        return best
    # Aligned columns mix tabs and spaces, and a comment may name a CSV file's columns in words.
    below = [line for n, line in head if best and n > best.line and line.lstrip()[0] != "#"]
    return best and best._replace(delimiter=_find_delimiter(below).replace("\t", " "))


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that most often gives a number in the third column, or two columns."""

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [_split(line, delimiter) for line in lines]
        if delimiter == " ":
            rows = [row for row in rows if not any(re.search("[,;|]$|^[,;|]", c) for c in row)]
        numbers = sum(len(row) > 2 and row[2][:1].isdigit() for row in rows)
        return numbers, sum(len(row) > 1 for row in rows)

    return max(_DELIMITERS, key=fit)


def _columns(
    source: Source, header: _Header, fields: tuple[Field, ...]
) -> dict[int, tuple[Field, str]]:
    """Return the field and unit of each column that is known, by position."""
    columns: dict[int, tuple[Field, str]] = {}
    headings: dict[Field, str] = {}
    for index, cell in enumerate(header.cells):
        if found := match_heading(cell, fields):
            field = found[0]
            if field in headings:
                raise source.error(
                    header.line,
                    f"the columns {headings[field]!r} and {cell!r} both give the {field.name}: "
                    "rename one",
                )
            columns[index], headings[field] = found, cell
        elif not _REMARKS.fullmatch(cell):
            source.note(None, f"unknown column {cell[:40]!r} ignored")
    if missing := [field.name for field in fields if field.required and field not in headings]:
        raise source.error(
            header.line,
            f"no column named {' or '.join(missing)}: the header has {str(header.cells)[:200]}",
        )
    return columns


def _check_header(
    source: Source,
    header: _Header,
    head: list[tuple[int, str]],
    records: list[tuple[int, list[str]]],
    unknown: bool,
) -> None:
    """Point out data above the header, and refuse one that white space has cut in wrong places."""
    for number, line in head:
        if number < header.line and not line.lstrip().startswith("#"):
            cells = _split(line, header.delimiter)
            if len(cells) <= len(header.cells) and any(cell[:1].isdigit() for cell in cells[2:]):
                source.note(number, "row above the header ignored")
    short = records and all(len(cells) < len(header.cells) for _, cells in records)
    if header.delimiter == " " and unknown and short:
        raise source.error(
            header.line,
            f"the header has {len(header.cells)} words, more than any row has values: "
            "write each heading as one word, such as link_speed",
        )


def _without_title(
    source: Source, records: list[tuple[int, list[str]]], fields: tuple[Field, ...]
) -> list[tuple[int, list[str]]]:
    """Drop lone cells above a table with no header, and refuse a first row that is not data."""
    title = len(list(takewhile(lambda record: len(record[1]) == 1, records)))
    records = records[title:] or records
    numbered = [any(cell[:1].isdigit() for cell in cells[2:3]) for _, cells in records[:_HEAD]]
    if any(numbered) and not numbered[0]:
        line, cells = records[0]
        if not any(
            fields[2].is_blank(cell) or re.search(r"\d", cell) or is_only_speed(cell)
            for cell in cells[2:3]
        ):
            raise source.error(
                line,
                f"{' '.join(cells)[:60]!r} is neither a full row nor a known header: name the "
                f"columns {', '.join(field.name for field in fields)}, or start a title with #",
            )
    return records


def _records(source: Source, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row below line ``after`` that holds anything, with the line it starts on."""
    lines = enumerate(source.text.split("\n")[after:], after + 1)
    for number, line in lines:
        if line.lstrip().startswith("#"):
            continue
        if delimiter != " " and '"' in line:
            line = _whole_record(source, number, line, lines, delimiter)
        if cells := _split(line, delimiter):
            yield number, cells


def _whole_record(
    source: Source, number: int, line: str, rest: Iterator[tuple[int, str]], delimiter: str
) -> str:
    """Return ``line``, joined with those that follow for as long as a quoted cell is open."""
    closed = rf' *"(?:[^"]|"")*+"[^{delimiter}]*+|(?! *")[^{delimiter}]*+'
    record = re.compile(rf"(?:{closed})(?:[{delimiter}](?:{closed}))*+")
    following = islice(rest, _HEAD)
    while not record.fullmatch(line):
        if (more := next(following, None)) is None:
            raise source.error(number, 'a quote (") is opened and not closed')
        line += " " + more[1]
    return line


def _split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, trimmed, without the blank ones at its end."""
    if delimiter == " ":
        return _words(line)
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell over the module's size limit
        row = line.split(delimiter)
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(line: str) -> list[str]:
    """Split at white space, but keep ``10 Gbit/s``, ``delay (ms)`` and ``"New York"`` whole."""
    words: list[str] = []
    for quoted, word in _WORD.findall(line):
        if word.startswith("#"):
            break
        # The first two columns are names, and "1 s" is a link from node 1 to node s.
        is_unit = len(words) > 2 and UNIT.fullmatch(word) and _NUMBER.fullmatch(words[-1])
        if is_unit or (len(words) > 2 and word.startswith(("(", "["))):
            words[-1] += " " + word
        else:
            words.append(word or quoted.strip())
    return words

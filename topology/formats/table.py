"""Tables as people and spreadsheets save them: any usual delimiter, with or without a header."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple, TypeAlias

from topology.formats import foreign
from topology.formats.cells import (
    HEAD,
    SHEET_ERROR,
    Record,
    find_delimiter,
    head_of,
    read_records,
    split_line,
)
from topology.formats.fields import UNIT, Field, match_heading
from topology.formats.header import Header, find_header, is_a_link
from topology.formats.labels import is_only_speed
from topology.formats.source import Source
from topology.formats.values import Value, decimal_mark, usual_unit

Columns: TypeAlias = dict[int, tuple[Field, str]]
"""The field and unit of each column that is read, by position."""

_REMARKS = re.compile(r"|notes?|comments?|description|remarks?|unnamed: \d+", re.IGNORECASE)
_NO_NAME = {"-", "--", "\u2013", "\u2014", "?", "n/a", "N/A"}
_TOTAL = re.compile(r"(?:(?:grand |sub)?totals?|sum|average):?", re.IGNORECASE)
_ENDS = ("src", "dst", "switch", "port")
_BYTES_PER_ROW = 400


class Row(NamedTuple):
    """The values of one line by field name. Blank cells are left out."""

    line: int
    values: dict[str, Value]


class Table(NamedTuple):
    header: Header | None
    delimiter: str
    records: list[Record]


def read_table(source: Source, fields: tuple[Field, ...], positional: int) -> list[Row]:
    """Read the rows. Without a header, the columns are the first ``positional`` fields."""
    table = split_table(source, fields)
    if table.header:
        columns = named_columns(source, table, table.header, fields)
        return list(rows_of(source, table, columns, len(table.header.cells)))
    table = without_title(source, table, fields[:positional])
    columns = {index: (field, "") for index, field in enumerate(fields[:positional])}
    return list(rows_of(source, table, columns, positional))


def split_table(source: Source, fields: tuple[Field, ...]) -> Table:
    """Find the header, if there is one, and cut the lines below it into cells."""
    source.check_memory(_BYTES_PER_ROW * source.count_lines())
    wanted, head = source.hints.header, head_of(source)
    header = None if wanted is False else find_header(head, fields, source.delimiter)
    if header:
        below = read_records(source, header.line, header.delimiter)
        records = [record for record in below if record[1] != header.cells]
        above = [(n, split_line(line, header.delimiter)) for n, line in head if n < header.line]
        others = [x for x in above if len(x[1]) > 1 and not x[1][0].startswith("#")] + records
        if wanted or not is_a_link(header, fields, others):
            return Table(header, header.delimiter, records)
    first = [line for _, line in islice(source.lines(), HEAD)]
    delimiter = source.delimiter or find_delimiter(first)
    records = list(read_records(source, 0, delimiter))
    foreign.check_rows(source, records)
    return Table(None, delimiter, records)


def rows_of(source: Source, table: Table, columns: Columns, width: int) -> Iterator[Row]:
    """Yield each row's values. A row of more than ``width`` cells was cut in a wrong place."""
    named = "the header has" if table.header else "a table without a header has at most"
    numeric = [i for i, (field, _) in columns.items() if field.kind in ("rate", "time")]
    numbers = (cells[i] for _, cells in table.records for i in numeric if i < len(cells))
    mark = decimal_mark(numbers, default="" if table.delimiter == ";" else ".")
    ends = [index for index, (field, _) in columns.items() if field.name in _ENDS]
    records = table.records
    if table.header and records and _is_units(records[0][1], ends):
        columns, records = _with_units(source, columns, records[0]), records[1:]
    for line, cells in records:
        if _is_total(cells, ends):
            source.assume("rows of totals are left out")
            continue
        if len(cells) > width:
            advice = f'put "quotes" around a value that contains {table.delimiter!r}'
            if not table.header and all(len(each) > width for _, each in table.records):
                advice = f"name the columns in a header, or {advice}"
            raise source.error(line, f"{len(cells)} values where {named} {width}: {advice}")
        values = {}
        for index, (field, unit) in columns.items():
            text = cells[index] if index < len(cells) else ""
            if index in numeric:
                text = text.partition(" #")[0].rstrip()
            if not field.is_blank(text):
                values[field.name] = Value(source, line, field.name, text, unit, mark)
            elif field.required:
                row = " ".join(filter(None, cells))[:60]
                raise source.error(line, f"no {field.name} in the row {row!r}")
            if field.required and field.kind == "name":
                _check_name(values[field.name], table)
        yield Row(line, values)


def _is_units(cells: list[str], ends: list[int]) -> bool:
    is_unnamed = all(cell in ("", *_NO_NAME) for index, cell in enumerate(cells) if index in ends)
    has_figures = any(cell[:1].isdigit() for cell in cells)
    return is_unnamed and not has_figures and any(UNIT.fullmatch(x.strip("()[]")) for x in cells)


def _with_units(source: Source, columns: Columns, row: Record) -> Columns:
    """Take the units from a row of their own, below the header."""
    (line, cells), columns = row, dict(columns)
    for index, (field, headed) in columns.items():
        unit = "".join(cells[index : index + 1]).strip("()[]")
        if field.kind in ("rate", "time") and not field.is_blank(unit):
            if headed and usual_unit(headed).lower() != usual_unit(unit).lower():
                cause = (
                    f"the {field.name} is in {unit[:20]!r} here, and in {headed!r} in the header"
                )
                raise source.error(line, cause)
            columns[index] = field, unit
    return columns


def _is_total(cells: list[str], ends: list[int]) -> bool:
    """A row with only one end is no link or demand, whatever that end is called."""
    named = [cells[index] for index in ends if index < len(cells) and cells[index]]
    return len(named) == 1 and _TOTAL.fullmatch(named[0]) is not None


def _check_name(name: Value, table: Table) -> None:
    """Refuse what stands where a node should, and would otherwise become one."""
    text = name.text
    if text in _NO_NAME or (text[0] == "#" and SHEET_ERROR.fullmatch(text)):
        raise name.error("is not a name")
    if not table.header and (text == "=" or (text[-1] == ":" and text[-2:] != "::")):
        raise foreign.refusal(name.source, name.line, "YAML or another list of keys and values")
    is_last = name.line == table.records[-1][0] and len(table.records) > 2
    if is_last and _TOTAL.fullmatch(text) and not any(text in x for _, x in table.records[:-1]):
        raise name.error("looks like a row of sums: delete it, or move it up if that is a node")


def _meaning(
    heading: str, headings: Sequence[str], fields: tuple[Field, ...]
) -> tuple[Field, str] | None:
    """``start`` is a node, unless another heading such as ``src`` names that. Then it is a time."""
    if not (found := match_heading(heading, fields)):
        return None
    second = match_heading(heading, tuple(each for each in fields if each != found[0]))
    if (
        second
        and found[0].kind == "name"
        and any(x != heading and match_heading(x, found[:1]) for x in headings)
    ):
        return second
    return found


def named_columns(
    source: Source,
    table: Table,
    header: Header,
    fields: tuple[Field, ...],
    chosen: Columns | None = None,
) -> Columns:
    """Return the columns that the header names, beside those ``chosen`` by position."""
    columns = dict(chosen or {})
    headings: dict[Field, str] = {}
    for index, cell in enumerate(header.headings):
        if index in columns:
            continue
        if found := _meaning(cell, header.headings, fields):
            field = found[0]
            if field in headings:
                name = "cost" if field.name == "weight" else field.name
                can_choose = name in source.hints.columns() and chosen is not None
                raise source.error(
                    header.line,
                    f"the columns {headings[field]!r} and {cell!r} both give the {name}: "
                    + (f"choose with --{name}-column NAME" if can_choose else "rename one"),
                )
            columns[index], headings[field] = found, cell
            if field.name == "weight":
                source.unread[cell] = None
        elif not _REMARKS.fullmatch(cell):
            source.unread[cell] = None
            if source.hints.capacity is None:
                source.note(None, f"unknown column {cell[:40]!r} ignored")
    if missing := [field.name for field in fields if field.required and field not in headings]:
        raise source.error(
            header.line,
            f"no column named {' or '.join(missing)}: the header has {str(header.cells)[:200]}",
        )
    if header.headings != header.cells:
        src, dst = (header.cells[header.headings.index(end)] for end in ("src", "dst"))
        what = f"line {header.line} is a header, and {src!r} and {dst!r} are the columns of src"
        what += " and dst, unless --no-header is given"
        if len(header.cells) == 2 and source.hints.header is None:
            source.note(None, what)
        else:
            source.assume(what)
    _check_header(source, header, head_of(source), table.records, len(columns) < len(header.cells))
    return columns


def _check_header(
    source: Source,
    header: Header,
    head: list[tuple[int, str]],
    records: list[Record],
    unknown: bool,
) -> None:
    """Point out data above the header, and refuse one that white space has cut in wrong places."""
    for number, line in head:
        if number < header.line and not line.lstrip().startswith("#"):
            cells = split_line(line, header.delimiter)
            if len(cells) <= len(header.cells) and any(cell[:1].isdigit() for cell in cells[2:]):
                source.note(number, "row above the header ignored")
    short = records and all(len(cells) < len(header.cells) for _, cells in records)
    if header.delimiter == " " and unknown and short:
        raise source.error(
            header.line,
            f"the header has {len(header.cells)} words, more than any row has values: "
            "write each heading as one word, such as link_speed",
        )


def without_title(source: Source, table: Table, fields: tuple[Field, ...]) -> Table:
    """Drop what stands above a table with no known header, and refuse a first row in doubt."""
    title = len(list(takewhile(lambda record: len(record[1]) == 1, table.records)))
    records = table.records[title:] or table.records
    if source.hints.header is not None or not records:
        return table._replace(records=records[bool(source.hints.header) :])
    (line, cells), below = records[0], [cells for _, cells in records[1:HEAD]]
    is_words = not any(re.search(r"\d", cell) or is_only_speed(cell) for cell in cells[2:3])
    is_words &= not any(cell[:1].isdigit() for cell in cells)
    if is_words and len(below) > 1 and all(x.isdigit() for row in below for x in row[:2]):
        source.note(line, "words above numbered nodes read as a header: --no-header keeps them")
        return table._replace(records=records[1:])
    numbered = any(cell[:1].isdigit() for row in below for cell in row[2:3])
    if numbered and not any(
        fields[2].is_blank(cell) or re.search(r"\d", cell) or is_only_speed(cell)
        for cell in cells[2:3]
    ):
        raise source.error(
            line,
            f"{' '.join(cells)[:60]!r} is neither a full row nor a known header: name the columns "
            f"{', '.join(field.name for field in fields)}, give --header or --no-header, "
            "or start a title with #",
        )
    return table._replace(records=records)

"""Which columns of an edge list hold what, by its header, the caller's choice or their values."""

import re

from topology.formats import direction
from topology.formats.cells import HEAD
from topology.formats.fields import (
    CAPACITY,
    COST,
    DELAY,
    DST,
    RATE_UNIT,
    SRC,
    TIME_UNIT,
    Field,
    link_fields,
    match_heading,
    split_heading,
)
from topology.formats.header import Header
from topology.formats.labels import is_only_speed
from topology.formats.source import Source
from topology.formats.table import Columns, Table, named_columns
from topology.formats.values import unit_of

_WIDEST = 64
"""The most columns that are looked at for a unit."""
_RATE = re.compile(r"[0-9.]{1,20} ?(?:[MG]|[kKMGT](?:bps|b/s|bit/s))")


def fields_of(source: Source) -> tuple[Field, ...]:
    return (SRC, DST, *link_fields(source.hints), *direction.FIELDS)


def by_header(source: Source, table: Table, header: Header) -> Columns:
    chosen: Columns = {}
    for index, field in _numbered(source, len(header.cells)).items():
        chosen[index] = field, split_heading(header.cells[index], field)[1]
    if source.hints.capacity is None and len(rates := _lettered_rates(source, table, header)) == 1:
        what = f"column {header.cells[rates[0]]!r} holds rates, so is read as the capacity"
        source.note(None, f"{what}: --capacity-column chooses another, or none")
        chosen.setdefault(rates[0], (CAPACITY, ""))
    columns = named_columns(source, table, header, fields_of(source), chosen)
    source.chosen |= {field.name for field, _ in columns.values()}
    names = {field.name: header.cells[index] for index, (field, _) in columns.items()}
    for rarer, usual in (("other_capacity", "capacity"), ("weight", "cost")):
        if rarer in names and usual in names:
            source.note(None, f"column {names[rarer][:40]!r} ignored, as another gives the {usual}")
    return columns


def _lettered_rates(source: Source, table: Table, header: Header) -> list[int]:
    """Where no heading names the capacity, return the columns like c or w with values like 40M."""
    named = (match_heading(heading, fields_of(source)) for heading in header.headings)
    if any(found and found[0].kind == "rate" for found in named):
        return []
    head = [cells for _, cells in table.records[:HEAD]]
    return [
        index
        for index, heading in enumerate(header.headings)
        if len(heading) == 1 and all(_RATE.fullmatch("".join(x[index : index + 1])) for x in head)
    ]


def by_position(source: Source, table: Table, width: int) -> Columns:
    """The ends come first. Then a unit shows what a column is, or else its place does."""
    hints = source.hints
    fields = _numbered(source, width)
    ends = [index for index in range(5) if index not in fields][:2]
    fields |= zip(ends, (SRC, DST), strict=True)
    head = [cells for _, cells in table.records[:HEAD]]
    kinds = {
        index: _kind([cells[index] for cells in head if index < len(cells)])
        for index in range(2, min(width, _WIDEST))
        if index not in fields
    }
    guessed = []
    if hints.capacity is None:
        rates = [index for index, kind in kinds.items() if kind == "rate"]
        if rates and all(kinds.get(i, "time") in ("number", "time") for i in range(2, rates[0])):
            guessed.append((rates[0], CAPACITY))
        elif kinds.get(2, "time") != "time":
            guessed.append((2, CAPACITY))
    if hints.delay is None:
        if times := [index for index, kind in kinds.items() if kind == "time"]:
            guessed.append((times[0], DELAY))
        elif width == 4 and kinds.get(3) in ("number", "blank") and (2, CAPACITY) in guessed:
            if "delay" in source.stated_units:
                guessed.append((3, DELAY))
            else:
                del kinds[3]
                what = "column 4 ignored, as without a unit it could be a routing weight"
                source.note(None, f"{what}: give --cost-column 4, or --delay-column 4 for ms")
    fields |= guessed
    if (2, CAPACITY) in guessed and kinds[2] == "number":
        _refuse_negative(source, table)
    is_small = all(len(cell) < 7 and "e" not in cell.lower() for row in head for cell in row[2:3])
    _report(source, guessed, kinds, is_small)
    return {index: (field, "") for index, field in fields.items()}


def _refuse_negative(source: Source, table: Table) -> None:
    """Lists of AS relationships, and signed graphs, have -1 in their third column."""
    for line, cells in table.records:
        if cells[2:] and re.fullmatch("-[0-9.]*[1-9][0-9.]*", cells[2][:40]):
            cause = f"column 3 holds {cells[2]}, which is not a rate"
            raise source.error(line, f"{cause}: if it is no capacity, give --capacity-column none")


def _report(
    source: Source, guessed: list[tuple[int, Field]], kinds: dict[int, str], is_small: bool
) -> None:
    """Warn where a number could as well be a weight, or a column is passed over."""
    unread = [index for index in kinds if index not in dict(guessed)]
    source.unread |= dict.fromkeys(str(index + 1) for index in unread)
    said = [f"column {index + 1} read as the {field.name}" for index, field in guessed]
    if unread and source.hints.capacity is None:
        numbers = ", ".join(str(index + 1) for index in unread[:8])
        said.append(f"column{'s' * (len(unread) > 1)} {numbers} ignored")
    if not said:
        return
    what = f"no header, so {', '.join(said)}: --capacity-column and --delay-column take a number"
    what += ", or none"
    bare = [index for index, _ in guessed if kinds[index] == "number"]
    has_unit = source.hints.unit or "rate" in source.stated_units
    is_doubted = len(bare) > 1 or (2 in bare and is_small and not has_unit)
    if is_doubted or len(said) > len(guessed):
        source.note(None, what)
    else:
        source.assume(what)


def _kind(cells: list[str]) -> str:
    """Return ``rate`` or ``time`` if a unit says so, else ``number``, ``blank`` or ``text``."""
    values = [cell.partition(" #")[0] for cell in cells if not CAPACITY.is_blank(cell)]
    units = [unit_of(value) for value in values]
    if any(unit and TIME_UNIT.fullmatch(unit) for unit in units):
        return "time"
    if any(RATE_UNIT.fullmatch(unit or "") for unit in units) or any(map(is_only_speed, values)):
        return "rate"
    return "number" if "" in units else "text" if values else "blank"


def _numbered(source: Source, width: int) -> dict[int, Field]:
    """Return the columns that the caller chose by number."""
    columns: dict[int, Field] = {}
    for field in (CAPACITY, DELAY, COST):
        if isinstance(choice := source.hints.columns()[field.name], int):
            if choice > width or choice - 1 in columns:
                taken = columns.get(choice - 1)
                cause = f"it is the {taken.name}" if taken else f"the table has {width} columns"
                raise source.error(None, f"--{field.name}-column {choice} cannot be: {cause}")
            columns[choice - 1] = field
            source.chosen.add(field.name)
    return columns

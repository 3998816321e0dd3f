"""A sheet of an ``.xlsx`` workbook as tab-separated text, with a line for each of its rows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from topology.formats import number_format
from topology.formats.cells import HEAD
from topology.formats.fields import DST, SRC
from topology.formats.header import find_header
from topology.formats.source import MAX_BYTES, FormatError, Source

_OF_LINKS = re.compile(r"link|edge|arc|topo|network|capacit|bandwidth", re.IGNORECASE)
_OF_DEMANDS = re.compile(r"demand|traffic|flow|request", re.IGNORECASE)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_MAX_ROWS = 2**20
"""As in Excel."""


def unpack(source: Source, *, is_traffic: bool) -> None:
    """Set ``source.text``. A formula gives the value that was saved with it, and is not run."""
    try:
        _check_archive(source)
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            sheet = _sheet(source, _book(source, data_only=True), is_traffic)
            with sheet._get_source() as file:  # a read-only sheet tells nothing of merged cells
                xml = file.read()
            text = "\n".join(_lines(source, sheet, _merged_down(xml)))
            if _FORMULA.search(xml):
                _check_formulas(source, sheet)
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        cause = " ".join(str(error).split())[:80].encode("ascii", "replace").decode()
        raise source.error(None, f"a damaged workbook ({cause!r}): save the sheet as CSV") from None
    source.set_text(text)
    source.delimiter = "\t"


def _book(source: Source, *, data_only: bool) -> Any:
    import openpyxl

    file = io.BytesIO(source.binary)
    return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)


def _check_archive(source: Source) -> None:
    with zipfile.ZipFile(io.BytesIO(source.binary)) as archive:
        members = archive.infolist()
    if not any(member.filename.endswith("workbook.xml") for member in members):
        cause = "a zip archive but no .xlsx workbook: save the sheet as CSV, or unpack the archive"
        raise source.error(None, f"this is {cause}")
    if (size := sum(member.file_size for member in members)) > MAX_BYTES:
        cause = f"larger than {MAX_BYTES // 2**20} MiB when unpacked, which is the limit"
        raise source.error(None, f"{cause}: save the sheet as CSV")
    source.check_memory(3 * size)


def _check_formulas(source: Source, sheet: Any) -> None:
    """A library that writes formulas does not calculate them: it saves no value, or 0."""
    with zipfile.ZipFile(io.BytesIO(source.binary)) as archive:
        settings = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
        is_uncalculated = any(map(_CALCULATE_ON_LOAD.search, settings))
    written = _book(source, data_only=False)[sheet.title]
    written.reset_dimensions()
    for cells, formulas in zip(sheet.iter_rows(), written.iter_rows(), strict=True):
        for cell, formula in zip(cells, formulas, strict=True):
            is_missing = cell.value is None and cell.data_type != "str"  # "str" is a saved ""
            if formula.data_type == "f" and (is_missing or (is_uncalculated and not cell.value)):
                raise source.error(
                    formula.row,
                    f"the formula in cell {formula.coordinate} has no saved value: "
                    "recalculate the workbook in a spreadsheet program, and save it",
                )


def _merged_down(xml: bytes) -> dict[tuple[int, int], int]:
    """Return the last row of each cell that is merged with those below it, by row and column."""
    from openpyxl.utils import range_boundaries

    ranges: Iterator[Any] = (range_boundaries(text.decode()) for text in _MERGED.findall(xml))
    return {(top, left): bottom for left, top, right, bottom in ranges if left == right}


def _sheet(source: Source, book: Any, is_traffic: bool) -> Any:
    if (wanted := source.hints.sheet) is not None:
        for sheet in book.worksheets:
            if sheet.title.casefold() == str(wanted).casefold():
                return sheet
        titles = ", ".join(repr(sheet.title) for sheet in book.worksheets[:20])
        raise source.error(None, f"no sheet is named {wanted!r}: the workbook has {titles}")
    ours, other = (_OF_DEMANDS, _OF_LINKS) if is_traffic else (_OF_LINKS, _OF_DEMANDS)
    ranked = []
    for sheet in book.worksheets:
        lines = islice(_lines(source, sheet, {}), 10 * HEAD)
        head = [(n, x) for n, x in enumerate(lines, 1) if x]
        if head and sheet.sheet_state == "visible":
            has_header = find_header(head[:HEAD], (SRC, DST), "\t") is not None
            is_named = bool(ours.search(sheet.title)) - bool(other.search(sheet.title))
            ranked.append(((is_named, has_header, any("\t" in x for _, x in head)), sheet))
    if not ranked:
        raise source.error(None, "the workbook is empty")
    rank, sheet = max(ranked, key=lambda each: each[0])
    what = f"sheet {sheet.title!r} read, of {len(ranked)}: --sheet NAME chooses another"
    if sum(each == rank for each, _ in ranked) > 1:
        source.note(None, what)
    elif len(ranked) > 1:
        source.assume(what)
    return sheet


def _lines(source: Source, sheet: Any, merged: Mapping[tuple[int, int], int]) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state a wrong size, and rows would be cut off
    cells = 0
    spans: dict[int, tuple[int, str]] = {}  # by column: the last row, and the text
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MAX_ROWS or (cells := cells + len(row)) > MAX_BYTES // 4:
            cause = f"more than {_MAX_ROWS:,} rows or {MAX_BYTES // 4:,} cells, which is the limit"
            raise source.error(number, cause)
        texts = list(map(_text, row))
        spans = {column: span for column, span in spans.items() if number <= span[0]}
        for column, (_, text) in spans.items() if any(texts) else ():
            texts += [""] * (column - len(texts))
            texts[column - 1] = text
        for column, text in enumerate(texts if merged else (), 1):
            if last := merged.get((number, column)):
                spans[column] = last, text
        yield "\t".join(texts).rstrip("\t")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return number_format.as_text(value, cell.number_format or "")
    text = " ".join(str(value).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text

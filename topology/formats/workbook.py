"""A sheet of an ``.xlsx`` workbook as tab-separated text, with a line for each of its rows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from topology.formats.cells import HEAD
from topology.formats.fields import DST, SRC, UNIT
from topology.formats.header import find_header
from topology.formats.source import MAX_BYTES, FormatError, Source

_OF_LINKS = re.compile(r"link|edge|arc|topo|network|capacit|bandwidth", re.IGNORECASE)
_OF_DEMANDS = re.compile(r"demand|traffic|flow|request", re.IGNORECASE)
_MAX_ROWS = 2**20
"""As in Excel."""


def unpack(source: Source, *, is_traffic: bool) -> None:
    """Set ``source.text``. A formula gives the value that was saved with it, and is not run."""
    import openpyxl

    try:
        _check_archive(source)
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            book = openpyxl.load_workbook(
                io.BytesIO(source.binary), read_only=True, data_only=True, keep_links=False
            )
            text = "\n".join(_lines(source, _sheet(source, book, is_traffic)))
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        cause = " ".join(str(error).split())[:80].encode("ascii", "replace").decode()
        raise source.error(None, f"a damaged workbook ({cause!r}): save the sheet as CSV") from None
    source.set_text(text)
    source.delimiter = "\t"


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
        head = [(n, x) for n, x in enumerate(islice(_lines(source, sheet), 10 * HEAD), 1) if x]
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


def _lines(source: Source, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state a wrong size, and rows would be cut off
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MAX_ROWS or (cells := cells + len(row)) > MAX_BYTES // 4:
            cause = f"more than {_MAX_ROWS:,} rows or {MAX_BYTES // 4:,} cells, which is the limit"
            raise source.error(number, cause)
        yield "\t".join(map(_text, row)).rstrip("\t")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(value, cell.number_format or "")
    text = " ".join(str(value).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text


def _number(value: float, shown_as: str) -> str:
    """A cell's format may show a unit, as ``0 "Mbit/s"`` does. Commas before it divide by 1000."""
    text = str(int(value)) if isinstance(value, float) and value.is_integer() else repr(value)
    if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", text):
        text += "0"  # so that it cannot be taken for thousands
    digits, unit = re.split(r'["\\]|$', shown_as.partition(";")[0], maxsplit=1)
    unit = re.sub(r'["\\]', "", unit).strip()
    if UNIT.fullmatch(unit) and not digits.rstrip().endswith(",") and "[" not in digits:
        return f"{text} {unit}"
    return text

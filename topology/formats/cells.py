"""From a table's lines to its cells, with any usual delimiter."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

from topology.formats.fields import UNIT
from topology.formats.source import Source

Record: TypeAlias = tuple[int, list[str]]
"""A row's cells, after the line on which it starts."""

DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD = 30
"""How many lines, not counting blank ones, are searched for the header and the delimiter."""
SHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)")
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)|\[[^\[\]]*\]|\S+)')
_NUMBER = re.compile(r"[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?")


def head_of(source: Source) -> list[tuple[int, str]]:
    """Return the first lines that are not blank, comments included."""
    return list(islice(((n, line) for n, line in source.every_line() if line.strip()), HEAD))


def find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that most often gives a number in the third column, or two columns."""

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [split_line(line, delimiter) for line in lines]
        if delimiter == " ":
            rows = [row for row in rows if not any(re.search("[,;|]$|^[,;|]", c) for c in row)]
        numbers = sum(len(row) > 2 and row[2][:1].isdigit() for row in rows)
        return numbers, sum(len(row) > 1 for row in rows)

    return max(DELIMITERS, key=fit)


def read_records(source: Source, after: int, delimiter: str) -> Iterator[Record]:
    """Yield each row below line ``after`` that holds anything, with the line it starts on."""
    lines = islice(source.every_line(), after, None)
    for number, line in lines:
        if line.lstrip().startswith("#") or not line:
            if error := SHEET_ERROR.match(line.lstrip()):
                raise source.error(number, f"{error[0]} is a spreadsheet's error, not a value")
            continue
        if delimiter != " " and '"' in line:
            line = _whole_record(source, number, line, lines, delimiter)
        if cells := split_line(line, delimiter):
            yield number, cells


def _whole_record(
    source: Source, number: int, line: str, rest: Iterator[tuple[int, str]], delimiter: str
) -> str:
    """Return ``line``, joined with those that follow for as long as a quoted cell is open."""
    closed = rf' *"(?:[^"]|"")*+"[^{delimiter}]*+|(?! *")[^{delimiter}]*+'
    record = re.compile(rf"(?:{closed})(?:[{delimiter}](?:{closed}))*+")
    following = islice(rest, HEAD)
    while not record.fullmatch(line):
        if (more := next(following, None)) is None:
            raise source.error(number, 'a quote (") is opened and not closed')
        line += " " + more[1]
    return line


def split_line(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, trimmed, without the blank ones at its end."""
    if delimiter == " ":
        return _words(line)
    try:
        quoted = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        row = next(quoted) if '"' in line else line.split(delimiter)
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
        if word.startswith("#") or word == "//":
            break
        # The first two columns are names, and "1 s" is a link from node 1 to node s.
        is_unit = len(words) > 2 and UNIT.fullmatch(word) and _NUMBER.fullmatch(words[-1])
        if is_unit or (len(words) > 2 and word.startswith(("(", "["))):
            words[-1] += " " + word
        else:
            words.append(word or quoted.strip())
    return words

"""Finding a table's header among its titles, comments and rows."""

import re
from itertools import combinations
from typing import NamedTuple

from topology.formats.cells import DELIMITERS, Record, find_delimiter, split_line
from topology.formats.fields import CAPACITY, Field, match_heading
from topology.formats.labels import is_only_speed

# Two headings name a link's ends if they differ by one of these pairs, as node_u and node_v do.
_PAIRS = re.compile(
    r"(src|source|from|orig|origin|start|init|sender) "
    r"(dst|dest|destination|target|tgt|to|end|term|sink|receiver)"
    r"|u v|i j|a [bz]|x y|s [td]|o d|0 1|1 2|tail head|left right|local remote|first second"
    r"|parent child"
)
_NODE = re.compile(
    r"nodes?|vertex|switch|sw|router|device|host|site|city|pop|as|asn|end|endpoint|point|side|peer"
    r"|[nv]|id|idx|index|name|label|dpid|ip|edge|link"
)
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W_]+")
_WIDEST = 200
"""The most columns that are searched for a pair."""


class Header(NamedTuple):
    """``headings`` are the ``cells``, with a pair such as u and v put as src and dst."""

    line: int
    delimiter: str
    cells: list[str]
    headings: list[str]


def find_header(
    head: list[tuple[int, str]], fields: tuple[Field, ...], delimiter: str | None = None
) -> Header | None:
    """Return the line that names the most fields, and at least two. It may be a # comment."""
    best, most = None, (1, False, False)
    is_first_row = True
    for number, line in head:
        commented = line.lstrip().startswith("#")
        width = 0
        for each in [delimiter] if delimiter else DELIMITERS:
            cells = split_line(re.sub(r"^ *#+ *", "", line), each)
            width = max(width, len(cells))
            headings = _with_ends(cells, fields)
            named = {found[0] for cell in headings if (found := match_heading(cell, fields))}
            is_data = any(cell[:1].isdigit() for cell in cells) and len(named) < 3
            is_data |= headings != cells and len(named) < 3 and not is_first_row
            mostly_other_words = 2 * len(named) <= len(cells)
            is_prose = mostly_other_words and (commented or (each == " " and not is_first_row))
            is_prose |= mostly_other_words and each == " " and not _fits(cells, head, number)
            is_prose |= commented and not match_heading(next(filter(None, headings), ""), fields)
            is_prose |= commented and not any(field.required for field in named)
            rank = len(named), not commented, headings == cells
            if len(named) > 1 and not (is_data or is_prose) and rank > most:
                best, most = Header(number, each, cells, headings), rank
        is_first_row &= commented or width < 2
    if delimiter or (best and best.delimiter != " "):
        return best
    # Aligned columns mix tabs and spaces, and a comment may name a CSV file's columns in words.
    below = [line for n, line in head if best and n > best.line and line.lstrip()[0] != "#"]
    return best and best._replace(delimiter=find_delimiter(below).replace("\t", " "))


def _fits(cells: list[str], head: list[tuple[int, str]], number: int) -> bool:
    """Tell whether each word stands over a column, as a sentence's words would not."""
    below = [line for n, line in head if n > number and line.lstrip()[0] != "#"]
    return {len(split_line(line, " ")) for line in below} == {len(cells)}


def _with_ends(cells: list[str], fields: tuple[Field, ...]) -> list[str]:
    """Where no column has a usual name for an end, put those names on the two that must be."""
    if fields[0].name != "src" or len(cells) > _WIDEST:
        return cells
    named = [found[0] if (found := match_heading(cell, fields)) else None for cell in cells]
    is_value = (not re.match(r"[^\W\d]|#", x) or is_only_speed(x) for x in filter(None, cells))
    if {fields[0], fields[1]} <= set(named) or any(is_value):
        return cells
    words = {
        index: _WORDS.findall(cell)
        for index, cell in enumerate(cells)
        if cell and named[index] in (None, *fields[:2]) and len(cell) <= 80
    }
    pairs = [pair for a, b in combinations(words, 2) for pair in ((a, b), (b, a))]
    ends = next(((a, b) for a, b in pairs if _is_pair(words[a], words[b])), None)
    if ends and len(cells) > 2 and not any(named) and CAPACITY.is_blank(cells[2]):
        return cells
    is_rate_third = any(field and field.kind == "rate" for field in named[2:3])
    if not ends and is_rate_third and not any(named[:2]) and all(cells[:2]):
        ends = 0, 1
    renamed = dict(zip(ends or (), ("src", "dst"), strict=False))
    return [renamed.get(index, cell) for index, cell in enumerate(cells)]


def _is_pair(one: list[str], other: list[str]) -> bool:
    if len(one) != len(other):
        return False
    pairs = [(a.lower(), b.lower()) for a, b in zip(one, other, strict=True)]
    different = [f"{a} {b}" for a, b in pairs if a != b]
    same = [a for a, b in pairs if a == b]
    is_pair = len(different) == 1 and _PAIRS.fullmatch(different[0]) is not None
    return is_pair and all(map(_NODE.fullmatch, same))


def is_a_link(header: Header, fields: tuple[Field, ...], rows: list[Record]) -> bool:
    """Tell whether a header that names only the ends is a row, as ``a b`` above ``b c`` is."""
    named = [index for index, x in enumerate(header.headings) if match_heading(x, fields)]
    if len(named) != 2 or fields[0].name != "src":
        return False
    ends = {header.cells[index] for index in named}
    others = {cells[i] for _, cells in rows for i in named if i < len(cells)}
    is_guess = header.cells != header.headings
    if ends & others or (is_guess and not rows):
        return is_guess or all(map(CAPACITY.is_blank, header.cells[2:]))
    shapes = set(map(_shape, ends))
    return len(shapes) == 1 and shapes == set(map(_shape, others)) and not _is_u_and_v(ends)


def _is_u_and_v(ends: set[str]) -> bool:
    return {end.lower() for end in ends} in ({"u", "v"}, {"i", "j"})


def _shape(name: str) -> str:
    """Return what node1 and node7 have in common, or a and k."""
    return re.sub(r"\d+|\b[^\W\d]$", lambda found: "0" if found[0].isdigit() else "a", name)

"""The line above an edge list that counts its nodes and links."""

import re

from topology.formats.cells import Record
from topology.formats.source import Source

_IN_WORDS = re.compile(
    r"\D*?(?:nodes?|vertices|switches)\D*(\d{1,9})\D+?(?:edges?|links?|arcs)\D*(\d{1,9})"
    r"|(\d{1,9}) (?:nodes|vertices|switches)\W+(\d{1,9}) (?:edges|links|arcs)",
    re.IGNORECASE,
)
_HEADINGS = re.compile(r"(?:nodes|vertices|switches) (?:edges|links|arcs)", re.IGNORECASE)
_SETTLE = "--no-header reads it as a link, and --header skips it"


def without_counts(source: Source, records: list[Record]) -> tuple[list[Record], list[str]]:
    """Return the rows below a line of counts, and the numbered nodes that only it tells of."""
    if source.hints.header is False or len(records) < 2:
        return records, []
    line, cells = records[0]
    rows = records[1:]
    if worded := _IN_WORDS.fullmatch(" ".join(cells)[:200]):
        cells = list(filter(None, worded.groups()))
    elif rows[1:] and (worded := _HEADINGS.fullmatch(" ".join(cells))):
        (line, cells), rows = rows[0], rows[1:]
    elif len(cells) == 3 and cells[0] == cells[1]:  # Matrix Market's rows, columns and entries
        cells = cells[1:] if cells[2] == str(len(rows)) else cells
    if len(cells) > 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return records, []
    if len(cells) == 1:
        return records, _unlinked(int(cells[0]), _ends(rows))  # dropped later, as a title is
    nodes, links, ends = int(cells[0]), int(cells[1]), _ends(rows)
    numbers = _numbers(ends)
    is_unlike_a_row = bool(worded) or not numbers or len(records[0][1]) != len(rows[0][1])
    if is_unlike_a_row and nodes == len(rows) != links and len(ends) <= links:
        nodes, links = links, nodes
    adds_up = len(rows) in (links, 2 * links) or 2 * len(rows) == links
    holds_them = len(ends) <= nodes and max(numbers, default=0) <= nodes
    is_mirrored = any(row == cells[::-1] for _, row in rows)  # in a list of both directions
    holds_them &= not is_mirrored or len(rows) % 2 == 0
    if source.hints.header or worded or (is_unlike_a_row and len(ends) <= nodes):
        if adds_up:
            source.assume(f"line {line} counts the nodes and links")
        else:
            what = f"first line read as counts, though {len(rows)} links follow and not {links}"
            source.note(line, f"{what}: {_SETTLE}")
    elif holds_them and nodes <= 1.25 * len(ends) + 0.5 and _has_links(rows, links):
        source.note(line, f"first line read as counts of nodes and links: {_SETTLE}")
    else:
        if len(ends) == nodes and holds_them:
            source.note(line, "first line read as a link: if it counts the nodes, give --header")
        return records, []
    return rows, _unlinked(nodes, ends)


def _has_links(rows: list[Record], count: int) -> bool:
    """Tell whether the rows are that many links, each listed once or in both directions."""
    pairs = {tuple(cells[:2]) for _, cells in rows}
    return len(rows) == count or (len(rows) == 2 * count and pairs == {x[::-1] for x in pairs})


def _ends(rows: list[Record]) -> set[str]:
    return {end for _, cells in rows if len(cells) > 1 for end in cells[:2]}


def _numbers(ends: set[str]) -> list[int]:
    """Return the nodes' numbers, or none if some are names."""
    is_numbered = all(re.fullmatch("0|[1-9][0-9]{0,8}", end) for end in ends)
    return list(map(int, ends)) if is_numbered else []


def _unlinked(count: int, ends: set[str]) -> list[str]:
    numbers = _numbers(ends)
    if not numbers or count > 2 * len(numbers) + 10:
        return []
    first = 0 if 0 in numbers else 1
    if max(numbers) >= first + count:
        return []
    return [str(number) for number in range(first, first + count) if str(number) not in ends]

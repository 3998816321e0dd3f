"""What the comments above a table or a matrix say about it."""

import re

from topology.formats.cells import head_of
from topology.formats.source import Source

# A unit that follows a figure, as in "links of 10 Gbps", is that figure's and not the file's.
_RATE_UNIT = re.compile(
    r"\b(?:capacit|bandwidth|bw|speed|rate|demand|traffic|unit|value|figure|matrix)[^\d,;.]{0,30}?"
    r"(?<![a-z])([kmg](?:bps|b/s|bits?(?:/s(?:ec)?)?))\b",
    re.IGNORECASE,
)
_TIME_UNIT = re.compile(
    r"\b(?:delay|latenc)[^\d,;.]{0,30}?(?<![a-z'])([mnu]s|s|(?:milli|micro|nano)?seconds)\b",
    re.IGNORECASE,
)
_DIRECTED = re.compile(
    r"#+ *(?:an? )?(?:directed\b(?!\W+(?:no|false|0)\b)|asym\b|MatrixMarket.* general)",
    re.IGNORECASE,
)


def use_one_mark(source: Source) -> None:
    """Let lines that start with %, // or a Markdown fence be comments, as those with # are."""
    if any(mark in source.text for mark in ("%", "//", "```")):
        source.text = re.sub(r"(?m)^[ \t]*(?:%+|//|```)", "#", source.text)


def _comments(source: Source) -> list[tuple[int, str]]:
    return [(n, line.strip()) for n, line in head_of(source) if line.lstrip().startswith("#")]


def read_units(source: Source) -> None:
    """Take the units from a comment such as ``# capacities in Mbit/s``."""
    for line, text in _comments(source):
        for kind, pattern in (("rate", _RATE_UNIT), ("delay", _TIME_UNIT)):
            is_settled = kind in source.stated_units or (kind == "rate" and source.hints.unit)
            if not is_settled and (found := pattern.search(text)):
                source.stated_units[kind] = found[1]
                source.assume(f"a {kind} without a unit is in {found[1]}, as line {line} says")


def say_directed(source: Source) -> bool:
    """Tell whether a comment begins as SNAP's ``# Directed graph`` does."""
    for line, text in _comments(source):
        if _DIRECTED.match(text):
            source.assume(f"each row is one direction, as line {line} says")
            return True
    return False

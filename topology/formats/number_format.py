"""A number in a spreadsheet, with the unit that its cell's format shows: ``#,##0" Mbit/s"``."""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from topology.formats.fields import UNIT

_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|General|E[+-]|.', re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge, "<>": operator.ne}
_OF_RATE = re.compile(r"bit|byte|bps|b/s|GbE|GigE", re.IGNORECASE)


class _Section(NamedTuple):
    """One of the parts between a format's semicolons."""

    condition: tuple[str, float] | None
    unit: str
    thousands: int
    """Each comma after the last digit divides the number by 1,000."""


def as_text(value: float, number_format: str) -> str:
    """Return the number with all its digits, and the unit if the format shows one."""
    number, unit = Decimal(repr(value)), ""
    for section in _sections(number_format) if value > 0 else ():
        if not section.condition or _COMPARISONS[section.condition[0]](value, section.condition[1]):
            number, unit = number.scaleb(-3 * section.thousands), section.unit
            break
    text = f"{number.normalize():f}"
    if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", text):
        text += "0"  # so that it cannot be taken for thousands
    return f"{text} {unit}".rstrip()


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format[:255]):  # Excel's own limit
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return list(map(_section, parts))


def _section(tokens: list[str]) -> _Section:
    found = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    condition = (found[1], float(found[2])) if found else None
    digits = [i for i, x in enumerate(tokens) if x.lower() in ("0", "#", "?", "general")]
    if not digits:
        return _Section(condition, "", 0)
    rest = tokens[digits[-1] + 1 :]
    before, after = _shown(tokens[: digits[0]]), _shown(rest)
    thousands = len(re.findall(",", re.split("[^,.]", "".join(rest))[0]))
    # In 0.0,,"M" the letter only shortens the figure, whose unit is then the column's.
    is_shortened = thousands > 0 and len(after) == 1 and after != "s"
    if (UNIT.fullmatch(after) and not is_shortened) or _OF_RATE.search(after):
        return _Section(condition, after, thousands)
    if UNIT.fullmatch(before) and len(before) > 1:  # "s"0 writes a switch's name
        return _Section(condition, before, thousands)
    return _Section(condition, "", 0)


def _shown(tokens: list[str]) -> str:
    """Return the words that these tokens print. Padding, fills and colours print none."""
    words = ""
    for token in tokens:
        if token.startswith("[$"):  # a currency symbol may be any text
            words += token[2:-1].partition("-")[0]
        elif token[0] not in "[_*":
            words += token.removeprefix("\\").strip('"')
    return words.strip(" \u00a0,.:()[]")

"""Link speeds given in words: ``OC-192c``, ``2x10Gb/s``, ``GigE``, ``300M-1Gb/s``."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from topology.rates import MAX_RATE

_OC1 = 51_840_000
_ETHERNET = {"fe": 10**8, "fastethernet": 10**8}
_ETHERNET |= dict.fromkeys(("ge", "gbe", "gige", "gigabitethernet"), 10**9)
_CARRIERS = {"t1": 1_544_000, "ds1": 1_544_000, "t3": 44_736_000, "ds3": 44_736_000}
_CARRIERS |= {"e1": 2_048_000, "e3": 34_368_000}
_NAMED = _ETHERNET | _CARRIERS
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}

_NUMBER = r"\d{1,13}(?:[.,]\d{1,9})?"
_SPEED = re.compile(
    rf"""
    (?<![^\W_])(?<!\d[.,])
    (?:(?P<times>\d{{1,3}})\s?[x*\u00d7]\s?)?
    (?:
        (?:OC|STS)[- ]?(?P<oc>\d{{1,4}})c?
      | STM[- ]?(?P<stm>\d{{1,3}})c?
      | (?P<named>(?:T|DS|E)-?[13]|FE|Fast\ ?Ethernet|GE|GbE|Gig-?E|Gigabit\ ?Ethernet)
      | (?:(?P<low>{_NUMBER})\s?(?:[-/\u2013]|to)\s?)?
        (?P<number>{_NUMBER})[- ]?
        (?:
            (?P<ethernet>GE|GbE|Gig-?E|Gigabit\ ?Ethernet)
          | (?P<prefix>[kmgt])(?:(?:bits?|(?-i:b))(?:p?s|/s|/sec)?|(?-i:BPS))
          | (?P<word>kilo|mega|giga|tera|gig|meg)\ ?(?:bits?(?:/s|/sec)?)?
          | (?P<plain>bits?/s(?:ec)?|(?-i:bps|b/s|BPS))
          | (?P<bare>(?-i:[KMGT]))
        )
    )
    (?:\s?[x*\u00d7]\s?(?P<by>\d{{1,3}}))?
    (?![^\W_])
    """,
    re.IGNORECASE | re.VERBOSE,
)
_AT_MOST = re.compile(
    r"[<\u2264]|\b(?:up to|below|under|less|lower|max|maximum|at most)\b", re.IGNORECASE
)
_AT_LEAST = re.compile(
    r"[>\u2265]|\+$|\b(?:above|over|more|higher|min|minimum|at least)\b", re.IGNORECASE
)
_THOUSANDS = re.compile(r"(?<![\w.-])\d{1,3}[ ,']\d{3}(?!\d)")
_PLUS = re.compile(r"\s*(?:\+|plus)\s*", re.IGNORECASE)
_OTHER_FIGURE = re.compile(r"\d\s?[kmgt][a-z]*\s*[-/+]\s*\0|\0\s*[-/+]\s*\d", re.IGNORECASE)
_LINKING = re.compile(r"(?:[\s()<>=\u2264\u2265]|up to)*(?:(?:[-/+]|to|or)\s*)?\+?", re.IGNORECASE)


class Speed(NamedTuple):
    """What a label promises: ``members`` links of ``each`` bit/s, or more if not ``exact``."""

    each: int
    members: int
    exact: bool
    parts: tuple[int, ...] = ()
    """The speeds of a bundle's members, where they differ."""

    def has_member(self, rate: int) -> bool:
        return rate in self.parts or (self.members > 1 and rate == self.each)

    @property
    def total(self) -> int:
        return self.each * self.members


@lru_cache(maxsize=1024)
def read_label(label: str) -> Speed | None:
    """Return the least speed that a label promises, or None if it promises none.

    >>> read_label("STM-64x2").total, read_label("1-20Gbps").total, read_label("< 2.5 Gbps")
    (19906560000, 1000000000, None)
    """
    if _AT_MOST.search(label) or _THOUSANDS.search(label):
        return None
    mentions = list(_SPEED.finditer(label))
    speeds = [_speed(found) for found in mentions]
    if not speeds or not all(0 < speed.total <= MAX_RATE for speed in speeds):
        return None
    between = _SPEED.sub("\0", label)
    if speeds[1:] and all(map(_PLUS.fullmatch, between.split("\0")[1:-1])):
        total, exact = sum(x.total for x in speeds), all(x.exact for x in speeds)
        parts = tuple(rate for x in speeds for rate in (x.each, x.total))
        return Speed(total, 1, exact, parts) if total <= MAX_RATE else None
    if _OTHER_FIGURE.search(between):
        return None  # one of its speeds is not understood, and may be the least
    least = min(speeds, key=lambda speed: speed.total)
    if all(speed.total <= 1.05 * least.total for speed in speeds):
        # One speed said twice, as in "45 Mbps DS-3": the figure goes before the name.
        figures = [speed for speed, found in zip(speeds, mentions, strict=True) if found["number"]]
        speed = figures[0] if figures else least
        return speed._replace(exact=speed.exact and not _AT_LEAST.search(label))
    return least._replace(exact=False)


def is_only_speed(text: str) -> bool:
    """Tell whether ``text`` holds speeds and nothing else, as a capacity column must."""
    between = _SPEED.sub("\0", text).split("\0")
    if len(between) == 1 or text.startswith(("-", "+")) or _THOUSANDS.search(text):
        return False
    return all(_LINKING.fullmatch(part) for part in between)


def _speed(found: re.Match[str]) -> Speed:
    if found["oc"]:
        each = int(found["oc"]) * _OC1
    elif found["stm"]:
        each = int(found["stm"]) * 3 * _OC1
    elif found["named"]:
        each = _NAMED[re.sub("[- ]", "", found["named"].lower())]
    else:
        figures = (Decimal(text.replace(",", ".")) for text in found.group("low", "number") if text)
        prefix = found["prefix"] or found["word"] or found["bare"] or "g"
        each = round(min(figures) * _PREFIXES["" if found["plain"] else prefix[0].lower()])
    return Speed(each, int(found["times"] or 1) * int(found["by"] or 1), exact=not found["low"])

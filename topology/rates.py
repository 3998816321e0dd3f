"""Rates as people write them ("2.5G", "100 Mbit/s") and as integer bit/s."""

import functools
import math
import re
from decimal import ROUND_DOWN, Context, Decimal

__all__ = ["MAX_RATE", "RATE_PATTERN", "RateError", "format_limit", "format_rate", "parse_rate"]

MAX_RATE = 10**15
"""One petabit a second: far above any link, and exact as a float."""

SUSPICIOUSLY_SLOW = 10**6
"""Below this, a rate without a unit was more likely meant as Mbit/s than as bit/s."""

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
RATE_PATTERN = (
    r"^ *([0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE]([+-]?[0-9]{1,2}))?"
    r" *([kKmMgGtT]?)([A-Za-z/]{0,12}) *$"
)
_RATE = re.compile(RATE_PATTERN)
_BITS = re.compile(r"((b|bits?)(ps|/s|/sec)?)?", re.IGNORECASE)
# A capital B on its own is the symbol for bytes. BPS and BIT are bits written in capitals.
_BYTES = re.compile(r"i?(B(ps|s|/(?i:s|sec))?|(?i:byte.*))")


class RateError(ValueError):
    """A value that is not a usable rate. The message says what to write instead."""


def parse_rate(value: str | float) -> int:
    """Return a rate in bit/s, rounded to the nearest whole bit. Prefixes are decimal.

    >>> parse_rate("2.5Gbps"), parse_rate("100 Mbit/s"), parse_rate(1e9)
    (2500000000, 100000000, 1000000000)
    """
    if isinstance(value, str):
        amount = _read(value)
    elif isinstance(value, bool) or not isinstance(value, int | float):
        raise RateError(f"{value!r} is not a rate: give bit/s, or text such as 50M")
    elif isinstance(value, float) and not math.isfinite(value):
        raise RateError(f"{value!r} is not a rate: it must be a finite number")
    else:
        amount = Decimal(value)
    if not 1 <= amount <= MAX_RATE:
        raise RateError(f"a rate must be between 1 bit/s and {format_rate(MAX_RATE)}")
    return round(amount)


@functools.lru_cache(maxsize=1024)
def _read(text: str) -> Decimal:
    found = _RATE.fullmatch(" ".join(text.split()))
    if found:
        digits, exponent, prefix, unit = found.groups()
        if _BYTES.fullmatch(unit):
            number = f"{digits}e{exponent}" if exponent else digits
            raise RateError(
                f"{text!r} could be bytes: rates are in bits, so write {number} {prefix}bit/s, "
                "or 8 times that if you meant bytes"
            )
        if _BITS.fullmatch(unit):
            return Decimal(digits).scaleb(int(exponent or 0)) * _PREFIXES[prefix.lower()]
    raise RateError(f"{text[:60]!r} is not a rate: write it like 50M, 2.5Gbps, 100 Mbit/s or 1e9")


def parse_unit(text: str) -> str:
    """Return the usual spelling of a unit of rate.

    >>> parse_unit("M"), parse_unit("kbps"), parse_unit("GBITPERSEC")
    ('Mbit/s', 'kbit/s', 'Gbit/s')
    """
    short = re.sub(r"(?i)^(k|m|g|t)(?:ilo|ega|iga|era)", r"\1", str(text).strip())
    short = re.sub(r"(?i)[ _]?per[ _]?sec(?:ond)?$", "/s", short)
    try:
        size = parse_rate(f"1 {short}") if short[:1].isalpha() else 0
    except RateError:
        size = 0
    if size not in (prefixes := {1: "", 10**3: "k", 10**6: "M", 10**9: "G", 10**12: "T"}):
        raise RateError(f"{str(text)[:40]!r} is not a unit of bit rate: write k, M, G or bit/s")
    return f"{prefixes[size]}bit/s"


def format_rate(bps: float) -> str:
    """Write a rate for people, to four significant digits.

    >>> format_rate(2_500_000_000), format_rate(0)
    ('2.5 Gbit/s', '0 bit/s')
    """
    rounded = float(f"{bps:.4g}")
    for prefix in ("T", "G", "M", "k"):
        if rounded >= (size := _PREFIXES[prefix.lower()]):
            return f"{rounded / size:g} {prefix}bit/s"
    return f"{rounded:g} bit/s"


def format_limit(bps: float) -> str:
    """Write the highest rate that fits. It is rounded down, so that it fits when it is typed back.

    >>> format_limit(66_666_666), format_rate(66_666_666)
    ('66.66 Mbit/s', '66.67 Mbit/s')
    """
    return format_rate(float(Context(prec=4, rounding=ROUND_DOWN).create_decimal(int(bps))))

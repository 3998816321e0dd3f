"""One value of a file, read as a rate, a time, a whole number or a flag."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from unicodedata import normalize

from topology.formats.source import FormatError, Source
from topology.rates import SUSPICIOUSLY_SLOW, RateError, parse_rate, parse_unit

_MILLISECONDS = {"m": 1, "milli": 1, "u": 1e-3, "\u03bc": 1e-3, "micro": 1e-3, "": 1e3}
_MILLISECONDS |= {"n": 1e-6, "nano": 1e-6}
_TIME_UNIT = re.compile(rf"({'|'.join(_MILLISECONDS)})s(?:ec(?:onds?)?)?")

_QUANTITY = re.compile(r"\+?(-?[.,]?[0-9](?:[0-9.,'_ ]*[0-9])?\.?)([eE][+-]?[0-9]{1,3})? *(.*)")
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'_ ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_PLAIN = re.compile(r"-?[0-9]*[.,]?[0-9]*")
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "x"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
_ZERO = re.compile(r"[+-]?(?:0+(?:[.,]0*)?|[.,]0+)(?:[eE][+-]?[0-9]+)? *[A-Za-z/]*")


def unit_of(text: str) -> str | None:
    """Return what follows a number, which may be nothing. It is None if there is no number."""
    found = _QUANTITY.fullmatch(text if text.isascii() else normalize("NFKC", text))
    return found[3] if found else None


@lru_cache(maxsize=64)
def usual_unit(text: str) -> str:
    """Return the usual spelling of a unit of rate, and any other text as it is."""
    with suppress(RateError):
        return parse_unit(normalize("NFKC", text).rstrip("."))
    return text


def is_zero(text: str) -> bool:
    return _ZERO.fullmatch(text) is not None


def decimal_mark(texts: Iterable[str], default: str) -> str:
    """Return the decimal mark that these numbers show: ``default`` if none does, "" if both."""
    shown = set()
    for text in texts:
        found = _QUANTITY.match(text)
        if found and _PLAIN.fullmatch(found[1]) and not _TWO_READINGS.fullmatch(found[1]):
            shown |= set(found[1]) & set(".,")
    return "" if len(shown) > 1 else next(iter(shown), default)


@dataclass(frozen=True, slots=True)
class Value:
    """One value as the file has it. ``unit`` applies where the text has none of its own."""

    source: Source
    line: int
    name: str
    text: str
    unit: str = ""
    decimal_mark: str = "."

    def error(self, cause: str) -> FormatError:
        return self.source.error(self.line, f"{self.name} {self.text[:60]!r} {cause}")

    def is_zero(self) -> bool:
        return is_zero(self.text)

    def rate(self) -> int:
        """Return the value in bit/s."""
        number, unit = self._split("a rate: write it like 50M, 2.5Gbps or 100 Mbit/s")
        unit = unit or self._rate_unit()
        self.source.used_units[usual_unit(unit or "bit/s")] = None
        try:
            if not unit:
                self._doubt_bits(float(number))
            return parse_rate(f"{number} {unit}".strip())
        except RateError as error:
            figure = f"{self.text[:60]} {unit}" if unit and not unit_of(self.text) else ""
            cause = f"{self.name}: {error}" + (f" (read as {figure})" if figure else "")
            raise self.source.error(self.line, cause) from None

    def milliseconds(self) -> float:
        expected = "a time: write it like 5, 5ms or 200us"
        number, unit = self._split(expected)
        unit = unit or self.unit
        if self.name == "delay":
            if not (unit := unit or self.source.stated_units.get("delay", "")):
                self.source.assume("delays without a unit are in ms")
            self.source.used_units[unit or "ms"] = None
        found = _TIME_UNIT.fullmatch(unit.casefold() or "ms")
        if not found:
            raise self.error(f"is in {unit[:20]!r}, which is not one of s, ms, us and ns")
        # Rounded to a picosecond, so that 293 us is 0.293 ms and not a float beside it.
        time = round(float(number) * _MILLISECONDS[found[1]], 9)
        if not 0 <= time < math.inf:
            raise self.error(f"is not {expected}")
        return time

    def cost(self) -> float:
        expected = "a positive number without a unit"
        number, unit = self._split(expected)
        if unit or not 0 < (cost := float(number)) < math.inf:
            raise self.error(f"is not {expected}")
        return int(cost) if cost.is_integer() and cost < 2**53 else cost

    def integer(self, low: int, high: int) -> int:
        expected = f"a whole number from {low} to {high}"
        number, unit = self._split(expected)
        if unit or self.unit or not low <= float(number) <= high or not float(number).is_integer():
            raise self.error(f"is not {expected}")
        return int(float(number))

    def flag(self) -> bool:
        if self.text.lower() not in _FLAGS:
            raise self.error("is neither yes nor no")
        return _FLAGS[self.text.lower()]

    def _rate_unit(self) -> str:
        stated, given = self.unit or self.source.stated_units.get("rate"), self.source.hints.unit
        if not stated:
            return given or ""
        if given not in (None, usual := usual_unit(stated)):
            self.source.note(None, f"the file's own unit, {usual[:20]}, goes before --unit")
        return usual

    def _doubt_bits(self, number: float) -> None:
        if 0 < number < 1000 and not number.is_integer():
            raise self.error(
                "has no unit and is not a whole number of bit/s: give the unit, as in --unit M"
            )
        if 0 < number < SUSPICIOUSLY_SLOW:
            what = f"small {self.name} without a unit read as bit/s: for Mbit/s, give --unit M"
            self.source.note(self.line, what)
        else:
            self.source.assume("rates without a unit are in bit/s, unless --unit gives another")

    def _split(self, expected: str) -> tuple[str, str]:
        """Return the number, in Python's spelling, and its unit."""
        if self.text.isascii() and self.text.isdigit():
            return self.text, ""
        found = _QUANTITY.fullmatch(normalize("NFKC", self.text).replace("\u2019", "'"))
        if not found:
            raise self.error(f"is not {expected}")
        digits, exponent, unit = found.groups("")
        if unclear := _TWO_READINGS.fullmatch(digits):
            if unclear[1] != self.decimal_mark and not exponent:
                whole = digits.replace(unclear[1], "")
                part = digits.rstrip("0").rstrip(".,") if digits.endswith("0") else f"{digits}0"
                raise self.error(f"could be thousands or a decimal: write {whole} or {part}")
        elif grouped := _GROUPED.fullmatch(digits):
            digits = digits.replace(grouped[1], "")
        if not _PLAIN.fullmatch(digits):
            raise self.error(f"is not {expected}")
        return digits.replace(",", ".") + exponent, unit

"""Named values, be they cells or attributes: the names they go by, their units and numbers."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal
from unicodedata import normalize

from topology.formats.source import FormatError, Source
from topology.rates import RateError, parse_rate

_UNITS = {
    "rate": r"[kmgt]?i?(?:b|bits?|bytes?)(?:[/_p]?s(?:ec)?)?|[kmgt]",
    "time": r"[mnu\u03bc]?s(?:ec)?|(?:milli|micro|nano)?seconds?",
}
UNIT = re.compile("|".join(_UNITS.values()), re.IGNORECASE)
_MILLISECONDS = {"m": 1, "milli": 1, "u": 1e-3, "\u03bc": 1e-3, "micro": 1e-3, "": 1e3}
_MILLISECONDS |= {"n": 1e-6, "nano": 1e-6}
_TIME_UNIT = re.compile(rf"({'|'.join(_MILLISECONDS)})s(?:ec(?:onds?)?)?")

_QUANTITY = re.compile(r"\+?(-?[.,]?[0-9](?:[0-9.,'_ ]*[0-9])?\.?)([eE][+-]?[0-9]{1,3})? *(.*)")
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'_ ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_PLAIN = re.compile(r"-?[0-9]*[.,]?[0-9]*")
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "x"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "?", "n/a", "#n/a"}
_NO_NUMBER = _NOTHING | {"na", "nan", "none", "null", "unknown"}

# Below this, a rate without a unit was more likely meant as Mbit/s than as bit/s.
_SUSPICIOUSLY_SLOW = 10**6


@dataclass(frozen=True)
class Field:
    """A column or attribute. ``aliases`` is a regular expression; a space is any separator."""

    name: str
    aliases: str
    kind: Literal["name", "text", "number", "rate", "time"] = "text"
    required: bool = False

    def is_blank(self, text: str) -> bool:
        """Tell whether ``text`` stands for no value. NA and None are names like any other."""
        if self.kind == "name":
            return not text
        return text.lower() in (_NOTHING if self.kind == "text" else _NO_NUMBER)


SRC = Field(
    "src",
    "(?:src|source|from|origin|start|ingress)(?: node| switch| id)?|(?:node|switch|site) [a1]",
    "name",
    required=True,
)
DST = Field(
    "dst",
    "(?:dst|dest|destination|target|to|end|egress|sink)(?: node| switch| id)?"
    "|(?:node|switch|site) [b2z]",
    "name",
    required=True,
)
CAPACITY = Field("capacity", "(?:link |port )?(?:capacity|cap|band width|bw|speed|rate)", "rate")
DELAY = Field("delay", "(?:link |propagation )?(?:delay|latency)", "time")


@lru_cache(maxsize=1024)
def match_heading(heading: str, fields: tuple[Field, ...]) -> tuple[Field, str] | None:
    """Return the field that a heading such as ``Bandwidth (Mbit/s)`` names, and its unit."""
    if len(heading) > 80:
        return None
    for field in fields:
        pattern = "(?:{})".format(field.aliases.replace(" ", r"[\s_.-]*"))
        if unit := _UNITS.get(field.kind):
            pattern += rf"(?:[\s_]*[(\[](?:in )?(.*)[)\]]|[\s_,/-]*(?:in[\s_])?({unit}))?"
        if found := re.fullmatch(
            pattern + "[:*]?", normalize("NFKC", heading).strip(), re.IGNORECASE
        ):
            return field, "".join(found.groups("")).strip().replace("_", "/")
    rates = [field for field in fields if field.kind == "rate"]
    if rates and re.fullmatch(r"[kmg](?:bps|b/s|bit/s)", heading, re.IGNORECASE):
        return rates[0], heading
    return None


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
        return re.fullmatch(r"0+[.,]?0*(?:[eE][+-]?0+)? *[A-Za-z/]*", self.text) is not None

    def rate(self) -> int:
        """Return the value in bit/s."""
        number, unit = self._split("a rate: write it like 50M, 2.5Gbps or 100 Mbit/s")
        try:
            if not unit and 0 < float(number) < _SUSPICIOUSLY_SLOW:
                self._doubt_bits(float(number))
            return parse_rate(f"{number} {unit}".strip())
        except RateError as error:
            raise self.source.error(self.line, f"{self.name}: {error}") from None

    def milliseconds(self) -> float:
        expected = "a time: write it like 5, 5ms or 200us"
        number, unit = self._split(expected)
        found = _TIME_UNIT.fullmatch(unit.casefold() or "ms")
        if not found:
            raise self.error(f"is in {unit[:20]!r}, which is not one of s, ms, us and ns")
        # Rounded to a picosecond, so that 293 us is 0.293 ms and not a float beside it.
        time = round(float(number) * _MILLISECONDS[found[1]], 9)
        if not 0 <= time < math.inf:
            raise self.error(f"is not {expected}")
        return time

    def integer(self, low: int, high: int) -> int:
        expected = f"a whole number from {low} to {high}"
        number, unit = self._split(expected)
        if unit or not low <= float(number) <= high or not float(number).is_integer():
            raise self.error(f"is not {expected}")
        return int(float(number))

    def flag(self) -> bool:
        if self.text.lower() not in _FLAGS:
            raise self.error("is neither yes nor no")
        return _FLAGS[self.text.lower()]

    def _doubt_bits(self, number: float) -> None:
        if number < 1000 and not number.is_integer():
            raise self.error(
                "has no unit and is not a whole number of bit/s: write it like 2.5G, "
                f"or put the unit in the name, as in {self.name}_mbps"
            )
        self.source.note(
            self.line, f"small {self.name} without a unit read as bit/s (write 100M for Mbit/s)"
        )

    def _split(self, expected: str) -> tuple[str, str]:
        """Return the number, in Python's spelling, and its unit."""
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
        return digits.replace(",", ".") + exponent, unit or self.unit

"""The names that columns and attributes go by, and the units in those names."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal
from unicodedata import normalize

from topology.formats.hints import NO_COLUMN, Hints

_UNITS = {
    "rate": r"[kmgt]?i?(?:b|bits?|bytes?)(?:[/_p]?s(?:ec)?)?|[kmgt]",
    "time": r"[mnu\u03bc]?s(?:ec)?|(?:milli|micro|nano)?seconds?",
}
RATE_UNIT = re.compile(_UNITS["rate"], re.IGNORECASE)
TIME_UNIT = re.compile(_UNITS["time"], re.IGNORECASE)
UNIT = re.compile("|".join(_UNITS.values()), re.IGNORECASE)
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "?", "n/a", "#n/a"}
_NO_NUMBER = _NOTHING | {"na", "nan", "none", "null", "unknown"}


@dataclass(frozen=True)
class Field:
    """A column or attribute. ``aliases`` is a regular expression; a space is any separator."""

    name: str
    aliases: str
    kind: Literal["name", "text", "number", "rate", "time"] = "text"
    required: bool = False
    chosen: str = ""
    """The heading that the caller chose, which then is the only one."""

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
OTHER_CAPACITY = Field(
    "other_capacity",
    "(?:link |edge |max |maximum |total |(?:pre )?installed )?"
    "(?:capacity|capacities|capa|cap|band width|bw|(?:data |bit |line )rate|throughput)",
    "rate",
)
"""Rarer names, which count only where none of the usual ones is there."""
COST = Field("cost", "(?:link |igp |ospf |routing )?cost", "number")
WEIGHT = Field("weight", "(?:link |igp |ospf |is is |routing )?(?:weight|metric)", "number")
"""Other names of the cost, which count only where no column is called that."""
RISKS = Field("risks", "risks|shared risks?|(?:shared )?risk(?: link)? groups?|srlgs?")
LINK_UNIT = Field("unit", "(?:(?:capacity|cap|band width|bw|speed|rate) )?units?")
DELAY_UNIT = Field("delay_unit", "(?:delay|latency) units?")


@lru_cache(maxsize=64)
def link_fields(hints: Hints) -> tuple[Field, ...]:
    """Return the fields that give a link's capacity, delay and cost, as the caller chose them."""
    chosen = [
        replace(field, chosen=choice)
        for field, choice in ((CAPACITY, hints.capacity), (DELAY, hints.delay), (COST, hints.cost))
        if isinstance(choice, str) and choice != NO_COLUMN
    ]
    capacities = (CAPACITY, OTHER_CAPACITY) if hints.capacity is None else ()
    delays = (DELAY,) if hints.delay is None else ()
    costs = (COST, WEIGHT) if hints.cost is None else ()
    return (*chosen, *capacities, *delays, *costs, RISKS, LINK_UNIT, DELAY_UNIT)


def split_heading(heading: str, field: Field) -> tuple[str, str]:
    """Return any heading's words, and the unit that follows them."""
    if not (unit := _UNITS.get(field.kind)):
        return heading, ""
    spelt = r"(?-i:[KMG])(?:bps|bit/?s?|b/s)" if field.kind == "rate" else "(?-i:Ms|Us)"
    ending = rf"\s*[(\[](?:in )?(.*)[)\]]|(?:^|[\s_,-]+)(?:in[\s_])?({unit})|({spelt})"
    if found := re.search(f"(?:{ending})$", heading[:200], re.IGNORECASE):
        return heading[: found.start()], "".join(found.groups("")).strip().replace("_", "/")
    return heading, ""


@lru_cache(maxsize=1024)
def match_heading(heading: str, fields: tuple[Field, ...]) -> tuple[Field, str] | None:
    """Return the field that a heading such as ``Bandwidth (Mbit/s)`` names, and its unit."""
    if len(heading) > 80:
        return None
    for field in fields:
        if field.chosen:
            words, its_unit = split_heading(heading.strip(), field)
            if field.chosen.casefold() in (heading.strip().casefold(), words.casefold()):
                return field, its_unit
            continue
        pattern = "(?:{})".format(field.aliases.replace(" ", r"[\s_.-]*"))
        if unit := _UNITS.get(field.kind):
            pattern += rf"(?:[\s_]*[(\[](?:in )?(.*)[)\]]|[\s_,/-]*(?:in[\s_])?({unit}))?"
        if found := re.fullmatch(
            pattern + "[:*]?", normalize("NFKC", heading).strip(), re.IGNORECASE
        ):
            return field, "".join(found.groups("")).strip().replace("_", "/")
    rates = [field for field in fields if field.kind == "rate" and not field.chosen]
    if rates and re.fullmatch(r"[kmg](?:bps|b/s|bit/s)", heading, re.IGNORECASE):
        return rates[0], heading
    return None

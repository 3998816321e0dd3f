"""What the attributes of a graph, node or link say, in GML, GraphML, JSON, DOT and tables alike."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from topology.formats.fields import (
    DELAY_UNIT,
    LINK_UNIT,
    RATE_UNIT,
    TIME_UNIT,
    Field,
    link_fields,
    match_heading,
)
from topology.formats.hints import NO_COLUMN
from topology.formats.labels import is_only_speed, read_label
from topology.formats.link import Link
from topology.formats.source import FormatError, Source
from topology.formats.values import Value, unit_of
from topology.rates import RateError, parse_unit

_ZOO = (
    Field("LinkSpeedRaw", "LinkSpeedRaw", "number"),
    Field("LinkSpeedUnits", "LinkSpeedUnits"),
    Field("LinkLabel", "LinkLabel"),
    Field("label", "label"),
)
_DEMAND_UNIT = Field("demand_unit", "(?:demand|traffic)s? units?")
_NO_QUANTITY = {"source", "src", "from", "target", "dst", "to", "id", "key", "directed"}
# A plain label may be a link's name (e1) or its length (10 M), so it has to be unmistakable.
_SPEAKS_OF_SPEED = re.compile(r"bps|b/s|[kmg]bs|bit|(?:OC|STM)-?\d|GigE|GbE|\dGE?\b", re.IGNORECASE)


def names_of(attributes: Mapping[str, object]) -> tuple[str, str]:
    """Return a node's label and its name. Either stands in for the other; both may be empty."""
    lowered = {key.lower(): value for key, value in attributes.items()}
    label, name = (
        str(value).strip() if isinstance(value := lowered.get(key), str | int | float) else ""
        for key in ("label", "name")
    )
    return label or name, name or label


def read_units(source: Source, attributes: Iterable[tuple[str, object]]) -> None:
    """Take the units that a graph states for its links: ``capacity_unit``, or ``units: {...}``."""
    for key, raw in attributes:
        found = match_heading(key, (LINK_UNIT, DELAY_UNIT, _DEMAND_UNIT))
        if not found or not raw:
            continue
        if isinstance(raw, Mapping):
            read_units(source, ((f"{name} unit", unit) for name, unit in raw.items()))
        elif found[0] is DELAY_UNIT:
            source.stated_units["delay"] = str(raw).strip()
        elif not key.lower().startswith("unit"):
            kind = "demand" if found[0] is _DEMAND_UNIT else "rate"
            source.stated_units[kind] = str(raw).strip()
        elif _is_rate_unit(str(raw)):
            source.stated_units.setdefault("rate", str(raw).strip())
        elif TIME_UNIT.fullmatch(str(raw)):
            source.stated_units.setdefault("delay", str(raw))


def _is_rate_unit(text: str) -> bool:
    """A plain ``unit`` may as well be that of a length. Bytes count, so as to be refused."""
    with suppress(RateError):
        return text != "m" and bool(parse_unit(text))
    return re.search(r"(?i)byte|b/s|bps", text) is not None


def values_of(
    source: Source, line: int, attributes: Iterable[tuple[str, object]]
) -> dict[str, Value]:
    """Pick the attributes that bear on a link's capacity, delay and cost, by field name."""
    hints = source.hints
    fields = link_fields(hints) + (_ZOO if hints.capacity is None else ())
    given = [(key, str(raw).strip()) for key, raw in attributes if raw is not None]
    zoo_unit = next((text for key, text in given if key.lower() == "linkspeedunits"), "")
    values: dict[str, Value] = {}
    for key, text in sorted(given, key=lambda item: not item[0].lower().startswith("capacity")):
        if not (found := match_heading(key, fields)):
            if text[:1].isdigit() and key.lower() not in _NO_QUANTITY:
                source.unread[key] = None
        elif not found[0].is_blank(text):
            field, unit = found
            name = "LinkSpeed" if key.lower() == "linkspeed" and not field.chosen else field.name
            unit = {"linkspeed": zoo_unit, "linkspeedraw": "bit/s"}.get(key.lower(), unit)
            if name in values:
                source.note(line, f"attribute {key!r} ignored, as another gives the {name}")
            values.setdefault(name, Value(source, line, name, text, unit))
            source.chosen.add(name)
            if name == "weight":
                source.unread[key] = None
    return values


def link_of(
    line: int, src: str, dst: str, values: Mapping[str, Value], directed: bool | None
) -> Link:
    """Make a link: its capacity is a number if there is one, else what a label promises."""
    label = values.get("LinkLabel")
    if not label and "label" in values and _SPEAKS_OF_SPEED.search(values["label"].text):
        label = values["label"]
    capacity = None
    names = ("capacity", "LinkSpeedRaw", "LinkSpeed", "other_capacity")
    if number := next((values[name] for name in names if name in values), None):
        if number.name == "other_capacity":
            number = replace(number, name="capacity")
        if "unit" in values and _is_rate_unit(values["unit"].text):
            number = replace(number, unit=values["unit"].text)
        try:
            capacity = 0 if number.is_zero() else number.rate()
        except FormatError:
            is_one_rate = RATE_UNIT.fullmatch(unit_of(number.text) or "")
            if not is_only_speed(number.text) or (is_one_rate and not read_label(number.text)):
                raise
            label = number
    if label and (speed := read_label(label.text)):
        if capacity is None or (capacity == 0 and "capacity" not in values):
            capacity = speed.total
            how = "a label" if speed.exact else "the lower end of a range"
            label.source.note(line, f"capacity taken from {how}")
        elif "capacity" not in values and speed.has_member(capacity):
            # The Topology Zoo stores one member's speed for a bundle such as 10GEx24.
            capacity = speed.total
            label.source.note(line, "capacity multiplied as its label says")
    if (delay := values.get("delay")) and "delay_unit" in values:
        delay = replace(delay, unit=values["delay_unit"].text)
    delay_ms = delay.milliseconds() if delay else None
    cost = cost_of(weight) if (weight := values.get("cost") or values.get("weight")) else None
    said = label.text if label else ""
    return Link(line, src, dst, capacity, delay_ms, directed, said, cost, risks_in(values))


def risks_in(values: Mapping[str, Value]) -> tuple[str, ...]:
    """Return the names in a cell such as ``duct1 bridge``, or in a list that JSON gives."""
    if "risks" not in values:
        return ()
    names = sorted(set(re.findall(r"""[^\s,;|\[\]'"]+""", values["risks"].text)))
    if not all(re.fullmatch(r"\w[\w.:/-]{0,63}", name) for name in names):
        raise values["risks"].error(
            "is not a list of names: each has up to 64 letters, digits and . : / _ -, "
            "with spaces between them"
        )
    return tuple(names)


def cost_of(weight: Value) -> float:
    """Return 0 for a weight that is no cost, as a signed graph's, unless the caller chose it."""
    try:
        return weight.cost()
    except FormatError:
        if weight.source.hints.cost not in (None, NO_COLUMN):
            raise
    return 0

"""What the attributes of a node or link say, in GML, GraphML, JSON and edge lists alike."""

import re
from collections.abc import Iterable, Mapping

from topology.formats.draft import Link
from topology.formats.fields import CAPACITY, DELAY, Field, Value, match_heading
from topology.formats.labels import is_only_speed, read_label
from topology.formats.source import FormatError, Source

_FIELDS = (
    Field("LinkSpeedRaw", "LinkSpeedRaw", "number"),
    Field("LinkSpeedUnits", "LinkSpeedUnits"),
    Field("LinkLabel", "LinkLabel"),
    Field("label", "label"),
    CAPACITY,
    DELAY,
)
# A plain label may be a link's name (e1) or its length (10 M), so it has to be unmistakable.
_SPEAKS_OF_SPEED = re.compile(r"bps|b/s|bit|(?:OC|STM)-?\d|GigE|GbE|\dGE?\b", re.IGNORECASE)


def label_of(attributes: Mapping[str, object]) -> str:
    """Return a node's label or, failing that, its name. It is empty if the node has neither."""
    lowered = {key.lower(): value for key, value in attributes.items()}
    found = (lowered.get(key) for key in ("label", "name"))
    texts = (str(value).strip() for value in found if isinstance(value, str | int | float))
    return next(filter(None, texts), "")


def values_of(
    source: Source, line: int, attributes: Iterable[tuple[str, object]]
) -> dict[str, Value]:
    """Pick the attributes that bear on a link's capacity and delay, by field name."""
    given = [(key, str(raw).strip()) for key, raw in attributes if raw is not None]
    zoo_unit = next((text for key, text in given if key.lower() == "linkspeedunits"), "")
    values: dict[str, Value] = {}
    for key, text in sorted(given, key=lambda item: not item[0].lower().startswith("capacity")):
        if (found := match_heading(key, _FIELDS)) and not found[0].is_blank(text):
            field, unit = found
            name = "LinkSpeed" if key.lower() == "linkspeed" else field.name
            unit = {"LinkSpeed": zoo_unit, "LinkSpeedRaw": "bit/s"}.get(name, unit)
            if name in values:
                source.note(line, f"attribute {key!r} ignored, as another gives the {name}")
            values.setdefault(name, Value(source, line, name, text, unit))
    return values


def link_of(line: int, src: str, dst: str, values: Mapping[str, Value], directed: bool) -> Link:
    """Make a link: its capacity is a number if there is one, else what a label promises."""
    label = values.get("LinkLabel")
    if not label and "label" in values and _SPEAKS_OF_SPEED.search(values["label"].text):
        label = values["label"]
    capacity = None
    if number := values.get("capacity") or values.get("LinkSpeedRaw") or values.get("LinkSpeed"):
        try:
            capacity = number.rate()
        except FormatError:
            if not is_only_speed(number.text):
                raise
            label = number
    if label and (speed := read_label(label.text)):
        if capacity is None:
            capacity = speed.total
            how = "a label" if speed.exact else "the lower end of a range"
            label.source.note(line, f"capacity taken from {how}")
        elif "capacity" not in values and speed.members > 1 and capacity == speed.each:
            # The Topology Zoo stores one member's speed for a bundle such as 10GEx24.
            capacity = speed.total
            label.source.note(line, "capacity multiplied as its label says")
    delay = values["delay"].milliseconds() if "delay" in values else None
    return Link(line, src, dst, capacity, delay, directed, label.text if label else "")

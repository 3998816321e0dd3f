"""The operator's table of ports and their links: the controller's ``capacities`` setting."""

from dataclasses import dataclass, replace

from topology.formats import comments, foreign
from topology.formats.attributes import risks_in
from topology.formats.coordinates import point
from topology.formats.fields import CAPACITY, COST, DELAY, RISKS, WEIGHT, Field
from topology.formats.source import FilePath, opened
from topology.formats.table import read_table
from topology.formats.values import Value
from topology.network import Point

__all__ = ["PortOverride", "load_overrides"]

_FIELDS = (
    Field("switch", "(?:switch|datapath|bridge|node|device)(?: name| id)?|dpid", "name", True),
    Field("port", "(?:of )?port(?: no| number| num| id)?", "number"),
    CAPACITY,
    DELAY,
    Field("direction", "direction|dir"),
    replace(COST, aliases=f"{COST.aliases}|{WEIGHT.aliases}"),
    replace(RISKS, aliases=f"{RISKS.aliases}|risk"),
    Field("x", "x|longitude|lon|lng|long", "number"),
    Field("y", "y|latitude|lat", "number"),
)
_OFPP_MAX = 0xFFFFFF00


@dataclass(frozen=True, slots=True)
class PortOverride:
    """What one line says of a port. ``switch`` is a name or a dpid, as it was written."""

    switch: str
    port: int | None  # None on a line that only places the switch
    capacity: int | None
    delay_ms: float | None
    line: int
    direction: str | None = None  # "in" or "out", if the capacity is for one alone
    cost: float | None = None  # of the link that leaves the port
    risks: tuple[str, ...] = ()  # of the cable on the port
    position: Point | None = None  # of the switch


def load_overrides(path: FilePath) -> list[PortOverride]:
    """Read a table with the columns switch, port, capacity, delay_ms and, under a header,
    direction, cost, risks, x and y. It may be empty.

    Raises FormatError, which names the file, the line and the cause.
    """
    overrides: dict[tuple[str, int | None, str | None], PortOverride] = {}
    with opened(path) as source:
        if source.binary:
            raise source.error(None, "this is a workbook, an archive or an array: save it as CSV")
        comments.use_one_mark(source)
        foreign.check_text(source)
        comments.read_units(source)
        for line, values in read_table(source, _FIELDS, positional=4):
            switch, position, risks = values["switch"].text, _position(values), risks_in(values)
            if "port" not in values and values.keys() != {"switch", "x", "y"}:
                raise source.error(line, f"no port in the row of {switch!r}")
            port = values["port"].integer(1, _OFPP_MAX) if "port" in values else None
            capacity = values["capacity"].rate() if "capacity" in values else None
            delay = values["delay"].milliseconds() if "delay" in values else None
            cost = values["cost"].cost() if "cost" in values else None
            where = f"port {port} of {switch!r}" if port else f"the position of {switch!r}"
            if capacity is None and delay is None and cost is None and not (risks or position):
                raise source.error(
                    line, f"{where} has neither a capacity nor a delay_ms nor a cost nor risks"
                )
            direction = values["direction"].text.lower() if "direction" in values else None
            if direction not in (None, "in", "out"):
                raise values["direction"].error("is neither in nor out")
            if direction and delay is not None:
                raise source.error(line, f"{where} has a delay_ms, which takes no direction")
            if direction == "in" and cost is not None:
                raise source.error(line, f"{where} has a cost, which is for what goes out")
            if earlier := overrides.get(key := (switch, port, direction)):
                raise source.error(line, f"{where} is already set on line {earlier.line}")
            overrides[key] = PortOverride(
                switch, port, capacity, delay, line, direction, cost, risks, position
            )
    return list(overrides.values())


def _position(values: dict[str, Value]) -> Point | None:
    given = [values[axis] for axis in "xy" if axis in values]
    if len(given) == 1:
        raise given[0].error("is only half of a position: give both x and y")
    for value in given:
        if not point(value.text.replace(",", "."), 0):
            raise value.error("is not a number")
    return point(*(value.text.replace(",", ".") for value in given))

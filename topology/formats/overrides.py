"""The operator's table of port capacities and delays: the controller's ``capacities`` setting."""

from dataclasses import dataclass, replace

from topology.formats import comments, foreign
from topology.formats.fields import CAPACITY, COST, DELAY, WEIGHT, Field
from topology.formats.source import FilePath, opened
from topology.formats.table import read_table

__all__ = ["PortOverride", "load_overrides"]

_FIELDS = (
    Field("switch", "(?:switch|datapath|bridge|node|device)(?: name| id)?|dpid", "name", True),
    Field("port", "(?:of )?port(?: no| number| num| id)?", "number", required=True),
    CAPACITY,
    DELAY,
    Field("direction", "direction|dir"),
    replace(COST, aliases=f"{COST.aliases}|{WEIGHT.aliases}"),
)
_OFPP_MAX = 0xFFFFFF00


@dataclass(frozen=True, slots=True)
class PortOverride:
    """What one line says of a port. ``switch`` is a name or a dpid, as it was written."""

    switch: str
    port: int
    capacity: int | None
    delay_ms: float | None
    line: int
    direction: str | None = None  # "in" or "out", if the capacity is for one alone
    cost: float | None = None  # of the link that leaves the port


def load_overrides(path: FilePath) -> list[PortOverride]:
    """Read a table with the columns switch, port, capacity, delay_ms and, under a header,
    direction and cost. It may be empty.

    Raises FormatError, which names the file, the line and the cause.
    """
    overrides: dict[tuple[str, int, str | None], PortOverride] = {}
    with opened(path) as source:
        if source.binary:
            raise source.error(None, "this is a workbook, an archive or an array: save it as CSV")
        comments.use_one_mark(source)
        foreign.check_text(source)
        comments.read_units(source)
        for line, values in read_table(source, _FIELDS, positional=4):
            switch, port = values["switch"].text, values["port"].integer(1, _OFPP_MAX)
            capacity = values["capacity"].rate() if "capacity" in values else None
            delay = values["delay"].milliseconds() if "delay" in values else None
            cost = values["cost"].cost() if "cost" in values else None
            where = f"port {port} of {switch!r}"
            if capacity is None and delay is None and cost is None:
                raise source.error(
                    line, f"{where} has neither a capacity nor a delay_ms nor a cost"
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
            overrides[key] = PortOverride(switch, port, capacity, delay, line, direction, cost)
    return list(overrides.values())

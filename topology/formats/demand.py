"""A demand, whichever format it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from topology.formats.values import Value


@dataclass(frozen=True, slots=True)
class Demand:
    """Traffic of ``rate`` bit/s in one direction. ``topology.names.find_node`` resolves its ends.

    ``options`` holds the request's fields that the file gives, by name, such as ``priority`` or
    ``avoid``. ``topology.request_fields`` declares their types, except that ``start_at`` and
    ``end_at`` are each a ``datetime``, or a ``timedelta`` from when the file is used. ``line`` is
    its line in the file.
    """

    src: str
    dst: str
    rate: int
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    line: int | None = field(default=None, compare=False)


def demand_of(src: str, dst: str, rate: Value, options: Mapping[str, Any]) -> Demand | None:
    """Make a demand, or note why it needs no route: traffic matrices are full of those."""
    if not src or not dst:
        raise rate.source.error(rate.line, "a demand lacks an end")
    if rate.is_zero():
        rate.source.note(rate.line, "demand of zero left out")
        return None
    demand = Demand(src, dst, rate.rate(), options, rate.line)
    if src == dst:
        rate.source.note(rate.line, "demand from a node to itself left out")
        return None
    return demand

"""The record of a maintenance window. Its key ends in the window's id."""

from typing import Annotated

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import Port
from controller.model.maintenance import Maintenance
from controller.model.timeline import NEVER
from topology.times import LATEST

_Time = Annotated[float, Field(ge=0, lt=LATEST)]
_Dpid = Annotated[int, Field(ge=0, lt=2**64)]


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False, strict=True))
class _WindowRecord(TypedDict):
    name: str
    switches: list[_Dpid]
    ports: list[tuple[_Dpid, Annotated[int, Field(ge=1, lt=2**32)]]]
    start_at: _Time
    end_at: _Time | None
    has_started: bool


_WINDOW = TypeAdapter(_WindowRecord)


def window_record(window_id: str, window: Maintenance | None) -> tuple[str, str | None]:
    if window is None:
        return f"window/{window_id}", None
    record = _WindowRecord(
        name=window.name,
        switches=sorted(part for part in window.parts if isinstance(part, int)),
        ports=sorted(part for part in window.parts if isinstance(part, Port)),
        start_at=window.start,
        end_at=None if window.end == NEVER else window.end,
        has_started=window.has_started,
    )
    return f"window/{window_id}", to_json(record).decode()


def read_window(name: str, text: str) -> Maintenance:
    """``name`` is the key without its kind. Raises ValueError if either is damaged."""
    record = _WINDOW.validate_json(text)
    parts = frozenset[int | Port]((*record["switches"], *map(Port._make, record["ports"])))
    start, end = record["start_at"], NEVER if record["end_at"] is None else record["end_at"]
    if not parts or end <= start:
        raise ValueError("it must name a switch or a port, and end after it starts")
    window = Maintenance(parts, record["name"], start, end, record["has_started"])
    if name != window.id:
        raise ValueError(f"its key must end in {window.id}, which follows from its parts and times")
    return window

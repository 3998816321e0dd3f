"""The record of what was learned of a link. Its key names the link's two ports."""

from typing import Annotated, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import Link, Port, format_dpid
from controller.model.learned import Learned, Shortfall
from topology.times import LATEST

_Rate = Annotated[int, Field(gt=0)]


class _ShortfallRecord(TypedDict):
    capacity: _Rate
    carries: _Rate


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class _LinkRecord(TypedDict):
    macs: tuple[str, str]
    measured: NotRequired[Annotated[int, Field(ge=0)]]  # 0 if it is too fast to measure
    shortfall: NotRequired[_ShortfallRecord]
    down_since: NotRequired[Annotated[float, Field(gt=0, lt=LATEST)]]


_LINK = TypeAdapter(_LinkRecord)


def link_record(link: Link, learned: Learned | None) -> tuple[str, str | None]:
    key = "link/" + "/".join(f"{format_dpid(end.dpid)}/{end.port}" for end in link)
    if learned is None:
        return key, None
    fields = learned._asdict() | {"shortfall": learned.shortfall and learned.shortfall._asdict()}
    return key, to_json({name: x for name, x in fields.items() if x is not None}).decode()


def read_link(name: str, text: str) -> tuple[Link, Learned]:
    """``name`` is the key without its kind. Raises ValueError if either is damaged."""
    record = _LINK.validate_json(text)
    if len(parts := name.split("/")) != 4:
        raise ValueError("its key must end in two dpids, each with a port")
    src, dst = (Port(int(dpid, 16), int(port)) for dpid, port in (parts[:2], parts[2:]))
    shortfall = Shortfall(**record["shortfall"]) if "shortfall" in record else None
    if shortfall and shortfall.carries >= shortfall.capacity:
        raise ValueError("a link that falls short carries less than its capacity")
    learned = Learned(record["macs"], record.get("measured"), shortfall, record.get("down_since"))
    return Link(src, dst), learned

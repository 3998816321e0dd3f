"""The records of flows, and of the reservations that they have given up.

The schemas here are the store's own. They check only what the controller needs in order to run a
flow, so a flow that was once accepted loads even if the API would refuse it today.

0.1.0 stored no revision, so such a flow gets its creation time in microseconds.
"""

import ipaddress
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NotRequired, Required, cast, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    with_config,
)
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import End, Link, Path, Port
from controller.model.flow import NO_METER_INDEX, Direction, Flow, Gateway, Placement, Stay
from controller.model.meter_indexes import INDEXES
from controller.model.request import FlowRequest, Match
from controller.model.selector import Selector
from controller.model.timeline import NEVER, Window
from topology.rates import parse_rate
from topology.times import LATEST

_NO_UNKNOWN_FIELDS = ConfigDict(extra="forbid", allow_inf_nan=False)


def _bits_per_second(value: Any) -> Any:
    """fitroute writes a number, but a backup that was edited by hand may say ``50M``."""
    return parse_rate(value) if isinstance(value, str) else value


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Rate = Annotated[int, Field(gt=0), BeforeValidator(_bits_per_second)]
_Protocol = Literal["icmp", "tcp", "udp", "sctp"] | Annotated[int, Field(ge=0, lt=2**8)]
_L4Port = Annotated[int, Field(ge=0, lt=2**16)]
_Prefix = Annotated[str, AfterValidator(lambda text: str(ipaddress.ip_network(text)))]
_Time = Annotated[float, Field(ge=0, lt=LATEST)]
_End = tuple[int, int | None, str | None]  # dpid, port, MAC
_Link = tuple[int, int, int, int]  # dpid and port of the sender, then of the receiver


class _MatchRecord(TypedDict, total=False):
    proto: Annotated[_Protocol, BeforeValidator(_lower_case)] | None
    src_port: _L4Port | None
    dst_port: _L4Port | None
    src_prefix: _Prefix | None
    dst_prefix: _Prefix | None


class _RequestRecord(TypedDict, total=False):
    """A field that has its default is left out, so the defaults are part of the format."""

    id: str | None
    src: Required[str]
    dst: Required[str]
    rate: Required[Annotated[Literal["auto"] | _Rate, BeforeValidator(_lower_case)]]
    min_rate: _Rate | None
    max_rate: _Rate | None
    reverse_rate: _Rate | None
    max_hops: int | None
    avoid: tuple[str, ...]
    metric: Literal["hops", "latency", "cost"]
    max_latency_ms: float | None
    protect: bool
    priority: int
    duration_s: float | None
    start_at: _Time | None
    end_at: _Time | None


def _with_later_fields(record: type, model: type[BaseModel], **nested: Any) -> Any:
    """The record's schema, plus each field that the model has gained since the first release.

    Such a field is read as its bare type (``int``, ``str``), without the API's limits on it.
    """
    bare_types = get_type_hints(model)
    fields = {name: bare_types[name] for name in model.model_fields}
    fields |= get_type_hints(record, include_extras=True) | nested
    return cast("Any", TypedDict)(record.__name__, fields, total=False)


_match_schema = _with_later_fields(_MatchRecord, Match)
_request_schema = _with_later_fields(_RequestRecord, FlowRequest, match=_match_schema)


class _PlacementRecord(TypedDict):
    src: _End
    dst: _End
    links: list[_Link]
    backup: list[_Link]
    gateways: NotRequired[list[tuple[_End, _End, int]]]  # arrival, departure and VLAN


class _MoveRecord(TypedDict):
    start_at: _Time
    end_at: _Time | None
    placement: _PlacementRecord


@with_config(_NO_UNKNOWN_FIELDS)
class _FlowRecord(TypedDict):
    request: _request_schema  # type: ignore[valid-type]
    ends: tuple[str, str]  # the MACs or dpids that src and dst last stood for
    rate: Annotated[int, Field(ge=0)]  # 0 if it reserves nothing
    serial: int
    slot: Annotated[int, Field(ge=0, lt=INDEXES)] | None  # None until it starts
    created_at: Annotated[float, Field(ge=0, lt=1e11)]
    expires_at: float | None
    placement: _PlacementRecord | None
    revision: NotRequired[Annotated[int, Field(ge=0)]]  # 0.1.0 neither writes nor reads it
    starts_at: NotRequired[_Time]
    yields_at: NotRequired[_Time]
    way: NotRequired[_PlacementRecord]
    stand_in: NotRequired[str]
    moves: NotRequired[list[_MoveRecord]]


class _DirectionRecord(TypedDict):
    placement: _PlacementRecord
    rate: Annotated[int, Field(gt=0)]
    is_reverse: bool
    stretch: Annotated[int, Field(ge=0)]


@with_config(_NO_UNKNOWN_FIELDS)
class _HeldRecord(TypedDict):
    """The earlier reservations in one slot, whose removal the switches have not confirmed."""

    directions: list[_DirectionRecord]


_FLOW = TypeAdapter(_FlowRecord)
_HELD = TypeAdapter(_HeldRecord)


def flow_record(flow_id: str, flow: Flow | None) -> tuple[str, str | None]:
    if flow is None:
        return f"flow/{flow_id}", None
    record: _FlowRecord = {
        "request": flow.request.model_dump(exclude_defaults=True),
        "ends": flow.selector.ends,
        "rate": flow.rate,
        "serial": flow.serial,
        "slot": flow.meter_index if flow.has_started else None,
        "created_at": flow.created_at,
        "expires_at": flow.expires_at,
        "placement": _placement_record(flow.placement) if flow.placement else None,
        "revision": flow.revision,
    }
    if flow.starts_at is not None:
        record["starts_at"] = flow.starts_at
    if flow.yields_at is not None:
        record["yields_at"] = flow.yields_at
    if flow.l3_path:
        record["way"] = _placement_record(flow.l3_path)
    if flow.stand_in:
        record["stand_in"] = flow.stand_in
    if flow.moves:
        record["moves"] = [
            {"start_at": a, "end_at": None if b == NEVER else b, "placement": _placement_record(at)}
            for (a, b), at in flow.moves
        ]
    return f"flow/{flow_id}", to_json(record).decode()


def held_record(slot: int, directions: Sequence[Direction]) -> tuple[str, str | None]:
    records = [
        _DirectionRecord(
            placement=_placement_record(x.placement),
            rate=x.rate,
            is_reverse=x.is_reverse,
            stretch=x.segment,
        )
        for x in directions
    ]
    return f"held/{slot}", to_json(_HeldRecord(directions=records)).decode() if records else None


@lru_cache(maxsize=4096)
def _placement_record(placement: Placement) -> _PlacementRecord:
    record: _PlacementRecord = {
        "src": placement.src,
        "dst": placement.dst,
        "links": [link.src + link.dst for link in placement.links],
        "backup": [link.src + link.dst for link in placement.backup],
    }
    if placement.gateways:
        record["gateways"] = list(placement.gateways)
    return record


def read_flow(flow_id: str, text: str) -> Flow:
    record = _FLOW.validate_json(text)
    fields: dict[str, Any] = record["request"]
    if "match" in fields:
        fields["match"] = Match.model_construct(**fields["match"])
    request = FlowRequest.model_construct(**fields)  # which skips the API's checks
    if request.mixes_ip_versions:
        raise ValueError("one end is IPv4 and the other IPv6")
    if (record["slot"] is None) != ("starts_at" in record):
        raise ValueError("a flow has either a slot or starts_at")
    if bool(record["rate"]) != request.reserve:
        raise ValueError("rate: it must be above 0, unless the flow reserves nothing")
    return Flow(
        flow_id,
        request,
        Selector.of(request, *record["ends"]),
        record["rate"],
        record["serial"],
        NO_METER_INDEX if record["slot"] is None else record["slot"],
        record["created_at"],
        record["expires_at"],
        _placement(record["placement"]) if record["placement"] else None,
        cause="restored",
        revision=record.get("revision", round(record["created_at"] * 1e6)),
        starts_at=record.get("starts_at"),
        yields_at=record.get("yields_at"),
        l3_path=_placement(record["way"]) if "way" in record else None,
        stand_in=record.get("stand_in"),
        moves=_moves(record) if "moves" in record else (),
    )


def _moves(record: _FlowRecord) -> tuple[Stay, ...]:
    moves = tuple(
        Stay(Window(x["start_at"], x["end_at"] or NEVER), _placement(x["placement"]))
        for x in record["moves"]
    )
    times = [record.get("yields_at", NEVER), *(time for move in moves for time in move.window)]
    if not record["placement"] or times != sorted(times):
        raise ValueError("moves: they must follow its placement's yields_at, and each other")
    return moves


def read_held(name: str, text: str) -> tuple[int, list[Direction]]:
    return _slot(name), list(map(_direction, _HELD.validate_json(text)["directions"]))


def _slot(name: str) -> int:
    if name != str(slot := int(name)) or not 0 <= slot < INDEXES:
        raise ValueError(f"its key must end in a number from 0 to {INDEXES - 1}")
    return slot


def _direction(record: _DirectionRecord) -> Direction:
    """A held direction. Only its bandwidth matters, so its selector is not stored."""
    at = _placement(record["placement"])
    selector = Selector(at.src.key, at.dst.key)
    return Direction(at, selector, record["rate"], record["is_reverse"], record["stretch"])


def _placement(record: _PlacementRecord) -> Placement:
    src, dst = End(*record["src"]), End(*record["dst"])
    gateways = tuple(Gateway(End(*a), End(*b), vlan) for a, b, vlan in record.get("gateways", ()))
    return Placement(src, dst, _path(record["links"]), _path(record["backup"]), gateways)


def _path(links: list[_Link]) -> Path:
    return tuple(Link(Port(a, a_port), Port(b, b_port)) for a, a_port, b, b_port in links)

"""The records that release 0.1.0 reads rightly. This describes a release, so it never changes.

0.1.0 checks a stored request as its API did, and calls it damaged if that fails. Elsewhere in a
record it skips the fields that it does not know, and so would run a flow without them.
"""

import re
from typing import Annotated, Literal, NotRequired, Required

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from controller.model.names import host_address

_NOTHING_ELSE = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)

# A backup that was edited by hand may spell a rate as people do.
_RateText = Annotated[str, Field(pattern=r"^[1-9][0-9]{0,2}(\.[0-9]+)? ?[kKMGT]?(bps|bit/s)?$")]
_Rate = Annotated[int, Field(ge=1, le=10**15)] | _RateText
_Name = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
_Protocol = Annotated[str, Field(pattern="^(?i:icmp|tcp|udp|sctp)$")]
_Byte = Annotated[int, Field(ge=0, lt=2**8)]
_Short = Annotated[int, Field(ge=0, lt=2**16)]
_Positive = Annotated[float, Field(gt=0, le=1e9)]
_End = tuple[int, int | None, str | None]
_Link = tuple[int, int, int, int]


class _Match(TypedDict, total=False):
    proto: _Protocol | _Byte | None
    src_port: _Short | None
    dst_port: _Short | None
    src_prefix: str | None
    dst_prefix: str | None


class _Request(TypedDict, total=False):
    id: _Name | None
    src: Required[_Name]
    dst: Required[_Name]
    rate: Required[_Rate | Annotated[str, Field(pattern="^(?i:auto)$")]]
    min_rate: _Rate | None
    max_rate: _Rate | None
    reverse_rate: _Rate | None
    match: _Match
    max_hops: _Short | None
    avoid: Annotated[list[_Name], Field(max_length=64)]
    metric: Literal["hops", "latency"]
    max_latency_ms: _Positive | None
    protect: bool
    priority: Annotated[int, Field(ge=-1_000_000, le=1_000_000)]
    duration_s: _Positive | None


def _fields_go_together(request: _Request) -> _Request:
    match = {name: value for name, value in request.get("match", {}).items() if value is not None}
    hosts = sum(host_address(end) is not None for end in (request["src"], request["dst"]))
    bounds = sum(bool(each) for each in (request.get("min_rate"), request.get("max_rate")))
    has_ports = str(match.get("proto")).lower() in ("tcp", "udp", "sctp", "6", "17", "132")
    if (
        hosts == 1
        or (match and not hosts)
        or bounds != (2 if str(request["rate"]).lower() == "auto" else 0)
        or (match.keys() & {"src_port", "dst_port"} and not has_ports)
    ):
        raise ValueError("0.1.0 refuses these fields together")
    return request


class _Placement(TypedDict):
    src: _End
    dst: _End
    links: list[_Link]
    backup: list[_Link]


@with_config(_NOTHING_ELSE)
class _Flow(TypedDict):
    request: Annotated[_Request, AfterValidator(_fields_go_together)]
    ends: tuple[str, str]
    rate: Annotated[int, Field(gt=0)]
    serial: int
    slot: _Short
    created_at: float
    expires_at: float | None
    placement: _Placement | None
    revision: NotRequired[int]  # 0.1.0 skips it, and no harm comes of that


@with_config(_NOTHING_ELSE)
class _Capacity(TypedDict):
    capacity: Annotated[int, Field(gt=0)]


@with_config(_NOTHING_ELSE)
class _Drain(TypedDict):
    pass


_KINDS = (
    (re.compile(r"flow/.+", re.DOTALL), TypeAdapter(_Flow).validate_json),
    (re.compile(r"capacity/[0-9a-f]+/[0-9]+"), TypeAdapter(_Capacity).validate_json),
    (re.compile(r"drain/[0-9a-f]+(/[0-9]+)?"), TypeAdapter(_Drain).validate_json),
)


def holds(key: str, text: str) -> bool:
    """Whether format 1 can hold this record."""
    for keys, validate in _KINDS:
        if keys.fullmatch(key):
            try:
                validate(text)
            except ValidationError:
                return False
            return True
    return False

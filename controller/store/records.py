"""What is stored, as JSON records by key. Only ever add to it: ``versions`` notices what is new.

The schemas here are the store's own. They check only what the controller needs in order to run a
flow, so a flow that was once accepted loads even if the API would refuse it today.

0.1.0 stored no revision, so such a flow gets its creation time in microseconds. It could also leave
flows in one meter slot: the oldest keeps it, and each other one gets the lowest that is free.
"""

import ipaddress
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from operator import attrgetter
from typing import Annotated, Any, Literal, NotRequired, Required, cast, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    with_config,
)
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import End, Link, Path, Port, format_dpid
from controller.model.flow import NO_METER_INDEX, Direction, Flow, Gateway, Placement
from controller.model.host_names import HostNames
from controller.model.learned import Learned
from controller.model.meter_indexes import INDEXES
from controller.model.names import host_address
from controller.model.overrides import Overridden, PortDirection, overridden
from controller.model.request import FlowRequest, Match
from controller.model.selector import Selector
from controller.model.vlans import PortVlans
from controller.store.contract import NewerRecordError, StoreError
from controller.store.link_records import read_link
from controller.store.vlan_records import read_vlans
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


class _DirectionRecord(TypedDict):
    placement: _PlacementRecord
    rate: Annotated[int, Field(gt=0)]
    is_reverse: bool
    stretch: Annotated[int, Field(ge=0)]


@with_config(_NO_UNKNOWN_FIELDS)
class _HeldRecord(TypedDict):
    """The earlier reservations in one slot, whose removal the switches have not confirmed."""

    directions: list[_DirectionRecord]


@with_config(_NO_UNKNOWN_FIELDS)
class _CapacityRecord(TypedDict):
    capacity: Annotated[int, Field(gt=0)]


@with_config(_NO_UNKNOWN_FIELDS)
class _DrainRecord(TypedDict):
    """It has no fields: its key names what is drained."""


@with_config(_NO_UNKNOWN_FIELDS)
class _NameRecord(TypedDict):
    name: Annotated[str, Field(min_length=1)]


_FLOW = TypeAdapter(_FlowRecord)
_HELD = TypeAdapter(_HeldRecord)
_CAPACITY = TypeAdapter(_CapacityRecord)
_DRAIN = TypeAdapter(_DrainRecord)
_NAME = TypeAdapter(_NameRecord)


@dataclass
class Saved:
    flows: list[Flow] = field(default_factory=list)  # oldest first
    overrides: dict[Overridden, int] = field(default_factory=dict)
    drained: set[int | Port] = field(default_factory=set)
    mended: set[str] = field(default_factory=set)  # flows given a new slot: store them again
    host_names: HostNames = field(default_factory=HostNames)
    held: dict[int, list[Direction]] = field(default_factory=dict)  # by slot
    links: dict[Link, Learned] = field(default_factory=dict)
    vlans: dict[Port, PortVlans] = field(default_factory=dict)


# Writing. A value of None deletes the record.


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


def capacity_record(
    port: Port, capacity: int | None, direction: PortDirection | None = None
) -> tuple[str, str | None]:
    value = to_json(_CapacityRecord(capacity=capacity)).decode() if capacity else None
    return f"capacity/{_name(port)}" + (f"/{direction}" if direction else ""), value


def drain_record(target: int | Port, drained: bool) -> tuple[str, str | None]:
    return f"drain/{_name(target)}", "{}" if drained else None


def name_record(address: str, name: str | None) -> tuple[str, str | None]:
    return f"name/{address}", to_json(_NameRecord(name=name)).decode() if name else None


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


def _name(target: int | Port) -> str:
    if isinstance(target, Port):
        return f"{format_dpid(target.dpid)}/{target.port}"
    return format_dpid(target)


# Reading.


class Reader:
    """Reads records as they change, so that each flow is parsed only once."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self.flows: dict[str, Flow] = {}
        self._others: set[str] = set()  # the keys of all but readable flows

    def put(self, key: str, text: str | None) -> None:
        """Raises StoreError if the record cannot be read. So does ``saved``, while it is there."""
        self.texts.pop(key, None)
        self._others.discard(key)
        if key.startswith("flow/"):
            self.flows.pop(key.removeprefix("flow/"), None)
        if text is None:
            return
        self.texts[key] = text
        self._others.add(key)
        for flow in _read({key: text}).flows:
            self.flows[flow.id] = flow
            self._others.discard(key)

    def saved(self) -> Saved:
        return _in_order(_read({key: self.texts[key] for key in self._others}), self.flows.values())


def read_records(records: Mapping[str, str]) -> Saved:
    """Raises NewerRecordError if any record needs a later fitroute, else StoreError for damage."""
    return _in_order(_read(records))


def _read(records: Mapping[str, str]) -> Saved:
    saved, damaged = Saved(), []
    for key, text in sorted(records.items()):
        try:
            _read_into(saved, key, text)
        except ValueError as error:
            # Read on: a later record may show that an upgrade is needed, and not a backup.
            damaged.append(f"The record {key!r} is damaged: {error}. Restore a backup.")
    if damaged:
        raise StoreError(damaged[0])
    return saved


def _in_order(saved: Saved, more: Iterable[Flow] = ()) -> Saved:
    saved.flows = sorted([*saved.flows, *more], key=attrgetter("serial", "id"))
    _separate_slots(saved)
    return saved


def record_checker() -> Callable[[str, str], None]:
    """A function that takes a key and a record. It raises NewerRecordError, or ValueError with the
    cause, unless the record can be read beside those that it was given before."""
    return partial(_read_into, Saved())


def _read_into(saved: Saved, key: str, text: str) -> None:
    kind, _, name = key.partition("/")
    try:
        if kind == "flow":
            saved.flows.append(_flow(name, _FLOW.validate_json(text)))
        elif kind == "held":
            saved.held[_slot(name)] = list(map(_direction, _HELD.validate_json(text)["directions"]))
        elif kind == "capacity":
            saved.overrides[_overridden(name)] = _CAPACITY.validate_json(text)["capacity"]
        elif kind == "link":
            saved.links.update([read_link(name, text)])
        elif kind == "vlans":
            saved.vlans.update([read_vlans(name, text)])
        elif kind == "drain":
            _DRAIN.validate_json(text)
            saved.drained.add(_port(name) if "/" in name else int(name, 16))
        elif kind == "name":
            _add_name(saved.host_names, name, _NAME.validate_json(text)["name"])
        else:
            raise NewerRecordError(key, f"the kind of record {kind!r}")
    except ValidationError as error:
        raise _explained(key, error) from None


def _explained(key: str, error: ValidationError) -> NewerRecordError | ValueError:
    """An unknown field, or an unknown choice in a known one, is newer. The rest is damage."""
    faults = [(".".join(map(str, fault["loc"])), fault) for fault in error.errors()]
    for place, fault in faults:
        if fault["type"] == "extra_forbidden":
            return NewerRecordError(key, f"the field {place[:80]!r}")
    place, fault = faults[0]
    if all(x["type"] == "literal_error" and isinstance(x["input"], str) for _, x in faults):
        return NewerRecordError(key, f"the value {fault['input'][:80]!r} of {place}")
    return ValueError(f"{place}: {fault['msg']}".removeprefix(": ")[:200])


def _flow(flow_id: str, record: _FlowRecord) -> Flow:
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
    )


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


def _add_name(names: HostNames, address: str, name: str) -> None:
    if (usual := host_address(address)) != address:
        raise ValueError(f"its key must end in {usual or 'an IP or MAC address'}")
    if name in names.addresses:
        raise ValueError(f"{names.addresses[name]} has the same name")
    names.set(address, name)


def _port(name: str) -> Port:
    dpid, _, port = name.partition("/")
    return Port(int(dpid, 16), int(port))


def _overridden(name: str) -> Overridden:
    port, _, direction = name.rpartition("/")
    return overridden(_port(port), direction) if direction in ("in", "out") else _port(name)


def _separate_slots(saved: Saved) -> None:
    """0.1.0 could store two flows in one meter slot. The oldest keeps it, and each other one
    gets the lowest that is free."""
    stored = {flow.meter_index for flow in saved.flows}
    free = (slot for slot in range(INDEXES) if slot not in stored)
    taken: set[int] = set()
    for index, flow in enumerate(saved.flows):
        if flow.meter_index in taken and flow.has_started:
            if (slot := next(free, None)) is None:
                raise StoreError(f"The store has more than {INDEXES:,} flows. Restore a backup.")
            saved.flows[index] = flow._replace(meter_index=slot)
            saved.mended.add(flow.id)
        taken.add(flow.meter_index)

"""What a user may ask for. These models validate requests and describe them in OpenAPI.

Their optional fields are declared in ``topology.request_fields``. Here each kind of field gets its
checks, and the rules that concern several fields are added.
"""

import ipaddress
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    WithJsonSchema,
    create_model,
    model_validator,
)

from controller.model.elements import Address
from controller.model.l3_paths import Pair
from controller.model.names import host_address, host_addresses, host_prefix, pair_of
from controller.model.problems import Problem
from controller.model.timeline import ALWAYS, BEGUN, NEVER, Window
from topology import request_fields as declared
from topology.rates import MAX_RATE, RATE_PATTERN, parse_rate
from topology.request_fields import Kind, RequestField
from topology.times import format_moment, parse_rfc3339

HORIZON_DAYS = 3660
MAX_VIA = 16
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()} | {58: "icmp"}
_PRINTABLE = r"^[^\x00-\x1f\x7f-\x9f]+$"
_RATE_SCHEMAS: list[Any] = [
    {"type": "number", "minimum": 1, "maximum": MAX_RATE},
    {"type": "string", "pattern": RATE_PATTERN, "examples": ["50M", "2.5Gbps"]},
]


class Parsed(float):
    """A time that has been parsed already. A plain number is refused, since it has no unit."""


def _rate_or_auto(value: Any) -> int | str:
    return "auto" if isinstance(value, str) and value.lower() == "auto" else parse_rate(value)


def _protocol(value: Any) -> int | str:
    if isinstance(value, str) and value.lower() in PROTOCOLS:
        return value.lower()
    if type(value) is int and 0 <= value <= 255:
        return _PROTOCOL_NAMES.get(value, value)
    raise ValueError("write tcp, udp, sctp, icmp, or an IP protocol number")


def _prefix(text: str) -> str:
    if "%" in text:
        raise ValueError("a prefix cannot name a zone")
    return str(ipaddress.ip_network(text))


def _addressable(text: str) -> str:
    if text == "batch" or {".", ".."} & set(text.split("/")):
        raise ValueError(f"{text} cannot be told apart in a URL: choose another id")
    return text


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def _moment(value: Any) -> float:
    return float(value) if isinstance(value, Parsed) else parse_rfc3339(value)


def _listed(value: Any) -> Any:
    """In a query, a list is the parameter repeated, or its values with commas between."""
    return [item for each in _repeated(value) for item in each.split(",") if item]


def _repeated(value: Any) -> Any:
    """A list from a repeated parameter. Commas do not split it, since an id may have one."""
    return [value] if isinstance(value, str) else value


Rate = Annotated[int, PlainValidator(parse_rate), WithJsonSchema({"anyOf": _RATE_SCHEMAS})]
RateOrAuto = Annotated[
    int | Literal["auto"],
    PlainValidator(_rate_or_auto),
    WithJsonSchema({"anyOf": [*_RATE_SCHEMAS, {"const": "auto"}]}),
]
Protocol = Annotated[
    int | str,
    PlainValidator(_protocol),
    WithJsonSchema(
        {"anyOf": [{"enum": list(PROTOCOLS)}, {"type": "integer", "minimum": 0, "maximum": 255}]}
    ),
]
Name = Annotated[str, Field(min_length=1, max_length=128, pattern=_PRINTABLE)]
FlowId = Annotated[Name, AfterValidator(_addressable)]
Prefix = Annotated[str, Field(max_length=64, examples=["10.1.0.0/16"]), AfterValidator(_prefix)]
Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_not_bool)]
Names = Annotated[tuple[Name, ...], Field(max_length=64)]
Moment = Annotated[
    float,
    PlainValidator(_moment),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]

_IN_A_BODY: dict[Kind, Any] = {
    Kind.RATE: Rate,
    Kind.INTEGER: int,
    Kind.MILLISECONDS: Positive,
    Kind.SECONDS: Positive,
    Kind.MOMENT: Moment,
    Kind.FLAG: StrictBool,
    Kind.CHOICE: Literal,
    Kind.NAMES: Names,
    Kind.IDS: Names,
    Kind.ID: FlowId,
    Kind.PROTOCOL: Protocol,
    Kind.PREFIX: Prefix,
}
_IN_A_QUERY = _IN_A_BODY | {
    Kind.FLAG: bool,
    Kind.NAMES: Annotated[Names, BeforeValidator(_listed)],
    Kind.IDS: Annotated[Names, BeforeValidator(_repeated)],
}


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _with_fields(
    base: type[Model],
    fields: Iterable[RequestField],
    types: dict[Kind, Any] = _IN_A_BODY,
    *,
    nullable: bool = False,
) -> type[Model]:
    """A model that adds these fields to the base. If ``nullable``, each defaults to null."""
    definitions: dict[str, Any] = {}
    for field in fields:
        checked, default = types[field.kind], None if nullable else field.default
        if field.kind is Kind.CHOICE:
            checked = checked[field.choices]
        elif field.kind is Kind.INTEGER:
            least, most = field.limits
            checked = Annotated[checked, Field(ge=least, le=most), BeforeValidator(_not_bool)]
        checked = checked | None if default is None else checked
        definitions[field.name] = checked, Field(default, description=field.help)
    return create_model("Declared", __base__=base, **definitions)


class _Ends(Model):
    src: Name = Field(description="A host's name, IP or MAC address, or a switch's name or dpid.")
    dst: Name

    @property
    def pair(self) -> Pair | None:
        """The two IP addresses whose L3 path it follows, if it names IP addresses."""
        return pair_of(self.src, self.dst)

    @model_validator(mode="after")
    def _constraints_go_together(self) -> Self:
        if isinstance(self, Constraints):
            _check_constraints(self)
        return self


if TYPE_CHECKING:  # The type checker takes each field's type from its declaration.

    class _Match(declared.MatchFields, Model): ...

    class Constraints(declared.RouteFields, _Ends):
        """What a route must satisfy, besides its rate."""

    class QueryConstraints(Constraints):
        """The same, as the parameters of a URL."""

    class _FlowRequest(declared.FlowFields, Constraints): ...

    class _FlowChange(Model):
        """In a change every field may be None. These are the ones that are read by name."""

        priority: int | None = None
        reverse_rate: int | None = None
        rearrange: bool | None = None

else:
    _Match = _with_fields(Model, declared.MATCH_FIELDS)
    Constraints = _with_fields(_Ends, declared.ROUTE_FIELDS)
    QueryConstraints = _with_fields(Constraints, declared.ROUTE_FIELDS, _IN_A_QUERY)
    _FlowRequest = _with_fields(Constraints, declared.FLOW_FIELDS)
    _FlowChange = _with_fields(Model, declared.CHANGEABLE_FIELDS, nullable=True)


def _check_constraints(asked: Constraints) -> None:
    if asked.end_at is not None and asked.duration_s:
        raise ValueError("give end_at or duration_s, but not both")
    if asked.start_at is not None and asked.end_at is not None and asked.end_at <= asked.start_at:
        raise ValueError("end_at must be later than start_at")
    if asked.disjoint != "links" and not asked.protect:
        raise ValueError("disjoint goes with protect")
    if len(asked.via) > MAX_VIA:
        raise ValueError(f"via takes at most {MAX_VIA} switches")
    if asked.path and asked.protect:
        raise ValueError("path leaves no way for a backup: drop protect, or use via")


def end_of(asked: Constraints, start: float) -> float:
    """When its window ends, with any duration counted from ``start``."""
    if asked.duration_s:
        return round(start + max(asked.duration_s, 0.001), 3)
    return NEVER if asked.end_at is None else asked.end_at


def window_of(asked: Constraints, now: float) -> Window:
    if asked.start_at is None and asked.end_at is None and not asked.duration_s:
        return ALWAYS
    start = now if asked.start_at is None else asked.start_at
    return checked_window(start, end_of(asked, start), now)


def checked_window(start: float, end: float, now: float) -> Window:
    """A window that has begun is taken from now on. One that is over, or too far off, raises."""
    if end <= now:
        when = f"{format_moment(end)}, and it is {format_moment(now)} now"
        raise Problem("invalid_request", f"That window is over: it ends at {when}.")
    if end <= start:
        raise Problem("invalid_request", "That window ends before it starts. Change end_at too.")
    if start > now + HORIZON_DAYS * 86400:
        detail = f"start_at is more than {HORIZON_DAYS:,} days ahead. Check the year."
        raise Problem("invalid_request", detail)
    return Window(start if start > now else BEGUN, end)


def pairs_of(request: Constraints) -> list[Pair]:
    """The pairs of addresses whose L3 paths the request depends on."""
    if (pair := request.pair) is None:
        return []
    return [pair, pair.reverse] if request.reverse_rate else [pair]


class Match(_Match):
    """Which of the packets between the two hosts belong to the flow."""

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> Self:
        has_ports = self.src_port is not None or self.dst_port is not None
        if has_ports and self.proto not in ("tcp", "udp", "sctp"):
            raise ValueError("a port needs proto to be tcp, udp or sctp")
        return self


EVERYTHING = Match()


class FlowRequest(_FlowRequest):
    """A request to reserve a rate between two hosts, or between all hosts of two switches."""

    rate: RateOrAuto
    match: Match = Field(default_factory=lambda: EVERYTHING)

    @model_validator(mode="after")
    def _bounds_go_with_auto(self) -> Self:
        if self.rate != "auto":
            if self.min_rate or self.max_rate:
                raise ValueError('min_rate and max_rate go with "rate": "auto"')
        elif not self.min_rate or not self.max_rate:
            raise ValueError('"rate": "auto" needs min_rate and max_rate')
        elif self.min_rate > self.max_rate:
            raise ValueError("min_rate is above max_rate")
        return self

    @model_validator(mode="after")
    def _unreserved_is_plain(self) -> Self:
        if not self.reserve and (self.rate == "auto" or self.reverse_rate or self.protect):
            raise ValueError('"auto", reverse_rate and protect reserve bandwidth: drop "reserve"')
        return self

    @model_validator(mode="after")
    def _ends_go_together(self) -> Self:
        if (host_address(self.src) is None) != (host_address(self.dst) is None):
            raise ValueError(
                "give two hosts, by IP or MAC address, or two switches, but not one of each"
            )
        if host_address(self.src) is None and self.match != EVERYTHING:
            raise ValueError("match needs src and dst to be the addresses of hosts")
        if self.mixes_ip_versions:
            raise ValueError("one end is IPv4 and the other IPv6")
        return self

    @property
    def mixes_ip_versions(self) -> bool:
        return len({":" in prefix for prefix in self.prefixes() if prefix}) > 1

    @property
    def addresses(self) -> list[Address]:
        """Those of its two hosts. A flow between switches has none."""
        return host_addresses(self.src, self.dst, vlan=self.match.vlan)

    @property
    def pair(self) -> Pair | None:
        return pair_of(self.src, self.dst, self.match.vlan)

    def prefixes(self) -> tuple[str | None, str | None]:
        """The IP addresses that the flow's packets come from and go to, where it says."""
        match = self.match
        return match.src_prefix or host_prefix(self.src), match.dst_prefix or host_prefix(self.dst)

    @property
    def is_booking(self) -> bool:
        """Whether it names a time. A duration alone makes a lease."""
        return self.start_at is not None or self.end_at is not None

    @property
    def as_kept(self) -> Self:
        """The request as it is stored: without the fields that only affect its admission."""
        return self.model_copy(update={"rearrange": False}) if self.rearrange else self

    @property
    def asked_rate(self) -> int:
        """What it says it will send, reserved or not. For an auto flow, the least."""
        return self.min_rate or 1 if self.rate == "auto" else self.rate

    def nearest_rate(self, rate: int) -> int:
        """The reservation this request allows that is closest to the given one."""
        if self.rate != "auto":
            return self.rate if self.reserve else 0
        return min(max(rate, self.min_rate or 1), self.max_rate or MAX_RATE)


class FlowChange(_FlowChange):
    """The fields of a flow to change. Those left out stay; null puts one back to its default.
    `duration_s` counts from now, or from `start_at` if that is later. It replaces `end_at`, and
    `end_at` replaces it."""

    rate: RateOrAuto | None = None

    def applied_to(self, request: FlowRequest) -> FlowRequest:
        fields = dict(request)
        if isinstance(self.rate, int):
            fields |= {"min_rate": None, "max_rate": None}
        changed = {name: getattr(self, name) for name in self.model_fields_set}
        if changed.keys() & {"end_at", "duration_s"}:
            fields |= {"end_at": None, "duration_s": None}
        if not changed.get("protect", True):
            fields |= {"disjoint": None}
        given = {name: value for name, value in (fields | changed).items() if value is not None}
        given |= {name: Parsed(given[name]) for name in given.keys() & {"start_at", "end_at"}}
        return FlowRequest(**given).as_kept

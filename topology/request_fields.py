"""The optional fields of a flow request, each declared once.

The REST API's requests, changes, route lookups and answers, the command line's options, the columns
of a demands file and the stored record all follow from these declarations. To add a field, add a
line to one of the three classes, and use it where it matters: ``request.NAME``.

This module imports only the standard library, because the command line reads it at every start.
It is in ``topology`` because demands files are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal, get_args


class Kind(Enum):
    """How a value is written. A new kind needs an entry in each of three tables: in
    ``controller/model/request.py``, ``controller/cli/request_options.py`` and
    ``topology/formats/demand_table.py``."""

    RATE = auto()
    INTEGER = auto()  # within the field's limits
    MILLISECONDS = auto()
    SECONDS = auto()
    MOMENT = auto()  # Unix time in a request, and text everywhere else
    FLAG = auto()
    CHOICE = auto()  # one of the words in the field's Literal type
    NAMES = auto()
    IDS = auto()
    ID = auto()
    PROTOCOL = auto()
    PREFIX = auto()


@dataclass(eq=False)
class RequestField:
    kind: Kind
    help: str  # for --help and OpenAPI
    default: Any = None
    limits: tuple[int, int] = (-(2**31), 2**31 - 1)  # an integer's least and greatest value
    metavar: str | None = None  # its value's name in --help, if not the kind's usual one
    short_option: str | None = None  # the option's usual spelling, if not the field's name
    headings: str | None = None  # a pattern for its column's heading, if not just the field's name
    is_column: bool = True  # of a demands file
    is_changeable: bool = True  # on a flow that exists
    is_shown: bool = True  # in the flow's JSON
    name: str = field(init=False)
    type: Any = field(init=False)

    def __set_name__(self, owner: Any, name: str) -> None:
        """Python calls this as it makes the class in which the field is declared."""
        self.name, self.type = name, owner.__annotations__[name]

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.type)

    @property
    def shown_as(self) -> str:
        """Its name in the flow's JSON."""
        return f"{self.name}_bps" if self.kind is Kind.RATE else self.name


# To the type checker, a declared field has the type that it is annotated with.
_declare: Any = RequestField


class RouteFields:
    """What a route must satisfy. These are also the parameters of a route lookup."""

    reverse_rate: int | None = _declare(
        Kind.RATE,
        "Room for this rate on the way back as well.",
        headings="reverse (?:rate|band width|bw)",
    )
    max_hops: int | None = _declare(
        Kind.INTEGER, "At most this many links.", limits=(0, 65535), headings="max hops|hop limit"
    )
    avoid: tuple[str, ...] = _declare(
        Kind.NAMES, "Keep off a switch (s3) or a link (s3-s4, s3:2).", default=(), metavar="PART"
    )
    via: tuple[str, ...] = _declare(
        Kind.NAMES,
        "Pass these switches, in this order.",
        default=(),
        metavar="SWITCH",
        headings="via|way points?",
    )
    path: tuple[str, ...] = _declare(
        Kind.NAMES,
        "Take just these switches, from the first to the last.",
        default=(),
        metavar="SWITCH",
        headings="explicit (?:path|route)|path",
    )
    diverse_from: tuple[str, ...] = _declare(
        Kind.IDS, "Share no link with these flows.", default=()
    )
    metric: Literal["hops", "latency", "cost"] = _declare(
        Kind.CHOICE, "What shortest means.", default="hops"
    )
    max_latency_ms: float | None = _declare(
        Kind.MILLISECONDS, "At most this latency.", headings="max (?:latency|delay)"
    )
    protect: bool = _declare(
        Kind.FLAG, "Add a link-disjoint backup.", default=False, headings="protect(?:ed|ion)?"
    )
    disjoint: Literal["links", "switches", "risks"] = _declare(
        Kind.CHOICE, "What the backup must not share with the path.", default="links"
    )
    start_at: float | None = _declare(
        Kind.MOMENT,
        "From this time, and not from now.",
        short_option="start",
        headings="(?:start|begin)s?(?: at| time)?",
        is_shown=False,  # it is shown as text, beside the end
    )
    end_at: float | None = _declare(
        Kind.MOMENT,
        "Until this time.",
        short_option="end",
        headings="(?:end|stop|finish)s?(?: at| time)?|until",
        is_shown=False,  # a flow shows when it ends, however that was asked for
    )
    duration_s: float | None = _declare(
        Kind.SECONDS, "For this long.", short_option="duration", is_shown=False
    )


class FlowFields:
    """What else a flow may ask for."""

    id: str | None = _declare(
        Kind.ID,
        "Makes the request safe to repeat.",
        headings="(?:flow |demand )?id|name|flow|label",
        is_changeable=False,
        is_shown=False,  # a flow has an id even if its request has none
    )
    project: str | None = _declare(
        Kind.ID,
        "The project that owns it. Only the administrator needs to say.",
        metavar="NAME",
        is_column=False,
        is_changeable=False,
    )
    min_rate: int | None = _declare(
        Kind.RATE, "The least that an auto flow keeps.", is_column=False
    )
    max_rate: int | None = _declare(
        Kind.RATE, "The most that an auto flow grows to.", is_column=False
    )
    priority: int = _declare(
        Kind.INTEGER,
        "Higher displaces lower.",
        default=0,
        limits=(-1_000_000, 1_000_000),
        headings="priority|prio",
    )
    pinned: bool = _declare(
        Kind.FLAG, "Move it only if its path fails or is drained.", default=False
    )
    reserve: bool = _declare(
        Kind.FLAG,
        "If not, the flow is routed and counted, but neither admitted nor policed.",
        default=True,
        is_changeable=False,
    )
    rearrange: bool = _declare(
        Kind.FLAG,
        "Other flows may be moved to make room.",
        default=False,
        is_shown=False,  # it is for this request or change alone, and is not kept
    )


class MatchFields:
    """Which packets belong to a flow. They stand under ``match``, and cannot be changed."""

    proto: int | str | None = _declare(
        Kind.PROTOCOL, "Only tcp, udp, sctp, icmp or a number.", is_column=False
    )
    src_port: int | None = _declare(
        Kind.INTEGER, "Only from this port.", limits=(0, 65535), is_column=False
    )
    dst_port: int | None = _declare(
        Kind.INTEGER, "Only to this port.", limits=(0, 65535), is_column=False
    )
    src_prefix: str | None = _declare(
        Kind.PREFIX, "The subnet behind the gateway SRC.", is_column=False
    )
    dst_prefix: str | None = _declare(
        Kind.PREFIX, "The subnet behind the gateway DST.", is_column=False
    )
    vlan: int | None = _declare(Kind.INTEGER, "Only with this outer VLAN tag.", limits=(1, 4094))
    dscp: int | None = _declare(Kind.INTEGER, "Only IP packets with this DSCP.", limits=(0, 63))


def _declared_in(group: type) -> tuple[RequestField, ...]:
    return tuple(each for each in vars(group).values() if isinstance(each, RequestField))


ROUTE_FIELDS = _declared_in(RouteFields)
FLOW_FIELDS = _declared_in(FlowFields)
MATCH_FIELDS = _declared_in(MatchFields)
ALL_FIELDS = ROUTE_FIELDS + FLOW_FIELDS + MATCH_FIELDS
CHANGEABLE_FIELDS = tuple(each for each in ROUTE_FIELDS + FLOW_FIELDS if each.is_changeable)
SHOWN_FIELDS = tuple(each for each in ROUTE_FIELDS + FLOW_FIELDS if each.is_shown)
MATCH_NAMES = frozenset(each.name for each in MATCH_FIELDS)


def with_match_nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Options and columns stand side by side. A request has some of them under ``match``."""
    match = {name: value for name, value in values.items() if name in MATCH_NAMES}
    others = {name: value for name, value in values.items() if name not in MATCH_NAMES}
    return others | {"match": match} if match else others

"""The shape of every answer. The type checker holds the views to them, and OpenAPI shows them."""

from typing import TYPE_CHECKING, Any, Literal, NotRequired

from typing_extensions import TypedDict

from controller.model.queues import Isolation
from topology.request_fields import SHOWN_FIELDS


class Health(TypedDict):
    status: Literal["ok"]
    role: Literal["leader", "standby"]
    leader: NotRequired[str]


class Port(TypedDict):
    dpid: str
    port: int


class Hop(TypedDict):
    src: Port
    dst: Port


class LinkUse(TypedDict):
    """A link's bandwidth. One end is null where the link joins a host to its switch."""

    src: Port | None
    dst: Port | None
    capacity_bps: int
    reserved_bps: int
    held_bps: int
    available_bps: int


class Counted(TypedDict):
    """From a link's ports, over the polling interval that ended `at`. `bytes`, which it sent, and
    `dropped_packets` are totals. The drops are those that its two ports report, and those of its
    queue if that is on the controller's machine. What meters drop does not count."""

    rate_bps: int
    dropped_packets: int
    bytes: int
    at: str


class NamedHop(Hop):
    src_name: str
    dst_name: str


class Link(NamedHop):
    """One direction of a link. Only those that are `up` carry traffic. `held_bps` is not
    available although no flow reserves it: a switch that is out of order may still send it, or an
    open request needs it if it is refused. `shortfall_bps` is how much less the link was found to
    carry than its `capacity_source` says; `capacity_bps` is already lower by that.
    `steered_bps` is the best-effort traffic that is steered over it. `verified` is false while the
    capacity is only a virtual port's claim or the default. `mtu` is null until it is measured.
    `isolation` is what keeps best-effort traffic from its flows. `risks` names the groups of
    links that it fails with."""

    capacity_bps: int
    shortfall_bps: int
    reserved_bps: int
    held_bps: int
    capacity_source: str
    verified: bool
    isolation: Isolation
    mtu: int | None
    state: str
    drained: bool
    load_bps: int | None
    measured: Counted | None
    steered_bps: int
    latency_ms: float | None
    cost: float
    risks: list[str]


class Position(TypedDict):
    """Where the `capacities` file puts a switch on a map: `x` grows eastwards, `y` northwards."""

    x: float
    y: float


class Switch(TypedDict):
    """`state` is `up`, `disconnected`, `stalled`, `lost` or `refusing`. `unpoliced_ports` have no
    meter to keep the best-effort traffic that they send out of what is reserved. `flooding_ports`
    carry broadcasts: the host ports, and those of the spanning tree. `foreign_rules` are other
    applications', and take precedence over ours."""

    dpid: str
    name: str
    state: str
    drained: bool
    has_meters: bool
    unpoliced_ports: list[int]
    flooding_ports: list[int]
    foreign_rules: list[str]
    position: Position | None


class Host(Port):
    """A host, with the capacity of its link and what is reserved on it. `in` is the direction into
    the network, and `capacity_bps` is for the other. `vlans` are those in which it has addresses.
    `mtu` is null where it cannot be read. `isolation` is that of the link to the host."""

    name: str | None
    mac: str
    ips: list[str]
    vlans: list[int]
    capacity_bps: int
    capacity_source: str
    capacity_in_bps: int
    capacity_in_source: str
    isolation: Isolation
    mtu: int | None
    reserved_in_bps: int
    reserved_out_bps: int


class HostName(TypedDict):
    address: str
    name: str


class Topology(TypedDict):
    """`host_names` has the names by address, also of the hosts that have not been seen."""

    version: int
    switches: list[Switch]
    links: list[Link]
    hosts: list[Host]
    host_names: dict[str, str]


class Stretch(TypedDict):
    """The part of a route from one MAC address to the next."""

    src: str
    dst: str
    switches: list[str]


class Route(TypedDict):
    """`bottleneck_bps` includes the ends' host ports, and is null from a switch to itself.
    `latency_ms` is null if that of any link is unknown. `verified` is whether all `links` are.
    `names` are those of the `switches`. A route across routers has `stretches`, and its other
    fields cover them all."""

    hops: int
    switches: list[str]
    names: list[str]
    links: list[Hop]
    bottleneck_bps: int | None
    latency_ms: float | None
    cost: float
    verified: bool
    stretches: NotRequired[list[Stretch]]


class Routes(TypedDict):
    """If `omitted` names `frontier`, the search for its longer routes took too much work.
    `routes` are the `k` shortest that fit, or fewer if `omitted` names them."""

    route: Route | None
    frontier: list[Route]
    backup: NotRequired[Route | None]
    routes: NotRequired[list[Route]]
    omitted: NotRequired[list[str]]


class Period(TypedDict):
    """Each route of the frontier has its bottleneck free from `start_at` until `end_at`."""

    start_at: str
    end_at: str
    frontier: list[Route]


class Availability(TypedDict):
    """The periods follow each other. If they stop short of `end_at`, `omitted` names `periods`:
    pass `next` as `start_at` to get more. Otherwise `next` is null."""

    start_at: str
    end_at: str
    periods: list[Period]
    next: str | None
    omitted: NotRequired[list[str]]


class TrafficPair(TypedDict):
    """`src` and `dst` are IP addresses, or MACs where a host has none of its own. `demand_bps` is
    what the pair would send if only its hosts' links held it back. `reason` says why it
    last moved."""

    src: str
    dst: str
    src_mac: str
    dst_mac: str
    rate_bps: int
    demand_bps: int | None
    route: Route | None
    steered: bool
    reason: str | None


class Traffic(TypedDict):
    """With `steering` off, no pairs are counted."""

    steering: bool
    pairs: list[TrafficPair]


class Pair(TypedDict):
    src: str
    dst: str


class Bottleneck(TypedDict):
    """The rate that every pair of switches can have, and a pair that can have no more. If some
    switch cannot reach another, `bottleneck_bps` is null and `pair` is such a pair."""

    bottleneck_bps: int | None
    connected: bool
    links: list[Hop]
    pair: Pair | None


class Measured(Counted):
    """From the flow's meter, over the polling interval that ended `at`. `bytes`, which it let
    through, and `dropped_packets` are totals."""

    dropped_bps: int


class Place(TypedDict):
    """Either a `link`, or a `switch` with the `rule` of another application that takes the packets
    there. `name` is the link or the switch as people read it."""

    name: str
    link: Hop | None
    switch: str | None
    rule: str | None


class Delivery(TypedDict):
    """Whether the packets that pass the flow's meter reach the last switch, as of `at`. `loss` is
    the share that does not, from 0 to 1. A flow that is `lossy` or `dead` loses them `where`."""

    state: Literal["ok", "idle", "lossy", "dead", "unknown"]
    loss: float | None
    where: Place | None
    at: str | None


class CheckedHop(TypedDict):
    """Of the probes `sent` to this switch, so many `arrived`. At the first switch, they must also
    pass the flow's rule and meter. `foreign_rules` can take some of the flow's packets here."""

    dpid: str
    in_port: int | None
    out_port: int | None
    sent: int
    arrived: int
    foreign_rules: list[str]


class CheckedPath(TypedDict):
    """One direction, between two hosts or routers. `mtu` is the longest IP packet that got through,
    of those up to `hosts_mtu`."""

    reverse: bool
    hops: list[CheckedHop]
    mtu: int | None
    hosts_mtu: int
    reaches_host: bool


class Check(TypedDict):
    """`measured` shows what the flow's own meter has dropped."""

    id: str
    delivers: bool
    delivery: Delivery
    paths: list[CheckedPath]
    measured: Measured | None
    reverse_measured: Measured | None


class Displaced(TypedDict):
    id: str
    project: str | None
    state: Literal["active", "scheduled", "waiting"]
    route: Route | None
    yields_at: str | None


class Moved(Displaced):
    """A flow that a rearrangement moved. `previous_route` is null if it was waiting."""

    previous_route: Route | None


if TYPE_CHECKING:

    class Requested(TypedDict):
        """The request's declared fields. The type checker needs only those read by name."""

        min_rate_bps: int | None
        max_rate_bps: int | None
        priority: int
        project: str | None
        protect: bool
        reserve: bool
        reverse_rate_bps: int | None

else:
    Requested = TypedDict("Requested", {each.shown_as: each.type for each in SHOWN_FIELDS})


class PlannedMove(TypedDict):
    """A path that is reserved for a flow from `at` on, round a maintenance window or back."""

    at: str
    route: Route | None
    backup: Route | None


class FlowCore(TypedDict):
    """What a flow shows besides the declared fields of its request. `stand_in` says why its path is
    the built-in choice, and not the policy's."""

    id: str
    revision: int
    state: Literal["active", "scheduled", "waiting"]
    reason: str | None
    detail: str | None
    hint: str | None
    stand_in: str | None
    src: str
    dst: str
    match: dict[str, Any]
    rate_bps: int
    auto: bool
    protected: bool
    policed: bool
    confirmed: bool
    route: Route | None
    backup: Route | None
    measured: Measured | None
    reverse_measured: Measured | None
    delivery: Delivery
    created_at: str
    expires_at: str | None
    start_at: str | None
    end_at: str | None
    yields_at: str | None
    moves: list[PlannedMove]
    displaced: NotRequired[list[Displaced]]
    moved: NotRequired[list[Moved]]
    outcome: NotRequired[str]


class Flow(FlowCore, Requested):
    """While `waiting`, `reason` holds a problem code and `detail` says what would help.
    `hint` says what is wrong on its path, or that it seems to miss the packets meant for it.
    `end_at` is the same as `expires_at`. `yields_at` is when it will have to wait.
    `revision` changes when a user changes the flow, and not when the controller repairs it."""


class Flows(TypedDict):
    """Oldest first. Pass `next` as `after` to get the next page; it is null on the last."""

    flows: list[Flow]
    total: int
    next: int | None


class Problem(TypedDict):
    """An RFC 9457 problem document. `code` is stable; `detail` says what to do.
    `omitted` names the members that are missing because finding them took too much work."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    max_rate_bps: NotRequired[int]
    quota_left_bps: NotRequired[int]
    earliest_start_at: NotRequired[str | None]
    stretch: NotRequired[Pair]
    limiting_links: NotRequired[list[LinkUse]]
    constraint: NotRequired[str]
    risks: NotRequired[list[str]]
    endpoint: NotRequired[str]
    flow: NotRequired[str]
    leader: NotRequired[str]
    revision: NotRequired[int]
    rearrange_may_help: NotRequired[bool]
    omitted: NotRequired[list[str]]
    moved: NotRequired[list[Moved]]


class Optimized(TypedDict):
    """The rates are sums over the active flows, before and after. No arrangement carries more
    than `bound_bps`. `complete` is false if time ran out, or if some moves could not be made."""

    moved: list[Moved]
    admitted: list[Moved]
    waiting: int
    previous_bps: int
    carried_bps: int
    bound_bps: int
    complete: bool
    outcome: str


class Results(TypedDict):
    results: list[Flow | Problem]


class Capacity(Port):
    capacity_bps: int
    direction: str | None


class PortVlans(Port):
    """`vlans` is a list such as `10,20-29`. Frames without a tag are in the `native` one, and 0
    stands for no VLAN. `inherited` ones are from an earlier controller's rules."""

    mode: Literal["access", "trunk", "native-tagged", "native-untagged"]
    native: int
    vlans: str
    source: Literal["set", "ovsdb", "inherited"]


class VlanList(TypedDict):
    ports: list[PortVlans]


class Part(TypedDict):
    """A switch, or with a `port` the link on it."""

    dpid: str
    port: int | None


class MaintenanceWindow(TypedDict):
    id: str
    name: str
    parts: list[Part]
    start_at: str
    end_at: str | None
    state: Literal["scheduled", "active"]


class MaintenanceWindows(TypedDict):
    """The earliest first."""

    windows: list[MaintenanceWindow]


class Drain(TypedDict):
    """`stuck` flows cannot move. In a `window` they wait. Without one, running flows stay, and
    bookings wait, until they can. Those of the `moved` that are `unprotected` lose their backup."""

    moved: list[str]
    stuck: list[str]
    unprotected: NotRequired[list[str]]
    window: NotRequired[MaintenanceWindow]
    outcome: NotRequired[str]

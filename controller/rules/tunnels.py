"""The rules that carry a reserved flow, or a steered pair.

The ingress switch meters the flow and swaps its destination MAC for a label that names the
path; the egress switch swaps it back. So a packet follows one path from end to end even while
the flow is being moved, it grows by no byte, and flows on one path share their transit rules.
The first of those is in the ingress switch, where it counts what enters the path.
A label is a hash of the path, so a restarted controller derives the very same rules.

A port's queue for flows knows their packets by the label's first bytes, or by ``set_queue``. The
rules serve both, whether or not there is a queue, so they need not change when one comes or goes.
"""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from controller.model.elements import End, Path, Port, Switch
from controller.model.flow import Direction, Placement, Reservation
from controller.model.network import Network
from controller.model.queues import FLOW_LABELS, FLOW_QUEUE, STEERED_LABELS
from controller.model.request import PROTOCOLS
from controller.model.selector import Selector
from controller.rules.fragments import fragment_rules
from controller.rules.items import (
    CONTROLLER,
    IN_PORT,
    NOTHING,
    Action,
    Group,
    Item,
    Match,
    Meter,
    Rule,
    RuleSet,
    match,
)
from controller.rules.layout import (
    FLOWS,
    HOSTS,
    PORTS,
    MeterIds,
    Note,
    Priority,
    Use,
    for_meter_index,
    full_bucket,
    group_id,
    meter_with_bucket,
)
from controller.rules.policer import open_setting
from controller.rules.vlans import confined

_TRANSPORTS = {number: name for name, number in PROTOCOLS.items()}
_ETH_TYPES = {"ipv4": 0x0800, "ipv6": 0x86DD}
_ICMPV6 = 58
_VLAN_PRESENT = 0x1000
_IN_FLOW = int(Note.IN_FLOW)
_NEIGHBOUR_TRAFFIC = (
    {"eth_type": 0x0806},
    {"eth_type": 0x86DD, "ip_proto": _ICMPV6, "icmpv6_type": 135},
    {"eth_type": 0x86DD, "ip_proto": _ICMPV6, "icmpv6_type": 136},
)


class Tunnel(NamedTuple):
    """A path to one host, with its backup if it has one."""

    links: Path
    backup: Path
    target: End
    prefix: str = FLOW_LABELS  # of its label. With ``STEERED_LABELS`` it is queued as best-effort.
    salt: int = 0  # for its label's hash: see ``labels.py``

    def salted(self, network: Network) -> "Tunnel":
        salts = network.label_salts
        return self._replace(salt=salts.get(self, 0)) if salts else self

    @property
    def label(self) -> str:
        return _label(self)

    @property
    def arrivals(self) -> list[tuple[int, int | None]]:
        """Each switch of the main path, and the port by which packets enter it from a link."""
        first = self.links[0].src.dpid if self.links else self.target.dpid
        return [(first, None), *(link.dst for link in self.links)]

    @property
    def switches(self) -> list[int]:
        return [dpid for dpid, _ in self.arrivals]


def tunnels_of(placement: Placement, network: Network, *, is_reserved: bool = True) -> list[Tunnel]:
    """For one L2 segment. One that ends at a switch has a tunnel to each host there."""
    targets = _targets(placement.dst, network)
    prefix = FLOW_LABELS if is_reserved else STEERED_LABELS
    return [Tunnel(placement.links, placement.backup, x, prefix).salted(network) for x in targets]


def tunnels_used(reservation: Reservation, network: Network) -> Iterator[Tunnel]:
    for each in reservation.directions:
        yield from tunnels_of(each.placement, network, is_reserved=bool(each.rate))
    if reservation.placement.backup:
        for placement in _protected(reservation.placement):
            yield from tunnels_of(placement, network, is_reserved=False)


def tunnels_ahead(placement: Placement, network: Network, *, two_way: bool) -> list[Tunnel]:
    """Those that a booking is about to use."""
    directions = [*placement.segments, *(x.reverse for x in placement.segments if two_way)]
    return [each for x in directions for each in tunnels_of(x, network)]


def _protected(placement: Placement) -> list[Placement]:
    """Both directions of each L2 segment that has a backup, if it is between hosts."""
    segments = (x for x in placement.segments if x.backup and x.src.port is not None)
    return [x for each in segments for x in (each, each.reverse)]


def path_rules(tunnel: Tunnel, network: Network) -> list[Rule]:
    """The rules that match its label."""
    return [x for x in _flow_tunnel(tunnel, network.without_extensions)[1] if isinstance(x, Rule)]


def rules_passed(direction: Direction, tunnel: Tunnel) -> Iterator[list[Rule]]:
    """For each of the flow's matches, the rules that its packets meet on the main path, in order.
    Each matches all that is known of the packets there, and shows only where it sends them."""
    src, selector = direction.placement.src, direction.selector
    exits = [*(link.src.port for link in tunnel.links), tunnel.target.port]
    for each in _matches(selector, src, tunnel.target):
        fields = {**dict(each), "in_port": src.port}
        labelled = fields | {"eth_dst": tunnel.label}
        rules = [
            Rule(src.dpid, PORTS, Priority.KNOWN, match(**fields), goto=FLOWS),
            Rule(src.dpid, FLOWS, Priority.FLOW + selector.specificity, match(**fields)),
        ]
        for (dpid, port), out in zip(tunnel.arrivals, exits, strict=True):
            place = (PORTS, Priority.TUNNEL) if port else (HOSTS, Priority.ENTRY)
            here = match(**labelled | {"in_port": port or src.port})
            rules.append(Rule(dpid, *place, here, None, (("output", out),)))
        yield rules


def flow_rules(
    reservation: Reservation, network: Network, meter_ids: MeterIds, buckets: Sequence[int] = (0, 0)
) -> RuleSet:
    """``buckets`` are the bits of its meters' buckets, there and back. 0 stands for a full one.

    A flow that reserves nothing has a meter that only counts. It stays best-effort, so at each
    switch it passes the policer of its egress port."""
    ingress: list[Item] = []
    transit: list[Item] = []
    extra: list[Item] = []
    for placement, selector, rate, is_reverse, _ in reservation.directions:
        dpid = placement.src.dpid
        ids = meter_ids.on(switch := network.switches[dpid])
        if meter_id := ids.of_flow(reservation.meter_index, is_reverse=is_reverse):
            limit = (
                meter_with_bucket(dpid, meter_id, rate, buckets[is_reverse] or full_bucket(rate))
                if rate
                else _open_meter(dpid, meter_id)
            )
            if limit in transit:
                meter_id = None  # an earlier segment is metered here already
            else:
                transit.append(limit)
        priority = Priority.FLOW + selector.specificity
        for tunnel in tunnels_of(placement, network, is_reserved=bool(rate)):
            actions, items = _flow_tunnel(tunnel, network.without_extensions)
            transit += items if rate else (_policed(x, network, meter_ids) for x in items)
            rules = [
                Rule(dpid, FLOWS, priority, each, meter_id, actions, HOSTS, _IN_FLOW)
                for each in _matches(selector, placement.src, tunnel.target)
            ]
            ingress += rules
            if selector.proto is not None and switch.has_extensions:
                extra += fragment_rules(rules)
    for placement in _protected(reservation.placement) if reservation.placement.backup else ():
        neighbours = _neighbour_rules(placement, reservation.meter_index, network, meter_ids)
        ingress += neighbours.ingress
        transit += neighbours.transit
    return confined(RuleSet(tuple(ingress), tuple(transit), tuple(extra)), network)


def _open_meter(dpid: int, meter_id: int) -> Meter:
    return meter_with_bucket(dpid, meter_id, *open_setting(0))


def _policed(item: Item, network: Network, meter_ids: MeterIds) -> Item:
    """Before a restart has found the switch, it is taken to be like most."""
    assert isinstance(item, Rule), "only a protected flow has groups"
    ids = meter_ids.on(network.switches.get(item.dpid) or Switch(item.dpid, ""))
    return item._replace(meter=ids.of_port(item.actions[-1][1], Use.BEST_EFFORT))


def with_meters_in_ingress(rules: RuleSet) -> RuleSet:
    """Send a flow's meters in the same update as its ingress rules, which saves a round trip on a
    path in use. Only for a flow that has no rules yet: if the switch rejects the meter it rejects
    the new rule too, but would still delete an old one."""
    meters: list[Item] = []
    transit: list[Item] = []
    for item in rules.transit:
        (meters if isinstance(item, Meter) else transit).append(item)
    return RuleSet((*meters, *rules.ingress), tuple(transit), rules.extra)


def transit_rules(placement: Placement, network: Network, *, two_way: bool) -> RuleSet:
    """A flow's transit rules, without the ingress rules that send packets into them."""
    tunnels = tunnels_ahead(placement, network, two_way=two_way)
    rules = (_flow_tunnel(each, network.without_extensions) for each in tunnels)
    return confined(RuleSet(transit=tuple(item for _, items in rules for item in items)), network)


def pair_rules(
    src: End, dst: End, tunnel: Tunnel | None, meter_of: Callable[[Port], int | None]
) -> RuleSet:
    """The rules that count a pair's traffic and, with a ``tunnel``, steer it. It stays best-effort,
    so at each switch it passes the policer of its egress port."""
    rule = Rule(src.dpid, FLOWS, Priority.PAIR, match(eth_src=src.mac, eth_dst=dst.mac))
    if tunnel is None:
        return RuleSet((rule._replace(goto=HOSTS),))
    actions, path = _tunnel(tunnel)
    ingress, *transit = (
        each._replace(meter=meter_of(Port(each.dpid, each.actions[-1][1])))
        for each in (rule._replace(actions=actions), *path)
        if isinstance(each, Rule)
    )
    return RuleSet((ingress,), tuple(x._replace(priority=Priority.STEERED) for x in transit))


def is_flow_ingress(item: Item) -> bool:
    """Whether it is a rule that takes packets into a flow's path."""
    if not isinstance(item, Rule) or item.table != FLOWS:
        return False
    return item.metadata == _IN_FLOW or item.goto is None


def _neighbour_rules(
    placement: Placement, index: int, network: Network, meter_ids: MeterIds
) -> RuleSet:
    """Hosts stop sending once their unicast ARP or neighbour solicitation goes unanswered. So
    those take the protected path too, wherever its links work in that direction. They are not
    reserved, so they stay out of the flows' queue."""
    src, dst, links, backup, _ = placement
    if src.port is None or not all(link in network.capacity for link in (*links, *backup)):
        return NOTHING
    [tunnel] = tunnels_of(placement, network, is_reserved=False)
    actions, transit = _flow_tunnel(tunnel, network.without_extensions)
    actions, limit = (("output", CONTROLLER), *actions), None  # a copy, to learn addresses from
    if packet_ins := meter_ids.on(network.switches[src.dpid]).packet_in_limit(
        Port(src.dpid, src.port)
    ):
        transit, limit = (*transit, packet_ins), packet_ins.id
    matches = (match(eth_src=src.mac, eth_dst=dst.mac, **kind) for kind in _NEIGHBOUR_TRAFFIC)
    rules = (
        Rule(src.dpid, FLOWS, Priority.PROTECTED_NEIGHBOUR, x, limit, actions, HOSTS, _IN_FLOW)
        for x in matches
    )
    return RuleSet(tuple(for_meter_index(rule, index, src.port) for rule in rules), transit)


def _targets(end: End, network: Network) -> list[End]:
    if end.mac:
        return [end]
    hosts = network.hosts_on.get(end.dpid, {}).values()
    return sorted(
        End(end.dpid, host.port.port, host.mac) for host in hosts if host.mac not in network.places
    )


def _matches(selector: Selector, src: End, target: End) -> Sequence[Match]:
    _, _, src_prefix, dst_prefix, proto, src_port, dst_port, vlan, dscp = selector
    portless = _portless(src.mac, target.mac, src_prefix, dst_prefix, proto, vlan, dscp)
    if src_port is None and dst_port is None:
        return portless
    transport = _TRANSPORTS.get(proto or 0)
    ports = ((f"{transport}_src", src_port), (f"{transport}_dst", dst_port))
    given = [field for field in ports if field[1] is not None]
    return [tuple(sorted([*each, *given])) for each in portless]


@functools.lru_cache(maxsize=4096)
def _portless(
    src: str | None,
    dst: str | None,
    src_prefix: str | None,
    dst_prefix: str | None,
    proto: int | None,
    vlan: int | None,
    dscp: int | None,
) -> tuple[Match, ...]:
    """The matches without ports, one for each IP version. Many flows differ only in ports."""
    ethernet = {"eth_src": src, "eth_dst": dst, "vlan_vid": vlan and _VLAN_PRESENT | vlan}

    def of_version(version: str) -> Match:
        is_icmpv6 = proto == PROTOCOLS["icmp"] and version == "ipv6"
        fields: dict[str, Any] = {"eth_type": _ETH_TYPES[version], "ip_dscp": dscp}
        for side, prefix in (("src", src_prefix), ("dst", dst_prefix)):
            if prefix and not prefix.endswith("/0"):
                fields[f"{version}_{side}"] = prefix
        return match(**ethernet, **fields, ip_proto=_ICMPV6 if is_icmpv6 else proto)

    if src_prefix:
        return (of_version("ipv6" if ":" in src_prefix else "ipv4"),)
    if proto is None and dscp is None:
        return (match(**ethernet),)
    return tuple(map(of_version, _ETH_TYPES))


@functools.lru_cache(maxsize=4096)
def _label(tunnel: Tunnel) -> str:
    """A unicast MAC. It means something only on the links of its path."""
    links, backup, target, prefix, salt = tunnel
    ports = [[(*link.src, *link.dst) for link in path] for path in (links, backup)]
    return f"{prefix}:{_hash(repr((ports, *target)).encode(), salt).hex(':')}"


def _hash(path: bytes, salt: int) -> bytes:
    return hashlib.blake2b(path, digest_size=4, salt=salt.to_bytes(4)).digest()


@functools.lru_cache(maxsize=4096)
def _flow_tunnel(
    tunnel: Tunnel, without_queues: frozenset[int]
) -> tuple[tuple[Action, ...], tuple[Item, ...]]:
    """The action that sets the label, and the transit rules and groups. The first rule also asks
    for the ingress rule's metadata, so that no host can send into the path by its label."""
    actions, items = _tunnel(tunnel)
    fields = match(eth_dst=tunnel.label, metadata=_IN_FLOW)
    actions = actions[1:] if tunnel.links else (("eth_dst", tunnel.target.mac), *actions)
    entry = Rule(tunnel.switches[0], HOSTS, Priority.ENTRY, fields, None, actions)

    def queued(item: Item) -> Item:
        if (
            isinstance(item, Rule)
            and tunnel.prefix == FLOW_LABELS
            and item.dpid not in without_queues
        ):
            return item._replace(actions=(("set_queue", FLOW_QUEUE), *item.actions))
        return item

    return (("eth_dst", tunnel.label),), tuple(map(queued, (*items, entry)))


@functools.lru_cache(maxsize=4096)
def _tunnel(tunnel: Tunnel) -> tuple[tuple[Action, ...], tuple[Item, ...]]:
    """The ingress actions that send a packet to the host, and the transit rules and groups."""
    links, backup, target = tunnel[:3]
    leave = ("output", target.port)
    if not links:
        return (leave,), ()
    label = tunnel.label
    items: list[Item] = []

    def steer(dpid: int, in_port: int, *actions: Action) -> None:
        fields = (("eth_dst", label), ("in_port", in_port))
        items.append(Rule(dpid, PORTS, Priority.TUNNEL, fields, None, actions))

    def fail_over(dpid: int, watch: int, fallback: int, *, turns_back: bool) -> Action:
        buckets = ((watch, watch), (fallback, IN_PORT if turns_back else fallback))
        items.append(
            group := Group(dpid, group_id(watch, fallback, turns_back=turns_back), buckets)
        )
        return "group", group.id

    for path in filter(None, (links, backup)):
        steer(*path[-1].dst, ("eth_dst", target.mac), leave)
    for (_, ingress), (egress, _) in itertools.pairwise(backup or links):
        steer(*ingress, ("output", egress.port))
    first = links[0].src
    if not backup:
        return (("eth_dst", label), ("output", first.port)), tuple(items)

    # A switch that finds its next link dead turns the packet back. The switches before it know
    # that by the port it arrives on, and the ingress then sends it down the backup.
    for (_, ingress), (egress, _) in itertools.pairwise(links):
        steer(*ingress, fail_over(*egress, ingress.port, turns_back=True))
        if egress != links[-1].src:
            steer(*egress, ("output", ingress.port))
    detour = backup[0].src.port
    if len(links) > 1:
        steer(*first, ("output", detour))
    enter = fail_over(*first, detour, turns_back=False)
    return (("eth_dst", label), enter), tuple(items)

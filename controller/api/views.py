"""The controller's state in the shapes that the API promises."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from typing import Any, cast

from controller.api import shapes
from controller.api.route_views import hop, leg_route, named_hop, port, position, route
from controller.engine.delivery import Delivery
from controller.engine.faults import Place
from controller.engine.reports import Reports
from controller.flows.operation import Accepted, Moved
from controller.model.elements import OUTSIDE, Link, format_dpid
from controller.model.flow import Flow, Placement, Stay, host_links
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.routing.segments import width
from controller.routing.spec import touches
from controller.rules import foreign
from controller.traffic.counters import FlowTraffic
from topology.request_fields import SHOWN_FIELDS
from topology.times import format_moment

_SHOWN = [(each.name, each.shown_as) for each in SHOWN_FIELDS]


Paced = Callable[[Iterable[Any]], Iterable[Any]]
RouteOf = Callable[[Placement | None], shapes.Route | None]
_shared_moment = functools.lru_cache(maxsize=256)(format_moment)  # by the flows of a batch


def _moment(seconds: float | None) -> str | None:
    return None if seconds is None else _shared_moment(seconds)


def topology(reports: Reports, at: float, paced: Paced) -> shapes.Topology:
    network = reports.network
    windows = (x.parts for x in network.calendar.windows.values() if x.window.holds(at))
    drained, steered = frozenset(network.drained).union(*windows), reports.steered_loads()
    hosts: list[shapes.Host] = []
    for _, host in sorted(network.hosts.items()):
        outwards = reports.bandwidth(Link(host.port, OUTSIDE), at)
        inwards = reports.bandwidth(Link(OUTSIDE, host.port), at)
        hosts.append(
            {
                "name": network.name_of(host),
                "mac": host.mac,
                "ips": sorted(host.ips, key=lambda ip: (":" in ip, ip.startswith("fe80:"), ip)),
                "vlans": sorted(filter(None, {host.vlan, *(x.vlan for x in host.addresses)})),
                **port(host.port),
                "capacity_bps": outwards.capacity,
                "capacity_source": outwards.source,
                "capacity_in_bps": inwards.capacity,
                "capacity_in_source": inwards.source,
                "isolation": outwards.isolation,
                "mtu": network.mtu.get(Link(host.port, OUTSIDE)),
                "reserved_in_bps": inwards.reserved,
                "reserved_out_bps": outwards.reserved,
            }
        )
    switches: list[shapes.Switch] = [
        {
            "dpid": format_dpid(dpid),
            "name": switch.name,
            "state": network.state(dpid),
            "drained": dpid in drained,
            "has_meters": switch.has_meters,
            "unpoliced_ports": reports.unpoliced_ports(dpid),
            "flooding_ports": reports.flooding_ports(dpid),
            "foreign_rules": list(map(foreign.describe, reports.foreign_rules(dpid))),
            "position": position(network, dpid),
        }
        for dpid, switch in sorted(network.switches.items())
    ]
    version, watched = network.version, list(reports.links())  # the same moment as the switches
    links: list[shapes.Link] = []
    for link, state in paced(watched):
        bandwidth = reports.bandwidth(link, at)
        links.append(
            {
                **named_hop(network, link),
                "capacity_bps": bandwidth.capacity,
                "shortfall_bps": bandwidth.shortfall,
                "reserved_bps": bandwidth.reserved,
                "held_bps": bandwidth.held,
                "capacity_source": bandwidth.source,
                "verified": reports.is_verified(link),
                "isolation": bandwidth.isolation,
                "mtu": network.mtu.get(link),
                "state": state,
                "drained": touches(link, drained),
                "load_bps": bandwidth.load,
                "measured": _counted(reports, link),
                "steered_bps": steered[link],
                "latency_ms": network.known_latency(link),
                "cost": network.cost(link, bandwidth.capacity),
                "risks": sorted(network.risks_of(link)),
            }
        )
    return {
        "version": version,
        "switches": switches,
        "links": links,
        "hosts": hosts,
        "host_names": dict(network.host_names.by_address),
    }


def _counted(reports: Reports, link: Link) -> shapes.Counted | None:
    if (traffic := reports.link_traffic(link)) is None:
        return None
    return {
        "rate_bps": traffic.rate,
        "dropped_packets": traffic.dropped_packets,
        "bytes": traffic.sent_bytes,
        "at": _shared_moment(reports.time(traffic.sampled_at)),
    }


def _route_of(
    network: Network, at: Placement | None, *, backup: bool = False
) -> shapes.Route | None:
    if at is None or (backup and not at.backup):
        return None
    if at.gateways:
        leg = at.legs[-1 if backup else 0]
        return leg_route(network, leg, width(leg, network.capacity_later))
    path = at.backup if backup else at.links
    capacities = map(network.capacity_later, (*path, *host_links(at.src, at.dst)))
    return route(network, at.src.dpid, path, min(capacities, default=math.inf))


def measured(reports: Reports, traffic: FlowTraffic | None) -> shapes.Measured | None:
    if traffic is None or traffic.rate is None:
        return None
    return {
        "rate_bps": traffic.rate,
        "dropped_bps": traffic.dropped_rate or 0,
        "dropped_packets": traffic.dropped_packets,
        "bytes": traffic.passed_bytes,
        "at": _shared_moment(reports.time(traffic.sampled_at)),
    }


def _place(network: Network, where: Place) -> shapes.Place:
    if isinstance(where, Link):
        return {"name": network.describe(where), "link": hop(where), "switch": None, "rule": None}
    name, dpid = network.name(where.dpid), format_dpid(where.dpid)
    return {"name": name, "link": None, "switch": dpid, "rule": foreign.describe(where)}


def delivery(reports: Reports, value: Delivery) -> shapes.Delivery:
    state, loss, where, at = value
    return {
        "state": state,
        "loss": loss and round(loss, 4),
        "where": _place(reports.network, where) if where else None,
        "at": None if at is None else _shared_moment(reports.time(at)),
    }


def _standing_in(value: Flow) -> str | None:
    return value.stand_in and f"Its path is the built-in choice, since {value.stand_in}."


def _requested(request: FlowRequest) -> shapes.Requested:
    values = vars(request)
    return cast("shapes.Requested", {shown_as: values[name] for name, shown_as in _SHOWN})


def shared_routes(reports: Reports) -> RouteOf:
    """For an answer with many flows, so that each route is described only once."""
    return functools.cache(functools.partial(_route_of, reports.network))


def flow(
    reports: Reports, value: Flow, reasons: Mapping[str, Problem], route_of: RouteOf | None = None
) -> shapes.Flow:
    """``reasons`` say why flows wait."""
    request, at, status = value.request, value.placement, reports.status(value)
    reason = reasons.get(value.id)
    core: shapes.FlowCore = {
        "id": value.id,
        "revision": value.revision,
        "state": value.state.value,
        "reason": reason.code if reason else None,
        "detail": reason.detail if reason else None,
        "hint": None if reason else status.hint or _standing_in(value),
        "stand_in": value.stand_in,
        "src": request.src,
        "dst": request.dst,
        "match": {name: given for name, given in vars(request.match).items() if given is not None},
        "rate_bps": value.rate or request.asked_rate,
        "auto": request.rate == "auto",
        "protected": bool(at and at.backup),
        "policed": status.policed,
        "confirmed": status.confirmed,
        "route": route_of(at) if route_of else _route_of(reports.network, at),
        "backup": _route_of(reports.network, at, backup=True),
        "measured": measured(reports, status.traffic),
        "reverse_measured": measured(reports, status.reverse_traffic),
        "delivery": delivery(reports, status.delivery),
        "created_at": _shared_moment(value.created_at),
        "expires_at": (end := _moment(value.expires_at)),
        "start_at": _moment(request.start_at),
        "end_at": end,
        "yields_at": _moment(value.waits_at),
        "moves": [_planned_move(reports.network, each) for each in value.moves],
    }
    return {**core, **_requested(request)}


def _planned_move(network: Network, move: Stay) -> shapes.PlannedMove:
    return {
        "at": _shared_moment(move.window.start),
        "route": _route_of(network, move.placement),
        "backup": _route_of(network, move.placement, backup=True),
    }


def accepted(
    reports: Reports,
    outcome: Accepted,
    reasons: Mapping[str, Problem],
    route_of: RouteOf | None = None,
) -> shapes.Flow:
    view = flow(reports, outcome.flow, reasons, route_of)
    view["displaced"] = [_whereabouts(reports.network, each) for each in outcome.displaced]
    view["moved"] = moved(reports.network, outcome.moved)
    return view


def _whereabouts(network: Network, value: Flow) -> shapes.Displaced:
    return {
        "id": value.id,
        "project": value.request.project,
        "state": value.state.value,
        "route": _route_of(network, value.placement),
        "yields_at": _moment(value.waits_at),
    }


def moved(network: Network, flows: Iterable[Moved]) -> list[shapes.Moved]:
    return [
        {**_whereabouts(network, value), "previous_route": _route_of(network, before)}
        for value, before in flows
    ]


def _link_use(link: Link, capacity: int, reserved: int, held: int) -> shapes.LinkUse:
    return {
        "src": None if link.src == OUTSIDE else port(link.src),
        "dst": None if link.dst == OUTSIDE else port(link.dst),
        "capacity_bps": capacity,
        "reserved_bps": reserved,
        "held_bps": held,
        "available_bps": max(capacity - reserved - held, 0),
    }


def problem(value: Problem) -> shapes.Problem:
    facts = dict(value.facts)
    if "limiting_links" in facts:
        facts["limiting_links"] = [_link_use(*each) for each in facts["limiting_links"]]
    if "moved" in facts:
        facts["moved"] = moved(*facts["moved"])
    document = {
        "type": "about:blank",
        "title": HTTPStatus(value.status).phrase,
        "status": value.status,
        "code": value.code,
        "detail": value.detail,
    }
    return cast("shapes.Problem", document | facts)

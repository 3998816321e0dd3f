"""Answers about paths, in the API's shapes. A controller and a network file give the same ones."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import topology
from controller.api import shapes
from controller.model.elements import Link, Path, Port, format_dpid
from controller.model.flow import Placement
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.timeline import Window
from controller.routing import segments
from controller.routing.extras import Extras
from controller.routing.k_shortest import shortest_paths
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec
from topology.times import format_moment

if TYPE_CHECKING:
    from controller.routing.availability import Period


def port(value: Port) -> shapes.Port:
    return {"dpid": format_dpid(value.dpid), "port": value.port}


@functools.lru_cache(maxsize=65536)
def hop(link: Link) -> shapes.Hop:
    return {"src": port(link.src), "dst": port(link.dst)}


def named_hop(network: Network, link: Link) -> shapes.NamedHop:
    src, dst = network.name(link.src.dpid), network.name(link.dst.dpid)
    return {**hop(link), "src_name": src, "dst_name": dst}


def route(network: Network, start: int, path: Path, bottleneck: float) -> shapes.Route:
    links, is_timed = list(map(hop, path)), None not in map(network.known_latency, path)
    return {
        "hops": len(path),
        "switches": [format_dpid(start), *(link["dst"]["dpid"] for link in links)],
        "names": [network.name(start), *(network.name(link.dst.dpid) for link in path)],
        "links": links,
        "bottleneck_bps": None if bottleneck == math.inf else int(bottleneck),
        "latency_ms": round(network.path_latency(path), 3) if is_timed else None,
        "cost": sum(map(network.cost, path)),
        "verified": network.unverified.isdisjoint(path),
    }


def leg_route(network: Network, leg: Placement, bottleneck: float) -> shapes.Route:
    """A main path or a backup, which may cross routers."""
    view = route(network, leg.src.dpid, leg.links, bottleneck)
    if leg.gateways:
        view["switches"] = list(map(format_dpid, leg.switches))
        view["names"] = list(map(network.name, leg.switches))
        view["stretches"] = [
            {"src": x.src.key, "dst": x.dst.key, "switches": list(map(format_dpid, x.switches))}
            for x in leg.segments
        ]
    return view


def position(network: Network, dpid: int) -> shapes.Position | None:
    point = network.positions.get(dpid)
    return {"x": point[0], "y": point[1]} if point else None


def lookup(
    router: Router, spec: PathSpec, residual: Residual, k: int | None = None
) -> shapes.Routes:
    """The route comes first, so that a budget that runs out costs only some of the frontier."""

    def view(leg: Placement) -> shapes.Route:
        if leg.gateways:
            return leg_route(router.network, leg, segments.width(leg, residual, spec.reverse_rate))
        return leg_route(router.network, leg, router.width(spec, leg.links, residual))

    if k and (spec.protect or spec.gateways):
        detail = (
            "k lists single paths within one subnet: it takes no protect, and crosses no router."
        )
        raise Problem("invalid_request", detail)
    found, extras = router.find(spec, residual), Extras(router.budget)
    answer: shapes.Routes = {"route": view(found.legs[0]) if found else None, "frontier": []}
    if spec.protect:
        answer["backup"] = view(found.legs[-1]) if found and found.backup else None
    if k:
        answer["routes"] = []
        paths = shortest_paths(
            router, sound := router.as_sound(spec, found), router.usable(sound, residual)
        )
        with extras.member("routes"):
            for path in itertools.islice(paths, k if found else 0):
                answer["routes"].append(view(Placement(spec.src, spec.dst, path)))
    with extras.member("frontier"):
        if spec.gateways:
            answer["frontier"] = list(map(view, segments.frontier(router.find, spec, residual)))
        else:
            for path, width in router.iter_frontier(router.as_sound(spec, found), residual):
                answer["frontier"].append(route(router.network, spec.src.dpid, path, width))
    if extras.omitted:
        answer["omitted"] = extras.omitted
    return answer


def periods(network: Network, span: Window, found: Sequence["Period"]) -> shapes.Availability:
    view = functools.cache(functools.partial(leg_route, network))
    times = [format_moment(span.start), *(format_moment(each.window.end) for each in found)]
    answer: shapes.Availability = {
        "start_at": times[0],
        "end_at": format_moment(span.end),
        "periods": [
            {"start_at": start, "end_at": end, "frontier": [view(*x) for x in each.frontier]}
            for each, start, end in zip(found, times, times[1:], strict=False)
        ],
        "next": times[-1] if found[-1].window.end < span.end else None,
    }
    if answer["next"]:
        answer["omitted"] = ["periods"]
    return answer


def bottleneck(found: "topology.Bottleneck", capacities: Mapping[Link, int]) -> shapes.Bottleneck:
    setters = set(found.edges)
    pair: Any = found.pair
    return {
        "bottleneck_bps": None if found.capacity is None else int(found.capacity),
        "connected": found.capacity is not None or pair is None,
        "links": [
            hop(link)
            for link, capacity in sorted(capacities.items())
            if link.joins_switches
            and topology.Edge(link.src.dpid, link.dst.dpid, capacity) in setters
        ],
        "pair": {"src": format_dpid(pair[0]), "dst": format_dpid(pair[1])} if pair else None,
    }

"""The calls that answer questions about paths: /v1/routes and /v1/bottleneck."""

from typing import Annotated, Any, Literal

from eventlet import tpool
from pydantic import BeforeValidator, Field

import topology
from controller import operations
from controller.api import shapes, views
from controller.api.endpoint import Endpoint
from controller.flows.request import Avoid, Constraints, Rate
from controller.network import Path, format_dpid
from controller.service import Service


def _listed(value: Any) -> Any:
    """In a query, a list is the parameter repeated, or its values with commas between."""
    values = [value] if isinstance(value, str) else value
    return [item for each in values for item in each.split(",") if item]


class RouteQuery(Constraints):
    rate: Rate | None = Field(None, description="Without it, any rate will do.")
    view: Literal["available", "capacity"] = Field(
        "available", description="`capacity` ignores reservations."
    )
    avoid: Annotated[Avoid, BeforeValidator(_listed)] = ()
    protect: bool = Field(False, description="Find a link-disjoint backup as well.")


def find_routes(service: Service, query: RouteQuery) -> shapes.Routes:
    """Look up a route.

    `route` is the shortest that fits: what a request would get now without displacing anything.
    `frontier` lists every worthwhile trade of hops for bandwidth, shortest first.
    """
    term = service.term()
    operations.seek_hosts(term, (query.src, query.dst))
    router, network = term.engine.router, term.engine.network
    ask = router.ask(query, query.rate or 1)
    spare = router.available if query.view == "available" else router.capacity

    def view(path: Path) -> shapes.Route:
        return views.route(network, ask.src.dpid, path, router.width(ask, path, spare))

    found = router.find(ask, spare)
    answer: shapes.Routes = {
        "route": view(found.links) if found else None,
        "frontier": [views.route(network, ask.src.dpid, *x) for x in router.frontier(ask, spare)],
    }
    if query.protect:
        answer["backup"] = view(found.backup) if found and found.backup else None
    return answer


def find_bottleneck(service: Service) -> shapes.Bottleneck:
    """The network's bottleneck, and the links that set it."""
    network = service.term().engine.network
    capacities = dict(network.capacity)
    found = tpool.execute(topology.network_bottleneck, network.snapshot())
    pair = [format_dpid(dpid) for dpid in found.pair or ()]
    setters = {(edge.src, edge.dst, edge.capacity) for edge in found.edges}
    return {
        "bottleneck_bps": found.capacity,
        "connected": found.capacity is not None or found.pair is None,
        "links": [
            views.hop(link)
            for link, capacity in sorted(capacities.items())
            if (link.src.dpid, link.dst.dpid, capacity) in setters
        ],
        "pair": {"src": pair[0], "dst": pair[1]} if pair else None,
    }


ENDPOINTS = [
    Endpoint(
        "GET", "/v1/routes", find_routes, shapes.Routes, refusals=(404, 409), query=RouteQuery
    ),
    Endpoint("GET", "/v1/bottleneck", find_bottleneck, shapes.Bottleneck),
]

"""The calls that answer questions about paths: /v1/routes and /v1/bottleneck."""

from typing import Literal

from eventlet import tpool
from pydantic import Field

import topology
from controller.api import route_views, shapes
from controller.api.call import Call
from controller.model.names import host_addresses
from controller.model.request import QueryConstraints, Rate
from controller.runtime import operations
from controller.runtime.service import Service


class RouteQuery(QueryConstraints):
    rate: Rate | None = Field(None, description="Without it, any rate will do.")
    view: Literal["available", "capacity"] = Field(
        "available", description="`capacity` ignores reservations."
    )


def find_routes(service: Service, query: RouteQuery) -> shapes.Routes:
    """Look up a route.

    `route` is the shortest that fits: what a request would get now without displacing anything.
    `frontier` lists every worthwhile trade of hops for bandwidth, shortest first.
    """
    leadership = service.leadership()
    operations.seek_hosts(leadership, host_addresses(query.src, query.dst))
    operations.seek_ways(leadership, [query])
    operations.wait_until_measured(leadership, [query])
    router = leadership.reports.router
    spare = router.available if query.view == "available" else router.capacity
    return route_views.lookup(router, router.resolve(query, query.rate or 1), spare)


def find_bottleneck(service: Service) -> shapes.Bottleneck:
    """The network's bottleneck, and the links that set it."""
    network = service.leadership().reports.network
    capacities, snapshot = dict(network.capacity), network.snapshot()
    return route_views.bottleneck(tpool.execute(topology.network_bottleneck, snapshot), capacities)


CALLS = [
    Call("GET", "/v1/routes", find_routes, shapes.Routes, refusals=(404, 409), query=RouteQuery),
    Call("GET", "/v1/bottleneck", find_bottleneck, shapes.Bottleneck),
]

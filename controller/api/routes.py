"""The calls that answer questions about paths: routes, availability and the bottleneck."""

from typing import Literal

from eventlet import tpool
from pydantic import Field

import topology
from controller.api import route_views, shapes
from controller.api.call import Call
from controller.flows.admission import check_partners
from controller.model.names import host_addresses
from controller.model.problems import Problem
from controller.model.request import Constraints, QueryConstraints, Rate, window_of
from controller.model.timeline import NEVER, Window
from controller.routing.availability import availability
from controller.routing.router import Router
from controller.routing.spec import PathSpec
from controller.runtime import operations
from controller.runtime.clock import now
from controller.runtime.service import Service

DAY = 86400


class RouteQuery(QueryConstraints):
    rate: Rate | None = Field(None, description="Without it, any rate will do.")
    view: Literal["available", "capacity"] = Field(
        "available", description="`capacity` ignores reservations."
    )


def find_routes(service: Service, query: RouteQuery) -> shapes.Routes:
    """Look up a route.

    `route` is the shortest that fits: what the same request would get without displacing anything.
    `frontier` lists every worthwhile trade of hops for bandwidth, shortest first.
    """
    router, spec, time = _looked_up(service, query, query.rate or 1)
    window = window_of(query, time)
    spare = router.available_in(window) if query.view == "available" else router.capacity
    return route_views.lookup(router, spec, spare)


def find_availability(service: Service, query: QueryConstraints) -> shapes.Availability:
    """The frontier, as it changes from `start_at` (or now) until `end_at` (or for a day)."""
    if query.protect or query.metric != "hops":
        detail = "Availability counts hops and looks for no backup: leave out protect and metric."
        raise Problem("invalid_request", detail)
    router, spec, time = _looked_up(service, query, 1)
    start, end = window_of(query, time)
    start = max(start, round(time, 3))
    span = Window(start, round(start + DAY, 3) if end == NEVER else max(end, start + 0.001))
    return route_views.periods(router.network, span, availability(router, spec, span))


def _looked_up(service: Service, query: Constraints, rate: int) -> tuple[Router, PathSpec, float]:
    """With what the system clock shows."""
    leadership = service.leadership()
    if addresses := host_addresses(query.src, query.dst):
        operations.seek_hosts(leadership, addresses)
        operations.seek_ways(leadership, [query])
    operations.wait_until_measured(leadership, [query])
    router = leadership.reports.router
    check_partners(router, query.diverse_from)
    return router, router.resolve(query, rate), leadership.reports.time(now())


def find_bottleneck(service: Service) -> shapes.Bottleneck:
    """The network's bottleneck, and the links that set it."""
    network = service.leadership().reports.network
    capacities, snapshot = dict(network.capacity), network.snapshot()
    return route_views.bottleneck(tpool.execute(topology.network_bottleneck, snapshot), capacities)


CALLS = [
    Call("GET", "/v1/routes", find_routes, shapes.Routes, refusals=(404, 409), query=RouteQuery),
    Call(
        "GET",
        "/v1/availability",
        find_availability,
        shapes.Availability,
        refusals=(404, 409),
        query=QueryConstraints,
    ),
    Call("GET", "/v1/bottleneck", find_bottleneck, shapes.Bottleneck),
]

"""The calls that answer questions about paths: routes, availability and the bottleneck."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

from pydantic import Field

import topology
from controller.api import flow_ids, route_views, shapes
from controller.api.access import Access, Caller
from controller.api.call import Call
from controller.flows.admission import check_partners
from controller.flows.flows import Flows
from controller.model.names import host_addresses
from controller.model.problems import Problem
from controller.model.request import Constraints, QueryConstraints, Rate, window_of
from controller.model.timeline import NEVER, Window
from controller.routing.availability import availability
from controller.routing.router import Router
from controller.routing.spec import PathSpec
from controller.runtime import seeking
from controller.runtime.service import Service

DAY = 86400
T = TypeVar("T")


class RouteQuery(QueryConstraints):
    rate: Rate | None = Field(None, description="Without it, any rate will do.")
    view: Literal["available", "capacity"] = Field(
        "available", description="`capacity` ignores reservations."
    )
    k: int | None = Field(
        None, ge=1, le=100, description="Also list so many routes that fit, shortest first."
    )


def find_routes(service: Service, caller: Caller, query: RouteQuery) -> shapes.Routes:
    """Look up a route.

    `route` is the shortest that fits: what the same request would get without displacing anything,
    unless a policy chooses otherwise.
    `frontier` lists every worthwhile trade of hops for bandwidth, shortest first.
    """

    def look_up(router: Router, spec: PathSpec) -> shapes.Routes:
        window = window_of(query, router.ledger.present)
        residual = router.available_in(window) if query.view == "available" else router.capacity
        return route_views.lookup(router, spec, residual, query.k)

    return _answer(service, caller, query, query.rate or 1, look_up)


def find_availability(
    service: Service, caller: Caller, query: QueryConstraints
) -> shapes.Availability:
    """The frontier, as it changes from `start_at` (or now) until `end_at` (or for a day)."""
    if query.protect or query.metric != "hops":
        detail = "Availability counts hops and looks for no backup: leave out protect and metric."
        raise Problem("invalid_request", detail)

    def look_up(router: Router, spec: PathSpec) -> shapes.Availability:
        start, end = window_of(query, router.ledger.present)
        start = max(start, round(router.ledger.present, 3))
        span = Window(start, round(start + DAY, 3) if end == NEVER else max(end, start + 0.001))
        return route_views.periods(router.network, span, availability(router, spec, span))

    return _answer(service, caller, query, 1, look_up)


def _answer(
    service: Service,
    caller: Caller,
    query: Constraints,
    rate: int,
    look_up: Callable[[Router, PathSpec], T],
) -> T:
    def question(flows: Flows) -> T:
        check_partners(flows.router, asked.diverse_from, project=caller.owner)
        return look_up(flows.router, flows.router.resolve(asked, rate))

    leadership = service.leadership()
    if addresses := host_addresses(query.src, query.dst):
        seeking.seek_hosts(leadership, addresses)
        seeking.seek_l3_paths(leadership, [query])
    seeking.wait_until_measured(leadership, [query])
    asked = flow_ids.with_partners(leadership, caller.owner, query)
    return leadership.evaluate(question)


def find_bottleneck(service: Service) -> shapes.Bottleneck:
    """The network's bottleneck, and the links that set it."""
    network = service.leadership().reports.network
    capacities, snapshot = dict(network.capacity), network.snapshot()
    found = service.scheduler.compute(partial(topology.network_bottleneck, snapshot))
    return route_views.bottleneck(found, capacities)


CALLS = [
    Call(
        "GET", "/v1/routes", find_routes, shapes.Routes, refusals=(404, 409), access=Access.PROJECTS
    ),
    Call(
        "GET",
        "/v1/availability",
        find_availability,
        shapes.Availability,
        refusals=(404, 409),
        access=Access.PROJECTS,
    ),
    Call("GET", "/v1/bottleneck", find_bottleneck, shapes.Bottleneck, access=Access.PROJECTS),
]

"""The WSGI application: every call, with every error as a problem document."""

import functools
import logging
from types import SimpleNamespace
from typing import Any
from urllib.parse import quote

import falcon
from pydantic_core import to_json

from controller.api import (
    check,
    dashboard,
    events,
    flows,
    health,
    history,
    hosts,
    maintenance,
    metrics,
    network,
    openapi,
    optimize,
    projects,
    routes,
    traffic,
    views,
    vlans,
)
from controller.api.access import CALLER, Access
from controller.api.call import Call
from controller.model.problems import Problem
from controller.runtime.service import Service

LOG = logging.getLogger("fitroute")


@functools.cache
def _description(service: Service) -> dict[str, Any]:
    return openapi.describe(CALLS)


_PARTS = (
    *(network, maintenance, vlans, hosts, routes, flows, check, optimize, traffic),
    *(projects, events, history, health, metrics),
)
CALLS = [each for part in _PARTS for each in part.CALLS]


def build(service: Service) -> "falcon.App[falcon.Request, falcon.Response]":
    app = falcon.App()
    responders: dict[str, dict[str, Any]] = {}
    for call in [*CALLS, Call("GET", "/openapi.json", _description, access=Access.PROJECTS)]:
        responder = functools.partial(call.respond, service)
        responders.setdefault(call.route, {})[f"on_{call.method.lower()}"] = responder
        if call.method == "GET":
            responders[call.route]["on_head"] = responder
    for url, methods in responders.items():
        app.add_route(url, SimpleNamespace(**methods))
    dashboard.mount(app)
    app.add_error_handler(Exception, refuse)
    app.add_error_handler(falcon.HTTPError, refuse)
    return app


def _as_problem(error: Exception, request: falcon.Request, response: falcon.Response) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, falcon.HTTPMethodNotAllowed):
        response.set_headers(error.headers or {})
        return Problem("method_not_allowed", f"Use {response.get_header('Allow')} here.")
    if isinstance(error, falcon.HTTPNotFound):
        return Problem("not_found", "There is no such call. See /openapi.json.")
    if isinstance(error, falcon.HTTPBadRequest):
        return Problem("invalid_request", error.description or "The request is malformed.")
    LOG.error("%s %r failed", request.method, request.path, exc_info=error)
    return Problem("internal_error", "This is a bug in fitroute. Its log has the details.")


def refuse(
    request: falcon.Request, response: falcon.Response, error: Exception, params: dict[str, Any]
) -> None:
    problem = _as_problem(error, request, response)
    response.status = problem.status
    response.content_type = openapi.PROBLEM_JSON
    caller, document = request.env.get(CALLER), views.problem(problem)
    response.data = to_json(caller.shown(document) if caller else document)
    if problem.code == "unauthorized":
        response.set_header("WWW-Authenticate", "Bearer")
    elif problem.code == "not_leader":
        query = f"?{request.query_string}" if request.query_string else ""
        response.location = problem.facts["leader"] + quote(request.path) + query
    elif problem.status == 503:
        response.set_header("Retry-After", "1")

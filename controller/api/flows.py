"""The calls under /v1/flows."""

import heapq
import io
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal
from urllib.parse import quote

from pydantic import BaseModel, Field, StrictBool, WrapValidator
from pydantic_core import to_json

from controller.api import bodies, flow_ids, search, shapes, views
from controller.api.access import Access, Caller
from controller.api.call import Call, Reply
from controller.api.endpoints import validated
from controller.flows.operation import ABORTED, Outcome
from controller.model.flow import Flow
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest, Model, Name
from controller.runtime import operations, previews
from controller.runtime.leadership import Leadership
from controller.runtime.service import Service

MAX_BATCH = 10_000
MAX_PAGE = 1000
_SERIALS = 2**48
"""More than there will be flows. A place in the list is a rank times this, plus a serial."""


def _request_or_problem(service: Service, caller: Caller, sent: object) -> FlowRequest | Problem:
    try:
        bodies.check_size(sent)
        return validated(service, caller, FlowRequest, sent)
    except Problem as problem:
        return problem.as_value()


class Batch(Model):
    # Each is checked by itself later, with pauses, and may be refused by itself.
    flows: list[Annotated[FlowRequest, WrapValidator(lambda sent, _: sent)]] = Field(
        max_length=MAX_BATCH, description="Admitted in this order."
    )
    atomic: StrictBool = Field(False, description="If one is refused, refuse them all.")


class DryRun(Model):
    dry_run: bool = Field(False, description="Show the outcome, and change nothing.")


class Previewed(DryRun):
    expect: Name | None = Field(
        None, description="The `outcome` of a dry run. Go ahead only if it would be the same."
    )


class Page(Model):
    limit: int = Field(MAX_PAGE, ge=1, le=MAX_PAGE)
    after: int = Field(-1, description="The `next` of the page before.")
    state: Literal["active", "scheduled", "waiting"] | None = None
    project: str | None = Field(None, description="Only this project's. A project gets its own.")
    search: Name | None = Field(
        None,
        description="Part of an id, any name or address of a host, or a switch on the route. "
        "Exact matches come first.",
    )


class FlowPath(Model):
    id: str


class Precondition(BaseModel):
    if_match: str | None = Field(
        None, alias="if-match", description="Go ahead only if the flow still has this ETag."
    )

    @property
    def revisions(self) -> set[int] | None:
        """None if any will do. A tag that is weak, or not one of ours, matches no revision."""
        if self.if_match is None or self.if_match.strip() == "*":
            return None
        tags = (re.fullmatch(r'"?([0-9]{1,20})"?', x.strip()) for x in self.if_match.split(","))
        return {int(tag[1]) for tag in tags if tag}


def _etag(flow: Flow) -> dict[str, str]:
    return {"ETag": f'"{flow.revision}"'}


def _count_refusals(
    service: Service, caller: Caller, outcomes: Iterable[Outcome], query: DryRun
) -> None:
    for outcome in outcomes:
        if isinstance(outcome, Problem) and not query.dry_run:
            service.refused(outcome, caller.owner)


def _carry_out(
    leadership: Leadership,
    caller: Caller,
    sent: Sequence[FlowRequest | Problem],
    query: DryRun,
    *,
    atomic: bool = False,
    expected: str | None = None,
) -> list[Outcome]:
    def owned(item: FlowRequest | Problem) -> FlowRequest | Problem:
        if isinstance(item, Problem):
            return item
        try:
            return flow_ids.owned(leadership, caller.owner, item)
        except Problem as problem:
            return problem.as_value()

    with flow_ids.holding(leadership, (x.id for x in sent if isinstance(x, FlowRequest))):
        items = list(map(owned, leadership.loop.paced(sent)))
        valid = [item for item in items if isinstance(item, FlowRequest)]
        decided: list[Outcome] = [ABORTED] * len(valid)
        if len(valid) == len(items) or not atomic:
            decided = operations.request_flows(
                leadership, valid, atomic=atomic, dry_run=query.dry_run, expected=expected
            )
    in_turn = iter(decided)
    return [item if isinstance(item, Problem) else next(in_turn) for item in items]


def request_flow(service: Service, caller: Caller, query: Previewed, body: FlowRequest) -> Reply:
    """Request a flow.

    The answer comes once the flow is stored and the switches have confirmed its rules; for a
    booking, once it is stored. The same id and body again, like a dry run, gives 200.
    """
    leadership = service.leadership()
    [outcome] = outcomes = _carry_out(leadership, caller, [body], query, expected=query.expect)
    _count_refusals(service, caller, outcomes, query)
    if isinstance(outcome, Problem):
        raise outcome.copy()
    view = views.accepted(leadership.reports, outcome, leadership.why_waiting([outcome.flow]))
    if query.dry_run:
        return Reply({**view, "outcome": previews.fingerprint(outcome)})
    if not outcome.is_new:
        return Reply(view, 200, _etag(outcome.flow))
    location = f"/v1/flows/{quote(caller.plain_id(outcome.flow.id), safe='')}"
    return Reply(view, 201, {"Location": location, **_etag(outcome.flow)})


def request_flows(service: Service, caller: Caller, query: DryRun, body: Batch) -> bytes:
    """Request many flows. Each result is a flow or a problem, in the order of the requests."""
    leadership = service.leadership()
    paced = leadership.loop.paced
    items = [_request_or_problem(service, caller, each) for each in paced(body.flows)]
    outcomes = _carry_out(leadership, caller, items, query, atomic=body.atomic)
    _count_refusals(service, caller, paced(outcomes), query)
    reasons = leadership.why_waiting(x.flow for x in outcomes if not isinstance(x, Problem))
    reports, routes = leadership.reports, views.shared_routes(leadership.reports)
    results = (
        views.problem(x) if isinstance(x, Problem) else views.accepted(reports, x, reasons, routes)
        for x in paced(outcomes)
    )
    answer = io.BytesIO()  # megabytes, which are thus never copied in one go
    answer.write(b'{"results":[')
    for number, result in enumerate(results):
        answer.writelines((b"," if number else b"", to_json(caller.shown(result))))
    answer.write(b"]}")
    return answer.getvalue()


def list_flows(service: Service, caller: Caller, query: Page) -> shapes.Flows:
    """List the flows, a page at a time."""
    leadership = service.leadership()
    reports = leadership.reading()
    flows = [flow for flow in reports.flows.values() if query.state in (None, flow.state)]
    if project := caller.owner or query.project:
        flows = [flow for flow in flows if flow.request.project == project]
    rank = (
        search.ranking(reports.network, query.search, caller.plain_id)
        if query.search
        else lambda _: 0
    )
    found = {n * _SERIALS + flow.serial: flow for flow in flows if (n := rank(flow)) is not None}
    page = heapq.nsmallest(query.limit + 1, (place for place in found if place > query.after))
    shown, routes = [found[x] for x in page[: query.limit]], views.shared_routes(reports)
    reasons = leadership.why_waiting(shown)
    return {
        "flows": [views.flow(reports, x, reasons, routes) for x in leadership.loop.paced(shown)],
        "total": len(found),
        "next": page[-2] if len(page) > query.limit else None,
    }


def show_flow(service: Service, caller: Caller, path: FlowPath) -> Reply:
    """Show a flow. Its `revision` is also the ETag."""
    leadership = service.leadership()
    flow = leadership.reading().flow(flow_ids.in_ledger(leadership, caller.owner, path.id))
    view = views.flow(leadership.reports, flow, leadership.why_waiting([flow]))
    return Reply(view, 200, _etag(flow))


def change_flow(
    service: Service,
    caller: Caller,
    path: FlowPath,
    query: Previewed,
    headers: Precondition,
    body: FlowChange,
) -> Reply:
    """Change a flow's rate, constraints, priority or window. If refused, it stays as it was."""
    leadership = service.leadership()
    try:
        with flow_ids.holding(leadership, [path.id]):
            outcome = operations.change_flow(
                leadership,
                flow_ids.in_ledger(leadership, caller.owner, path.id),
                flow_ids.with_partners(leadership, caller.owner, body),
                headers.revisions,
                dry_run=query.dry_run,
                expected=query.expect,
            )
    except Problem as problem:
        _count_refusals(service, caller, [problem], query)
        raise
    view = views.accepted(leadership.reports, outcome, leadership.why_waiting([outcome.flow]))
    if query.dry_run:
        return Reply({**view, "outcome": previews.fingerprint(outcome)})
    return Reply(view, 200, _etag(outcome.flow))


def remove_flow(service: Service, caller: Caller, path: FlowPath, headers: Precondition) -> None:
    """Remove a flow. Its packets become best-effort traffic."""
    with flow_ids.holding(leadership := service.leadership(), [path.id]):
        flow_id = flow_ids.in_ledger(leadership, caller.owner, path.id)
        operations.remove_flow(leadership, flow_id, headers.revisions)


_ALL, _ONE, _REFUSED = "/v1/flows", "/v1/flows/{id:path}", (404, 409, 502)
_OWN = Access.PROJECTS
CALLS = [
    Call("GET", _ALL, list_flows, shapes.Flows, access=_OWN),
    Call("POST", _ALL, request_flow, shapes.Flow, (201, 200), (*_REFUSED, 412), access=_OWN),
    Call("POST", "/v1/flows/batch", request_flows, shapes.Results, long_list="flows", access=_OWN),
    Call("GET", _ONE, show_flow, shapes.Flow, refusals=(404,), access=_OWN),
    Call("PATCH", _ONE, change_flow, shapes.Flow, refusals=(*_REFUSED, 412), access=_OWN),
    Call("DELETE", _ONE, remove_flow, statuses=(204,), refusals=(404, 412), access=_OWN),
]

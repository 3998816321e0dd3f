"""Each project chooses its flows' ids freely, and never learns that another has the same.

A flow keeps the id that was asked for, unless another owner has that. It is then ``ID@PROJECT`` in
the ledger and to the administrator, while ``privacy.py`` shows its project the plain id.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TypeVar

from controller.model.ledger import Ledger
from controller.model.problems import Problem, unknown_flow
from controller.model.request import Constraints, FlowChange, FlowRequest
from controller.runtime.leadership import Leadership

MAX_LENGTH = 95
"""Of a project's id, so that ``ID@PROJECT`` is no longer than any other id may be."""
R = TypeVar("R", Constraints, FlowRequest, FlowChange)


def holding(leadership: Leadership, ids: Iterable[str | None]) -> AbstractContextManager[None]:
    """While the block lasts, no other client can take or free these ids."""
    is_shared = leadership.engine.flows.ledger.projects.named
    return leadership.taking_turn([("id", x.partition("@")[0]) for x in ids if x and is_shared])


def in_ledger(leadership: Leadership, project: str | None, flow_id: str) -> str:
    """The ledger's id for what a project calls so. It is never that of another owner's flow."""
    if project is None:
        return flow_id
    ledger, qualified = leadership.engine.flows.ledger, f"{flow_id}@{project}"
    if project in _owners(ledger, qualified):
        return qualified
    if qualified in ledger.flows:  # the administrator's, as from a backup that was edited
        raise unknown_flow(flow_id)
    owners = _owners(ledger, flow_id)
    return flow_id if project in owners or not owners else qualified


def _owners(ledger: Ledger, flow_id: str) -> set[str | None]:
    """An id stays taken after its flow has gone, while other flows are diverse from it."""
    if flow := ledger.flows.get(flow_id) or ledger.undecided.get(flow_id):
        return {flow.request.project}
    return {ledger.flows[each].request.project for each in ledger.named_by.get(flow_id, ())}


def with_partners(leadership: Leadership, project: str | None, asked: R) -> R:
    """With the ledger's ids in ``diverse_from``."""
    if project is None or not (named := getattr(asked, "diverse_from", None)):
        return asked
    partners = tuple(in_ledger(leadership, project, each) for each in named)
    return asked.model_copy(update={"diverse_from": partners})


def owned(leadership: Leadership, project: str | None, request: FlowRequest) -> FlowRequest:
    """A request as the ledger is to have it. Only the administrator may name another owner."""
    if project and request.project not in (None, project):
        raise Problem("forbidden", "A project's flows are its own. Leave out project.")
    project, flow_id = project or request.project, request.id
    if project is None:
        _, at, suffix = (flow_id or "").rpartition("@")
        if at and suffix in leadership.engine.flows.ledger.projects.named:
            detail = f"An id that ends in @{suffix} would pass for that project's. Choose another."
            raise Problem("invalid_request", detail)
        return request
    if flow_id and ("@" in flow_id or len(flow_id) > MAX_LENGTH):
        detail = f"id: a project's ids have no @, and at most {MAX_LENGTH} characters"
        raise Problem("invalid_request", detail)
    fields = {"project": project, "id": flow_id and in_ledger(leadership, project, flow_id)}
    return with_partners(leadership, project, request.model_copy(update=fields))

"""Making, changing and removing projects. Each change is stored before it takes effect."""

import textwrap
from collections.abc import Mapping
from typing import Any

from controller.engine.inbox import ProjectSet
from controller.flows.flows import Flows
from controller.flows.operation import Accepted, Operation
from controller.flows.proposal import Proposal
from controller.model.events import Notice
from controller.model.flow import Flow
from controller.model.problems import Problem
from controller.model.projects import Project, unknown_project
from controller.runtime.leadership import Leadership, Turn
from controller.store.project_records import project_record
from topology.rates import format_rate

MAX_PROJECTS = 1000


def find(leadership: Leadership, name: str) -> Project:
    if (project := leadership.engine.flows.ledger.projects.named.get(name)) is None:
        raise unknown_project(name)
    return project


def add(leadership: Leadership, project: Project) -> None:
    ledger, name = leadership.engine.flows.ledger, project.name
    with leadership.deciding():
        if name in ledger.projects.named:
            raise Problem("name_in_use", f"There is a project {name} already. Choose another name.")
        if len(ledger.projects.named) >= MAX_PROJECTS:
            raise Problem("limit_reached", f"There are {MAX_PROJECTS:,} projects. Remove one.")
        for flow_id in (x for x in (*ledger.flows, *ledger.undecided) if x.endswith(f"@{name}")):
            detail = f"Flow {flow_id} would pass for this project's. Choose another name."
            raise Problem("name_in_use", detail, flow=flow_id)
        _store(leadership, name, project, "added", f"is added: {_limits(project)}")


def change(leadership: Leadership, name: str, fields: Mapping[str, Any]) -> Project:
    """Limits that its flows would break are refused, so that they hold at every moment."""
    ledger = leadership.engine.flows.ledger
    with leadership.deciding():
        project = find(leadership, name)._replace(**fields)
        now = leadership.reports.time(leadership.loop.now())
        if fields.keys() != {"token_hash"} and (
            problem := ledger.projects.objection(project, _flows_of(leadership, name), now)
        ):
            detail = f"{problem.detail} Change or remove flows first."
            raise Problem(problem.code, detail, **problem.facts)
        words = f"is changed: {_limits(project)}"
        if "token_hash" in fields:
            words = "has a new token" if project.token_hash else "has its token revoked"
        _store(leadership, name, project, "changed", words)
    return project


def remove(leadership: Leadership, name: str, *, with_flows: bool) -> None:
    """The project and its flows go in one commit."""

    def without_its_flows(flows: Flows) -> Proposal:
        gone = [flow for flow in flows.ledger.flows.values() if flow.request.project == name]
        for flow in gone:
            flows.lifecycle.remove(flow.id)
        return Proposal.of(flows.lifecycle, Operation([Accepted(x, False, []) for x in gone]))

    with leadership.deciding():
        find(leadership, name)
        if not leadership.wait_until_decided(leadership.engine.flows.undecided.operations):
            raise Problem("busy", "An earlier request is still open. Try again.")
        leadership.loop.catch_up()
        if (count := len(_flows_of(leadership, name))) and not with_flows:
            detail = f"Project {name} has flows ({count:,}). Remove them, or add with_flows=true."
            raise Problem("project_in_use", detail)
        proposal = leadership.evaluate(without_its_flows, Turn.DECIDE, count)
        _store(
            leadership, name, None, "removed", "is removed", proposal if proposal.writes else None
        )
    if proposal.writes and (operation := proposal.operation):
        leadership.see_through(operation)
        leadership.wait_for_switches(operation.flows)


def _flows_of(leadership: Leadership, name: str) -> list[Flow]:
    """With those that an undo may yet put back."""
    ledger = leadership.engine.flows.ledger
    flows = (*ledger.flows.values(), *ledger.undecided.values())
    return [flow for flow in flows if flow and flow.request.project == name]


def _limits(project: Project) -> str:
    rate = "any rate" if project.max_rate is None else f"up to {format_rate(project.max_rate)}"
    hosts = "any host" if project.hosts is None else f"hosts {' '.join(project.hosts) or 'none'}"
    return textwrap.shorten(f"{rate}, priority up to {project.max_priority}, {hosts}", 1000)


def _store(
    leadership: Leadership,
    name: str,
    project: Project | None,
    kind: str,
    words: str,
    proposal: Proposal | None = None,
) -> None:
    notice = Notice(f"project.{kind}", f"Project {name} {words}", {"project": name})
    if not leadership.commit(dict([project_record(name, project)]), proposal, [notice]):
        raise Problem("busy", "The project's flows changed meanwhile. Try again.")
    leadership.loop.put(ProjectSet(name, project))

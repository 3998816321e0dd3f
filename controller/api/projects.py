"""The calls under /v1/projects, and GET /v1/whoami."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from controller.api import project_shapes as shapes
from controller.api.access import Access, Caller, new_token
from controller.api.call import Call, Reply
from controller.model.names import address_of
from controller.model.problems import Problem
from controller.model.projects import NAME, OTHER_ACTORS, Project, host_or_prefix
from controller.model.request import Model, Name, Names, Rate
from controller.model.timeline import Window
from controller.runtime import projects
from controller.runtime.service import Service
from topology.times import format_moment

_NOT_CACHED = {"Cache-Control": "no-store"}


def _not_reserved(name: str) -> str:
    if name in OTHER_ACTORS:
        raise ValueError(f"{name} means something else in the history: choose another")
    return name


class ProjectPath(Model):
    name: Name


class Limits(Model):
    """In a change, a limit that is left out stays, and null lifts it."""

    max_rate: Rate | None = Field(None, description="For all its flows together, at any moment.")
    max_priority: int = Field(0, ge=-1_000_000, le=1_000_000, strict=True)
    hosts: Names | None = Field(
        None, description="The hosts that it may use and see: names, IPs, prefixes or MACs."
    )


class NewProject(Limits):
    name: Annotated[str, Field(pattern=f"^{NAME}$"), AfterValidator(_not_reserved)]


class Removal(Model):
    with_flows: bool = Field(False, description="Remove its flows too.")


def _limits(service: Service, body: Limits) -> dict[str, Any]:
    """Those that were given. A host's name is kept as the address that it stands for now."""
    limits = body.model_dump(exclude_unset=True, exclude={"name"})
    if body.hosts is not None:
        network = service.leadership().reports.network
        addresses = network.host_names.addresses
        hosts = (
            x if "/" in x and x not in addresses else address_of(network, x) for x in body.hosts
        )
        try:
            limits["hosts"] = tuple(dict.fromkeys(map(host_or_prefix, hosts)))
        except ValueError as error:
            raise Problem("invalid_request", f"hosts: {error}") from None
    return limits


def _views(service: Service, shown: Iterable[Project]) -> list[shapes.Project]:
    leadership = service.leadership()
    reports, used = leadership.reading(), leadership.engine.flows.ledger.projects.used
    now = reports.time(leadership.loop.now())
    counts = Counter(flow.request.project for flow in reports.flows.values())
    return [
        {
            "name": each.name,
            "max_rate_bps": each.max_rate,
            "max_priority": each.max_priority,
            "hosts": None if each.hosts is None else list(each.hosts),
            "used_bps": used(each.name).peak(Window(now, now)),
            "peak_bps": used(each.name).peak(Window(now)),
            "flows": counts[each.name],
            "has_token": each.token_hash is not None,
            "created_at": format_moment(each.created_at),
        }
        for each in shown
    ]


def whoami(service: Service, caller: Caller) -> shapes.Whoami:
    """What the caller's token is for. A project also learns its limits, and what it uses."""
    own = _views(service, [caller.project])[0] if caller.project else None
    return {"role": caller.role, "project": own}


def list_projects(service: Service) -> shapes.Projects:
    """List the projects."""
    named = service.leadership().engine.flows.ledger.projects.named
    return {"projects": _views(service, sorted(named.values()))}


def add_project(service: Service, body: NewProject) -> Reply:
    """Make a project. Only this answer has its token."""
    leadership = service.leadership()
    if not service.settings.token:
        detail = "Without a token, every client is the administrator. Set one in [fitroute] first."
        raise Problem("forbidden", detail)
    token, token_hash = new_token(body.name)
    now = leadership.reports.time(leadership.loop.now())
    project = Project(body.name, now, token_hash, **_limits(service, body))
    projects.add(leadership, project)
    headers = {"Location": f"/v1/projects/{project.name}", **_NOT_CACHED}
    return Reply({**_views(service, [project])[0], "token": token}, 201, headers)


def show_project(service: Service, path: ProjectPath) -> shapes.Project:
    """Show a project."""
    return _views(service, [projects.find(service.leadership(), path.name)])[0]


def change_project(service: Service, path: ProjectPath, body: Limits) -> shapes.Project:
    """Change a project's limits. Limits that its flows would break are refused."""
    project = projects.change(service.leadership(), path.name, _limits(service, body))
    return _views(service, [project])[0]


def remove_project(service: Service, path: ProjectPath, query: Removal) -> None:
    """Remove a project. One that has flows is refused, unless they are to go too."""
    projects.remove(service.leadership(), path.name, with_flows=query.with_flows)


def replace_token(service: Service, path: ProjectPath) -> Reply:
    """Give a project a new token. The old one stops working at once, and its event streams end."""
    token, token_hash = new_token(path.name)
    project = projects.change(service.leadership(), path.name, {"token_hash": token_hash})
    return Reply({**_views(service, [project])[0], "token": token}, 200, _NOT_CACHED)


def revoke_token(service: Service, path: ProjectPath) -> None:
    """Leave a project without a token. Its flows stay."""
    projects.change(service.leadership(), path.name, {"token_hash": None})


_ALL, _ONE, _TOKEN = "/v1/projects", "/v1/projects/{name}", "/v1/projects/{name}/token"
_ADMIN, _REFUSED = Access.ADMIN, (404, 409)
CALLS = [
    Call("GET", "/v1/whoami", whoami, shapes.Whoami, access=Access.PROJECTS),
    Call("GET", _ALL, list_projects, shapes.Projects, access=_ADMIN),
    Call("POST", _ALL, add_project, shapes.ProjectWithToken, (201,), _REFUSED, access=_ADMIN),
    Call("GET", _ONE, show_project, shapes.Project, refusals=(404,), access=_ADMIN),
    Call("PATCH", _ONE, change_project, shapes.Project, refusals=_REFUSED, access=_ADMIN),
    Call("DELETE", _ONE, remove_project, None, (204,), _REFUSED, access=_ADMIN),
    Call("POST", _TOKEN, replace_token, shapes.ProjectWithToken, refusals=(404,), access=_ADMIN),
    Call("DELETE", _TOKEN, revoke_token, None, (204,), (404,), access=_ADMIN),
]

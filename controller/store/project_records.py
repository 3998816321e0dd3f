"""The record of a project. Its key has the name, and it holds only a hash of the token."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.flow import Flow
from controller.model.projects import NAME, OTHER_ACTORS, Project, Projects, host_or_prefix
from topology.times import LATEST


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class _ProjectRecord(TypedDict):
    created_at: Annotated[float, Field(ge=0, lt=LATEST)]
    token_hash: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None  # SHA-256
    max_rate: Annotated[int, Field(gt=0, strict=True)] | None
    max_priority: Annotated[int, Field(strict=True)]
    hosts: tuple[Annotated[str, AfterValidator(host_or_prefix)], ...] | None


_PROJECT = TypeAdapter(_ProjectRecord)


def project_record(name: str, project: Project | None) -> tuple[str, str | None]:
    return f"project/{name}", project and _text(project)


def _text(project: Project) -> str:
    record = {field: getattr(project, field) for field in _ProjectRecord.__annotations__}
    return to_json(record).decode()


def read_project(name: str, text: str) -> Project:
    """``name`` is the key without its kind. Raises ValueError if either is damaged."""
    record = _PROJECT.validate_json(text)
    if not re.fullmatch(NAME, name) or name in OTHER_ACTORS:
        raise ValueError("its key must end in a project's name")
    return Project(name, **record)


def check_limits(projects: Mapping[str, Project], flows: Iterable[Flow], now: float) -> None:
    """Raise ValueError unless each flow has its project, and keeps to the limits from now on."""
    counted, owned = Projects(), {name: list[Flow]() for name in projects}
    for flow in flows:
        if (name := flow.request.project) is not None:
            if name not in projects:
                raise ValueError(f"Flow {flow.id} is of project {name}, which has no record.")
            counted.count(flow.id, flow)
            owned[name].append(flow)
    for name, project in projects.items():
        if problem := counted.objection(project, owned[name], now):
            raise ValueError(problem.detail)


def with_present_tokens(projects: Iterable[Project], present: Mapping[str, str]) -> dict[str, str]:
    """The records of those of a backup's projects that a store has too, with the store's tokens.
    Going back to a backup must not bring back a token that was revoked since."""
    records = {}
    for project in projects:
        with suppress(KeyError, ValueError):  # the store lacks it, or its record is damaged
            later = read_project(project.name, present[key := f"project/{project.name}"])
            if later.token_hash != project.token_hash:
                records[key] = _text(project._replace(token_hash=later.token_hash))
    return records

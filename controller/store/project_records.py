"""The record of a project. Its key has the name, and it holds only a hash of the token."""

import re
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.projects import NAME, OTHER_ACTORS, Project, host_or_prefix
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
    if project is None:
        return f"project/{name}", None
    record = {field: getattr(project, field) for field in _ProjectRecord.__annotations__}
    return f"project/{name}", to_json(record).decode()


def read_project(name: str, text: str) -> Project:
    """``name`` is the key without its kind. Raises ValueError if either is damaged."""
    record = _PROJECT.validate_json(text)
    if not re.fullmatch(NAME, name) or name in OTHER_ACTORS:
        raise ValueError("its key must end in a project's name")
    return Project(name, **record)

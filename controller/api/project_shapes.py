"""The shapes of the answers about projects."""

from typing import Literal

from typing_extensions import TypedDict


class Project(TypedDict):
    """A limit that is null does not apply. `used_bps` is what its flows count against
    `max_rate_bps` now, and `peak_bps` the most at any time from now on."""

    name: str
    max_rate_bps: int | None
    max_priority: int
    hosts: list[str] | None
    used_bps: int
    peak_bps: int
    flows: int
    has_token: bool
    created_at: str


class ProjectWithToken(Project):
    """The `token` is shown only here. The controller keeps just a hash of it."""

    token: str


class Projects(TypedDict):
    projects: list[Project]


class Whoami(TypedDict):
    """`project` is null unless the `role` is `project`."""

    role: Literal["admin", "reader", "project"]
    project: Project | None

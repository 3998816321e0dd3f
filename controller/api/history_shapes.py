"""The answer of ``GET /v1/history``."""

from typing import NotRequired

from typing_extensions import TypedDict

from controller.api.shapes import Hop


class Event(TypedDict):
    """`actor` is `admin`, a project's name, or `controller` if nobody asked for it. A flow's first
    event has its `src` and `dst`, and a change of its request names the `fields`."""

    id: int
    time: str
    type: str
    actor: str
    message: str
    flow: NotRequired[str]
    revision: NotRequired[int]
    project: NotRequired[str]
    cause: NotRequired[str]
    src: NotRequired[str]
    dst: NotRequired[str]
    fields: NotRequired[list[str]]
    link: NotRequired[Hop]
    dpid: NotRequired[str]


class History(TypedDict):
    """Pass `next` as `after` to get the next page; it is null on the last."""

    events: list[Event]
    next: int | None

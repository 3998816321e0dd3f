"""GET /v1/history: the stored events."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, Literal, cast

from pydantic import Field

from controller.api import history_shapes, route_views
from controller.api.access import Access, Caller
from controller.api.call import Call
from controller.model.elements import format_dpid
from controller.model.events import CONTROLLER, Event
from controller.model.request import Model, Moment, Name
from controller.runtime.leadership import Leadership
from controller.runtime.service import Service
from controller.store.history import Page
from topology.times import format_moment

MAX_PAGE = 1000


class HistoryQuery(Model):
    flow: str | None = Field(
        None, min_length=1, max_length=256, description="Only this flow's, even if it is gone."
    )
    type: Name | None = Field(None, description="A type, or a family.", examples=["link"])
    since: Moment | None = Field(None, description="Only events from this time on.")
    until: Moment | None = Field(None, description="Only events before this time.")
    order: Literal["oldest", "newest"] = Field("oldest", description="Which come first.")
    limit: int = Field(MAX_PAGE, ge=1, le=MAX_PAGE)
    after: int | None = Field(None, ge=0, description="The `next` of the page before.")


def document(event: Event) -> dict[str, Any]:
    """An event as the history and the feed both show it."""
    about = {name: value for name, value in event.about.items() if value is not None}
    if "link" in about:
        about["link"] = route_views.hop(about["link"])
    if "dpid" in about:
        about["dpid"] = format_dpid(about["dpid"])
    head = {"id": event.id, "time": format_moment(event.time), "type": event.type}
    return head | {"actor": CONTROLLER, **about, "message": event.message}


def _matching(leadership: Leadership, caller: Caller, query: HistoryQuery) -> Iterator[Event]:
    history, loop = leadership.engine.history, leadership.loop
    since = max(query.since or 0, leadership.reports.time(loop.now()) - history.longest)
    until = math.inf if query.until is None else query.until
    step, after = 1 if query.order == "oldest" else -1, query.after
    family = query.type and query.type.removesuffix(".") + "."

    def is_ahead(event_id: int) -> bool:
        return after is None or step * event_id > step * after

    def may_match(page: Page) -> bool:
        return (
            (is_ahead(page.first) or is_ahead(page.first + page.length - 1))
            and since <= page.newest
            and page.oldest < until
            and all(map(page.mentions, filter(None, (query.flow, query.type))))
        )

    for page in filter(may_match, loop.paced(list(history.pages.values())[::step])):
        for event in filter(None, map(caller.shown_event, list(page.events())[::step])):
            if (
                is_ahead(event.id)
                and since <= event.time < until
                and query.flow in (None, event.about.get("flow"))
                and f"{event.type}.".startswith(family or "")
            ):
                yield event


def history(service: Service, caller: Caller, query: HistoryQuery) -> history_shapes.History:
    """What has happened to flows, links, switches and settings, and who asked for it.

    These are the events of `/v1/events`, without refusals and what hosts cause. They outlast
    their flows and the controller, within the settings `history_days` and `history_mb`.
    """
    found = list(islice(_matching(service.leadership(), caller, query), query.limit + 1))
    page = found[: query.limit]
    return {
        "events": [cast("history_shapes.Event", document(event)) for event in page],
        "next": page[-1].id if len(found) > len(page) else None,
    }


CALLS = [Call("GET", "/v1/history", history, history_shapes.History, access=Access.PROJECTS)]

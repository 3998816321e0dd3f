"""GET /v1/events: what happens, as server-sent events."""

from collections import Counter
from collections.abc import Iterable, Iterator

from pydantic import BaseModel, Field
from pydantic_core import to_json

from controller.api.access import Access, Caller, renewed
from controller.api.call import Call, Reply
from controller.api.history import document
from controller.model.events import Event
from controller.model.problems import Problem
from controller.model.request import Model
from controller.runtime.service import Service
from controller.settings import access_settings

MAX_STREAMS, MAX_PROJECT_STREAMS = 64, 16
"""For the administrator and readers together, and for each project."""
POLL, KEEP_ALIVE = 0.1, 5.0
_followers: Counter[str | None] = Counter()  # by project


class EventQuery(Model):
    recent: int = Field(0, ge=0, le=2000, description="Start with this many past events.")
    follow: bool = Field(True, description="If false, end after the past events.")


class EventHeaders(BaseModel):
    last_event_id: int | None = Field(None, alias="last-event-id", ge=0)


def _encode(event: Event) -> bytes:
    return b"id: %d\ndata: %s\n\n" % (event.id, to_json(document(event)))


def _shown(caller: Caller, events: Iterable[Event]) -> list[Event]:
    return list(filter(None, map(caller.shown_event, events)))


def _stream(service: Service, caller: Caller, seen: int, follow: bool) -> Iterator[bytes]:
    yield b"retry: 1000\n\n"
    now = service.scheduler.now
    quiet_since, admitted_by = now(), access_settings(service.settings)
    # A reload may revoke its token, and so may the administrator.
    while admitted_by == access_settings(service.settings) and (reader := renewed(service, caller)):
        if events := service.events.after(seen):
            if (missed := events[0].id - seen - 1) > 0:
                message = f"{missed} events were missed: read the state afresh"
                events.insert(0, Event(seen + missed, now(), "missed", message, {}))
            seen = events[-1].id
        if shown := _shown(reader, events):
            quiet_since = now()
            yield b"".join(map(_encode, shown))
        elif now() > quiet_since + KEEP_ALIVE:
            quiet_since = now()
            yield b":\n\n"  # writing is how we learn that the client has gone
        if not follow or not service.leads:
            return
        service.scheduler.sleep(POLL)


def _counted(stream: Iterator[bytes], owner: str | None) -> Iterator[bytes]:
    _followers[owner] += 1
    try:
        yield from stream
    finally:
        _followers[owner] -= 1


def stream_events(
    service: Service, caller: Caller, query: EventQuery, headers: EventHeaders
) -> Reply:
    """Follow changes to the topology and the flows.

    Each event's data is JSON with `id`, `time`, `type`, `actor` and `message`, and what it is
    about: `flow`, `link`, `dpid` or `host`. A client that falls too far behind gets a `missed`
    event.
    """
    service.leadership()
    if _followers[caller.owner] >= (most := MAX_PROJECT_STREAMS if caller.owner else MAX_STREAMS):
        raise Problem("busy", f"{most} clients follow the events already. Close one.")
    last, resume = service.events.last_id, headers.last_event_id
    seen = max(last - query.recent, 0)
    if resume is not None and resume <= last:
        seen = resume
    elif caller.project and query.recent:
        recent = _shown(caller, service.events.after(0))[-query.recent :]
        seen = recent[0].id - 1 if recent else last
    stream = _counted(_stream(service, caller, seen, query.follow), caller.owner)
    return Reply(stream, headers={"X-Accel-Buffering": "no"})


CALLS = [
    Call("GET", "/v1/events", stream_events, media_type="text/event-stream", access=Access.PROJECTS)
]

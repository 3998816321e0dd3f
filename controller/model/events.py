"""What happened and why: a log line for each decision, a feed of the recent ones, and a queue of
those that the stored history lacks."""

import itertools
import logging
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

LOG = logging.getLogger("fitroute")
CONTROLLER = "controller"
"""The actor of what no user has asked for."""
_NOT_STORED = ("host.", "traffic.", "multicast.", "flow.refused")
"""Any host or client can cause these without end, which would push the rest out of the history."""
_MOST_UNSAVED = 100_000
"""While the store fails. That is more than a history of the default size holds."""


class Event(NamedTuple):
    id: int  # its place in the feed or in the history, and 0 until it has one
    time: float
    type: str
    message: str
    about: dict[str, Any]  # also its ``actor``, if a user asked for it


class Notice(NamedTuple):
    """An event, before it has a time and an actor."""

    type: str
    message: str
    about: dict[str, Any]

    def event(self, time: float, actor: str) -> Event:
        return Event(0, time, self.type, self.message, {**self.about, "actor": actor})


class Events:
    """Readers keep their own place, so a slow one misses old events and holds nobody up."""

    def __init__(self, size: int = 2000) -> None:
        self._recent: deque[Event] = deque(maxlen=size)
        self.unsaved: deque[Event] = deque(maxlen=_MOST_UNSAVED)
        self.last_id = 0
        self.clock_offset = 0.0  # by how much the system clock has been set since the start

    def add(self, now: float, type_: str, message: str, **about: Any) -> None:
        """Tell of it at once. The next commit stores it."""
        self.publish(event := Event(0, now + self.clock_offset, type_, message, about))
        if not type_.startswith(_NOT_STORED):
            self.unsaved.append(event)

    def publish(self, event: Event) -> None:
        """Tell of an event without having it stored, since a commit has done that."""
        self.last_id += 1
        self._recent.append(Event(self.last_id, *event[1:]))
        LOG.info("%s", event.message)

    def put_back(self, events: Iterable[Event]) -> None:
        """A commit has failed to store these."""
        self.unsaved = deque([*events, *self.unsaved], _MOST_UNSAVED)

    def after(self, event_id: int) -> list[Event]:
        """The events since that one, oldest first, as far as they are still kept."""
        newest_first = itertools.islice(reversed(self._recent), max(self.last_id - event_id, 0))
        return list(newest_first)[::-1]

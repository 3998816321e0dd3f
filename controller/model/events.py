"""What happened and why: one log line for each decision, and a feed of the recent ones."""

import itertools
import logging
from collections import deque
from typing import Any, NamedTuple

LOG = logging.getLogger("fitroute")


class Event(NamedTuple):
    id: int
    time: float
    type: str
    message: str
    about: dict[str, Any]


class Events:
    """Readers keep their own place, so a slow one misses old events and holds nobody up."""

    def __init__(self, size: int = 2000) -> None:
        self._recent: deque[Event] = deque(maxlen=size)
        self.last_id = 0
        self.clock_offset = 0.0  # by how much the system clock has been set since the start

    def add(self, now: float, type_: str, message: str, **about: Any) -> None:
        self.last_id += 1
        self._recent.append(Event(self.last_id, now + self.clock_offset, type_, message, about))
        LOG.info("%s", message)

    def after(self, event_id: int) -> list[Event]:
        """The events since that one, oldest first, as far as they are still kept."""
        newest_first = itertools.islice(reversed(self._recent), max(self.last_id - event_id, 0))
        return list(newest_first)[::-1]

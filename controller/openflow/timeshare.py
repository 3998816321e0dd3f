"""Sharing the event loop among the switches' connections, and with everything else.

All the connections together get one slice of time in each pass of the loop, however many of them
have work. Those that find it spent wait in line, so a busy one keeps no other waiting for long.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import eventlet
from eventlet.hubs import get_hub

SLICE = 0.01
SHORTEST_TURN = 0.005
"""The least seconds that a connection gets after waiting, or its next message would wait too."""


class Timeshare:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._ends_at: float | None = None  # None until something has used this pass of the loop
        self._line: deque[Any] = deque()

    def wait_for_turn(self) -> None:
        """Call it before each few milliseconds of work. It returns at once while there is time."""
        if self._ends_at is None:
            self._begin_slice()
        elif self._clock() >= self._ends_at:
            self._wait_in_line()

    def give_way(self) -> None:
        """For other recurring work: wait until each queued connection has had its turn. Otherwise
        they would get one slice after each long step, and never catch up."""
        if self._line:
            self._wait_in_line()

    def _wait_in_line(self) -> None:
        self._line.append(thread := eventlet.getcurrent())
        try:
            get_hub().switch()
        except BaseException:
            self._line.remove(thread)
            raise

    def _begin_slice(self) -> float:
        get_hub().schedule_call_global(0, self._next_pass)
        self._ends_at = self._clock() + SLICE
        return self._ends_at

    def _next_pass(self) -> None:
        """The hub calls this, so control comes back here whenever a woken thread next waits."""
        self._ends_at = None
        if self._line:
            ends_at = self._begin_slice()
            while self._line and (now := self._clock()) < ends_at:
                self._ends_at = max(ends_at, now + SHORTEST_TURN)
                self._line.popleft().switch()
            self._ends_at = ends_at


TIMESHARE = Timeshare()

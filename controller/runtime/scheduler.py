"""Time and threads, as the runtime gets them from eventlet. A simulator can stand in for this."""

from collections.abc import Callable
from typing import TypeVar

import eventlet
from eventlet import tpool
from eventlet.event import Event

from controller.daemon import tasks
from controller.openflow.timeshare import TIMESHARE, Timeshare
from controller.runtime import clock

T = TypeVar("T")
CLIENTS = Timeshare()
"""All REST requests together get one slice of time in each pass of the event loop. So however many
there are, the switches are heard and the engine steps in between."""


class Signal:
    """Wakes whoever is waiting. A fire() before wait() is lost, so check the condition first."""

    def __init__(self) -> None:
        self._event: Event | None = None

    def fire(self) -> None:
        if event := self._event:
            self._event = None
            event.send(True)

    def wait(self, timeout: float) -> None:
        self._event = self._event or Event()
        self._event.wait(timeout)


class Scheduler:
    def now(self) -> float:
        return clock.now()

    def clock_offset(self) -> float:
        return clock.system_offset()

    def signal(self) -> Signal:
        return Signal()

    def repeat(self, work: Callable[[], None], until: Callable[[], bool]) -> None:
        tasks.repeat(work, until=until)

    def sleep(self, seconds: float) -> None:
        eventlet.sleep(seconds)

    def spawn(self, work: Callable[[], object]) -> None:
        eventlet.spawn_n(work)

    def compute(self, work: Callable[[], T]) -> T:
        """On another OS thread, while the event loop goes on."""
        result: T = tpool.execute(work)
        return result

    def share_time(self) -> None:
        """Call it every few milliseconds of a client's work. It waits if the slice is spent."""
        CLIENTS.wait_for_turn()

    def let_switches_speak(self) -> None:
        """Wait until each switch whose messages are in line has had its turn."""
        TIMESHARE.give_way()

"""The runtime's scheduler, on green threads that run only when the simulation says so."""

import math
from collections.abc import Callable
from typing import TypeVar

from greenlet import GreenletExit, getcurrent, greenlet

from controller.runtime import scheduler

T = TypeVar("T")


class Threads(scheduler.Scheduler):
    def __init__(self, time: float) -> None:
        self.time = time
        self.offset = 0.0  # by how much the system clock has been set
        self.clients: set[greenlet] = set()  # the other threads are background tasks
        self.computing: set[greenlet] = set()  # these would be on an OS thread of their own
        self._wake_at: dict[greenlet, float] = {}
        self._outside = getcurrent()

    def start_client(self, work: Callable[[], object]) -> greenlet:
        self.clients.add(thread := self._start(work))
        return thread

    def _start(self, work: Callable[[], object]) -> greenlet:
        self._wake_at[thread := greenlet(work, self._outside)] = -math.inf
        return thread

    @property
    def is_in_a_thread(self) -> bool:
        return getcurrent() is not self._outside

    def runnable(self) -> list[greenlet]:
        return [thread for thread, when in self._wake_at.items() if when <= self.time]

    def run(self, thread: greenlet) -> None:
        """Until it waits again, or ends. What it raises comes out here."""
        del self._wake_at[thread]
        try:
            thread.switch()
        finally:
            if thread.dead:
                self.clients.discard(thread)

    def wake(self, thread: greenlet) -> None:
        if thread in self._wake_at:
            self._wake_at[thread] = -math.inf

    def kill_all(self) -> None:
        while self._wake_at:
            self._wake_at.popitem()[0].throw(GreenletExit)
        self.clients.clear()

    # What the runtime asks of a scheduler.

    def now(self) -> float:
        return self.time

    def clock_offset(self) -> float:
        return self.offset

    def signal(self) -> "Signal":
        return Signal(self)

    def sleep(self, seconds: float = 0.0) -> None:
        self._wake_at[getcurrent()] = self.time + seconds
        self._outside.switch()

    def spawn(self, work: Callable[[], object]) -> None:
        self._start(work)

    def repeat(self, work: Callable[[], None], until: Callable[[], bool]) -> None:
        def loop() -> None:
            while not until():
                work()
                self.sleep()

        self._start(loop)

    def compute(self, work: Callable[[], T]) -> T:
        """The switches and the other threads go on before the work, and again after it."""
        self.computing.add(thread := getcurrent())
        try:
            self.sleep()
            result = work()
        finally:
            self.computing.discard(thread)
        self.sleep()
        return result

    def share_time(self) -> None:
        """Work takes no simulated time, so no thread ever uses up its slice."""

    def let_switches_speak(self) -> None:
        """The simulation chooses who goes next."""


class Signal(scheduler.Signal):
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._waiting: set[greenlet] = set()

    def fire(self) -> None:
        while self._waiting:
            self._threads.wake(self._waiting.pop())

    def wait(self, timeout: float) -> None:
        self._waiting.add(thread := getcurrent())
        self._threads.sleep(timeout)
        self._waiting.discard(thread)

"""Green threads that run only when the model says so, in place of eventlet's."""

import math

from greenlet import GreenletExit, getcurrent, greenlet


class Threads:
    def __init__(self, clock):
        self._clock = clock
        self._wake_at = {}
        self._outside = getcurrent()

    def __len__(self):
        return len(self._wake_at)

    @property
    def is_inside(self):
        return getcurrent() is not self._outside

    def spawn(self, work):
        self._wake_at[greenlet(work)] = -math.inf

    def runnable(self):
        return [thread for thread, when in self._wake_at.items() if when <= self._clock()]

    def run(self, thread):
        """Until it waits again, or ends."""
        del self._wake_at[thread]
        thread.switch()

    def sleep(self, seconds=0.0):
        thread = getcurrent()
        self._wake_at[thread] = self._clock() + seconds
        thread.parent.switch()

    def wake(self, thread):
        if thread in self._wake_at:
            self._wake_at[thread] = -math.inf

    def kill_all(self):
        while self._wake_at:
            self._wake_at.popitem()[0].throw(GreenletExit)


class Signal:
    def __init__(self, threads):
        self._threads, self._waiting = threads, []

    def fire(self):
        while self._waiting:
            self._threads.wake(self._waiting.pop())

    def wait(self, timeout):
        self._waiting.append(getcurrent())
        self._threads.sleep(timeout)


class Lock:
    def __init__(self, threads):
        self._released, self._held = Signal(threads), False

    def locked(self):
        return self._held

    def __enter__(self):
        while self._held:
            self._released.wait(math.inf)
        self._held = True

    def __exit__(self, *_):
        self._held = False
        self._released.fire()

"""The runtime's scheduler, on green threads that run only when the model says so."""

import math

from greenlet import GreenletExit, getcurrent, greenlet


class Threads:
    """Its length is the number of clients. Background tasks do not count."""

    def __init__(self, world):
        self._world = world
        self._wake_at = {}
        self._background = set()
        self._outside = getcurrent()

    def __len__(self):
        return len(self._wake_at.keys() - self._background)

    def start_client(self, work):
        self._wake_at[greenlet(work)] = -math.inf

    def runnable(self):
        return [thread for thread, when in self._wake_at.items() if when <= self.now()]

    def run(self, thread):
        """Until it waits again, or ends."""
        del self._wake_at[thread]
        thread.switch()

    def wake(self, thread):
        if thread in self._wake_at:
            self._wake_at[thread] = -math.inf

    def kill_all(self):
        while self._wake_at:
            self._wake_at.popitem()[0].throw(GreenletExit)
        self._background.clear()

    # What the runtime asks of a scheduler.

    def now(self):
        return self._world.now

    def clock_offset(self):
        return self._world.clock_offset

    def signal(self):
        return Signal(self)

    def sleep(self, seconds=0.0):
        thread = getcurrent()
        self._wake_at[thread] = self.now() + seconds
        thread.parent.switch()

    def spawn(self, work):
        """The runtime spawns only what times repairs."""

    def repeat(self, work, until):
        def loop():
            while not until():
                with self._world.bugs.survived():
                    work()
                self.sleep()

        self._background.add(thread := greenlet(loop))
        self._wake_at[thread] = -math.inf

    def compute(self, work):
        """The network and the other clients go on meanwhile."""
        world, is_client = self._world, getcurrent() not in self._background
        world.planning += is_client
        try:
            for _ in range(world.rng.choice([1, 1, 4])):
                self.sleep()
            return work()
        finally:
            world.planning -= is_client

    def share_time(self):
        """Now and then the switches, the clients and the faults go on in the middle of the work."""
        world = self._world
        if getcurrent() is not self._outside and world.pauses.random() < world.pause_chance:
            self.sleep()

    def let_switches_speak(self):
        """The model chooses who goes next."""


class Signal:
    def __init__(self, threads):
        self._threads, self._waiting = threads, set()

    def fire(self):
        while self._waiting:
            self._threads.wake(self._waiting.pop())

    def wait(self, timeout):
        self._waiting.add(thread := getcurrent())
        self._threads.sleep(timeout)
        self._waiting.discard(thread)

"""A neighbour for ryu-manager to load. On SIGUSR1 it computes, without ever yielding, for longer
than a lease, `switch_timeout` and the life of a dead link."""

import signal
import time

import eventlet


def compute():
    until = time.monotonic() + 3.5
    while time.monotonic() < until:
        pass
    print("The hog is done")


signal.signal(signal.SIGUSR1, lambda *_: eventlet.spawn_n(compute))

"""Sending frames on real switches, and seeing where they arrive."""

from contextlib import ExitStack

from mininet_scenarios import wait_until
from tests.discovery.wires import BROADCAST, frame


def copies(lab, src, *frames, also_wait=lambda: None):
    """How often each host gets each frame. A broadcast behind them shows the end."""
    with ExitStack() as stack:
        captures = {name: stack.enter_context(lab.capture(name)) for name in lab.hosts}
        lab.hosts[src].send(*frames, last := frame(lab.hosts[src].mac, BROADCAST))
        others = [capture for name, capture in captures.items() if name != src]
        wait_until(lambda: all(last in x.frames() for x in others), "the last frame")
        also_wait()
        # The kernel takes the outer tag off before a packet socket sees the frame.
        return [
            {
                name: sum(x.endswith(data[-30:]) for x in got.frames())
                for name, got in captures.items()
            }
            for data in frames
        ]

"""Sending frames on real switches, and seeing where they arrive."""

import functools
from contextlib import ExitStack, closing

from controller.discovery.frame import tagged
from mininet_scenarios import wait_until
from tests.discovery.wires import BROADCAST, frame
from tests.ethernet.tap import Tap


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


def exact_copies(lab, src, data, *, also_wait=lambda: None):
    """How often each host gets the frame, which must arrive byte for byte."""
    with ExitStack() as stack:
        taps = {name: stack.enter_context(closing(Tap(host))) for name, host in lab.hosts.items()}
        [counts] = copies(lab, src, data, also_wait=also_wait)
        for name, tap in taps.items():
            arrived = [x for x, is_sent in tap.take_frames() if not is_sent and data[-30:] in x]
            assert arrived == [data] * counts[name], f"{name} gets it changed"
    return counts


def of_every_shape(src, dst):
    """Frames with no tag, one and two, as long as a link with the usual MTU carries."""
    for tags in ([], [7], [0xEFFF], [7, 0x2009]):
        data = frame(src, dst)
        data = data[:14] + bytes(1454 - 4 * len(tags[1:])) + data[14:]
        yield functools.reduce(tagged, tags, data)
    yield tagged(tagged(frame(src, dst), 7), 9).replace(b"\x81\0", b"\x88\xa8", 1)

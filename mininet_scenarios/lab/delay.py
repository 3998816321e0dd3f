"""A link with a delay or a loss: two TAP devices and a process between them. It needs no netem.

Run as a script, this is that process: ``delay.py LOSS FD SECONDS FD SECONDS``.

It suits small rates, and can add a millisecond.
"""

import contextlib
import fcntl
import os
import random
import select
import struct
import subprocess
import sys
import time
from collections import deque
from collections.abc import Mapping

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


def lay(delays: Mapping[str, float], loss: float) -> subprocess.Popen[bytes]:
    """Make two interfaces, each with the delay of what it sends. They go with the process."""
    with contextlib.ExitStack() as stack:
        taps = {}
        for name, seconds in delays.items():
            tap = os.open("/dev/net/tun", os.O_RDWR)
            stack.callback(os.close, tap)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
            taps[tap] = seconds
        plan = [str(word) for pair in taps.items() for word in pair]
        command = [sys.executable, "-IS", __file__, str(loss), *plan]
        return subprocess.Popen(command, pass_fds=list(taps), start_new_session=True)


def _carry(delays: dict[int, float], loss: float) -> None:
    far_end = dict(zip(delays, reversed(delays), strict=True))
    under_way: dict[int, deque[tuple[float, bytes]]] = {tap: deque() for tap in delays}
    while True:
        due = min((queue[0][0] for queue in under_way.values() if queue), default=None)
        pause = None if due is None else max(due - time.monotonic(), 0)
        for tap in select.select(list(delays), [], [], pause)[0]:
            frame = os.read(tap, 65536)
            if random.random() >= loss:
                under_way[tap].append((time.monotonic() + delays[tap], frame))
        for tap, queue in under_way.items():
            while queue and queue[0][0] <= time.monotonic():
                with contextlib.suppress(OSError):  # the far end is down
                    os.write(far_end[tap], queue.popleft()[1])


if __name__ == "__main__":
    taps, seconds = map(int, sys.argv[2::2]), map(float, sys.argv[3::2])
    _carry(dict(zip(taps, seconds, strict=True)), float(sys.argv[1]))

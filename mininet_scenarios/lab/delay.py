"""A link with a delay, made of two TAP devices and a process between them. It needs no netem.

Run as a script, this is that process: ``delay.py FD SECONDS FD SECONDS``.
"""

import contextlib
import fcntl
import os
import select
import struct
import subprocess
import sys
import time
from collections import deque
from collections.abc import Mapping

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


def lay(delays: Mapping[str, float]) -> subprocess.Popen[bytes]:
    """Make two interfaces, each with the delay of what it sends. They go with the process."""
    with contextlib.ExitStack() as stack:
        taps = {}
        for name, seconds in delays.items():
            tap = os.open("/dev/net/tun", os.O_RDWR)
            stack.callback(os.close, tap)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
            taps[tap] = seconds
        plan = [str(word) for pair in taps.items() for word in pair]
        command = [sys.executable, "-IS", __file__, *plan]
        return subprocess.Popen(command, pass_fds=list(taps), start_new_session=True)


def _carry(delays: dict[int, float]) -> None:
    far_end = dict(zip(delays, reversed(delays), strict=True))
    under_way: dict[int, deque[tuple[float, bytes]]] = {tap: deque() for tap in delays}
    while True:
        due = min((queue[0][0] for queue in under_way.values() if queue), default=None)
        pause = None if due is None else max(due - time.monotonic(), 0)
        for tap in select.select(list(delays), [], [], pause)[0]:
            under_way[tap].append((time.monotonic() + delays[tap], os.read(tap, 65536)))
        for tap, queue in under_way.items():
            while queue and queue[0][0] <= time.monotonic():
                with contextlib.suppress(OSError):  # the far end is down
                    os.write(far_end[tap], queue.popleft()[1])


if __name__ == "__main__":
    _carry(dict(zip(map(int, sys.argv[1::2]), map(float, sys.argv[2::2]), strict=True)))

"""The frames that arrive at an interface."""

import contextlib
import socket
from typing import Self

from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE

_EVERY_PROTOCOL = 3


class Capture:
    """Holds some megabytes of frames between one call of :meth:`frames` and the next."""

    def __init__(self, raw: socket.socket, interface: str) -> None:
        self._raw = raw
        self._frames: list[bytes] = []
        raw.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        raw.bind((interface, _EVERY_PROTOCOL))
        raw.setblocking(False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._raw.close()

    def frames(self) -> list[bytes]:
        """All that have arrived so far."""
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (_, _, kind, *_) = self._raw.recvfrom(1 << 17)
                if kind != socket.PACKET_OUTGOING:
                    self._frames.append(frame)
        return list(self._frames)

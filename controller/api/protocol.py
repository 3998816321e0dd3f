"""eventlet's HTTP, with a limit on how long a client may take and on how long it holds the loop."""

import io
import time
from typing import Any

import eventlet
from eventlet import wsgi

from controller.daemon.listener import STALL, Peer

IDLE_TIMEOUT = 60.0
"""Seconds for which a connection stays open without a request."""
REQUEST_TIMEOUT = 60.0
"""Seconds from a request's first byte to its last."""


class _Stream(io.RawIOBase):
    def __init__(self, peer: Peer) -> None:
        self._peer = peer
        self.deadline: float | None = None  # of the request that is being read

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        peer, timeout = self._peer, IDLE_TIMEOUT
        if self.deadline:
            eventlet.sleep(0)  # a long body must not hold the loop, however fast it comes
            timeout = min(STALL, self.deadline - time.monotonic())
        try:
            size: int = peer.wait(peer.socket.recv_into, buffer, timeout=timeout)
        except OSError:
            self.deadline = time.monotonic()  # nothing more is waited for
            raise
        if not size:  # The parser would take half a request for a whole one.
            raise ConnectionResetError("the client has hung up")
        self.deadline = self.deadline or time.monotonic() + REQUEST_TIMEOUT
        return size

    def write(self, data: Any) -> int:
        self._peer.send(data)
        return len(data)


class _Reader(io.BufferedReader):
    def readline(self, size: int | None = -1, /) -> bytes:
        """eventlet reads the line before each chunk of a body without a limit."""
        if size is not None and size >= 0:
            return super().readline(size)
        if not (line := super().readline(wsgi.MAX_HEADER_LINE)).endswith(b"\n"):
            raise wsgi.ChunkReadError("a chunk's first line is too long")
        return line


class Protocol(wsgi.HttpProtocol):  # type: ignore[misc]
    """Making one serves the peer's requests, until the connection ends."""

    def __init__(self, peer: Peer, server: wsgi.Server) -> None:
        self._stream = _Stream(peer)
        super().__init__([peer.address, peer.socket, wsgi.STATE_IDLE], server)

    def setup(self) -> None:
        self.connection = self.request
        self.rfile, self.wfile = _Reader(self._stream), io.BufferedWriter(self._stream)

    def handle_one_request(self) -> None:
        eventlet.sleep(0)  # or a client whose next request is always ready would hold the loop
        self._stream.deadline = None
        super().handle_one_request()

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        # eventlet would take a body that it cannot measure for the next request.
        encodings = [each.lower() for each in self.headers.get_all("Transfer-Encoding", ())]
        if (
            encodings not in ([], ["chunked"])
            or len(self.headers.get_all("Content-Length", ())) > 1
        ):
            self.send_error(400, "Send one Content-Length, or Transfer-Encoding: chunked")
            return False
        return True

    def log_message(self, *_: object) -> None:
        """A malformed request is answered, and not logged: anybody can send one."""

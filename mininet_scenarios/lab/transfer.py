"""One TCP transfer, timed."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

from mininet_scenarios.lab.commands import LabError
from mininet_scenarios.lab.host import Host

_CHUNK = 2**16


def transfer(src: Host, dst: Host, size: int, port: int, timeout: float) -> float:
    if size < 1:
        raise ValueError(f"a transfer has at least one byte, not {size}")
    with (
        dst.open_socket(kind=socket.SOCK_STREAM) as listener,
        src.open_socket(kind=socket.SOCK_STREAM) as sender,
        ThreadPoolExecutor(1) as thread,
    ):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("", port))
        listener.listen()
        started = time.monotonic()

        def timed(end: socket.socket) -> socket.socket:
            end.settimeout(max(started + timeout - time.monotonic(), 1e-6))
            return end

        def send() -> None:
            for sent in range(0, size, _CHUNK):
                timed(sender).sendall(bytes(min(_CHUNK, size - sent)))

        left = size
        try:
            timed(sender).connect((dst.ip, listener.getsockname()[1]))
            thread.submit(send)
            with timed(listener).accept()[0] as receiver:
                while left and (received := timed(receiver).recv(_CHUNK)):
                    left -= len(received)
        except OSError as error:
            what = f"the transfer from {src.name} to {dst.name}"
            raise LabError(f"{what} failed with {left:,} bytes to go: {error}") from None
        return time.monotonic() - started

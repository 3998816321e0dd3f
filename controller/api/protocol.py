"""HTTP as eventlet speaks it, with a short cut for route lookups and fairness between clients.

The short cut exists because eventlet's parser took longer than the lookup.
"""

import functools
import io
import re
from typing import Any

import eventlet
from eventlet import wsgi

_LOOKUP = re.compile(
    rb"GET (/v1/routes)\?([!-~]*) HTTP/1\.1\r\n((?:[A-Za-z0-9-]+:[ -~]*\r\n){0,32})\r\n"
)
_NOT_PLAIN = ("HTTP_CONTENT_LENGTH", "HTTP_TRANSFER_ENCODING", "HTTP_EXPECT", "HTTP_UPGRADE")


@functools.lru_cache(maxsize=64)  # a client sends the same ones again and again
def _plain_headers(head: bytes) -> dict[str, str] | None:
    lines = (line.partition(":") for line in head.decode().splitlines())
    headers = {"HTTP_" + name.upper().replace("-", "_"): text.strip() for name, _, text in lines}
    if (
        len(headers) != head.count(b"\n")
        or any(name in headers for name in _NOT_PLAIN)
        or headers.get("HTTP_CONNECTION", "keep-alive").lower() != "keep-alive"
    ):
        return None
    return headers


class Protocol(wsgi.HttpProtocol):  # type: ignore[misc]
    """eventlet's general parser costs more than a lookup does. So a lookup that has arrived
    whole and has nothing unusual about it goes to the same application directly."""

    def handle_one_request(self) -> None:
        # A client whose next request is always ready would otherwise keep the loop to itself.
        eventlet.sleep(0)
        try:
            found = _LOOKUP.match(self.rfile.peek())
            if found and (environ := self._environ(*found.groups())):
                self.rfile.read(found.end())
                self._answer(environ)
                return
        except OSError:  # it hung up, or was idle for too long
            self.close_connection = True
            return
        super().handle_one_request()

    def _environ(self, path: bytes, query: bytes, head: bytes) -> dict[str, Any] | None:
        if (headers := _plain_headers(head)) is None:
            return None
        return {
            **self._shared,
            **headers,
            "PATH_INFO": path.decode(),
            "QUERY_STRING": query.decode(),
            "wsgi.input": io.BytesIO(),
        }

    @functools.cached_property
    def _shared(self) -> dict[str, Any]:
        """What all lookups on this connection have in common."""
        client = self.client_address[0]
        return {**self.server.get_environ(), "REQUEST_METHOD": "GET", "REMOTE_ADDR": client}

    def _answer(self, environ: dict[str, Any]) -> None:
        lines = []

        def start(status: str, headers: list[tuple[str, str]]) -> None:
            lines.extend([f"HTTP/1.1 {status}", *map(": ".join, headers), "", ""])

        body = b"".join(self.server.app(environ, start))
        self.connection.sendall("\r\n".join(lines).encode("latin-1") + body)
        self.close_connection = False

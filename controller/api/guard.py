"""The one way into the REST port. Before any application sees a request, ours or another's, its
client is checked and its body is read within limits."""

import io
from collections.abc import Callable, Iterable
from typing import Any

import falcon

from controller.api import access
from controller.api.application import refuse
from controller.model.problems import Problem
from controller.runtime.service import Service

MAX_BODY = 4 * 2**20
MAX_IN_ALL_BODIES = 4 * MAX_BODY
"""Bytes of all the requests that are under way. Parsed, a body takes up to 12 times its size."""
SMALL_BODY = 4096
"""A body of this size is taken even while large ones are refused."""
_PIECE = 2**16
_OURS = ("/v1/", "/healthz", "/readyz", "/metrics", "/openapi.json")

Application = Callable[[dict[str, Any], Any], Iterable[bytes]]


class Guard:
    """A WSGI application. ``neighbours`` has the routes of other Ryu applications, or is None."""

    def __init__(self, service: Service, ours: Application, neighbours: Any) -> None:
        self._service, self._ours, self._neighbours = service, ours, neighbours
        self._in_all_bodies = 0

    def __call__(self, environ: dict[str, Any], start: Any) -> Iterable[bytes]:
        is_ours = (
            not self._neighbours
            or environ["PATH_INFO"].startswith(_OURS)
            or not self._neighbours.mapper.match(environ=environ)
        )
        body = bytearray()
        try:
            caller = access.admit(self._service, environ, is_ours=is_ours)
            if "CONTENT_LENGTH" in environ or "HTTP_TRANSFER_ENCODING" in environ:
                self._read(environ, body)
                # A body can take long to arrive, and its token may have been revoked meanwhile.
                caller = access.admit(self._service, environ, is_ours=is_ours)
            environ[access.CALLER] = caller
            application: Application = self._ours if is_ours else self._neighbours
            return application(environ, start)
        except Problem as problem:
            refuse(falcon.Request(environ), response := falcon.Response(), problem, {})
            start(falcon.code_to_http_status(response.status), list(response.headers.items()))
            return [] if environ["REQUEST_METHOD"] == "HEAD" else [response.data or b""]
        finally:
            self._in_all_bodies -= len(body)
            environ["wsgi.input"] = environ["eventlet.input"]  # the connection keeps its environ

    def _read(self, environ: dict[str, Any], body: bytearray) -> None:
        """Only bytes that have arrived count, so a client cannot use up the limit by a header."""
        stream, announced = environ["wsgi.input"], int(environ.get("CONTENT_LENGTH", 0))
        try:
            while max(announced, len(body)) <= MAX_BODY and (piece := stream.read(_PIECE)):
                body += piece
                self._in_all_bodies += len(piece)
                if self._in_all_bodies > MAX_IN_ALL_BODIES and len(body) > SMALL_BODY:
                    raise Problem("busy", "Other large requests are under way. Try again.")
        except (OSError, ValueError):
            detail = "The body stalled, ended early, or is not chunked right."
            raise Problem("invalid_request", detail) from None
        if max(announced, len(body)) > MAX_BODY:
            raise Problem("too_large", f"A body may have {MAX_BODY} bytes. Send smaller batches.")
        environ.pop("HTTP_TRANSFER_ENCODING", None)
        environ.update({"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))})

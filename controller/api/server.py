"""The REST port, which also serves the routes of other Ryu applications."""

import socket
import ssl
from typing import Any

from eventlet import wsgi

from controller.api.application import build
from controller.api.guard import Guard
from controller.api.protocol import Protocol
from controller.daemon.listener import STALL, Listener, Peer, tls_context
from controller.daemon.process import open_file_limit
from controller.runtime.service import Service
from controller.settings import Settings

MAX_CONNECTIONS = 1024


class RestServer:
    def __init__(self, listening: Any, settings: Settings) -> None:
        # Accepted connections inherit these. The second ends one whose client has stopped reading,
        # without waiting for the kernel's megabytes of buffer to fill.
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(STALL * 1000))
        limit = min(MAX_CONNECTIONS, open_file_limit() // 2)  # the rest is for switches and files
        self._listener = Listener(listening, "REST", self._serve, limit, rest_tls(settings))
        self._listening = listening
        self._scheme = "https" if settings.tls_cert else "http"
        host, self._port = listening.getsockname()[:2]
        self.url = self._url(host)
        if host in ("0.0.0.0", "::"):
            # Without a token or trusted networks, only this machine can follow a redirect.
            is_remote = settings.token or settings.trusted_networks
            host = socket.gethostname() if is_remote else "localhost"
        self.advertised_url = settings.advertise.rstrip("/") or self._url(host)

    def _url(self, host: str) -> str:
        return f"{self._scheme}://{f'[{host}]' if ':' in host else host}:{self._port}"

    def start(self, service: Service, neighbours: Any) -> None:
        self._http = wsgi.Server(
            self._listening,
            self._listening.getsockname(),
            Guard(service, build(service), neighbours),
            environ={"wsgi.url_scheme": self._scheme},
            log_output=False,
            debug=False,
        )
        self._listener.start()

    def use_tls(self, context: ssl.SSLContext | None) -> None:
        """For the connections that come from now on."""
        self._listener.tls = context

    def _serve(self, peer: Peer) -> None:
        Protocol(peer, self._http)


def rest_tls(settings: Settings) -> ssl.SSLContext | None:
    return tls_context(settings.tls_cert, settings.tls_key or None) if settings.tls_cert else None

"""The OpenFlow listening socket, in place of the framework's own.

Ryu's uses its TLS context for the first switch only, queues 50 connections where hundreds come
at once, shares its port silently with a second controller, and keeps a silent connection for ever.
"""

import logging
import ssl
import time
from collections.abc import Callable
from typing import Any

from eventlet.event import Event

from controller.daemon.listener import Address, Listener, Peer, listen, tls_context
from controller.daemon.process import open_file_limit
from controller.openflow.framework import CONF, server

LOG = logging.getLogger("fitroute")
DEFAULT_PORT = 6653
MAX_HANDSHAKES = 4096
HANDSHAKE_TIMEOUT = 30.0


class Handshaking:
    """The socket of a peer that has not yet said which switch it is. Such peers are limited in
    number and in time, and switches are not."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer
        self._deadline = time.monotonic() + HANDSHAKE_TIMEOUT

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peer.socket, name)

    def recv(self, size: int) -> bytes:
        peer = self._peer
        data: bytes = peer.wait(peer.socket.recv, size, timeout=self._deadline - time.monotonic())
        return data

    def finish(self) -> Any:
        """Return the plain socket."""
        self._peer.release()
        return self._peer.socket


def _tls_context() -> ssl.SSLContext | None:
    if not (CONF.ctl_cert or CONF.ctl_privkey or CONF.ca_certs):
        return None
    if not (CONF.ctl_cert and CONF.ctl_privkey):
        raise OSError("TLS for OpenFlow needs both --ctl-cert and --ctl-privkey.")
    return tls_context(CONF.ctl_cert, CONF.ctl_privkey, CONF.ca_certs)


def take_over_listening() -> str:
    """Open the main port now, so that a failure stops the start. Return where it is."""
    tls = _tls_context()
    port = (CONF.ofp_ssl_listen_port if tls else CONF.ofp_tcp_listen_port) or DEFAULT_PORT
    if tls and CONF.ofp_tcp_listen_port and not CONF.ofp_ssl_listen_port:
        raise OSError("With TLS, give the port as --ofp-ssl-listen-port.")
    if not tls and CONF.ofp_ssl_listen_port and not CONF.ofp_tcp_listen_port:
        raise OSError("--ofp-ssl-listen-port needs --ctl-cert and --ctl-privkey.")
    opened = {port: listen((CONF.ofp_listen_host, port), "OpenFlow")}
    limit = min(MAX_HANDSHAKES, open_file_limit() // 8)

    class StreamServer:
        def __init__(self, address: Address, handle: Callable[..., None], **_tls: Any) -> None:
            self._address, self._handle = address, handle

        def serve_forever(self) -> None:
            try:  # given no port, the framework listens on the old one, 6633, as well
                listening = opened.get(self._address[1]) or listen(self._address, "OpenFlow")
            except OSError as error:
                LOG.warning("%s", error)
                return
            Listener(listening, "OpenFlow", self._serve, limit, tls).start()
            Event().wait()  # the launcher ends when this returns

        def _serve(self, peer: Peer) -> None:
            self._handle(Handshaking(peer), peer.address)

    server.StreamServer = StreamServer
    return f"{'ssl' if tls else 'tcp'}:{CONF.ofp_listen_host}:{port}"

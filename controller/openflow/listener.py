"""The OpenFlow listening socket, in place of the framework's own.

Ryu's uses its TLS context for the first switch only, queues 50 connections where hundreds come
at once, and shares its port silently with a second controller.
"""

import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any

import eventlet

from controller.openflow.framework import CONF, server

LOG = logging.getLogger("fitroute")
Address = tuple[str, int]
DEFAULT_PORT = 6653


def listen(address: Address, what: str) -> Any:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return eventlet.listen(address, family, backlog=4096, reuse_port=False)
    except OSError as error:
        where = f"{address[0]} port {address[1]}"
        raise OSError(f"Cannot listen for {what} on {where}: {error.strerror}.") from None


def _tls_context() -> ssl.SSLContext | None:
    if not (CONF.ctl_cert or CONF.ctl_privkey or CONF.ca_certs):
        return None
    if not (CONF.ctl_cert and CONF.ctl_privkey):
        raise OSError("TLS for OpenFlow needs both --ctl-cert and --ctl-privkey.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(CONF.ctl_cert, CONF.ctl_privkey)
        if CONF.ca_certs:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(CONF.ca_certs)
    except OSError as error:
        files = ", ".join(filter(None, (CONF.ctl_cert, CONF.ctl_privkey, CONF.ca_certs)))
        raise OSError(f"Cannot use {files} for TLS: {error.strerror}.") from None
    return context


def take_over_listening() -> str:
    """Open the main port now, so that a failure stops the start. Return where it is."""
    tls = _tls_context()
    port = (CONF.ofp_ssl_listen_port if tls else CONF.ofp_tcp_listen_port) or DEFAULT_PORT
    if tls and CONF.ofp_tcp_listen_port and not CONF.ofp_ssl_listen_port:
        raise OSError("With TLS, give the port as --ofp-ssl-listen-port.")
    if not tls and CONF.ofp_ssl_listen_port and not CONF.ofp_tcp_listen_port:
        raise OSError("--ofp-ssl-listen-port needs --ctl-cert and --ctl-privkey.")
    opened = {port: listen((CONF.ofp_listen_host, port), "OpenFlow")}

    class Listener:
        def __init__(self, address: Address, handle: Callable[..., None], **_tls: Any) -> None:
            self._address, self._handle = address, handle

        def serve_forever(self) -> None:
            try:  # given no port, the framework listens on the old one, 6633, as well
                listening = opened.get(self._address[1]) or listen(self._address, "OpenFlow")
            except OSError as error:
                LOG.warning("%s", error)
                return
            while True:
                try:
                    eventlet.spawn_n(self._serve, *listening.accept())
                except OSError as error:
                    LOG.warning("Cannot accept a switch's connection: %s", error)
                    eventlet.sleep(1)

        def _serve(self, connection: Any, peer: Address) -> None:
            try:
                if tls:
                    connection.settimeout(CONF.socket_timeout)
                    connection = tls.wrap_socket(connection, server_side=True)
            except OSError as error:
                LOG.warning("TLS with the switch at %s failed: %s", peer[0], error)
                connection.close()
            else:
                self._handle(connection, peer)

    server.StreamServer = Listener
    return f"{'ssl' if tls else 'tcp'}:{CONF.ofp_listen_host}:{port}"

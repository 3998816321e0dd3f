"""A listening socket that no number of idle or slow clients can put out of service.

It keeps a bounded number of connections. To make room for another, it drops the one whose peer has
kept it waiting longest. A connection on which we are working is never dropped.
"""

import errno
import logging
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import eventlet
from eventlet import greenthread

from controller.daemon import tasks

LOG = logging.getLogger("fitroute")
Address = tuple[str, int]
T = TypeVar("T")

STALL = 10.0
"""Seconds for which a peer may leave us waiting in the middle of a message or a TLS handshake."""
SHORTEST_WAIT = 0.25
"""Seconds for which a peer must have kept us waiting before it is dropped to make room."""
MAX_UNSENT = 32 * 2**20
"""Bytes that all peers together may leave unread."""
_LARGE = 2**16
_PAUSE = 0.02


def listen(address: Address, what: str) -> Any:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return eventlet.listen(address, family, backlog=4096, reuse_port=False)
    except OSError as error:
        where = f"{address[0]} port {address[1]}"
        raise OSError(f"Cannot listen for {what} on {where}: {error.strerror}.") from None


def tls_context(certificate: str, key: str | None, ca: str | None = None) -> ssl.SSLContext:
    """With a ``ca``, clients must show a certificate that it has signed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")  # never ask at the terminal
        if ca:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(ca)
    except OSError as error:
        files = ", ".join(filter(None, (certificate, key, ca)))
        cause = error.strerror
        if isinstance(error, ssl.SSLError):
            cause = "give a PEM certificate and its own key, without a passphrase"
        raise OSError(f"Cannot use {files} for TLS: {cause}.") from None
    return context


class Peer:
    """One accepted connection. A time-out or being dropped raises ConnectionAbortedError."""

    def __init__(self, listener: "Listener", connection: Any, address: Address) -> None:
        self.socket, self.address = connection, address
        self.thread: Any = None
        self.waits_since = 0.0
        self.unsent = 0
        self.is_dropped = False
        self._listener = listener

    def wait(self, operation: Callable[..., T], *arguments: Any, timeout: float = STALL) -> T:
        """Do something that may block until the peer sends or reads."""
        if self.is_dropped or timeout <= 0:
            raise ConnectionAbortedError("the peer has kept us waiting too long")
        self.thread, self.waits_since = eventlet.getcurrent(), time.monotonic()
        self._listener.waiting[self] = None
        usual = self.socket.gettimeout()
        self.socket.settimeout(timeout)
        try:
            return operation(*arguments)
        except TimeoutError:
            raise ConnectionAbortedError("the peer has kept us waiting too long") from None
        finally:
            self._listener.waiting.pop(self, None)
            self.socket.settimeout(usual)

    def send(self, data: bytes | memoryview) -> None:
        self.unsent = len(data)
        try:
            if self.unsent > _LARGE:
                self._listener.make_room_for(self.unsent)
            self.wait(self.socket.sendall, data)
        except OSError:
            self.is_dropped = True  # or closing a buffer would send the same bytes again
            raise
        finally:
            self.unsent = 0

    def drop(self) -> None:
        self.is_dropped = True
        greenthread.kill(self.thread, ConnectionAbortedError("another connection needs the room"))

    def release(self) -> None:
        """Stop counting this connection towards the listener's limit."""
        self._listener.peers.discard(self)


class Listener:
    """Serves each connection on a green thread, and then closes it. ``tls`` may be replaced."""

    def __init__(
        self,
        listening: Any,
        what: str,
        serve: Callable[[Peer], None],
        limit: int,
        tls: ssl.SSLContext | None,
    ) -> None:
        self.tls = tls
        self.peers: set[Peer] = set()
        self.waiting: dict[Peer, None] = {}  # the longest wait first
        self._listening, self._what, self._serve, self._limit = listening, what, serve, limit
        self._warned_until: dict[str, float] = {}

    def start(self) -> None:
        tasks.repeat(self._accept_forever)

    def _accept_forever(self) -> None:
        while True:
            try:
                connection, address = self._listening.accept()
            except OSError as error:
                self._warn("accept", f"Cannot accept a connection: {error.strerror}.")
                if error.errno not in (errno.EMFILE, errno.ENFILE) or not self._drop_one():
                    eventlet.sleep(_PAUSE)
                continue
            while len(self.peers) >= self._limit:
                self._warn("full", f"{self._limit} connections are open, so idle ones are closed.")
                if not self._drop_one():
                    eventlet.sleep(_PAUSE)
            self.peers.add(peer := Peer(self, connection, address))
            eventlet.spawn_n(self._run, peer)

    def _drop_one(self) -> bool:
        longest = next(iter(self.waiting), None)
        if longest is None or time.monotonic() < longest.waits_since + SHORTEST_WAIT:
            return False
        longest.drop()
        return True

    def make_room_for(self, size: int) -> None:
        while (slow := [x for x in self.waiting if x.unsent > _LARGE]) and (
            size + sum(each.unsent for each in slow) > MAX_UNSENT
        ):
            slow[0].drop()

    def _run(self, peer: Peer) -> None:
        try:
            if self._shakes_hands(peer):
                with suppress(OSError):  # the peer has gone, or was dropped
                    self._serve(peer)
        finally:
            peer.release()
            peer.socket.close()

    def _shakes_hands(self, peer: Peer) -> bool:
        try:
            if self.tls:
                options = {"server_side": True, "do_handshake_on_connect": False}
                peer.socket = self.tls.wrap_socket(peer.socket, **options)  # type: ignore[arg-type]
                peer.wait(peer.socket.do_handshake)
        except OSError as error:
            cause = getattr(error, "reason", None) or type(error).__name__
            self._warn(cause, f"TLS with {peer.address[0]} failed: {error}")
            return False
        return True

    def _warn(self, topic: str, message: str) -> None:
        """Anybody can cause these, so each kind is logged once a minute at most."""
        if self._warned_until.get(topic, 0) <= time.monotonic():
            self._warned_until[topic] = time.monotonic() + 60
            LOG.warning("%s: %s", self._what, message)

"""Cutting what a switch sends into messages, and ending its connection at a malformed one.

We take our messages here, in their order, and not from the framework's queue of events. That one
queue would make every switch's echo request wait behind every other's packets, until the switch
hangs up. The framework still gets each message that it needs, or another application listens to.
"""

import logging
import struct
from collections.abc import Callable
from typing import Any

import eventlet

from controller.openflow import encoding, parsing
from controller.openflow.framework import handler, ofp, server
from controller.openflow.listener import Handshaking
from controller.openflow.timeshare import TIMESHARE
from controller.openflow.wellformed import HEADER, Malformed, checked

LOG = logging.getLogger("fitroute")
SIGN_OF_LIFE = 3.0
"""Seconds. Open vSwitch hangs up if it hears nothing at all for five after an echo request."""
_READ_SIZE = 65536
_FEATURES = struct.Struct("!8xQ5xB")  # the dpid and the auxiliary id
Admits = Callable[[int, str], bool]
"""Whether the switch at an address may have a dpid. It may wait to find out."""


def log_hanging_up(address: str, why: object) -> None:
    LOG.warning("Closing the connection of the switch at %s, because %s.", address, why)


class CheckedSocket:
    """A switch's socket, from which the framework gets only whole, well-formed messages."""

    def __init__(self, socket: Any, address: str, admits: Admits = lambda *_: True) -> None:
        self.bytes_received = 0
        self._admits = admits
        self._socket = socket
        self._address = address
        self._unread = bytearray()
        self._datapath: Any = None
        self._take: Callable[[Any], None] | None = None
        self._passed_on = b""
        self._is_waiting = self._is_watched = self._is_introduced = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def deliver_to(self, take: Callable[[Any], None], datapath: Any) -> None:
        """From now on, call ``take`` with each message that ``parsing`` has a use for."""
        self._take, self._datapath = take, datapath

    def recv(self, _size: int) -> bytes:
        """The framework's next message, of any size, or nothing if the connection is to end."""
        if self._passed_on:  # after the framework, which keeps the switch's ports
            message, self._passed_on = self._passed_on, b""
            self._deliver(message)
        while message := self._next_message():
            if message[1] == ofp.OFPT_FEATURES_REPLY and not self._is_admitted(message):
                return b""
            if self._take is None:
                break
            event = parsing.event_class(message)
            if event is None or self._datapath.ofp_brick.observers.get(event):
                self._passed_on = message
                break
            self._deliver(message)
            if self._datapath.state == handler.DEAD_DISPATCHER:  # we have hung up
                return b""
        return message

    def _is_admitted(self, features: bytes) -> bool:
        """Check the dpid before the framework hears of the switch, since its applications would
        hang up on an earlier switch with the same dpid."""
        if self._is_introduced:
            return True
        self._is_introduced = True
        if isinstance(self._socket, Handshaking):
            self._socket = self._socket.finish()
        dpid, auxiliary_id = _FEATURES.unpack_from(features)
        return bool(auxiliary_id) or self._admits(dpid, self._address)

    def _deliver(self, data: bytes) -> None:
        if self._take and (message := parsing.parse(self._datapath, data)):
            try:
                self._take(message)
            except Exception:
                LOG.exception("Could not act on a message of the switch at %s", self._address)

    def _next_message(self) -> bytes:
        if not self._fill(HEADER.size):
            return b""
        _, kind, length, _ = HEADER.unpack_from(self._unread)
        length = max(length, HEADER.size)
        if not self._fill(length):
            return b""
        if kind != ofp.OFPT_ECHO_REQUEST or len(self._unread) > length:
            self._wait_for_turn()
        message = bytes(self._unread[:length])
        del self._unread[:length]
        try:
            return checked(message)
        except Malformed as error:
            log_hanging_up(self._address, error)
            return b""

    def _wait_for_turn(self) -> None:
        if self._datapath and not self._is_watched:
            self._is_watched = True
            eventlet.spawn_after(SIGN_OF_LIFE, self._show_life)
        self._is_waiting = True
        TIMESHARE.wait_for_turn()
        self._is_waiting = False

    def _show_life(self) -> None:
        """Keep the switch from hanging up while we are behind: its echo request may be unread."""
        while self._is_waiting:
            self._datapath.send(encoding.frame((ofp.OFPT_ECHO_REQUEST, b""), 0))
            eventlet.sleep(SIGN_OF_LIFE)
        self._is_watched = False

    def _fill(self, size: int) -> bool:
        while len(self._unread) < size:
            if not (data := self._socket.recv(_READ_SIZE)):
                return False
            self._unread += data
            self.bytes_received += len(data)
        return True


def check_every_connection(admits: Admits) -> None:
    """Check the connections that switches open, and those that the framework opens to them."""
    serve = server.datapath_connection_factory

    def serve_checked(socket: Any, address: tuple[str, int]) -> None:
        try:
            serve(CheckedSocket(socket, address[0], admits), address)
        except Exception as error:
            log_hanging_up(address[0], f"the framework cannot handle a message: {error!r}")
            LOG.debug("The framework failed here", exc_info=True)

    server.datapath_connection_factory = serve_checked

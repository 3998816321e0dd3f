"""Loopback relays that can be cut, as a partition cuts TCP: nobody is told, and nothing is lost.

What is sent during a cut arrives when it is mended, however stale it is by then.
"""

import queue
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from mininet_scenarios import wait_until
from tests.faults.proxy import ERROR, FEATURES_REPLY, FLOW_MOD, HEADER, METER_MOD

_GROUP_MOD, _ROLE_REQUEST, _MASTER = 15, 24, 2
_LINGER = 0.5  # A server drops a request whose sender it knows to be gone. So it learns that late.


class Relay:
    """Carries connections to `address` on to a port."""

    def __init__(self, port):
        self._port = port
        self._listening = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._is_cut = lambda _: False
        self._changed = threading.Condition()
        self._held_up = 0  # how many connections have something waiting at the cut
        self.address = f"127.0.0.1:{self._listening.getsockname()[1]}"

    def __enter__(self):
        _spawn(self._accept)
        return self

    def __exit__(self, *_):
        self.mend()
        _hang_up(self._listening, *self._sockets)
        for each in (self._listening, *self._sockets):
            each.close()

    def cut(self, only=None):
        """Cut every connection, or only those with this name."""
        self._is_cut = lambda name: only in (None, name)

    def mend(self):
        with self._changed:
            self._is_cut = lambda _: False
            self._changed.notify_all()

    def wait_until_holding(self, connections):
        def is_holding():
            with self._changed:
                return self._held_up >= connections

        wait_until(is_holding, "something to reach the cut")

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listening.accept()
                self._sockets.append(client)
                try:
                    server = socket.create_connection(("127.0.0.1", self._port))
                except ConnectionError:
                    _hang_up(client)
                    continue
                self._sockets.append(server)
                tap = self._tap()
                for source, sink in ((client, server), (server, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    under_way = queue.SimpleQueue()
                    _spawn(self._take, tap, source, under_way)
                    _spawn(self._deliver, tap, under_way, sink, sink is server)

    def _tap(self):
        return _Tap()

    def _take(self, tap, source, under_way):
        with suppress(OSError), source.makefile("rb") as stream:
            while data := tap.read(stream):
                under_way.put((data, time.monotonic()))
        under_way.put((b"", time.monotonic()))

    def _deliver(self, tap, under_way, sink, is_to_server):
        with suppress(OSError):
            while True:
                data, sent = under_way.get()
                with self._changed:
                    self._held_up += 1
                    self._changed.wait_for(lambda: not self._is_cut(tap.name))
                    self._held_up -= 1
                if not data:
                    time.sleep(_LINGER)
                    break
                tap.note(data, sent, is_to_server)
                sink.sendall(data)
        _hang_up(sink)


class _Tap:
    """What a relay makes of one connection."""

    name = "any"

    def read(self, stream):
        return stream.read1()

    def note(self, data, sent, is_to_server):
        pass


@dataclass
class Order:
    """A controller's claim to be master, or its change to a rule, group or meter."""

    dpid: str
    is_claim: bool
    sent: float
    delivered: float
    is_refused: bool = False


class SwitchRelay(Relay):
    """Between the switches and one controller, whose `orders` it records. Names are dpids."""

    def __init__(self, port):
        super().__init__(port)
        self.orders = []
        self.target = f"tcp:{self.address}"

    def _tap(self):
        return _OpenFlowTap(self.orders)


class _OpenFlowTap:
    def __init__(self, orders):
        self.name = "unknown"
        self._orders, self._by_xid = orders, {}

    def read(self, stream):
        header = stream.read(HEADER.size)
        if len(header) < HEADER.size:
            return b""
        return header + stream.read(HEADER.unpack(header)[2] - HEADER.size)

    def note(self, message, sent, is_to_controller):
        _, kind, _, xid = HEADER.unpack_from(message)
        is_claim = kind == _ROLE_REQUEST and int.from_bytes(message[8:12]) == _MASTER
        if kind == FEATURES_REPLY:
            self.name = message[8:16].hex()
        elif kind == ERROR and is_to_controller and xid in self._by_xid:
            self._by_xid[xid].is_refused = True
        elif is_claim or kind in (FLOW_MOD, _GROUP_MOD, METER_MOD):
            self._by_xid[xid] = Order(self.name, is_claim, sent, time.monotonic())
            self._orders.append(self._by_xid[xid])


def _spawn(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)

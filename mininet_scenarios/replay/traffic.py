"""Every flow's packets, sent and received by one thread: UDP at a steady rate, or TCP transfers."""

import heapq
import itertools
import random
import selectors
import socket
import struct
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial

from mininet_scenarios.lab.host import Host
from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE
from mininet_scenarios.replay.clock import Clock

PORT = 5001
_UDP_HEADERS, _TCP_PAYLOAD = 42, 1448
_STAMP = struct.Struct("!Iq")  # the tally's number, and the time of sending
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("@ll")
_CATCH_UP = 0.1  # seconds; after a longer stall, sending all that is due would be a flood
_TCP_TICK = 0.005


@dataclass
class Tally:
    """In bits of whole frames. A datagram counts in the tally in which it was sent."""

    sent: Counter[tuple[int, int]] = field(default_factory=Counter)
    withheld: int = 0  # by flows that wait for a path
    received: int = 0
    delayed: float = 0  # each bit times its seconds of delay


@dataclass
class Sender:
    ends: tuple[int, int]
    port: int
    rate: float
    size: int | None = None  # of a transfer, in bytes of whole frames
    is_waiting: bool = False
    seconds: float | None = None  # that the transfer took, once it is through
    started: float = 0
    unsent: int = 0  # bytes of payload
    unreceived: int = 0


class Traffic(ExitStack):
    def __init__(self, hosts: Sequence[Host], frame: int) -> None:
        super().__init__()
        self.tallies, self.clock = [Tally()], Clock()
        self._hosts, self._frame = hosts, frame
        self._lock, self._is_over = threading.Lock(), False
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._sockets: dict[int, tuple[Sender, socket.socket]] = {}  # by port
        self._due: list[tuple[float, int, Sender]] = []
        self._order = itertools.count()
        for host in hosts:
            datagrams = self.enter_context(host.open_socket())
            datagrams.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
            datagrams.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            listener = self.enter_context(host.open_socket(kind=socket.SOCK_STREAM))
            for each, handle in ((datagrams, self._receive), (listener, self._accept)):
                each.bind(("", PORT))
                each.setblocking(False)
                self._selector.register(each, selectors.EVENT_READ, handle)
            listener.listen()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        self.callback(self._finish)

    def _finish(self) -> None:
        self._is_over = True
        self._thread.join()

    @property
    def has_failed(self) -> bool:
        return not self._thread.is_alive()

    def start(self, sender: Sender) -> None:
        src, dst = (self._hosts[node] for node in sender.ends)
        own = src.open_socket(kind=socket.SOCK_STREAM if sender.size else socket.SOCK_DGRAM)
        own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        own.setblocking(False)
        own.bind(("", sender.port))
        # Steady flows start at a random phase, so that even the slowest send their share.
        first = 0 if sender.size else random.random() * 8 * self._frame / sender.rate
        with self._lock:
            sender.started = self.clock.now()
            if sender.size:
                own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                sender.unsent = sender.unreceived = -(-sender.size * _TCP_PAYLOAD // self._frame)
            own.connect_ex((dst.ip, PORT))
            self._sockets[sender.port] = sender, own
            heapq.heappush(self._due, (sender.started + first, next(self._order), sender))

    def stop(self, sender: Sender) -> None:
        with self._lock:
            if found := self._sockets.pop(sender.port, None):
                found[1].close()

    def _serve(self) -> None:
        while not self._is_over:
            ready = self._selector.select(0.001)
            with self._lock:
                for key, _ in ready:
                    with suppress(BlockingIOError):
                        key.data(key.fileobj)
                now = self.clock.now()
                while self._due and self._due[0][0] <= now:
                    due, order, sender = heapq.heappop(self._due)
                    if found := self._sockets.get(sender.port):
                        frames = (self._write if sender.size else self._send)(*found)
                        due = max(due, now - _CATCH_UP) + frames * 8 * self._frame / sender.rate
                        heapq.heappush(self._due, (due, order, sender))

    def _send(self, sender: Sender, own: socket.socket) -> int:
        tally = self.tallies[-1]
        if sender.is_waiting:
            tally.withheld += 8 * self._frame
            return 1
        tally.sent[sender.ends] += 8 * self._frame
        stamp = _STAMP.pack(len(self.tallies) - 1, time.time_ns())
        with suppress(OSError):  # and so it is lost
            own.send(stamp.ljust(self._frame - _UDP_HEADERS))
        return 1

    def _receive(self, own: socket.socket) -> None:
        """The kernel's time of arrival leaves out how long this thread was busy."""
        while True:
            packet, [(_, _, arrived)], _, _ = own.recvmsg(_STAMP.size, 64)
            number, sent = _STAMP.unpack(packet)
            seconds, nanoseconds = _TIMESPEC.unpack(arrived)
            self.tallies[number].received += 8 * self._frame
            delay = (seconds * 10**9 + nanoseconds - sent) / 1e9
            self.tallies[number].delayed += 8 * self._frame * delay

    def _write(self, sender: Sender, own: socket.socket) -> int:
        """Hand TCP the data at the flow's rate. It sends no faster than the network lets it."""
        frames = max(round(sender.rate * _TCP_TICK / 8 / self._frame), 1)
        if sender.unsent and not sender.is_waiting:
            with suppress(OSError):  # it is not connected yet, or its buffer is full
                sender.unsent -= own.send(bytes(min(frames * _TCP_PAYLOAD, sender.unsent)))
        return frames

    def _accept(self, listener: socket.socket) -> None:
        own, (_, port) = listener.accept()
        own.setblocking(False)
        self._selector.register(own, selectors.EVENT_READ, partial(self._read, port))

    def _read(self, port: int, own: socket.socket) -> None:
        count = len(own.recv(2**20)) if port in self._sockets else 0
        if not count:
            self._selector.unregister(own)
            own.close()
            return
        sender, tally = self._sockets[port][0], self.tallies[-1]
        tally.received += (bits := round(8 * count * self._frame / _TCP_PAYLOAD))
        tally.sent[sender.ends] += bits
        sender.unreceived -= count
        if not sender.unreceived:
            sender.seconds = self.clock.now() - sender.started

"""Asking the kernel through rtnetlink, in this network namespace and in others.

This speaks rtnetlink itself because it is polled: for 400 shaped interfaces, pyroute2's general
decoder takes over half a second a round.
"""

import ctypes
import os
import socket
import struct
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from glob import glob

# From linux/netlink.h, rtnetlink.h, net_namespace.h and sched.h.
_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, sender
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_REQUEST, _DUMP_REQUEST = 0x001, 0x301
_ERROR, _DONE, _GET_NAMESPACE_ID = 2, 3, 90
_NAMESPACE_ID, _NAMESPACE_FILE = 1, 3
_NETWORK_NAMESPACE = 0x40000000
_TRAFFIC_CONTROL_GROUP = 0x8

_LIBC = ctypes.CDLL(None, use_errno=True)


def connect() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)


class Changes:
    """The kernel's notices of changes to this namespace's traffic control."""

    def __init__(self) -> None:
        self._notices = connect()
        self._notices.bind((0, _TRAFFIC_CONTROL_GROUP))

    def wait(self, seconds: float) -> None:
        """Return at once if there has been a change since the last call."""
        with suppress(OSError):  # the time is up, or there were more than the socket holds
            self._notices.settimeout(seconds)
            self._notices.recv(1)
        self._notices.setblocking(False)
        with suppress(OSError):
            while self._notices.recv(1):
                pass


def dump(kernel: socket.socket, request: int, body: bytes) -> list[bytes]:
    return ask(kernel, request, _DUMP_REQUEST, body, "read shapers from netlink")


def ask(kernel: socket.socket, request: int, flags: int, body: bytes, what: str) -> list[bytes]:
    """The messages up to the end of a dump, or up to the acknowledgement that ``flags`` ask for."""
    kernel.send(_HEADER.pack(_HEADER.size + len(body), request, flags, 0, 0) + body)
    messages: list[bytes] = []
    while True:
        for kind, message in _split(kernel.recv(65536)):
            if kind in (_DONE, _ERROR):
                if code := -number(message[:4], signed=True):
                    raise OSError(code, f"cannot {what}: {os.strerror(code)}")
                return messages
            messages.append(message)


def attributes(data: bytes) -> dict[int, bytes]:
    found, start = {}, 0
    while start < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        found[kind & 0x3FFF] = data[start + _ATTRIBUTE.size : start + length]  # less two flags
        start += _aligned(max(length, _ATTRIBUTE.size))
    return found


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def number(value: bytes, *, signed: bool = False) -> int:
    return int.from_bytes(value, sys.byteorder, signed=signed)


def _split(datagram: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(datagram):
        length, kind, *_ = _HEADER.unpack_from(datagram, start)
        yield kind, datagram[start + _HEADER.size : start + length]
        start += _aligned(length)


def _aligned(length: int) -> int:
    return (length + 3) & ~3


def in_namespaces(
    kernel: socket.socket, ids: Collection[int]
) -> Iterator[tuple[int, socket.socket]]:
    """A socket in each of the network namespaces that ours knows by these ids, open until the next
    is asked for. Without CAP_SYS_ADMIN there are none: only a socket made in a namespace can list
    its qdiscs."""
    sought, seen = set(ids), set()
    with ExitStack() as stack:
        try:
            home = stack.enter_context(open("/proc/thread-self/ns/net", "rb")).fileno()  # noqa: PTH123
            _enter(home)  # this thread must not leave unless it can come back
        except OSError:
            return
        for path in (*glob("/run/netns/*"), *glob("/proc/[0-9]*/ns/net")) if sought else ():  # noqa: PTH207
            there = None
            with suppress(OSError), open(path, "rb") as file:  # noqa: PTH123 (its process may end)
                if (inode := os.fstat(file.fileno()).st_ino) not in seen:
                    seen.add(inode)
                    if (found := _id_of(kernel, file.fileno())) in sought:
                        sought.remove(found)
                        there = _connect_in(file.fileno(), home)
            if there:
                with there:
                    yield found, there
            if not sought:
                return


def _id_of(kernel: socket.socket, namespace: int) -> int:
    body = bytes(4) + attribute(_NAMESPACE_FILE, struct.pack("=I", namespace))
    kernel.send(_HEADER.pack(_HEADER.size + len(body), _GET_NAMESPACE_ID, _REQUEST, 0, 0) + body)
    kind, answer = next(_split(kernel.recv(4096)))
    return -1 if kind == _ERROR else number(attributes(answer[4:])[_NAMESPACE_ID], signed=True)


def _connect_in(namespace: int, home: int) -> socket.socket:
    _enter(namespace)
    try:
        return connect()
    finally:
        _enter(home)


def _enter(namespace: int) -> None:
    if _LIBC.setns(namespace, _NETWORK_NAMESPACE):
        raise OSError(code := ctypes.get_errno(), os.strerror(code))

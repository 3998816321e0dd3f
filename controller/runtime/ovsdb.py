"""The interfaces of an Open vSwitch elsewhere, read from its database (RFC 7047)."""

import errno
import os
import socket
import time
from typing import Any
from urllib.parse import urlsplit

import ovs.jsonrpc
import ovs.stream
import ovs.util

from controller.discovery.ports import Interface, InterfaceKey

__all__ = ["remote_interfaces"]

_TIMEOUT = 2.0
_LARGEST_ANSWER = 16 << 20
_COLUMNS = {
    "QoS": ["_uuid", "type", "other_config", "queues"],
    "Queue": ["_uuid", "other_config"],
    "Port": ["qos", "interfaces"],
    "Interface": ["_uuid", "name", "mac_in_use", "mtu", "ingress_policing_rate"],
}
_SHAPING_TYPES = ("linux-htb", "linux-hfsc")


def remote_interfaces(address: str) -> dict[InterfaceKey, Interface]:
    """What each interface's QoS lets us send, what its policer lets in, and its MTU.

    It sends at the lower ``max-rate`` of the QoS and of its queue 0, which all our traffic uses.
    Without one it may still have a shaper, since OVSDB does not know of those that ``tc`` made.
    `address` is ``tcp:HOST:PORT`` or ``unix:PATH``. Any failure is an OSError that names it.
    """
    try:
        with _connect(address) as server:
            return _interfaces(*_select(server))
    except OSError as error:
        raise OSError(f"cannot read OVSDB at {address}: {error.strerror or error}") from error
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise OSError(f"cannot read OVSDB at {address}: its answer is not OVSDB's") from error


def _connect(address: str) -> socket.socket:
    """The library's own ``Stream.open`` resolves no host name unless unbound is installed."""
    kind, _, place = address.partition(":")
    if kind == "unix" and place:
        server = socket.socket(socket.AF_UNIX)
        try:
            server.settimeout(_TIMEOUT)
            server.connect(place)
        except OSError:
            server.close()
            raise
        return server
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if kind != "tcp" or not host or not port:
        raise OSError("write the address as tcp:HOST:PORT or unix:PATH")
    return socket.create_connection((host, port), _TIMEOUT)


def _select(server: socket.socket) -> list[Any]:
    """The rows of the tables in _COLUMNS, from one transaction."""
    selects = [
        {"op": "select", "table": table, "where": [], "columns": columns}
        for table, columns in _COLUMNS.items()
    ]
    request = ovs.jsonrpc.Message.create_request("transact", ["Open_vSwitch", *selects])
    error, answer = ovs.jsonrpc.Connection(_BoundedStream(server)).transact_block(request)
    if error == ovs.util.EOF:
        raise OSError("it closed the connection without a whole answer")
    if error in (errno.EPROTO, errno.EILSEQ):
        raise ValueError("not a JSON-RPC answer")
    if error:
        raise OSError(error, os.strerror(error))
    if answer.error:
        raise OSError(f"it refused the query: {str(answer.error)[:200]}")
    return [result["rows"] for result in answer.result]


class _BoundedStream(ovs.stream.Stream):  # type: ignore[misc]
    """The library waits for ever, and parses a whole answer without a pause."""

    def __init__(self, server: socket.socket) -> None:
        super().__init__(server, "ovsdb", 0)
        self._seconds_left, self._bytes_left = _TIMEOUT, _LARGEST_ANSWER

    def recv(self, n: int) -> tuple[int, bytes]:
        time.sleep(0)  # under eventlet, the controller's other tasks run here
        if self._seconds_left <= 0:
            raise TimeoutError("timed out")
        self.socket.settimeout(self._seconds_left)
        started = time.monotonic()
        data = self.socket.recv(n)
        self._seconds_left -= time.monotonic() - started  # our own parsing does not count
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise OSError(f"its answer is over {_LARGEST_ANSWER >> 20} MiB")
        return 0, data


def _max_rate(row: Any) -> int:
    """The row's ``max-rate``, or 0 if it sets none."""
    rate = str(dict(row["other_config"][1]).get("max-rate"))
    return int(rate) if rate.isdecimal() else 0


def _interfaces(
    qos: Any, queues: Any, ports: Any, interfaces: Any
) -> dict[InterfaceKey, Interface]:
    queue_rates = {row["_uuid"][1]: _max_rate(row) for row in queues}
    rates = {}
    for row in qos:
        queue_0 = [queue_rates[queue] for number, (_, queue) in row["queues"][1] if number == 0]
        limits = list(filter(None, [_max_rate(row), *queue_0]))
        if row["type"] in _SHAPING_TYPES and limits:
            rates[row["_uuid"][1]] = min(limits)
    rate_of_interface = {
        interface: rates[shaper]
        for port in ports
        for _, shaper in _members(port["qos"])
        if shaper in rates
        for _, interface in _members(port["interfaces"])
    }
    return {
        (str(row["name"]), str(mac).lower()): Interface(
            rate_of_interface.get(row["_uuid"][1]),
            _positive(row["ingress_policing_rate"], scale=1000),
            _positive(row["mtu"]),
        )
        for row in interfaces
        for mac in _members(row["mac_in_use"])
    }


def _positive(value: Any, scale: int = 1) -> int | None:
    return next((x * scale for x in _members(value) if type(x) is int and x > 0), None)


def _members(value: Any) -> Any:
    """The members of a set, which OVSDB writes bare when there is exactly one."""
    return value[1] if isinstance(value, list) and value[0] == "set" else [value]

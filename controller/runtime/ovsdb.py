"""The interfaces of an Open vSwitch elsewhere, read from its database (RFC 7047)."""

import errno
import os
import socket
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar
from urllib.parse import urlsplit

import ovs.jsonrpc
import ovs.stream
import ovs.util

from controller.discovery.ports import Interface, InterfaceKey
from controller.model.queues import FLOW_QUEUE, Queue
from controller.runtime.port_queues import CLASSIFIED, DEPTH, KERNEL_DATAPATHS, Share, is_first
from controller.runtime.shapers import lowest

__all__ = ["members", "read", "remote_interfaces"]

T = TypeVar("T")
_TIMEOUT = 2.0
_LARGEST_ANSWER = 16 << 20
_COLUMNS = {
    "QoS": ["_uuid", "type", "other_config", "queues"],
    "Queue": ["_uuid", "other_config", "external_ids"],
    "Bridge": ["datapath_type", "ports"],
    "Port": ["_uuid", "qos", "interfaces"],
    "Interface": ["_uuid", "name", "mac_in_use", "mtu", "ingress_policing_rate", "ifindex"],
}
_SHAPING_TYPES = ("linux-htb", "linux-hfsc")


def remote_interfaces(address: str) -> dict[InterfaceKey, Interface]:
    """What each interface's QoS lets us send, what its policer lets in, its MTU and its queue.

    It sends at the lowest ``max-rate`` of the QoS and of the queues that our traffic uses.
    Without one it may still have a shaper, since OVSDB does not know of those that ``tc`` made.
    `address` is ``tcp:HOST:PORT`` or ``unix:PATH``. Any failure is an OSError that names it.
    """
    return read(address, _COLUMNS, _interfaces)


def read(address: str, columns: Mapping[str, list[str]], parse: Callable[..., T]) -> T:
    """What ``parse`` makes of these tables' rows, which one transaction selects."""
    try:
        with _connect(address) as server:
            return parse(*_select(server, columns))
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


def _select(server: socket.socket, tables: Mapping[str, list[str]]) -> list[Any]:
    selects = [
        {"op": "select", "table": table, "where": [], "columns": columns}
        for table, columns in tables.items()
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


def _setting(row: Any, key: str) -> int:
    """A number in the row's ``other_config``, or 0 if it sets none."""
    text = str(dict(row["other_config"][1]).get(key))
    return int(text) if text.isdecimal() else 0


def _sending(qos: Any, queues: Any, index: Any, is_kernel: bool) -> tuple[int | None, Queue | None]:
    """The rate and the queue for flows that a QoS gives the interface with this index."""
    if qos is None or qos["type"] not in _SHAPING_TYPES:
        return None, None
    rate = _setting(qos, "max-rate")
    rows = {number: queues[row] for number, (_, row) in qos["queues"][1]}
    shares = {0: Share(0, 0, rate)} | {
        number: Share(
            _setting(row, "priority"), _setting(row, "min-rate"), _setting(row, "max-rate") or rate
        )
        for number, row in rows.items()
    }
    notes = dict(rows[FLOW_QUEUE]["external_ids"][1]) if FLOW_QUEUE in rows else {}
    by_label = str(index) in str(notes.get(CLASSIFIED, "")).split()
    flows = shares.pop(FLOW_QUEUE, None) if by_label or is_kernel else None
    sends = lowest(rate, shares[0].ceiling, flows.ceiling if flows else 0) or None
    if flows and qos["type"] == "linux-htb" and is_first(rate, flows, shares[0], shares.values()):
        return sends, Queue(rate, by_label, is_kernel, 8 * int(notes.get(DEPTH, 0)) * by_label)
    return sends, None


def _interfaces(
    qos: Any, queues: Any, bridges: Any, ports: Any, interfaces: Any
) -> dict[InterfaceKey, Interface]:
    qos, queues = ({row["_uuid"][1]: row for row in table} for table in (qos, queues))
    on_kernel_datapath = {
        port
        for bridge in bridges
        if bridge["datapath_type"] in KERNEL_DATAPATHS
        for _, port in members(bridge["ports"])
    }
    shaped = {
        interface: (qos.get(shaper), port["_uuid"][1] in on_kernel_datapath)
        for port in ports
        for _, shaper in members(port["qos"])
        for _, interface in members(port["interfaces"])
    }
    found = {}
    for row in interfaces:
        shaper, is_kernel = shaped.get(row["_uuid"][1], (None, False))
        sends, queue = _sending(shaper, queues, row["ifindex"], is_kernel)
        receives, mtu = _positive(row["ingress_policing_rate"], scale=1000), _positive(row["mtu"])
        for mac in members(row["mac_in_use"]):
            found[str(row["name"]), str(mac).lower()] = Interface(sends, receives, mtu, queue)
    return found


def _positive(value: Any, scale: int = 1) -> int | None:
    return next((x * scale for x in members(value) if type(x) is int and x > 0), None)


def members(value: Any) -> Any:
    """The members of a set, which OVSDB writes bare when there is exactly one."""
    return value[1] if isinstance(value, list) and value[0] == "set" else [value]

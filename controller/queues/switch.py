"""This machine's Open vSwitch: its ports, its QoS, and the sockets of its userspace datapath."""

import ctypes
import json
import os
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from controller.queues.layout import Device
from controller.runtime.interfaces import leading_to_namespaces
from controller.runtime.port_queues import KERNEL_DATAPATHS, SEND_BUFFER

SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
_PIDFD_GETFD = 438
_COLUMNS = {
    "Bridge": "_uuid,name,datapath_type,ports",
    "Port": "_uuid,name,qos,interfaces",
    "Interface": "_uuid,name,type,ifindex,mtu,link_speed,ofport",
    "QoS": "_uuid,type,other_config,external_ids,queues",
    "Queue": "_uuid,other_config,external_ids,dscp",
}
Row = dict[str, Any]


class Port(NamedTuple):
    device: Device
    bridge: str
    row: Row  # a bond's interfaces have the same
    interface: Row
    qos: Row | None  # its ``queues`` are rows too


def run(*command: str, stdin: str = "") -> str:
    """Any failure is an OSError that says what the program said."""
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
    try:
        done = subprocess.run(
            command, input=stdin, capture_output=True, text=True, env=os.environ | {"PATH": path}
        )
    except FileNotFoundError:
        raise OSError(f"{command[0]} is not installed") from None
    if done.returncode:
        raise OSError(" ".join(done.stderr.split()) or f"{command[0]} failed")
    return done.stdout


def vsctl(*arguments: str) -> str:
    """One transaction. It returns once the switch has acted on it."""
    return run("ovs-vsctl", "--timeout=60", *arguments) if arguments else ""


def ports() -> list[Port]:
    """Those that are Linux interfaces: not patch, tunnel, internal or DPDK ports."""
    lists = (("--", f"--columns={columns}", "list", table) for table, columns in _COLUMNS.items())
    printed = vsctl("--format=json", *(word for each in lists for word in each))
    bridges, rows, interfaces, qos, queues = map(_table, printed.splitlines())
    for each in qos.values():
        each["queues"] = {number: queues[row] for number, row in each["queues"].items()}
    found, to_hosts = [], leading_to_namespaces()
    for bridge in bridges.values():
        is_kernel = bridge["datapath_type"] in KERNEL_DATAPATHS
        for row in (rows[x] for x in _members(bridge["ports"])):
            for each in (interfaces[x] for x in _members(row["interfaces"])):
                if each["type"] in ("", "system") and each["ifindex"]:
                    name, index, mtu = each["name"], each["ifindex"], each["mtu"] or 0
                    device = Device(name, index, mtu, is_kernel, index in to_hosts)
                    found.append(Port(device, bridge["name"], row, each, qos.get(row["qos"] or "")))
    return sorted(found, key=lambda port: (port.bridge, port.interface["ofport"] or 0))


def _table(line: str) -> dict[str, Row]:
    table = json.loads(line)
    rows = (dict(zip(table["headings"], map(_plain, x), strict=True)) for x in table["data"])
    return {row["_uuid"]: row for row in rows}


def _plain(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    kind, content = value
    if kind == "map":
        return {key: _plain(each) for key, each in content}
    return list(map(_plain, content)) if kind == "set" else content


def _members(value: Any) -> Sequence[str]:
    return value if isinstance(value, list) else [value]


def widen_buffers(bridge: str, port_number: int) -> None:
    """Enlarge the packet sockets of ovs-vswitchd, which has no setting for them, until it ends.

    By default each holds some 90 frames. All ports send through one socket, so a backlog at one
    shaper would drop frames on every link, as would a few milliseconds without the CPU. The
    alternative is to raise the default for the whole machine. It needs Linux 5.6.
    """
    folder = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"))
    pid = int((folder / "ovs-vswitchd.pid").read_text())
    if not any(protocol == 0 for _, protocol in _packet_sockets(pid)):
        # The sending socket is made on first use. This frame is addressed to no one.
        frame, output = "020000000000" * 2 + "88b5" + "00" * 46, f"output:{port_number}"
        versions = ",".join(f"OpenFlow1{minor}" for minor in range(6))
        run("ovs-ofctl", "-O", versions, "packet-out", bridge, "controller", output, frame)
    with ExitStack() as stack:
        stack.callback(os.close, process := os.pidfd_open(pid))
        syscall = ctypes.CDLL(None, use_errno=True).syscall
        for descriptor, _ in _packet_sockets(pid):
            if (copy := syscall(_PIDFD_GETFD, process, descriptor, 0)) < 0:
                raise OSError(code := ctypes.get_errno(), os.strerror(code))
            with socket.socket(fileno=copy) as shared:
                shared.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER)
                shared.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2 << 20)


def _packet_sockets(pid: int) -> Iterator[tuple[int, int]]:
    """Each one's descriptor, and the EtherType that it receives: 0 if it only sends."""
    rows = (row.split() for row in Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:])
    protocols = {f"socket:[{row[-1]}]": int(row[3], 16) for row in rows}
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError, KeyError):
            yield int(entry.name), protocols[str(entry.readlink())]

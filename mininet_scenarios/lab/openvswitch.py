"""A private Open vSwitch on the userspace datapath: its two daemons, and its bridges."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from mininet_scenarios.lab.commands import LabError, end, run, wait_until
from mininet_scenarios.lab.supervisor import OVS_RUN, libc
from mininet_scenarios.lab.wiring import Link, Port, Switch, Wiring

DATABASE = OVS_RUN / "db.sock"
LOG = OVS_RUN / "ovs-vswitchd.log"

# A bridge flushes its rules when it gains its first controller or loses its last, so one that
# should have none keeps this one, where nothing listens.
_NO_CONTROLLER = f"unix:{OVS_RUN}/no-controller"
_PIDFD_GETFD = 438
SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33


class OpenVSwitch:
    def __init__(self, wiring: Wiring, qos: bool) -> None:
        self._wiring = wiring
        self._qos = qos
        self._daemons: list[subprocess.Popen[bytes]] = []

    @property
    def pid(self) -> int:
        """The process id of ovs-vswitchd."""
        return self._daemons[1].pid

    def start(self, listen: str | None) -> None:
        OVS_RUN.mkdir(exist_ok=True)
        run("ovsdb-tool", "create", OVS_RUN / "conf.db")
        remotes = [f"--remote={remote}" for remote in (f"punix:{DATABASE}", listen) if remote]
        self._spawn("ovsdb-server", str(OVS_RUN / "conf.db"), *remotes)
        wait_until(DATABASE.exists, "ovsdb-server to start", interval=0.005)
        self.vsctl("--no-wait", "init")
        self._spawn("ovs-vswitchd", "--disable-system")
        # Forwarding goes before the traffic generators, as the kernel's datapath would.
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self.pid, -10)

    def _spawn(self, daemon: str, *arguments: str) -> None:
        with (OVS_RUN / f"{daemon}.log").open("wb") as log:
            command = [daemon, *arguments, "--pidfile", "-vsyslog:off"]
            self._daemons.append(
                subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
            )

    def stop(self) -> None:
        while self._daemons:
            end(self._daemons.pop())
        shutil.rmtree(OVS_RUN, ignore_errors=True)

    def vsctl(self, *arguments: object) -> str:
        return run("ovs-vsctl", f"--db=unix:{DATABASE}", *arguments, timeout=180)

    def ofctl(self, command: str, switch: str, *arguments: object) -> str:
        versions = self._wiring.switches[switch].protocols
        return run("ovs-ofctl", "-O", versions, "--no-names", command, switch, *arguments)

    def add_bridges(self, names: Iterable[str], without: Iterable[Port] = ()) -> None:
        """Create bridges with all their ports in one transaction, not yet with a controller."""
        switches = {name: self._wiring.switches[name] for name in names}
        commands = [word for switch in switches.values() for word in _bridge(switch)]
        skipped = set(without)
        links = self._wiring.links.values()
        self.add_ports(
            [link for link in links if link.src.node in switches and link.src not in skipped],
            commands,
        )

    def add_ports(self, links: Sequence[Link], before: Sequence[str] = ()) -> None:
        """Attach the port that each link leaves from."""
        commands = list(before)
        for link in links:
            port = link.src
            commands += ["--", "add-port", port.node, port.name]
            commands += ["--", "set", "Interface", port.name, f"ofport_request={port.number}"]
            if link.patch:
                commands += ["type=patch", f"options:peer={link.dst.name}"]
            else:
                commands += self._shaper(port)
        self.vsctl(*commands)
        wires = [link.src for link in links if not link.patch]
        if wires:
            self._widen_buffers(wires[0])

    def remove_ports(self, *ports: Port) -> None:
        self.vsctl(*(word for p in ports for word in ("--", "--if-exists", "del-port", p.name)))

    def reshape(self, port: Port) -> None:
        self.vsctl(*self._shaper(port))

    def _shaper(self, port: Port) -> list[str]:
        # Without linux-noop, Open vSwitch would remove the shaper that tc put on the port.
        rate = self._wiring.capacities.get(port) if self._qos else None
        kind = ["type=linux-htb", f"other_config:max-rate={rate}"] if rate else ["type=linux-noop"]
        row = f"@{port.name}"
        create = ["--", f"--id={row}", "create", "QoS", *kind]
        return [*create, "--", "set", "Port", port.name, f"qos={row}"]

    def set_controllers(self, switches: Iterable[str], targets: Sequence[str]) -> None:
        commands = [word for switch in switches for word in _controllers(switch, targets)]
        if commands:
            self.vsctl(*commands)

    def _widen_buffers(self, port: Port) -> None:
        """Enlarge the packet sockets of our ovs-vswitchd, which has no setting for them.

        By default each holds some 90 frames. All ports send through one socket, so a backlog at
        one shaper would drop frames on every link, as would a few milliseconds without the CPU.
        The alternative is to raise the default for the whole machine.
        """
        # The sending socket is made on first use. This frame is addressed to no one.
        frame = "020000000000" * 2 + "88b5" + "00" * 46
        try:
            self.ofctl("packet-out", port.node, "controller", f"output:{port.number}", frame)
        except LabError as error:
            raise LabError(f"{port.node} did not start: {LOG.read_text()[-1000:]}") from error
        rows = Path("/proc/net/packet").read_text().splitlines()[1:]
        packet_sockets = {f"socket:[{row.split()[-1]}]" for row in rows}
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:  # Linux 5.6 and later
            process = os.pidfd_open(self.pid)
            stack.callback(os.close, process)
            for entry in Path(f"/proc/{self.pid}/fd").iterdir():
                with contextlib.suppress(FileNotFoundError):
                    if str(entry.readlink()) in packet_sockets:
                        copy = libc("syscall", _PIDFD_GETFD, process, int(entry.name), 0)
                        with socket.socket(fileno=copy) as shared:
                            shared.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 64 << 20)
                            shared.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2 << 20)


def _bridge(switch: Switch) -> list[str]:
    return [
        *("--", "add-br", switch.name, "--", "set", "Bridge", switch.name),
        "datapath_type=netdev",
        "fail_mode=secure",
        f"protocols={switch.protocols}",
        "other_config:disable-in-band=true",
        f"other_config:datapath-id={switch.dpid}",
        f"other_config:dp-desc={json.dumps(switch.description)}",
        *_controllers(switch.name, []),
    ]


def _controllers(switch: str, targets: Sequence[str]) -> list[str]:
    rows = {f"@{switch}-c{i}": target for i, target in enumerate(targets or [_NO_CONTROLLER])}
    commands = []
    for row, target in rows.items():
        commands += ["--", f"--id={row}", "create", "Controller", f"target={json.dumps(target)}"]
        commands += ["max_backoff=1000", "connection_mode=out-of-band"]
    return [*commands, "--", "set", "Bridge", switch, f"controller={','.join(rows)}"]

"""A private Open vSwitch on either datapath: its two daemons, and its bridges."""

import contextlib
import json
import shutil
import socket
import subprocess
import time
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from controller.queues.switch import widen_buffers
from mininet_scenarios.lab.commands import LabError, end, hasten, run, wait_until
from mininet_scenarios.lab.supervisor import OVS_RUN
from mininet_scenarios.lab.wiring import Link, Port, Switch, Wiring

DATABASE = OVS_RUN / "db.sock"
LOG = OVS_RUN / "ovs-vswitchd.log"

# A bridge flushes its rules when it gains its first controller or loses its last, so one that
# should have none keeps this one, where nothing listens.
_NO_CONTROLLER = f"unix:{OVS_RUN}/no-controller"
WORDS_PER_CALL = 40_000  # the kernel takes 2 MB of arguments
_MODULE = Path("/sys/module/openvswitch")
_KERNEL_DATAPATH = "ovs-system"
SO_RCVBUFFORCE = 33


class OpenVSwitch:
    def __init__(self, wiring: Wiring, qos: bool, kernel: bool = False) -> None:
        self._wiring = wiring
        self._qos = qos
        self.kernel = kernel
        self._daemons: list[subprocess.Popen[bytes]] = []

    @property
    def pid(self) -> int:
        """The process id of ovs-vswitchd."""
        return self._daemons[1].pid

    def start(self, listen: str | None) -> None:
        if self.kernel and not _MODULE.exists():
            raise LabError("the kernel datapath needs its module: run `modprobe openvswitch`")
        OVS_RUN.mkdir(exist_ok=True)
        run("ovsdb-tool", "create", OVS_RUN / "conf.db")
        remotes = [f"--remote={remote}" for remote in (f"punix:{DATABASE}", listen) if remote]
        self._spawn("ovsdb-server", str(OVS_RUN / "conf.db"), *remotes)
        wait_until(DATABASE.exists, "ovsdb-server to start", interval=0.005)
        self.vsctl("--retry", "--timeout=30", "--no-wait", "init")  # it binds before it listens
        if listen and "bind: " in (log := (OVS_RUN / "ovsdb-server.log").read_text()):
            raise LabError(f"OVSDB cannot listen at {listen}: {log.rpartition('bind: ')[2]}")
        self._spawn("ovs-vswitchd", *([] if self.kernel else ["--disable-system"]))
        hasten(self.pid)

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
        if self.kernel and _KERNEL_DATAPATH in dict(socket.if_nameindex()).values():
            run("ovs-dpctl", "del-dp", _KERNEL_DATAPATH)  # it outlives the daemon

    def vsctl(self, *arguments: object) -> str:
        return run("ovs-vsctl", f"--db=unix:{DATABASE}", *arguments, timeout=180)

    def ofctl(self, command: str, switch: str, *arguments: object) -> str:
        versions = self._wiring.switches[switch].protocols
        return run("ovs-ofctl", "-O", versions, "--no-names", command, switch, *arguments)

    def add_bridges(self, names: Iterable[str], without: Collection[Port] = ()) -> None:
        """Create bridges with all their ports, not yet with a controller.

        Rows are created directly: add-br and add-port each go over every port there is.
        """
        attached: dict[str, list[Link]] = {name: [] for name in names}
        for port, link in self._wiring.links.items():
            if port.node in attached and port not in without:
                attached[port.node].append(link)
        commands = []
        for name, links in attached.items():
            commands += [word for link in links for word in self._port(link)]
            ports = [link.src for link in links]
            commands += _bridge(self._wiring.switches[name], ports, self.kernel)
            commands += ["--", "add", "Open_vSwitch", ".", "bridges", _row(name)]
            if len(commands) > WORDS_PER_CALL:
                self.vsctl("--no-wait", *commands)
                commands = []
        self.vsctl(*commands or ["init"])  # waits until the switch has taken them all in
        self._widen_buffers(link for links in attached.values() for link in links)

    def add_ports(self, *links: Link) -> None:
        """Attach the port that each link leaves from."""
        commands = []
        for link in links:
            commands += self._port(link)
            commands += ["--", "add", "Bridge", link.src.node, "ports", _row(link.src.name, "Port")]
        self.vsctl(*commands)
        self._widen_buffers(links)

    def remove_ports(self, *ports: Port) -> None:
        self.vsctl(*(word for p in ports for word in ("--", "--if-exists", "del-port", p.name)))

    def reshape(self, port: Port) -> None:
        rate = self._wiring.capacities[port]
        self.vsctl("set", "QoS", port.name, "type=linux-htb", f"other_config:max-rate={rate}")

    def set_controllers(self, switches: Iterable[str], targets: Sequence[str]) -> None:
        commands = []
        for switch in switches:
            create, column = _controllers(switch, targets)
            commands += [*create, "--", "set", "Bridge", switch, column]
        if commands:
            self.vsctl(*commands)

    def heed_backoff(self) -> None:
        """Open vSwitch 3.1 applies max_backoff only when it is reconfigured while connected."""
        self.vsctl("set", "Open_vSwitch", ".", f"other_config:touched={time.monotonic()}")

    def _port(self, link: Link) -> list[str]:
        name, number = link.src.name, f"ofport_request={link.src.number}"
        if link.patch:
            return _port(name, [number, "type=patch", f"options:peer={link.dst.name}"])
        return self._shaper(link.src) + _port(name, [number], f"qos={_row(name, 'QoS')}")

    def _shaper(self, port: Port) -> list[str]:
        if self._qos and (rate := self._wiring.capacities.get(port)):
            return _create("QoS", port.name, "type=linux-htb", f"other_config:max-rate={rate}")
        # Without linux-noop, Open vSwitch would remove the shaper that tc put on the port.
        return _create("QoS", port.name, "type=linux-noop")

    def _widen_buffers(self, added: Iterable[Link]) -> None:
        if port := next((link.src for link in added if not link.patch), None):
            try:
                self.ofctl("dump-desc", port.node)
            except LabError as error:
                raise LabError(f"{port.node} did not start: {LOG.read_text()[-1000:]}") from error
            with contextlib.suppress(OSError):  # the lab then works, but less well under load
                widen_buffers(port.node, port.number)


def _row(name: str, table: str = "Bridge") -> str:
    """How the commands of one transaction refer to a row that it creates."""
    return f"@{table}-{name}"


def _create(table: str, name: str, *columns: str) -> list[str]:
    return ["--", f"--id={_row(name, table)}", "create", table, *columns]


def _port(name: str, interface_columns: list[str], *columns: str) -> list[str]:
    interface = _create("Interface", name, f"name={name}", *interface_columns)
    member = f"interfaces={_row(name, 'Interface')}"
    return interface + _create("Port", name, f"name={name}", member, *columns)


def _bridge(switch: Switch, ports: list[Port], kernel: bool) -> list[str]:
    controllers, controller_column = _controllers(switch.name, [])
    members = [_row(name, "Port") for name in (switch.name, *(port.name for port in ports))]
    bridge = _create(
        "Bridge",
        switch.name,
        f"name={switch.name}",
        f"ports={','.join(members)}",
        controller_column,
        "datapath_type=system" if kernel else "datapath_type=netdev",
        "fail_mode=secure",
        f"protocols={switch.protocols}",
        "other_config:disable-in-band=true",
        f"other_config:datapath-id={switch.dpid}",
        f"other_config:dp-desc={json.dumps(switch.description, ensure_ascii=False)}",
    )
    return controllers + _port(switch.name, ["type=internal"]) + bridge


def _controllers(switch: str, targets: Sequence[str]) -> tuple[list[str], str]:
    """The commands that create a bridge's controllers, and the column that refers to them."""
    backoff = f"max_backoff={1000 if targets else 3_600_000}"
    commands, rows = [], []
    for number, target in enumerate(targets or [_NO_CONTROLLER]):
        name, address = f"{switch}-{number}", f"target={json.dumps(target)}"
        commands += _create("Controller", name, address, backoff, "connection_mode=out-of-band")
        rows.append(_row(name, "Controller"))
    return commands, f"controller={','.join(rows)}"

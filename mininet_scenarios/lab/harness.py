"""The lab: a network, its controllers, and the means to measure it."""

import fcntl
import itertools
import os
import socket
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.topo import Topo

import topology
from mininet_scenarios.emulation import Emulation
from mininet_scenarios.lab.capture import Capture
from mininet_scenarios.lab.commands import LabError, wait_until
from mininet_scenarios.lab.controller import RYU, Controller, free_port
from mininet_scenarios.lab.counters import Traffic
from mininet_scenarios.lab.fabric import Fabric
from mininet_scenarios.lab.iperf import Iperf, Throughput
from mininet_scenarios.lab.isolation import is_isolated, missing_tools
from mininet_scenarios.lab.rest import Client
from mininet_scenarios.lab.stream import Stream
from mininet_scenarios.lab.supervisor import MARKER, RUN
from mininet_scenarios.lab.trace import trace
from mininet_scenarios.lab.transfer import transfer
from topology.rates import parse_rate


class Lab(Fabric):
    """A network on a private Open vSwitch, alive for the length of a ``with`` block.

    A file or a ``topology.Network`` is scaled down and renamed, as ``emulation`` then tells.

    With `patch`, unshaped links between switches are patch ports, which scale to hundreds of
    switches. With `qos`, Open vSwitch does the shaping and so has the rates in its database,
    which also listens at `ovsdb` if that is given (``ptcp:6640:127.0.0.1``). With `port_ipv6`,
    the kernel speaks IPv6 from the switches' own ports, as it does under plain ``mn``. With
    `kernel`, the switches use the kernel datapath, and the hosts keep their offloads. Without
    `queues`, flows share each shaped port's one queue, and meters hold other traffic back.
    """

    names_hosts = True
    """Whether a controller is told the hosts' names, once it has found the network."""

    def __init__(
        self,
        network: Topo | topology.Network | str | os.PathLike[str],
        *,
        patch: bool = False,
        qos: bool = False,
        ovsdb: str | None = None,
        port_ipv6: bool = False,
        kernel: bool = False,
        queues: bool = True,
    ) -> None:
        if isinstance(network, str | os.PathLike):
            network = topology.load(network)
        self.emulation = Emulation(network) if isinstance(network, topology.Network) else None
        network = self.emulation.topo(delays=True) if self.emulation else network
        super().__init__(network, patch, qos, kernel, queues)
        self.controllers: list[Controller] = []
        self._ovsdb = ovsdb
        self._port_ipv6 = port_ipv6
        self._iperf_ports = itertools.count(5201)

    def __enter__(self) -> Self:
        if not is_isolated():
            raise LabError("a Lab runs only in namespaces of its own: call isolate() first")
        if reason := missing_tools():
            raise LabError(reason)
        with ExitStack() as stack:
            try:
                fcntl.flock(stack.enter_context(MARKER.open()), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise LabError("another Lab is still open: close it first") from None
            self.folder = Path(stack.enter_context(TemporaryDirectory(dir=RUN)))
            self._build(stack, self._ovsdb, self._port_ipv6)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._stack:
            if isinstance(error, Exception) and self.controllers:
                error.add_note(self.logs())

    def logs(self) -> str:
        """The end of each controller's log."""
        return "\n".join(f"--- log of {c.url} ---\n{c.log_tail()}" for c in self.controllers)

    def start_controller(
        self,
        command: Sequence[str] = RYU,
        *,
        rest_port: int | None = None,
        env: Mapping[str, str] | None = None,
        ready: str | None = "/healthz",
        connect: bool = True,
        discover: bool = True,
        **settings: object,
    ) -> Controller:
        """Start a controller, connect the switches, and wait until it has found the network.

        `settings` make its ``[fitroute]`` section. It counts as started once `ready` answers
        200, or with None, once its OpenFlow port is open. The first gets ports 8080 and 6653.
        """
        taken = {port for c in self.controllers for port in (c.rest_port, c.openflow_port)}
        folder = self.folder / f"controller{len(self.controllers) + 1}"
        folder.mkdir()
        if "capacities" not in settings and (file := self.wiring.write_capacities(folder)):
            settings["capacities"] = file
        controller = Controller(
            folder,
            command,
            settings,
            rest_port or free_port(8080, taken),
            free_port(6653, taken),
            aliases={name: host.ip for name, host in self.hosts.items()},
            env=env or {},
            ready=ready,
        )
        self.controllers.append(controller)
        self._stack.callback(controller.kill)
        controller.start()
        if connect:
            self.connect(controller.target)
            if discover:
                self.wait_for_flooding(controller)
                self.ovs.heed_backoff()
                for name, host in self.hosts.items() if self.names_hosts else ():
                    # A refusal does no harm: the name may be in use, or the release too old.
                    controller.call("PUT", f"/v1/hosts/{host.ip}/name", {"name": name})
        return controller

    def wait_for_flooding(self, controller: Client, timeout: float = 30) -> None:
        """Wait for discovery, and until the switches carry every host's broadcasts themselves.

        Until then their rules still change.
        """
        self.wait_for_discovery(controller, timeout)
        cables = (link for host in self.wiring.hosts for link in self.wiring.leaving(host))
        ports = [link.dst for link in cables if link.src not in self._cut]

        def is_flooding() -> bool:
            found = {x["dpid"]: x["flooding_ports"] for x in controller.topology()["switches"]}
            return all(port.number in found.get(self.dpid(port.node), ()) for port in ports)

        wait_until(is_flooding, "the host ports to open", timeout, 0.05 + len(ports) / 2000)

    def wait_for_discovery(self, controller: Client, timeout: float = 30) -> Any:
        """Wait until the controller shows every switch, and as up exactly the links that work.

        Returns that topology.
        """
        links = [(link.src, link.dst) for link in self.live_links()]
        wanted = {f"switch {switch.dpid}" for switch in self.wiring.switches.values()}
        wanted |= {
            "link " + ">".join(f"{self.dpid(port.node)}:{port.number}" for port in ports)
            for ports in links
        }
        shown: set[str] = set()

        def discovered() -> Any:
            nonlocal shown
            found = controller.topology()
            shown = {f"switch {switch['dpid']}" for switch in found["switches"]}
            shown |= {
                "link {src[dpid]}:{src[port]}>{dst[dpid]}:{dst[port]}".format_map(link)
                for link in found["links"]
                if link["state"] == "up" and link["capacity_source"] != "pending"
            }
            return found if shown == wanted else None

        try:
            # Rendering a large topology takes the controller time that discovery needs.
            return wait_until(discovered, "discovery", timeout, 0.02 + len(links) / 8000)
        except TimeoutError as error:
            missing, extra = sorted(wanted - shown), sorted(shown - wanted)
            raise TimeoutError(
                f"{error}: {len(missing)} missing {missing[:8]}, {len(extra)} extra {extra[:8]}"
            ) from None

    def ping(
        self,
        src: str,
        dst: str,
        count: int = 1,
        *,
        interval: float = 0.01,
        timeout: float = 2,
        ipv6: bool = False,
    ) -> int:
        """Ping one host from another, and return the number of answers."""
        host = self.hosts[dst]
        return self.hosts[src].ping(host.ip6 if ipv6 else host.ip, count, interval, timeout)

    def pingall(self, *, timeout: float = 3, ipv6: bool = False) -> list[tuple[str, str]]:
        """Ping once from every host to every other, and return the pairs that failed."""
        pairs = list(itertools.permutations(self.hosts, 2))

        def answers(pair: tuple[str, str]) -> int:
            return self.ping(*pair, timeout=timeout, ipv6=ipv6)

        with ThreadPoolExecutor(8) as pool:
            return [p for p, n in zip(pairs, pool.map(answers, pairs), strict=True) if not n]

    def start_iperf(
        self,
        src: str,
        dst: str,
        rate: str | float | None = None,
        *,
        seconds: int = 2,
        tcp: bool = False,
        port: int | None = None,
        src_port: int | None = None,
        omit: int = 0,
        ipv6: bool = False,
    ) -> Iperf:
        """Start iperf3: UDP at `rate`, or TCP. It runs `omit` seconds first, which don't count."""
        run = Iperf(
            self.hosts[src],
            self.hosts[dst],
            None if rate is None else parse_rate(rate),
            seconds=seconds,
            tcp=tcp,
            port=port or next(self._iperf_ports),
            src_port=src_port,
            omit=omit,
            ipv6=ipv6,
        )
        self._stack.callback(run.cancel)
        return run

    def iperf(
        self, src: str, dst: str, rate: str | float | None = None, **options: Any
    ) -> Throughput:
        """:meth:`start_iperf`, and wait for the result."""
        return self.start_iperf(src, dst, rate, **options).result()

    def stream(
        self,
        src: str,
        dst: str,
        rate: str | float | None = None,
        *,
        pps: float = 1000,
        size: int | None = None,
        port: int = 0,
        src_port: int = 0,
        seconds: float = 120,
        ipv6: bool = False,
        wait: bool = True,
    ) -> Stream:
        """Start numbered UDP packets: `pps` frames of 100 bytes a second, or full ones at `rate`.

        `size` sets another frame size. With `wait`, counting starts once a probe has arrived.
        """
        stream = Stream(
            self.hosts[src],
            self.hosts[dst],
            rate,
            pps=pps,
            size=size,
            port=port,
            src_port=src_port,
            seconds=seconds,
            ipv6=ipv6,
            wait=wait,
        )
        self._stack.callback(stream.cancel)
        return stream

    def transfer(
        self, src: str, dst: str, size: int, *, port: int = 0, timeout: float = 60
    ) -> float:
        """Send `size` bytes by TCP. Return the seconds from the first SYN to the last byte."""
        return transfer(self.hosts[src], self.hosts[dst], size, port, timeout)

    def trace(self, src: str, dst: str, port: int = 9) -> list[str]:
        """The switches by which the rules send UDP to this port. It cannot follow patch ports."""
        return trace(self.wiring, src, dst, port)

    def watch(self) -> Traffic:
        """Start counting the bytes on every link."""
        return Traffic(self.wiring, self.ovs)

    def capture(self, host: str | None = None) -> Capture:
        """Start keeping the frames that reach a host, or with none, those on loopback."""
        if host is None:
            return Capture(socket.socket(socket.AF_PACKET, socket.SOCK_RAW), "lo")
        node = self.hosts[host]
        return Capture(node.open_socket(socket.AF_PACKET, socket.SOCK_RAW), node.port.name)

    def prompt(self) -> None:
        """Open the Mininet prompt, and return when the user leaves it."""
        setLogLevel("output")
        CLI(self.net)

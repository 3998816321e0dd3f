"""The controller as a Mininet node."""

from __future__ import annotations

import gc
from typing import Any

from mininet.log import info, output, warn
from mininet.net import Mininet
from mininet.node import Controller

from fitroute_mininet import iperf, readiness
from fitroute_mininet.capacities import capacities_file
from fitroute_mininet.client import Refusal
from fitroute_mininet.server import LOOPBACK, Server, free_port
from fitroute_mininet.switches import Switches


class Fitroute(Controller):  # type: ignore[misc]
    """Starts and stops with its network, and names the hosts. Other keywords are settings.

    ``port`` and ``rest_port`` are 6653 and 8080 if those are free. Unless ``store`` is given, every
    start has an empty one. ``Mininet.start()`` returns once the controller knows the network.
    Shaped ports get a queue for flows, unless ``queues`` is false.
    """

    def __init__(
        self,
        name: str,
        ip: str = LOOPBACK,
        port: int | None = None,
        rest_port: int | None = None,
        queues: object = True,
        **settings: Any,
    ) -> None:
        if settings.pop("inNamespace", False) or settings.pop("protocol", "tcp") != "tcp":
            raise SystemExit("This controller runs beside the switches, and speaks plain TCP.")
        super().__init__(name, ip=ip, port=port or free_port(6653))
        self._rest_port = rest_port
        self._settings = settings
        self._server: Server | None = None
        self._net: Any = None
        self._queues = queues

    @property
    def url(self) -> str:
        """Of the dashboard and the REST API."""
        return self._running().url

    def checkListening(self) -> None:
        """Mininet's own check needs telnet. The controller says so if its port is taken."""

    def start(self) -> None:
        if self._net is None:
            self._join_network()
        self._end_server()
        rest_port = self._rest_port = self._rest_port or free_port(8080)
        try:
            self._server = Server(
                (self.ip, self.port), rest_port, self._settings, self._capacities()
            )
            if nodes := getattr(self._net.topo, "file_nodes", None):
                self._server.list_nodes(nodes)
            self._server.wait_until_serving()
        except (Refusal, SystemExit) as error:
            # After any other exception, mn would kill the machine's other controllers as well.
            self._net.stop()
            raise SystemExit(str(error)) from None

    def stop(self, *args: Any, **kwargs: Any) -> None:
        self._end_server()
        super(Controller, self).stop(*args, **kwargs)

    def fitroute(self, *arguments: str) -> int:
        """Run a ``fitroute`` command against this controller, and return its exit status."""
        server = self._running()
        server.name_hosts(self._net)
        return server.run(arguments)

    def _capacities(self) -> str:
        controlled = filter(readiness.is_controlled, self._net.switches)
        switches = {f"{int(x.dpid, 16):016x}": x for x in controlled}
        return capacities_file(
            {dpid: x.params.get("position") for dpid, x in switches.items()},
            {(dpid, n): y.params for dpid, x in switches.items() for n, y in x.intfs.items()},
        )

    def _running(self) -> Server:
        if self._server is None:
            raise Refusal(f"The controller {self.name} is not running.")
        return self._server

    def _end_server(self) -> None:
        if self._server:
            self._server.stop()
        self._server = None

    def _join_network(self) -> None:
        """Mininet tells a controller neither its network nor when the switches have started. But
        the last thing that it does then is to wait for them, if it is asked to."""
        nets = (each for each in gc.get_objects() if issubclass(type(each), Mininet))
        net = self._net = next((each for each in nets if self in each.controllers), None)
        if net is None:
            raise SystemExit(f"Add the controller {self.name} to a network with addController.")
        switches = Switches(net, queues=self._queues)
        iperf.mend(net)
        wait_for_switches = net.waitConnected

        def wait(*args: Any, **kwargs: Any) -> Any:
            switches.started()
            # Open vSwitch can take seconds more to say that it is connected.
            is_ready = self._get_ready() and all(map(readiness.is_controlled, net.switches))
            return is_ready or wait_for_switches(*args, **kwargs)

        net.waitConnected, net.waitConn = wait, net.waitConn or 1

    def _get_ready(self) -> bool:
        info("*** Waiting for fitroute to discover the network\n")
        try:
            server = self._running()
            if lacking := readiness.wait_for_network(self._net, server):
                warn(f"*** fitroute has not found {' '.join(lacking[:20])}. See {server.log}.\n")
            server.name_hosts(self._net)
            readiness.find_hosts(list(server.names), server)
        except Refusal as refusal:
            warn(f"*** {refusal}\n")
            return False
        info(f"*** fitroute's log is {server.log}\n")
        output(f"*** fitroute's dashboard is at {server.url}\n")
        return not lacking

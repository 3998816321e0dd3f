"""The controller as a Mininet node."""

from __future__ import annotations

import gc
from typing import Any

from mininet.log import info, output, warn
from mininet.net import Mininet
from mininet.node import Controller

from fitroute_mininet import datapath, installation, readiness
from fitroute_mininet.server import LOOPBACK, Refusal, Server, free_port


class Fitroute(Controller):  # type: ignore[misc]
    """Starts and stops with its network, and names the hosts. Other keywords are settings.

    ``port`` and ``rest_port`` are 6653 and 8080 if those are free. Unless ``store`` is given, every
    start has an empty one. ``Mininet.start()`` returns once the controller knows the network.
    """

    def __init__(
        self,
        name: str,
        ip: str = LOOPBACK,
        port: int | None = None,
        rest_port: int | None = None,
        **settings: Any,
    ) -> None:
        if settings.pop("inNamespace", False) or settings.pop("protocol", "tcp") != "tcp":
            raise SystemExit("This controller runs beside the switches, and speaks plain TCP.")
        super().__init__(name, ip=ip, port=port or free_port(6653))
        self._rest_port = rest_port
        self._settings = settings
        self._server: Server | None = None
        self._net: Any = None
        self._names: dict[str, str] = {}  # by address, as last given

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
            self._server = Server((self.ip, self.port), rest_port, self._settings)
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
        self._name_hosts()
        with installation.current.start(arguments, server.environment) as process:
            return process.wait()

    def _running(self) -> Server:
        if self._server is None:
            raise Refusal(f"The controller {self.name} is not running.")
        return self._server

    def _end_server(self) -> None:
        if self._server:
            self._server.stop()
        self._server, self._names = None, {}

    def _join_network(self) -> None:
        """Mininet tells a controller neither its network nor when the switches have started. But
        the last thing that it does then is to wait for them, if it is asked to."""
        nets = (each for each in gc.get_objects() if issubclass(type(each), Mininet))
        net = self._net = next((each for each in nets if self in each.controllers), None)
        if net is None:
            raise SystemExit(f"Add the controller {self.name} to a network with addController.")
        datapath.choose(net)
        wait_for_switches = net.waitConnected

        def wait(*args: Any, **kwargs: Any) -> Any:
            # Open vSwitch can take seconds more to say that it is connected.
            is_ready = self._get_ready() and all(map(readiness.is_controlled, net.switches))
            return is_ready or wait_for_switches(*args, **kwargs)

        net.waitConnected, net.waitConn = wait, net.waitConn or 1

    def _get_ready(self) -> bool:
        datapath.mend_checksums(self._net)
        info("*** Waiting for fitroute to discover the network\n")
        try:
            server = self._running()
            if lacking := readiness.wait_for_network(self._net, server):
                warn(f"*** fitroute has not found {' '.join(lacking[:20])}. See {server.log}.\n")
            self._name_hosts()
            readiness.find_hosts(list(self._names), server)
        except Refusal as refusal:
            warn(f"*** {refusal}\n")
            return False
        info(f"*** fitroute's log is {server.log}\n")
        output(f"*** fitroute's dashboard is at {server.url}\n")
        return not lacking

    def _name_hosts(self) -> None:
        """Hosts may have been added since the last time, or have other addresses."""
        hosts = [host for host in self._net.hosts if host.intfs]
        ips = [host.IP() for host in hosts]
        shared = {ip for ip in ips if ips.count(ip) > 1} if len(set(ips)) < len(ips) else set()
        names = {
            ip if ip and ip not in shared else host.MAC(): host.name for ip, host in zip(ips, hosts)
        }
        names.pop(None, None)
        if names == self._names:
            return
        server = self._running()
        stored = server.call("GET", "/v1/topology")["host_names"]
        for address, name in stored.items():
            if names.get(address) != name and name in names.values():
                server.call("DELETE", f"/v1/hosts/{address}/name")
        for address, name in names.items():
            try:
                if stored.get(address) != name:
                    server.call("PUT", f"/v1/hosts/{address}/name", {"name": name})
            except Refusal as refusal:
                warn(f"*** fitroute cannot name {name}: {refusal}\n")
        self._names = names

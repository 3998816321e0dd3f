"""The REST API of a simulated controller, on the networks that the lab builds for real.

A request goes from ``requests`` straight into the WSGI application, as a client of the simulation.
"""

import io
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
import urllib3
from mininet.topo import Topo
from requests.adapters import HTTPAdapter

from controller.api.application import build
from controller.api.guard import Guard
from controller.model.elements import Port
from controller.runtime.leadership import Leadership
from controller.runtime.service import Service
from controller.runtime.standby import Standby
from controller.settings import Settings
from mininet_scenarios.lab import wiring
from mininet_scenarios.lab.rest import Client
from simulator.fabric import Fabric, Host, M
from simulator.simulation import Simulation
from simulator.switch import Switch
from simulator.threads import Threads
from topology.formats.overrides import PortOverride, load_overrides

URL = "http://127.0.0.1:8080"
"""What the requests say. Nothing connects to it."""
UNSHAPED = 1000 * M


class SoleService(Service):
    """It has no election to hold and no connections to keep, since the simulation does both."""

    def __init__(self, simulation: Simulation) -> None:
        self.settings, self.scheduler = simulation.settings, simulation.threads
        self.events, self.histograms = simulation.events, simulation.histograms
        self._leadership = simulation.leadership

    @property
    def leads(self) -> bool:
        return True

    @property
    def packet_ins(self) -> int:
        """The switchboard counts them as it decodes them, and here nothing is decoded."""
        return 0

    def leader(self) -> str | None:
        return None

    def leadership(self) -> Leadership:
        return self._leadership

    def obstacles(self) -> list[str]:
        return self._leadership.obstacles()


class Served(Simulation):
    """It has started, and knows every host. Its clock begins at the real time, by which the command
    line reads times such as ``+2h``. Mount ``adapter`` in any other session."""

    def __init__(self, network: Topo, **settings: Any) -> None:
        self.wiring = plan = wiring.read(network, patch=False)
        super().__init__(self._build(), Settings(**settings), threads=Threads(time.time()))
        self.adapter = _Adapter(self)
        addresses = {name: str(host.ipv4.ip) for name, host in plan.hosts.items()}
        self.api = Client(URL, self.settings.token, addresses, self.adapter)
        self.start()

    def _build(self) -> Fabric:
        fabric, plan = Fabric(), self.wiring
        for name, switch in plan.switches.items():
            fabric.add_switch(Switch(int(switch.dpid, 16), name=name))
            for link in sorted(plan.leaving(name), key=lambda link: link.src.number):
                speed = plan.capacities.get(link.src, UNSHAPED)
                port = fabric.add_port(int(switch.dpid, 16), speed, link.src.number)
                if host := plan.hosts.get(link.dst.node):
                    fabric.hosts.append(Host(host.mac, [str(host.ipv4.ip), host.ipv6], port))
                else:
                    fabric.peer[port] = self._port(link.dst)
        return fabric

    def configured(self) -> list[PortOverride]:
        """The `capacities` setting, or else the file that the lab would write."""
        with tempfile.TemporaryDirectory() as folder:
            file = self.settings.capacities or self.wiring.write_capacities(Path(folder))
            return super().configured() + (load_overrides(file) if file else [])

    def _port(self, port: wiring.Port) -> Port:
        return Port(int(self.dpid(port.node), 16), port.number)

    def start(self, standby: Standby | None = None) -> None:
        super().start(standby)
        service = SoleService(self)
        self.application = Guard(service, build(service), None)
        self.run_until(lambda: self.network.edges >= set(self.fabric.edge_ports))
        for host in self.fabric.hosts:
            self.wires.announce(host)
        self.run_until(lambda: self.engine.settled)

    def dpid(self, switch: str) -> str:
        return self.wiring.switches[switch].dpid

    def names(self, dpids: Iterable[str]) -> list[str]:
        """The names of switches, such as those of a route."""
        return [self.fabric.switches[int(dpid, 16)].name for dpid in dpids]

    def cut(self, one: str, other: str) -> None:
        self.set_cable(self._port(self.wiring.between(one, other).src), is_up=False)
        self.deliver()

    def restore(self, one: str, other: str) -> None:
        self.set_cable(port := self._port(self.wiring.between(one, other).src), is_up=True)
        self.run_until(lambda: any(link.src == port for link in self.network.capacity))

    def log(self) -> str:
        """The events, which a real controller also prints."""
        return "\n".join(event.message for event in self.events.after(0))


class _Adapter(HTTPAdapter):
    """The whole answer is read at once, so a stream of events must be one that ends."""

    def __init__(self, served: Served) -> None:
        super().__init__()
        self._served = served

    def send(self, request: requests.PreparedRequest, *_: Any, **__: Any) -> requests.Response:
        return self.build_response(request, self._served.call(partial(self._answer, request)))

    def _answer(self, request: requests.PreparedRequest) -> urllib3.HTTPResponse:
        started: list[Any] = []
        pieces = self._served.application(_environ(request), lambda *head: started.extend(head))
        body, (status, headers) = io.BytesIO(b"".join(pieces)), started
        return urllib3.HTTPResponse(body, dict(headers), int(status[:3]), preload_content=False)


def _environ(request: requests.PreparedRequest) -> dict[str, Any]:
    url, body = urlsplit(request.url or ""), request.body or b""
    body = body.encode() if isinstance(body, str) else body
    stream = io.BytesIO(body if isinstance(body, bytes) else b"".join(body))
    environ = {
        "REQUEST_METHOD": request.method,
        "PATH_INFO": unquote(url.path, "latin-1"),
        "QUERY_STRING": url.query,
        "HTTP_HOST": url.netloc,
        "REMOTE_ADDR": "127.0.0.1",
        "wsgi.url_scheme": url.scheme,
        "wsgi.errors": sys.stderr,
        "wsgi.input": stream,
        "eventlet.input": stream,
    }
    for name, value in request.headers.items():
        key = name.upper().replace("-", "_")
        text = value.decode("latin-1") if isinstance(value, bytes) else value
        environ[key if key in ("CONTENT_LENGTH", "CONTENT_TYPE") else f"HTTP_{key}"] = text
    return environ

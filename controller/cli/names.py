"""Turning the dpids and addresses in the API's answers into names, for output."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from controller.api import shapes
from controller.cli import file_nodes
from controller.client import Client
from controller.model.elements import Link, Port, Switch
from controller.model.names import host_address, parse_dpid
from controller.model.network import Network

if TYPE_CHECKING:
    from controller.planning.answers import Answers


class Names:
    def __init__(
        self, topology: shapes.Topology, *, ports: bool = True, nodes: Mapping[str, str] = {}
    ) -> None:
        """``ports`` is false where the port numbers are made up, as for most files. ``nodes``
        gives, by dpid, the names in the file that the switches were built from."""
        switches = topology["switches"]
        uses = Counter(each["name"] for each in switches)
        self._names = {x["dpid"]: x["name"] for x in switches if uses[x["name"]] == 1}
        self._names |= nodes
        self._nodes = nodes
        self._hosts = topology["host_names"]
        self.has_ports = ports

    def end(self, text: str) -> str:
        """A flow's end: the host's name if this address has one, else as it is."""
        return self._hosts.get(host_address(text) or "", self.node(text))

    def node(self, text: str) -> str:
        """The file's name for each dpid that was sent in its place. Any other text stays."""
        return re.sub(r"\b[0-9a-f]{16}\b", lambda dpid: self._nodes.get(dpid[0], dpid[0]), text)

    def switch(self, dpid: str) -> str:
        return self._names.get(dpid, dpid)

    def port(self, port: shapes.Port) -> str:
        name = self.switch(port["dpid"])
        return f"{name}:{port['port']}" if self.has_ports else name

    def link(self, link: shapes.Hop) -> str:
        return f"{self.port(link['src'])} > {self.port(link['dst'])}"

    def path(self, route: shapes.Route | None) -> str | None:
        if not route:
            return None
        stretches = [each["switches"] for each in route.get("stretches", ())] or [route["switches"]]
        return " > router > ".join(" > ".join(map(self.switch, each)) for each in stretches)


def names_of(source: "Client | Answers", topology: shapes.Topology | None = None) -> Names:
    if not isinstance(source, Client):
        return Names(topology or source.topology(), ports=source.network.has_ports)
    nodes = file_nodes.current()
    return Names(topology or source.topology(), nodes=nodes.names if nodes else {})


def port_of(port: shapes.Port) -> Port:
    return Port(int(port["dpid"], 16), port["port"])


def network_of(topology: shapes.Topology, *, only_up: bool = False) -> Network:
    """A controller's switches and links, in which to look up names as the controller does."""
    network = Network()
    for switch in topology["switches"]:
        network.put_switch(Switch(int(switch["dpid"], 16), switch["name"]))
    for endpoint, name in nodes.names.items() if (nodes := file_nodes.current()) else ():
        if (dpid := parse_dpid(endpoint)) is not None and dpid in network.switches:
            network.named[name] = {dpid}
    for each in topology["links"]:
        if each["state"] == "up" or not only_up:
            link = Link(port_of(each["src"]), port_of(each["dst"]))
            network.put_link(link, each["capacity_bps"], now=0)
    return network

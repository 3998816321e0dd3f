"""A network from a file, as the controller would know it had it discovered the same."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import topology
from controller.model.elements import Link, Port, Switch, format_dpid
from controller.model.names import find_parts, parse_dpid
from controller.model.network import UNTIMED, Network
from controller.model.problems import Problem
from controller.planning.numbering import plain_names
from topology.formats.snapshot import SavedTopology
from topology.names import AmbiguousNodeError, UnknownNodeError, find_node
from topology.request_fields import MATCH_NAMES


class OfflineNetwork(Network):
    """Each node is a switch, and there are no hosts. A saved topology keeps its dpids and port
    numbers. In any other file both count from 1, in the file's order."""

    def __init__(self, net: topology.Network) -> None:
        super().__init__()
        self._net = net
        self._is_saved = isinstance(net, SavedTopology)
        self._dpids = {
            node: int(str(node), 16) if self._is_saved else number
            for number, node in enumerate(net.nodes, 1)
        }
        for node, name in plain_names(net).items():
            self.put_switch(Switch(self._dpids[node], name))
        self.positions = {self._dpids[node]: point for node, point in net.coordinates.items()}
        ports = net.ports if isinstance(net, SavedTopology) else ()
        self.has_ports = bool(ports)
        has_delays = any(edge.delay_ms is not None for edge in net.edges)
        numbered = zip(net.edges, ports or _number_ports(net), strict=True)
        for index, (edge, (near, far)) in enumerate(numbered):
            link = Link(Port(self._dpids[edge.src], near), Port(self._dpids[edge.dst], far))
            self.put_link(link, int(edge.capacity), now=0)
            if has_delays:
                self.set_latency(link, UNTIMED if edge.delay_ms is None else edge.delay_ms)
            if index in net.risks:
                self.risks[link.src] = frozenset(net.risks[index])
            if net.has_costs and edge.cost is not None:
                self.costs[link.src] = edge.cost
        self._cut: dict[Link, tuple[int, float | None]] = {}

    def cut(self, links: Iterable[Link]) -> None:
        for link in set(links) & self.capacity.keys():
            self._cut[link] = self.capacity[link], self.latency.get(link)
            self.drop_link(link)

    def restore(self, links: Iterable[Link], now: float = 0) -> None:
        """Bring back links that were cut, as they were."""
        for link in links:
            if link in self._cut:
                capacity, latency = self._cut.pop(link)
                self.put_link(link, capacity, now)
                if latency is not None:
                    self.set_latency(link, latency)

    def links_named(self, text: str) -> list[Link]:
        """Both directions of a node's links, of those between two nodes, or of a port's."""
        parts = find_parts(self, self._part(text))
        return sorted(set(self.links_of(parts)))

    def describe(self, link: Link) -> str:
        if self.has_ports:
            return super().describe(link)
        return " > ".join(self.name(end.dpid) for end in link)

    def translate(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """A request's fields with dpids in place of the file's names, for the controller's code."""
        if not self.latency and (fields.get("metric") == "latency" or "max_latency_ms" in fields):
            detail = "The network file gives no delays, so a route cannot go by latency."
            raise Problem("invalid_request", detail)
        ends = {end: format_dpid(self.find(fields[end])) for end in ("src", "dst")}
        avoid = tuple(map(self._part, fields.get("avoid", ())))
        stops = {
            key: tuple(format_dpid(self.find(name)) for name in fields.get(key, ()))
            for key in ("via", "path")
        }
        # A file has no hosts, so there are no packets for a match to choose from.
        others = {name: value for name, value in fields.items() if name not in MATCH_NAMES}
        return {**others, **ends, **stops, "avoid": avoid}

    def find(self, text: str) -> int:
        """The dpid of the node that a user means."""
        is_dpid = self._is_saved and text not in self.named  # a node may be named 2
        if is_dpid and (dpid := parse_dpid(text)) is not None and dpid in self.switches:
            return dpid
        try:
            return self._dpids[find_node(self._net, text)]
        except (AmbiguousNodeError, UnknownNodeError) as error:
            known = isinstance(error, AmbiguousNodeError)
            code = "ambiguous_endpoint" if known else "unknown_endpoint"
            raise Problem(code, str(error), endpoint=text) from None

    def _part(self, text: str) -> str:
        """A node, the links between two nodes, or the link on a port."""
        try:
            return format_dpid(self.find(text))
        except Problem as problem:
            unknown = problem
        for dash in re.finditer("-", text):
            with suppress(Problem):
                a, b = self.find(text[: dash.start()]), self.find(text[dash.end() :])
                break
        else:
            return self._port(text, unknown)
        if b not in self.out[a].values() and a not in self.out[b].values():
            detail = f"No link joins {self.name(a)} and {self.name(b)}."
            raise Problem("unknown_endpoint", detail, endpoint=text)
        return f"{format_dpid(a)}-{format_dpid(b)}"

    def _port(self, text: str, unknown: Problem) -> str:
        if not (found := re.fullmatch("(.+)[:/]([0-9]{1,10})", text)):
            raise unknown
        dpid = self.find(found[1])
        if not self.has_ports:
            detail = f"The network file has no port numbers: write {text} as two nodes, A-B."
            raise Problem("unknown_port", detail)
        return f"{format_dpid(dpid)}:{found[2]}"


def _number_ports(net: topology.Network) -> Iterator[tuple[int, int]]:
    """Each edge's two ports. It shares them with an opposite edge, as a cable's directions do."""
    used: Counter[topology.Node] = Counter()
    unpaired: dict[tuple[topology.Node, topology.Node], list[tuple[int, int]]] = {}
    for edge in net.edges:
        if opposite := unpaired.get((edge.dst, edge.src)):
            far, near = opposite.pop(0)
        else:
            used.update((edge.src, edge.dst))
            near, far = used[edge.src], used[edge.dst]
            unpaired.setdefault((edge.src, edge.dst), []).append((near, far))
        yield near, far

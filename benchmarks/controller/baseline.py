"""The baseline: Ryu's own discovery, a networkx search, and ofctl_rest to push the rules.

It pushes the very rules and meters that fitroute derives for a flow, and those that flows share
only once. It does less than fitroute in four ways that favour it: it stores nothing, sends the
ingress rule without waiting for the path, has no rules for fragments, and leaves best-effort
traffic unmetered.
"""

import itertools
from collections.abc import Callable
from typing import Any

import networkx as nx

from benchmarks.controller.client import Client
from benchmarks.controller.workload import on_its_own_cores
from controller.model.elements import End, Link, Port, Switch
from controller.model.flow import Placement, Reservation
from controller.model.network import Network
from controller.model.request import FlowRequest
from controller.model.selector import Selector
from controller.rules.items import Item, Meter, Rule
from controller.rules.layout import FLOWS, MeterIds
from controller.rules.tunnels import flow_rules
from mininet_scenarios import Lab

COMMAND = ["ryu-manager", "--observe-links", "ryu.app.rest_topology", "ryu.app.ofctl_rest"]
CAPACITY = 10**9


def _port(described: dict[str, str]) -> Port:
    return Port(int(described["dpid"], 16), int(described["port_no"], 16))


def _named(rule: Rule) -> dict[str, Any]:
    """It has no rules that lead to the table of flows, so those go into the first table."""
    fields = {"table_id": 0 if rule.table == FLOWS else rule.table, "match": dict(rule.match)}
    return {"dpid": rule.dpid, "priority": rule.priority, **fields}


_ARGUMENTS = {"output": "port", "set_queue": "queue_id"}
"""What ofctl_rest calls the argument of each action that sets no field."""


class Baseline:
    def __init__(self, lab: Lab) -> None:
        self.process = lab.start_controller(
            on_its_own_cores(COMMAND), ready="/stats/switches", connect=False
        )
        self._client = Client(self.process.rest_port)
        self._ends = {}
        for name, host in lab.hosts.items():
            port = lab.wiring.leaving(name)[0].dst
            self._ends[host.ip] = End(int(lab.dpid(port.node), 16), port.number, host.mac)
        self._switches = Network()
        for switch in lab.wiring.switches.values():
            self._switches.put_switch(Switch(int(switch.dpid, 16), switch.name))
        self._graph = nx.DiGraph()
        self._pushed: set[Item] = set()
        self._meter_indexes = itertools.count()
        self._flows: dict[int, tuple[FlowRequest, Placement]] = {}
        self._links: list[Any] = []
        self._deliver: Callable[[Item], None] = self._push
        self._unconfirmed: set[int] = set()

    def count_links(self) -> int:
        self._links = self._client.call("GET", "/v1.0/topology/links")
        return len(self._links)

    def repair(self) -> None:
        """Take in the links that were last counted, and move the flows that have lost one."""
        working = [Link(_port(each["src"]), _port(each["dst"])) for each in self._links]
        self._graph = nx.DiGraph()
        for link in working:
            self._graph.add_edge(link.src.dpid, link.dst.dpid, link=link, left=CAPACITY)
        is_intact = set(working).issuperset
        for meter_index, (request, placement) in self._flows.items():
            if not is_intact(placement.links):
                self._place(request, meter_index)

    def add_all(self, bodies: list[dict[str, Any]]) -> None:
        for body in bodies:
            self._place(FlowRequest(**body), next(self._meter_indexes))

    def confirm(self) -> None:
        """ofctl_rest has no barrier, but Open vSwitch answers a question in its turn."""
        while self._unconfirmed:
            self._client.call("GET", f"/stats/desc/{self._unconfirmed.pop()}")

    def _search(self, src: int, dst: int, rate: int) -> list[int]:
        graph = self._graph
        roomy = nx.subgraph_view(graph, filter_edge=lambda a, b: graph[a][b]["left"] >= rate)
        return list(nx.shortest_path(roomy, src, dst))

    def _place(self, request: FlowRequest, meter_index: int) -> None:
        src, dst, rate = self._ends[request.src], self._ends[request.dst], request.nearest_rate(0)
        path = self._search(src.dpid, dst.dpid, rate)
        edges = [self._graph[a][b] for a, b in itertools.pairwise(path)]
        for edge in edges:
            edge["left"] -= rate
        placement = Placement(src, dst, tuple(edge["link"] for edge in edges))
        selector = Selector.of(request, src.key, dst.key)
        self._flows[meter_index] = request, placement
        reservation = Reservation(placement, selector, rate, 0, meter_index)
        rule_set = flow_rules(reservation, self._switches, MeterIds(1))
        for item in (*rule_set.transit, *rule_set.ingress):
            if item not in self._pushed:
                self._pushed.add(item)
                self._unconfirmed.add(item.dpid)
                self._deliver(item)

    def rules_for(self, work: Callable[[], None]) -> list[Item]:
        """What the work would push. The caller must install it instead."""
        items: list[Item] = []
        self._deliver = items.append
        try:
            work()
        finally:
            self._deliver = self._push
        return items

    def _push(self, item: Item) -> None:
        if isinstance(item, Meter):
            band = {"type": "DROP", "rate": item.kbps, "burst_size": item.burst_kbit}
            meter = {"meter_id": item.id, "flags": ["KBPS", "BURST", "STATS"], "bands": [band]}
            self._client.call("POST", "/stats/meterentry/add", {"dpid": item.dpid, **meter})
            return
        assert isinstance(item, Rule)
        actions: list[dict[str, Any]] = [
            {"type": kind.upper(), _ARGUMENTS[kind]: value}
            if kind in _ARGUMENTS
            else {"type": "SET_FIELD", "field": kind, "value": value}
            for kind, value in item.actions
        ]
        if item.meter:
            actions.append({"type": "METER", "meter_id": item.meter})
        if item.goto:
            actions.append({"type": "WRITE_METADATA", "metadata": item.metadata})
            actions.append({"type": "GOTO_TABLE", "table_id": item.goto})
        self._client.call("POST", "/stats/flowentry/add", _named(item) | {"actions": actions})

    def clear(self) -> None:
        """Remove every flow."""
        for item in self._pushed:
            if isinstance(item, Meter):
                self._client.call(
                    "POST", "/stats/meterentry/delete", {"dpid": item.dpid, "meter_id": item.id}
                )
            elif isinstance(item, Rule):
                self._client.call("POST", "/stats/flowentry/delete_strict", _named(item))
        self._unconfirmed.update(item.dpid for item in self._pushed)
        self.confirm()
        self._pushed.clear()
        self._flows.clear()

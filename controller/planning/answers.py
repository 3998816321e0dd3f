"""What a controller with no flows would answer about an offline network, in the API's shapes."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

import topology
from controller.api import route_views, shapes
from controller.model.elements import format_dpid
from controller.model.ledger import Ledger
from controller.model.problems import Problem, invalid
from controller.model.request import Constraints
from controller.planning.offline import OfflineNetwork
from controller.routing.router import Router


class Answers:
    def __init__(self, network: OfflineNetwork) -> None:
        self.network = network

    def topology(self) -> shapes.Topology:
        network = self.network
        switches: list[shapes.Switch] = [
            {
                "dpid": format_dpid(dpid),
                "name": switch.name,
                "state": "up",
                "drained": False,
                "has_meters": switch.has_meters,
                "unpoliced_ports": [],
                "flooding_ports": [],
                "foreign_rules": [],
                "position": route_views.position(network, dpid),
            }
            for dpid, switch in network.switches.items()
        ]
        links: list[shapes.Link] = [
            {
                **route_views.named_hop(network, link),
                "capacity_bps": capacity,
                "shortfall_bps": 0,
                "reserved_bps": 0,
                "held_bps": 0,
                "capacity_source": "file",
                "verified": True,
                "isolation": "none",
                "mtu": None,
                "state": "up",
                "drained": False,
                "load_bps": None,
                "measured": None,
                "steered_bps": 0,
                "latency_ms": network.known_latency(link),
                "cost": network.cost(link),
                "risks": sorted(network.risks_of(link)),
            }
            for link, capacity in sorted(network.capacity.items())
        ]
        return {
            "version": network.version,
            "switches": switches,
            "links": links,
            "hosts": [],
            "host_names": {},
        }

    def routes(self, query: Mapping[str, Any]) -> shapes.Routes:
        """One lookup is quicker by search than by filling the table, and as short."""
        network, fields = self.network, self.network.translate(query)
        rate, k = fields.pop("rate", 1), fields.pop("k", None)
        fields.pop("view", None)  # nothing is reserved, so the two views agree
        router = Router(network, Ledger())
        try:
            spec = router.resolve(asked := Constraints(**fields), rate)
        except ValidationError as error:
            raise invalid(error) from None
        if asked.diverse_from:
            raise Problem("invalid_request", "A network file has no flows to be diverse from.")
        return route_views.lookup(router, spec, router.capacity, k)

    def bottleneck(self) -> shapes.Bottleneck:
        found = topology.network_bottleneck(self.network.snapshot())
        return route_views.bottleneck(found, self.network.capacity)

"""What a controller with no flows would answer about an offline network, in the API's shapes."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

import topology
from controller.api import shapes
from controller.flows.ledger import Ledger
from controller.flows.request import Constraints
from controller.flows.router import Router
from controller.network import Link, Network, Path, format_dpid
from controller.planning.offline import OfflineNetwork
from controller.problems import invalid


def hop(link: Link) -> shapes.Hop:
    src, dst = link
    return {
        "src": {"dpid": format_dpid(src.dpid), "port": src.port},
        "dst": {"dpid": format_dpid(dst.dpid), "port": dst.port},
    }


def _route(network: Network, start: int, path: Path) -> shapes.Route:
    return {
        "hops": len(path),
        "switches": [format_dpid(start), *(format_dpid(link.dst.dpid) for link in path)],
        "links": list(map(hop, path)),
        "bottleneck_bps": min((network.capacity[link] for link in path), default=None),
        "latency_ms": round(network.path_latency(path), 3),
    }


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
            }
            for dpid, switch in network.switches.items()
        ]
        links: list[shapes.Link] = [
            {
                **hop(link),
                "capacity_bps": capacity,
                "reserved_bps": 0,
                "capacity_source": "file",
                "state": "up",
                "drained": False,
                "load_bps": None,
                "latency_ms": network.latency.get(link),
            }
            for link, capacity in sorted(network.capacity.items())
        ]
        return {"version": network.version, "switches": switches, "links": links, "hosts": []}

    def routes(self, query: Mapping[str, Any]) -> shapes.Routes:
        """One lookup is quicker by search than by filling the table, and as short."""
        network, fields = self.network, self.network.translate(query)
        rate = fields.pop("rate", 1)
        fields.pop("view", None)  # nothing is reserved, so the two views agree
        router = Router(network, Ledger())
        try:
            ask = router.ask(Constraints(**fields), rate)
        except ValidationError as error:
            raise invalid(error) from None
        start, found = ask.src.dpid, router.find(ask, router.capacity)
        answer: shapes.Routes = {
            "route": _route(network, start, found.links) if found else None,
            "frontier": [
                _route(network, start, each.links) for each in router.frontier(ask, router.capacity)
            ],
        }
        if ask.protect:
            backup = found.backup if found else ()
            answer["backup"] = _route(network, start, backup) if backup else None
        return answer

    def bottleneck(self) -> shapes.Bottleneck:
        found = topology.network_bottleneck(self.network.snapshot())
        setters = set(found.edges)
        pair: Any = found.pair
        return {
            "bottleneck_bps": None if found.capacity is None else int(found.capacity),
            "connected": found.capacity is not None or pair is None,
            "links": [
                hop(link)
                for link, capacity in sorted(self.network.capacity.items())
                if topology.Edge(link.src.dpid, link.dst.dpid, capacity) in setters
            ],
            "pair": {"src": format_dpid(pair[0]), "dst": format_dpid(pair[1])} if pair else None,
        }

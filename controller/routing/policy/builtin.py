"""The policies that come with fitroute. They use only what any policy may, so copy one to start.

Routing protocols know neither ``protect`` nor ``via``, so ``hops``, ``ospf`` and ``ecmp`` give such
a flow the path that ``fit`` would.
"""

import hashlib

from controller.routing.policy.question import Demand
from controller.routing.policy.view import Network, Route


def fit(network: Network, demand: Demand) -> Route | None:
    """The shortest path that fits. fitroute has a faster form of this, which it runs instead."""
    return network.shortest(demand, available_bps=demand.rate_bps) or network.shortest(demand)


def hops(network: Network, demand: Demand) -> Route | None:
    """As in RIP: only a path with the fewest hops will do, even if a longer one has room."""
    return _by_protocol(network, demand, "hops")


def ospf(network: Network, demand: Demand) -> Route | None:
    """Only a path of the least cost will do."""
    return _by_protocol(network, demand, "cost")


def inverse_bandwidth(network: Network, demand: Demand) -> Route | None:
    """OSPF with its default costs, whatever costs the links were given."""
    return _by_protocol(network, demand, "inverse_bandwidth")


def ecmp(network: Network, demand: Demand) -> Route | None:
    """At each switch, a hash of the demand's id picks among the next hops of the least cost."""
    if _is_beyond_protocols(demand):
        return network.shortest(demand)
    lot = int.from_bytes(hashlib.blake2b(demand.id.encode()).digest(), "big")
    links, switch = [], demand.src
    while choices := network.next_hops(demand, switch):
        lot, number = divmod(lot, len(choices))
        links.append(choices[number])
        switch = links[-1].dst
    return network.route(demand, links)


def widest(network: Network, demand: Demand) -> Route | None:
    """The path with the most available bandwidth, and the shortest of those."""
    best = route = network.shortest(demand)
    while route and not demand.protect:
        best, route = route, network.shortest(demand, available_bps=route.available_bps + 1)
    return best


def least_loaded(network: Network, demand: Demand) -> Route | None:
    """Of the four shortest routes that fit, the one whose fullest link would be the least full."""
    routes = network.routes(demand, k=4)
    return min(routes, key=lambda route: route.utilisation_with(demand.rate_bps), default=None)


def _by_protocol(network: Network, demand: Demand, weight: str) -> Route | None:
    return network.shortest(demand, cheapest_by=None if _is_beyond_protocols(demand) else weight)


def _is_beyond_protocols(demand: Demand) -> bool:
    """A routing protocol knows neither backups nor waypoints."""
    return demand.protect or bool(demand.via)

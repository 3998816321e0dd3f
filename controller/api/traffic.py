"""GET /v1/traffic."""

from pydantic import Field

from controller.api import route_views, shapes
from controller.api.access import Access, Caller
from controller.api.call import Call
from controller.engine.steerer import Talk
from controller.model.elements import Host
from controller.model.flow import host_links
from controller.model.names import end_at
from controller.model.network import Network
from controller.model.request import Model
from controller.routing.router import Router
from controller.runtime.service import Service


class TrafficQuery(Model):
    limit: int = Field(100, ge=1, le=10_000, description="How many pairs to list at most.")


def show_traffic(service: Service, caller: Caller, query: TrafficQuery) -> shapes.Traffic:
    """The host pairs with the heaviest best-effort traffic, heaviest first."""
    reports = service.leadership().reports
    talks = reports.talks()
    if privacy := caller.privacy:
        talks = [x for x in talks if privacy.sees(x.src.mac) and privacy.sees(x.dst.mac)]
    pairs = [_pair(reports.router, talk) for talk in talks[: query.limit]]
    return {"steering": service.settings.steering, "pairs": pairs}


def _name(network: Network, host: Host) -> str:
    """An address that stands for this host alone."""
    address = network.hosts.get(host.mac, host).address
    return address if len({*network.owners.get(address, {}).values()}) == 1 else host.mac


def _pair(router: Router, talk: Talk) -> shapes.TrafficPair:
    network, route = router.network, None
    if talk.path is not None:
        links = (*talk.path, *host_links(end_at(talk.src), end_at(talk.dst)))
        width = max(min(map(router.available, links)), 0)
        route = route_views.route(network, talk.src.port.dpid, talk.path, width)
    return {
        "src": _name(network, talk.src),
        "dst": _name(network, talk.dst),
        "src_mac": talk.src.mac,
        "dst_mac": talk.dst.mac,
        "rate_bps": round(talk.rate),
        "demand_bps": None if talk.demand is None else round(talk.demand),
        "route": route,
        "steered": talk.is_steered,
        "reason": talk.why,
    }


CALLS = [Call("GET", "/v1/traffic", show_traffic, shapes.Traffic, access=Access.PROJECTS)]

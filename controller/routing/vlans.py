"""Refusing a flow whose packets would have to get from one VLAN to another without a router."""

from controller.model.elements import End, Port
from controller.model.flow import Placement, segment_ends
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.request import Constraints, FlowRequest
from controller.model.vlans import UNRESTRICTED


def require_shared_vlans(network: Network, request: Constraints, l3_path: Placement) -> None:
    named = request.match.vlan if isinstance(request, FlowRequest) else None
    ends = segment_ends(l3_path.src, l3_path.dst, l3_path.gateways)
    vlans = (named, *(gateway.vlan for gateway in l3_path.gateways))
    for (src, dst), vlan in zip(ends, vlans, strict=True):
        ports = [Port(end.dpid, end.port) for end in (src, dst) if end.port]
        if all(network.vlans_of(port) == UNRESTRICTED for port in ports):
            continue
        for port in ports if vlan else ():
            if vlan not in network.vlans_of(port).carried:
                detail = f"The flow is in VLAN {vlan}, but {_describe(network, port)}."
                raise Problem("unreachable", f"{detail} Only a router leads between two VLANs.")
        if len(ports) == 2 and not vlan:
            one, other = _vlans_at(network, src, request.src), _vlans_at(network, dst, request.dst)
            if one.isdisjoint(other):
                detail = (
                    f"{request.src} and {request.dst} are in different VLANs, and no router was "
                    f"found between them: {', and '.join(_describe(network, x) for x in ports)}."
                )
                raise Problem("unreachable", detail)


def _vlans_at(network: Network, end: End, name: str) -> frozenset[int]:
    """The VLANs in which the host has this address. After a restart, it may have the address in
    one that is not known yet, which can be any that its port carries."""
    port = Port(end.dpid, end.port or 0)
    owners = network.owners.get(name, {})
    vlans = [x for x, host in owners.items() if host.port == port]
    known = frozenset(x for x in vlans if x is not None)
    return known if known and None not in vlans else network.vlans_of(port).carried


def _describe(network: Network, port: Port) -> str:
    return f"{network.name_port(port)} is {network.vlans_of(port)}"

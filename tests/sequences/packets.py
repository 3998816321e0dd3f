"""The packets of a flow, made from its request as a user would read it."""

import functools
import ipaddress
from typing import NamedTuple

from controller.model.elements import Port
from tests.routing.oracle import backwards

STRANGER = "00:00:00:00:00:99"
NOT_IP = 0x9000
NEIGHBOUR_TRAFFIC = [
    *({"eth_type": 0x0806, "arp_op": op} for op in (1, 2)),
    *({"eth_type": 0x86DD, "ip_proto": 58, "icmpv6_type": kind} for kind in (135, 136)),
]
_PROTOCOLS = {"tcp": 6, "udp": 17, "icmp": 1}


class Packet(NamedTuple):
    header: dict
    enters: Port
    leaves: Port
    rate: int
    links: tuple
    backup: tuple
    is_reverse: bool
    table: int = 0
    is_metered: bool = True  # not where it has entered the same switch before


@functools.cache
def _last_address(prefix):
    return str(ipaddress.ip_network(prefix)[-1])


@functools.cache
def _headers(request, reverse):
    """What a request leaves open gets a value that no request names, so that no flow nested in
    this one takes the packet. The flows that this one is nested in all match it."""
    match = request.match
    addresses = [
        _last_address(prefix) if prefix else None if name.startswith("00:") else name
        for name, prefix in ((request.src, match.src_prefix), (request.dst, match.dst_prefix))
    ]
    ports = [match.src_port or 9999, match.dst_port or 9999]
    named = [address for address in addresses if address]
    tag = {"vlan_vid": 0x1000 | match.vlan} if match.vlan else {}
    if not named and match.proto is None and match.dscp is None:
        return [{"eth_type": NOT_IP, **tag}]
    headers = []
    for version in [6 if ":" in named[0] else 4] if named else [4, 6]:
        eth_type, anybody = (0x0800, "192.0.2.1") if version == 4 else (0x86DD, "2001:db8::1")
        proto = 58 if (match.proto, version) == ("icmp", 6) else _PROTOCOLS.get(match.proto, 47)
        header = {"eth_type": eth_type, "ip_proto": proto, **tag}
        header["ip_dscp"] = 63 if match.dscp is None else match.dscp
        sides = ("dst", "src") if reverse else ("src", "dst")
        for side, address, port in zip(sides, addresses, ports, strict=True):
            header[f"ipv{version}_{side}"] = address or anybody
            if match.proto in ("tcp", "udp"):
                header[f"{match.proto}_{side}"] = port
        headers.append(header)
    return headers


def packets_of(flow, hosts):
    """Between switches, a flow takes what no flow between hosts does. So a stranger's packet
    stands in for those, put straight into the table of flows."""
    segments, back = list(enumerate(flow.placement.segments)), flow.request.reverse_rate
    ways = [(n, False, x.src, x.dst, flow.rate, x.links, x.backup) for n, x in segments]
    for n, x in reversed(segments) if back else ():
        ways.append((n, True, x.dst, x.src, back, backwards(x.links), backwards(x.backup)))
    entered = set()
    for number, reverse, src, dst, *route in ways:
        is_metered = (reverse, src.dpid) not in entered
        entered.add((reverse, src.dpid))
        if src.mac:
            for header in _headers(flow.request, reverse):
                header = {"eth_src": src.mac, "eth_dst": dst.mac, **header}
                if number:  # the model's routers take tags off
                    header.pop("vlan_vid", None)
                yield Packet(header, Port(*src[:2]), Port(*dst[:2]), *route, reverse, 0, is_metered)
            continue
        for host in hosts:
            if host.port.dpid == dst.dpid:
                header = {"eth_src": STRANGER, "eth_dst": host.mac, "eth_type": NOT_IP}
                yield Packet(header, Port(src.dpid, 99), host.port, *route, reverse, 1)

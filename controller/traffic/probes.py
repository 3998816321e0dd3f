"""Data-plane probes: frames with a flow's own headers, which no host ever receives.

Each switch has a MAC of its own, and a rule that hands frames from that MAC to the controller. So,
as in traceroute, a probe follows the real rules up to the switch that its source MAC names. A probe
ends in a random token, by which it is recognised.
"""

import hashlib
import ipaddress
import secrets
import struct
from collections.abc import Mapping
from typing import Any

from controller.discovery.frame import tagged
from controller.model.names import mac_bytes

SMALLEST = 80
"""Bytes of an IP packet with room for any of these headers, and the token."""
_SIGNATURE, _TOKEN_SIZE = b"fitroute", 8
_IPV4, _IPV6, _TCP, _UDP = 0x0800, 0x86DD, 6, 17
_TRANSPORTS = {_TCP: "tcp", _UDP: "udp", 132: "sctp"}
_ANY_PORT = 1022  # one of the two that RFC 4727 sets aside for experiments
_ANY_ADDRESSES = {"ipv4": "192.0.2.0/24", "ipv6": "2001:db8::/32"}  # for documentation

Header = dict[str, Any]
"""A packet's OpenFlow fields, with IP addresses as prefixes of full length."""


def source_mac(dpid: int) -> str:
    """The source MAC of the probes that stop at this switch."""
    return "06:66:" + hashlib.blake2s(dpid.to_bytes(8), digest_size=4).digest().hex(":")


def new_token() -> bytes:
    return secrets.token_bytes(_TOKEN_SIZE)


def token_of(frame: bytes) -> bytes | None:
    """None if the frame is no probe."""
    return frame[-_TOKEN_SIZE:] if frame.endswith(_SIGNATURE, 0, -_TOKEN_SIZE) else None


def sample_header(match: Mapping[str, Any]) -> Header:
    """One packet that the match covers. Where that leaves a choice, it is an unusual one, which no
    more specific flow is likely to claim."""
    header = {"eth_src": "06:66:00:00:00:00", "eth_type": _IPV4, "ip_proto": _UDP, **match}
    version = "ipv6" if header["eth_type"] == _IPV6 else "ipv4"
    for side in ("src", "dst"):
        prefix = ipaddress.ip_network(header.get(f"{version}_{side}", _ANY_ADDRESSES[version]))
        header[f"{version}_{side}"] = f"{prefix[-1]}/{prefix.max_prefixlen}"
        if transport := _TRANSPORTS.get(header["ip_proto"]):
            header.setdefault(f"{transport}_{side}", _ANY_PORT)
    return {"ip_dscp": 0, "vlan_vid": 0, **header}


def write(header: Header, size: int, token: bytes) -> bytes:
    """The frame, whose IP packet has ``size`` bytes."""
    is_ipv6, proto, dscp = header["eth_type"] == _IPV6, header["ip_proto"], header["ip_dscp"]
    prefixes = (header[f"{'ipv6' if is_ipv6 else 'ipv4'}_{side}"] for side in ("src", "dst"))
    addresses = b"".join(ipaddress.ip_interface(each).packed for each in prefixes)
    if is_ipv6:
        ip = struct.pack("!IHBB", 6 << 28 | dscp << 22, size - 40, proto, 64) + addresses
    else:
        start = struct.pack("!BBHHHBB", 0x45, dscp << 2, size, 0, 0, 64, proto)
        ip = start + (-int.from_bytes(start + addresses) % 0xFFFF).to_bytes(2) + addresses
    ports = (header.get(f"{_TRANSPORTS.get(proto)}_{side}", 0) for side in ("src", "dst"))
    # What a switch checks before it reads the ports: UDP's length, and that of TCP's header.
    transport = struct.pack("!HHH6xB", *ports, size - len(ip), 5 << 4)
    packet = (ip + transport).ljust(size - len(_SIGNATURE + token), b"\0") + _SIGNATURE + token
    macs = mac_bytes(header["eth_dst"]) + mac_bytes(header["eth_src"])
    return tagged(macs + header["eth_type"].to_bytes(2) + packet, header["vlan_vid"] & 0xFFF)

"""Unicast questions that one host answers if it still has an address.

A broadcast ARP request from 0.0.0.0 is an address probe (RFC 5227), and makes a host that is
checking that address give it up. A unicast one is a poll (RFC 1122, 2.3.2.1), which does not.
"""

import struct
from ipaddress import IPv6Address

from controller.discovery.frame import PROBE_IPV6, PROBE_MAC
from controller.model.names import parse_ip

_OUR_MAC, _OUR_IPV6 = bytes.fromhex(PROBE_MAC.replace(":", "")), IPv6Address(PROBE_IPV6).packed
_ALL_NODES = IPv6Address("ff02::1").packed
_ARP, _IPV6, _ICMPV6 = 0x0806, 0x86DD, 58
_ECHO_REQUEST, _NEIGHBOUR_SOLICITATION = 128, 135


def poll(mac: str, address: str) -> bytes:
    """The frame for the host with this MAC. ``address`` is an IP address, or that MAC."""
    ip = parse_ip(address)
    if ip is None:
        eth_type, payload = _IPV6, _icmpv6(_ALL_NODES, _ECHO_REQUEST, bytes(4))
    elif ip.version == 6:
        body = bytes(4) + ip.packed + bytes([1, 1]) + _OUR_MAC  # with the MAC to answer to
        eth_type, payload = _IPV6, _icmpv6(ip.packed, _NEIGHBOUR_SOLICITATION, body)
    else:
        request = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1)
        eth_type, payload = _ARP, request + _OUR_MAC + bytes(4 + 6) + ip.packed
    frame = bytes.fromhex(mac.replace(":", "")) + _OUR_MAC + eth_type.to_bytes(2) + payload
    return frame.ljust(60, b"\0")


def _icmpv6(to: bytes, kind: int, body: bytes) -> bytes:
    ends, length = _OUR_IPV6 + to, 4 + len(body)
    covered = ends + struct.pack("!IIB3x", length, _ICMPV6, kind) + body
    checksum = -int.from_bytes(covered) % 0xFFFF  # the ones' complement of its 16-bit sum
    header = struct.pack("!IHBB", 6 << 28, length, _ICMPV6, 255)
    return header + ends + struct.pack("!BxH", kind, checksum) + body

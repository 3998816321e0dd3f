"""Our questions for hosts, which one answers if it has an address.

An ARP request from 0.0.0.0 is answered by every host. But a host that is still checking whether the
address is free takes it for a rival's probe, and gives the address up (RFC 5227, 2.1.1). So we send
one only by unicast, to a host that has claimed the address. Other requests come from a dummy
address. IPv6 has no such trouble, since our solicitations have a source (RFC 4862, 5.4.3).
"""

import struct
from ipaddress import IPv4Address, IPv6Address

from controller.discovery.frame import PING_CODE, PROBE_IPV4, PROBE_IPV6, PROBE_MAC
from controller.model.names import parse_ip

_OUR_MAC, _OUR_IPV6 = bytes.fromhex(PROBE_MAC.replace(":", "")), IPv6Address(PROBE_IPV6).packed
_OUR_IPV4 = IPv4Address(PROBE_IPV4).packed
_ALL_NODES, _SOLICITED = IPv6Address("ff02::1").packed, IPv6Address("ff02::1:ff00:0").packed[:-3]
_BROADCAST = "ff:ff:ff:ff:ff:ff"
_IPV4, _ARP, _IPV6, _ICMP, _ICMPV6 = 0x0800, 0x0806, 0x86DD, 1, 58
_ECHO_REQUEST_V4, _ECHO_REQUEST, _NEIGHBOUR_SOLICITATION = 8, 128, 135


def question_for(address: str) -> bytes:
    """The frame for all hosts, which the one with this IP or MAC address will answer."""
    ip = parse_ip(address)
    if ip is None:
        return poll(address, address)
    if ip.version == 4:
        return poll(_BROADCAST, address, has_claimed=False)
    group = _SOLICITED + ip.packed[-3:]
    return _solicitation(f"33:33:{group[-4:].hex(':')}", group, ip.packed)


def poll(mac: str, address: str, *, has_claimed: bool = True) -> bytes:
    """The frame for the host with this MAC. ``address`` is an IP address, or that MAC."""
    ip = parse_ip(address)
    if ip is None:  # nothing asks for a MAC, but a host with IPv6 answers a ping to all nodes
        return _frame(mac, _IPV6, _icmpv6(_ALL_NODES, _ECHO_REQUEST, bytes(4)))
    if ip.version == 6:
        return _solicitation(mac, ip.packed, ip.packed)
    request = struct.pack("!HHBBH", 1, _IPV4, 6, 4, 1)
    sender = _OUR_MAC + (bytes(4) if has_claimed else _OUR_IPV4)
    return _frame(mac, _ARP, request + sender + bytes(6) + ip.packed)


def ping_after(question: bytes) -> bytes | None:
    """What to send as well if this is an ARP request, and it has gone unanswered.

    A host with reverse path filtering and no default route, as in Mininet on Ubuntu, hears only its
    own subnet. So this ping comes from one of the two middle addresses of the host's /30. Unlike
    ARP, it enters no cache. The host either answers, or asks for that address and so shows its own.
    """
    if int.from_bytes(question[12:14]) != _ARP:
        return None
    target = int.from_bytes(question[38:42])
    ends = struct.pack("!II", target & ~3 | (2 if target & 1 else 1), target)
    header = struct.pack("!BxH4xBB", 0x45, 28, 1, _ICMP)
    echo = bytes([_ECHO_REQUEST_V4, PING_CODE])
    packet = header + _checksum(header + ends) + ends + echo + _checksum(echo) + bytes(4)
    return _frame(_BROADCAST, _IPV4, packet)


def _frame(to: str, eth_type: int, payload: bytes) -> bytes:
    frame = bytes.fromhex(to.replace(":", "")) + _OUR_MAC + eth_type.to_bytes(2) + payload
    return frame.ljust(60, b"\0")


def _solicitation(mac: str, to: bytes, target: bytes) -> bytes:
    body = bytes(4) + target + bytes([1, 1]) + _OUR_MAC  # with the MAC to answer to
    return _frame(mac, _IPV6, _icmpv6(to, _NEIGHBOUR_SOLICITATION, body))


def _icmpv6(to: bytes, kind: int, body: bytes) -> bytes:
    ends, length = _OUR_IPV6 + to, 4 + len(body)
    covered = ends + struct.pack("!IIB3x", length, _ICMPV6, kind) + body
    header = struct.pack("!IHBB", 6 << 28, length, _ICMPV6, 255)
    return header + ends + bytes([kind, 0]) + _checksum(covered) + body


def _checksum(data: bytes) -> bytes:
    """The ones' complement of its 16-bit sum."""
    return (-int.from_bytes(data) % 0xFFFF).to_bytes(2)

"""Reading what hosts say about addresses."""

import ipaddress

from controller.discovery.frame import PING_CODE, Frame, past_tags
from controller.discovery.snooping import is_snooped
from controller.model.elements import Address
from controller.model.vlans import UNTAGGED
from controller.openflow import multicast
from controller.openflow.framework import arp, icmpv6, ipv6

_ARP, _IPV4, _IPV6, _ICMPV6 = 0x0806, 0x0800, 0x86DD, 58
_DESTINATION = {_IPV4: (16, 4), _IPV6: (24, 16)}  # offset in the header, and size
_NEXT_HEADER = 6
_ICMP, _ECHO_REPLY = 1, 0
_INITIAL_TTLS = (64, 128, 255)
_NOBODY = "00:00:00:00:00:00"
_SIGNALS = {_IPV4: multicast.in_ipv4, _IPV6: multicast.in_ipv6}


def read(data: bytes) -> Frame | None:
    """None for a frame that no host can have sent."""
    src, dst = data[6:12].hex(":"), data[:6].hex(":")
    if len(data) < 14 or data[6] & 1 or src == _NOBODY:
        return None
    # Only ARP, neighbour discovery and answers to our pings show whose an address is: a router
    # sends from many. The packet library sees only the first two, since some of its parsers hang on
    # a damaged frame.
    eth_type, start = past_tags(data)
    claims = signal = None
    try:
        if eth_type == _ARP:
            claims = _in_arp(data[start:], src)
        elif eth_type == _IPV4:
            claims = _in_ipv4(data[start:])
        elif eth_type == _IPV6:
            claims = _in_ipv6(data[start:])
        if data[0] & 1 and eth_type in _SIGNALS:
            signal = _SIGNALS[eth_type](data[start:])
    except Exception:  # the packet library raises all sorts
        return None
    vlan = int.from_bytes(data[14:16]) & 0xFFF if start > 14 else UNTAGGED
    dst_ip = _destination(eth_type, data[start:])
    return Frame(
        src,
        dst,
        Address(claims, vlan) if claims else None,
        data,
        dst_ip and _usable(dst_ip),
        vlan,
        signal,
        dst_ip if dst_ip and not signal and is_snooped(dst_ip) else None,
    )


def _destination(eth_type: int, payload: bytes) -> str | None:
    if eth_type not in _DESTINATION:
        return None
    offset, size = _DESTINATION[eth_type]
    address = payload[offset : offset + size]
    return str(ipaddress.ip_address(address)) if len(address) == size else None


def _in_arp(payload: bytes, src: str) -> str | None:
    """The address that the sender says is its own."""
    message, _, _ = arp.arp.parser(payload)
    return _usable(message.src_ip) if message.src_mac == src else None


def _in_ipv4(payload: bytes) -> str | None:
    """The sender of an answer to one of our pings, unless a router has passed that on."""
    is_answer = payload[9:10] + payload[20:22] == bytes([_ICMP, _ECHO_REPLY, PING_CODE])
    if is_answer and payload[0] == 0x45 and payload[8] in _INITIAL_TTLS:
        return _usable(str(ipaddress.ip_address(payload[12:16])))
    return None


def _in_ipv6(payload: bytes) -> str | None:
    if payload[_NEXT_HEADER] != _ICMPV6:
        return None
    header, _, rest = ipv6.ipv6.parser(payload)
    if rest[0] == icmpv6.ND_NEIGHBOR_ADVERT:
        return _usable(icmpv6.icmpv6.parser(rest)[0].data.dst)
    from_own = (icmpv6.ND_ROUTER_SOLICIT, icmpv6.ND_ROUTER_ADVERT, icmpv6.ND_NEIGHBOR_SOLICIT)
    return _usable(header.src) if rest[0] in from_own else None


def _usable(text: str) -> str | None:
    ip = ipaddress.ip_address(text)
    return None if ip.is_unspecified or ip.is_multicast or text == "255.255.255.255" else str(ip)

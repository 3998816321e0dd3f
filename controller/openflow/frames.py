"""Reading what hosts say about addresses, and asking for hosts that have not spoken."""

import ipaddress
from typing import Any

from controller.discovery.frame import PROBE_IPV6, PROBE_MAC, Frame, past_tags
from controller.model.names import IPAddress, parse_ip
from controller.model.network import UNTAGGED, Address
from controller.openflow import multicast
from controller.openflow.framework import arp, icmpv6, ipv6
from controller.openflow.multicast import serialise

_ARP, _IPV4, _IPV6, _ICMPV6 = 0x0806, 0x0800, 0x86DD, 58
_DESTINATION = {_IPV4: (16, 4), _IPV6: (24, 16)}  # offset in the header, and size
_NEXT_HEADER = 6
_NOBODY = "00:00:00:00:00:00"
_SIGNALS = {_IPV4: multicast.in_ipv4, _IPV6: multicast.in_ipv6}


def read(data: bytes) -> Frame | None:
    """None for a frame that no host can have sent."""
    src, dst = data[6:12].hex(":"), data[:6].hex(":")
    if len(data) < 14 or data[6] & 1 or src == _NOBODY:
        return None
    # Only ARP and neighbour discovery show whose an address is: a router sends from many. The
    # packet library sees nothing else, since some of its parsers hang on a damaged frame.
    eth_type, start = past_tags(data)
    claims = signal = None
    try:
        if eth_type == _ARP:
            claims = _in_arp(data[start:], src)
        elif eth_type == _IPV6:
            claims = _in_ipv6(data[start:])
        if data[0] & 1 and eth_type in _SIGNALS:
            signal = _SIGNALS[eth_type](data[start:])
    except Exception:  # the packet library raises all sorts
        return None
    vlan = int.from_bytes(data[14:16]) & 0xFFF if start > 14 else UNTAGGED
    return Frame(
        src,
        dst,
        Address(claims, vlan) if claims else None,
        data,
        _destination(eth_type, data[start:]),
        vlan,
        signal,
    )


def _destination(eth_type: int, payload: bytes) -> str | None:
    if eth_type not in _DESTINATION:
        return None
    offset, size = _DESTINATION[eth_type]
    address = payload[offset : offset + size]
    return _usable(str(ipaddress.ip_address(address))) if len(address) == size else None


def _in_arp(payload: bytes, src: str) -> str | None:
    """The address that the sender says is its own."""
    message, _, _ = arp.arp.parser(payload)
    return _usable(message.src_ip) if message.src_mac == src else None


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


def question_for(address: str) -> bytes:
    """A frame that the host with this IP or MAC address will answer."""
    ip = parse_ip(address)
    if ip is None:  # nothing asks for a MAC, but a host with IPv6 answers a ping to all nodes
        ping = icmpv6.icmpv6(icmpv6.ICMPV6_ECHO_REQUEST, data=icmpv6.echo())
        return _over_ipv6(address, "ff02::1", ping)
    if ip.version == 6:
        return _solicitation(ip)
    # From 0.0.0.0 (RFC 5227), so that it enters nobody's ARP cache.
    request = arp.arp_ip(arp.ARP_REQUEST, PROBE_MAC, "0.0.0.0", _NOBODY, address)
    return serialise("ff:ff:ff:ff:ff:ff", _ARP, request)


def _solicitation(ip: IPAddress) -> bytes:
    group = ipaddress.IPv6Address("ff02::1:ff00:0") + int.from_bytes(ip.packed[-3:])
    question = icmpv6.nd_neighbor(dst=str(ip), option=icmpv6.nd_option_sla(hw_src=PROBE_MAC))
    message = icmpv6.icmpv6(icmpv6.ND_NEIGHBOR_SOLICIT, data=question)
    return _over_ipv6("33:33:" + group.packed[-4:].hex(":"), str(group), message)


def _over_ipv6(mac: str, ip: str, message: Any) -> bytes:
    header = ipv6.ipv6(src=PROBE_IPV6, dst=ip, nxt=_ICMPV6, hop_limit=255)
    return serialise(mac, _IPV6, header, message)

"""Reading IGMP, MLD and PIM hellos, and writing queries.

They are read by hand: the packet library's parsers trust a message's lengths.
"""

import functools
import ipaddress
from typing import Any

from controller.discovery.frame import PROBE_MAC, Signal
from controller.discovery.snooping import QUERY_INTERVAL
from controller.openflow.framework import ethernet, icmpv6, igmp, ipv4, ipv6, packet

_HOP_BY_HOP, _IGMP, _ICMPV6, _PIM = 0, 2, 58, 103
_PIM_HELLO = b"\x20"
_BROADCAST = "ff:ff:ff:ff:ff:ff"
_ALL_HOSTS = {4: "224.0.0.1", 6: "ff02::1"}
_QUERIER = {4: "223.255.255.254", 6: "fe80::ffff:ffff:ffff:ffff"}
"""Our queries' source addresses. A snooping bridge sends reports only to where queries that have a
source come from (RFC 4541, 2.1.1). They are the highest, so they lose any querier election."""
# The kinds of message, in IGMP and in MLD.
_QUERIES, _ADVERTS = (0x11, 130), (0x30, 151)
_V1_REPORT = 0x12
_JOINS, _LEAVES, _RECORDS = (_V1_REPORT, 0x16, 131), (0x17, 132), (0x22, 143)
# The kinds of record (RFC 3376).
_EXCLUDES, _BLOCK = (2, 4), 6


def in_ipv4(data: bytes) -> Signal | None:
    """May raise IndexError or ValueError if the packet is cut short."""
    protocol, message = data[9], data[4 * (data[0] & 0xF) : int.from_bytes(data[2:4])]
    if protocol != _IGMP:
        return _hello(protocol, message)
    signal = _signal(message, 4, message[4:8], has_source=any(data[12:16])) or Signal()
    is_for_all = str(ipaddress.ip_address(data[16:20])) == _ALL_HOSTS[4]
    return signal._replace(is_held_back=not signal.is_report and not is_for_all)


def in_ipv6(data: bytes) -> Signal | None:
    """May raise IndexError or ValueError if the packet is cut short."""
    protocol, message = data[6], data[40 : 40 + int.from_bytes(data[4:6])]
    if protocol == _HOP_BY_HOP:
        protocol, message = message[0], message[8 * (message[1] + 1) :]
    if protocol != _ICMPV6:
        return _hello(protocol, message)
    return _signal(message, 16, message[8:24], has_source=any(data[8:24]))


def _hello(protocol: int, message: bytes) -> Signal | None:
    return Signal(is_from_router=True) if (protocol, message[:1]) == (_PIM, _PIM_HELLO) else None


def _signal(message: bytes, size: int, group: bytes, *, has_source: bool) -> Signal | None:
    """``size`` is an address's length. ``group`` is the field where older versions have it."""
    kind = message[0]
    if (kind >= 128) != (size == 16):
        return None
    if kind in _QUERIES or kind in _ADVERTS:
        return Signal(is_from_router=has_source)  # a snooping switch asks without one
    if kind in _JOINS:
        return Signal(is_report=True, joins=[_text(group, size)], is_version_1=kind == _V1_REPORT)
    if kind in _LEAVES:
        return Signal(is_report=True, leaves=[_text(group, size)])
    if kind not in _RECORDS:
        return None
    joins: list[str] = []
    leaves: list[str] = []
    at = 8
    for _ in range(int.from_bytes(message[6:8])):
        record, sources = message[at], int.from_bytes(message[at + 2 : at + 4])
        listens = record in _EXCLUDES or (sources and record != _BLOCK)
        (joins if listens else leaves).append(_text(message[at + 4 : at + 4 + size], size))
        at += 4 + size * (1 + sources) + 4 * message[at + 1]
    return Signal(True, joins, leaves)


def _text(address: bytes, size: int) -> str:
    return str((ipaddress.IPv4Address if size == 4 else ipaddress.IPv6Address)(address))


@functools.lru_cache(maxsize=1024)
def queries(group: str | None, within: float) -> list[bytes]:
    """The frames that ask who listens to a group, or with None, to any."""
    frames = []
    if group is None or ":" not in group:
        to = ipaddress.ip_address(group or _ALL_HOSTS[4])
        mac = (0x01005E000000 | int(to) % 2**23).to_bytes(6).hex(":")
        frames.append(serialise(mac, 0x0800, *_igmp_query(_QUERIER[4], group, within)))
        # A host with reverse path filtering may drop that one, but takes one without a source. As a
        # broadcast it is not snooped, so a bridge that is the querier does not yield to it.
        frames.append(serialise(_BROADCAST, 0x0800, *_igmp_query("0.0.0.0", group, within)))
    if group is None or ":" in group:
        frames.append(_mld_query(group, within))
    return frames


def _igmp_query(src: str, group: str | None, within: float) -> tuple[Any, Any]:
    to, router_alert = group or _ALL_HOSTS[4], b"\x94\x04\0\0"
    header = ipv4.ipv4(header_length=6, ttl=1, proto=_IGMP, src=src, dst=to, option=router_alert)
    query = igmp.igmpv3_query(
        maxresp=round(within * 10), address=group or "0.0.0.0", qqic=round(QUERY_INTERVAL)
    )
    return header, query


def _mld_query(group: str | None, within: float) -> bytes:
    to = ipaddress.ip_address(group or _ALL_HOSTS[6])
    router_alert = ipv6.hop_opts(_ICMPV6, 0, [ipv6.option(5, 2, b"\0\0"), ipv6.option(1, 0)])
    header = ipv6.ipv6(
        nxt=_HOP_BY_HOP, hop_limit=1, src=_QUERIER[6], dst=str(to), ext_hdrs=[router_alert]
    )
    query = icmpv6.mldv2_query(round(within * 1000), group or "::", qqic=round(QUERY_INTERVAL))
    message = icmpv6.icmpv6(icmpv6.MLD_LISTENER_QUERY, data=query)
    return serialise("33:33:" + to.packed[-4:].hex(":"), 0x86DD, header, message)


def serialise(to: str, eth_type: int, *layers: Any) -> bytes:
    """A frame of our own."""
    whole = packet.Packet(protocols=[ethernet.ethernet(to, PROBE_MAC, eth_type), *layers])
    whole.serialize()
    return bytes(whole.data)

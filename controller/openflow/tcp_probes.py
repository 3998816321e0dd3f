"""The TCP probes that trace an L3 path, and reading the packets that reveal it."""

import ipaddress
import struct

from controller.discovery.frame import PROBE_MAC, past_tags
from controller.discovery.traces import PROBE_PORT, Probe, Seen
from controller.model.l3_paths import Segment
from controller.openflow.framework import ipv4, ipv6, tcp
from controller.openflow.multicast import serialise

_IPV4, _IPV6, _TCP = 0x0800, 0x86DD, 6
_IPV4_HEADER = struct.Struct("!B5xHBB2x4s4s")  # length, fragment, TTL, protocol, addresses
_IPV6_HEADER = struct.Struct("!6xBB16s16s")  # protocol, hop limit, addresses
_TCP_HEADER = struct.Struct("!HHIIxB")  # ports, sequence and acknowledgement numbers, flags


def write(probe: Probe) -> bytes:
    """The untagged frame. A reset takes its sequence number from the ACK that caused it."""
    if ":" in probe.src:
        eth_type, header = _IPV6, ipv6.ipv6(src=probe.src, dst=probe.dst, nxt=_TCP, hop_limit=64)
    else:
        eth_type, header = _IPV4, ipv4.ipv4(src=probe.src, dst=probe.dst, proto=_TCP, ttl=64)
    if probe.is_syn:
        segment = tcp.tcp(PROBE_PORT, PROBE_PORT, seq=probe.token, bits=tcp.TCP_SYN)
    else:
        segment = tcp.tcp(PROBE_PORT, PROBE_PORT, ack=probe.token, bits=tcp.TCP_ACK)
    return serialise(probe.mac, eth_type, header, segment)


def read(data: bytes) -> Seen | None:
    """None unless it is a host's IP packet to one other host."""
    eth_type, start = past_tags(data)
    if eth_type == _IPV4 and len(data) >= start + _IPV4_HEADER.size:
        length, fragment, ttl, proto, src, dst = _IPV4_HEADER.unpack_from(data, start)
        is_tcp, payload = proto == _TCP and not fragment & 0x3FFF, start + (length & 0xF) * 4
    elif eth_type == _IPV6 and len(data) >= start + _IPV6_HEADER.size:
        proto, ttl, src, dst = _IPV6_HEADER.unpack_from(data, start)
        is_tcp, payload = proto == _TCP, start + _IPV6_HEADER.size
    else:
        return None
    vlan = int.from_bytes(data[14:16]) & 0xFFF if start > 14 else 0
    segment = Segment(data[6:12].hex(":"), data[:6].hex(":"), vlan)
    if (data[0] | data[6]) & 1 or segment.src in (PROBE_MAC, segment.dst):
        return None
    addresses = (str(ipaddress.ip_address(src)), str(ipaddress.ip_address(dst)))
    return Seen(segment, *addresses, ttl, _token(data[payload:]) if is_tcp else None)


def _token(segment: bytes) -> int | None:
    if len(segment) < _TCP_HEADER.size:
        return None
    src_port, dst_port, seq, ack, flags = _TCP_HEADER.unpack_from(segment)
    if not src_port == dst_port == PROBE_PORT:
        return None
    return int((ack - 1) % 2**32 if flags & tcp.TCP_ACK else seq)

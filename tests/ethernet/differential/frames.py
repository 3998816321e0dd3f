"""Writing the frames that no host's stack will send for us, and naming any frame that arrives."""

import functools
import socket
import struct
from ipaddress import ip_address
from typing import NamedTuple

from os_ken.lib.packet import arp, icmpv6, igmp, ipv4, ipv6, udp

BROADCAST = "ff:ff:ff:ff:ff:ff"
IPV4, ARP, RARP, VLAN, IPV6, LLDP, EXPERIMENT = 0x800, 0x806, 0x8035, 0x8100, 0x86DD, 0x88CC, 0x88B5
PORT = 5000
REPORT = "membership report"

_ROUTER_ALERT = 5
_HOP_BY_HOP, _FRAGMENT = 0, 44
_MESSAGES = {
    socket.IPPROTO_ICMP: {8: "echo request", 0: "echo reply"},
    socket.IPPROTO_IGMP: {0x11: "query", 0x16: REPORT, 0x17: REPORT, 0x22: REPORT},
    socket.IPPROTO_ICMPV6: {
        128: "echo request",
        129: "echo reply",
        135: "solicitation",
        136: "advertisement",
        130: "query",
        131: REPORT,
        132: REPORT,
        143: REPORT,
    },
}


class Name(NamedTuple):
    """What is the same about a frame on both networks. Ids and checksums are not."""

    src: str
    dst: str
    tag: int | None  # the VLAN, with its priority
    kind: str
    size: int

    def __str__(self):
        tag = "" if self.tag is None else f" in VLAN {self.tag % 4096}"
        return f"{self.kind} from {self.src} to {self.dst}{tag}, {self.size} bytes"


@functools.lru_cache
def name(frame):
    dst, src, tag, rest = frame[:6].hex(":"), frame[6:12].hex(":"), None, frame[12:]
    if int.from_bytes(rest[:2]) == VLAN:
        tag, rest = int.from_bytes(rest[2:4]), rest[4:]
    return Name(src, dst, tag, _kind(int.from_bytes(rest[:2]), rest[2:]), len(frame))


def _kind(ethertype, packet):
    if ethertype == IPV4:
        offset, protocol = int.from_bytes(packet[6:8]) % 2**13 * 8, packet[9]
        body = packet[packet[0] % 16 * 4 :]
    elif ethertype == IPV6:
        offset, protocol, body = 0, packet[6], packet[40:]
        if protocol == _FRAGMENT:
            offset = int.from_bytes(body[2:4]) & ~7
        if protocol in (_HOP_BY_HOP, _FRAGMENT):
            protocol, body = body[0], body[8:]
    else:
        return {ARP: "ARP", LLDP: "LLDP"}.get(ethertype, f"type {ethertype:#x}")
    if offset:
        return f"fragment at {offset}"
    if protocol == socket.IPPROTO_UDP:
        return "UDP"
    return _MESSAGES.get(protocol, {}).get(body[0], f"protocol {protocol}, type {body[0]}")


def is_leave(report, group):
    """Whether a Linux host's report leaves a group or joins it; None if it does not name it."""
    address = ip_address(group)
    body = report[38 if address.version == 4 else 62 :]  # past the router alert
    if (at := body.find(address.packed)) < 0:
        return None
    has_records = body[0] in (0x22, 143)
    return body[at - 4] == igmp.CHANGE_TO_INCLUDE_MODE if has_records else body[0] in (0x17, 132)


def ethernet(src, dst, ethertype=EXPERIMENT, payload=bytes(46), tag=None):
    tagged = b"" if tag is None else struct.pack("!HH", VLAN, tag)
    return bytes.fromhex((dst + src).replace(":", "")) + tagged + ethertype.to_bytes(2) + payload


def _nested(*headers, payload=b""):
    for header, outer in reversed(list(zip(headers, (None, *headers), strict=False))):
        payload = bytes(header.serialize(payload, outer)) + payload
    return payload


def arp_request(mac, own, wanted, tag=None):
    request = arp.arp_ip(arp.ARP_REQUEST, mac, own, "00:00:00:00:00:00", wanted)
    return ethernet(mac, BROADCAST, ARP, _nested(request), tag)


def reverse_arp(mac):
    """How a hypervisor announces a machine that has migrated."""
    request = arp.arp_ip(arp.ARP_REV_REQUEST, mac, "0.0.0.0", mac, "0.0.0.0")
    return ethernet(mac, BROADCAST, RARP, _nested(request))


def group_mac(group):
    address = ip_address(group)
    if address.version == 6:
        return "33:33:" + address.packed[-4:].hex(":")
    return "01:00:5e:" + (int(address) % 2**23).to_bytes(3).hex(":")


def datagram(src, dst, addresses, payload, tag=None):
    """UDP between two MACs, and from the first of two addresses to the second."""
    one, other = addresses
    if ":" in other:
        ethertype, header = IPV6, ipv6.ipv6(src=one, dst=other, nxt=socket.IPPROTO_UDP)
    else:
        ethertype, header = IPV4, ipv4.ipv4(src=one, dst=other, proto=socket.IPPROTO_UDP)
    return ethernet(src, dst, ethertype, _nested(header, udp.udp(PORT, PORT), payload=payload), tag)


def igmp_report(mac, group, tag=None):
    header = ipv4.ipv4(src="192.0.2.1", dst=group, proto=socket.IPPROTO_IGMP, ttl=1)
    report = igmp.igmp(igmp.IGMP_TYPE_REPORT_V2, address=group)
    return ethernet(mac, group_mac(group), IPV4, _nested(header, report), tag)


def general_queries(mac, ip, link_local):
    """What a multicast router sends, in IGMPv3 and in MLDv2."""
    four = ipv4.ipv4(src=ip, dst="224.0.0.1", proto=socket.IPPROTO_IGMP, ttl=1)
    options = [ipv6.option(_ROUTER_ALERT, 2, bytes(2)), ipv6.option(1, 0)]
    alert = ipv6.hop_opts(socket.IPPROTO_ICMPV6, data=options)
    six = ipv6.ipv6(src=link_local, dst="ff02::1", nxt=_HOP_BY_HOP, hop_limit=1, ext_hdrs=[alert])
    mld = icmpv6.icmpv6(icmpv6.MLD_LISTENER_QUERY, data=icmpv6.mldv2_query(maxresp=1000))
    return [
        ethernet(mac, group_mac(four.dst), IPV4, _nested(four, igmp.igmpv3_query(maxresp=10))),
        ethernet(mac, group_mac(six.dst), IPV6, _nested(six, mld)),
    ]

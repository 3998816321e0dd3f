"""A host's frame, as far as we read it."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.model.elements import Address
from controller.model.vlans import UNTAGGED

PROBE_MAC, PROBE_IPV6 = "02:66:69:74:00:01", "fe80::66:69ff:fe74:1"
"""The sender of our own questions for hosts."""
PROBE_IPV4 = "192.0.0.8"
"""The dummy address of RFC 7600. No host has it, so it displaces nothing in an ARP cache."""
PING_CODE = 0x66
"""The ICMP code of our pings. Hosts repeat it, so a switch can tell their answers from others."""
BRIDGE_MACS = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")
"""The addresses that no bridge forwards (IEEE 802.1Q), as a value and a mask."""
_VLAN_TAGS = (0x8100, 0x88A8)


class Signal(NamedTuple):
    """What a frame says about multicast: IGMP, MLD or a PIM hello."""

    is_report: bool = False
    joins: Sequence[str] = ()
    leaves: Sequence[str] = ()  # groups that the host has left, as far as it says
    is_from_router: bool = False
    is_held_back: bool = False  # for all hosts, but the switches took it for a report
    is_version_1: bool = False  # of IGMP


class Frame(NamedTuple):
    src: str  # a MAC; once discovery has worked out which host that is, the host's key
    dst: str
    claims: Address | None  # the IP address that the sender says is its own
    data: bytes
    dst_ip: str | None = None
    vlan: int = UNTAGGED
    signal: Signal | None = None
    group: str | None = None  # the IP multicast group that it is for, if only members should get it

    @property
    def is_unicast(self) -> bool:
        return not int(self.dst[:2], 16) & 1

    @property
    def is_for_bridges(self) -> bool:
        return self.dst[:-1] == BRIDGE_MACS[0][:-1]


def past_tags(data: bytes) -> tuple[int, int]:
    """A frame's EtherType, and where its payload starts."""
    start = 14
    while (eth_type := int.from_bytes(data[start - 2 : start])) in _VLAN_TAGS:
        start += 4
    return eth_type, start


def tagged(data: bytes, vlan: int) -> bytes:
    return data[:12] + b"\x81\x00" + vlan.to_bytes(2) + data[12:] if vlan else data


def _has_tag(data: bytes) -> bool:
    return int.from_bytes(data[12:14]) in _VLAN_TAGS


def tag_of(data: bytes) -> int:
    """The VLAN in a frame's outer tag."""
    return int.from_bytes(data[14:16]) & 0xFFF if _has_tag(data) else UNTAGGED


def retagged(data: bytes, vlan: int) -> bytes:
    """The frame with this VLAN in its outer tag, which keeps its priority, or without that tag."""
    if tag_of(data) == vlan:
        return data
    if not _has_tag(data):
        return tagged(data, vlan)
    priority = data[14] >> 4 << 12
    return data[:12] + (data[12:14] + (priority | vlan).to_bytes(2) if vlan else b"") + data[16:]


def with_native(data: bytes, native: int) -> bytes:
    """The frame as it is between switches, if it came in at a port with this native VLAN."""
    return retagged(data, tag_of(data) or native)

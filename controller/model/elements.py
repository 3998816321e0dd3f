"""What a network is made of: ports, links, switches and hosts, as values."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from controller.model.vlans import PortVlans, host_key


class Port(NamedTuple):
    dpid: int
    port: int


class Link(NamedTuple):
    """One direction of a cable. A host port is two links as well, to and from ``OUTSIDE``."""

    src: Port
    dst: Port

    @property
    def reverse(self) -> "Link":
        return Link(self.dst, self.src)

    @property
    def joins_switches(self) -> bool:
        return OUTSIDE not in self


OUTSIDE = Port(-1, 0)
LOCAL = 0xFFFFFFFE
"""The number of the port that leads to a switch's own network stack."""
PORT_NUMBERS = 2**14
"""The ids of meters and groups hold a port's number modulo this."""
ETHERNET_MTU = 1500
Path = tuple[Link, ...]


@functools.lru_cache(maxsize=16384)
def format_dpid(dpid: int) -> str:
    return f"{dpid:016x}"


class End(NamedTuple):
    """Where a flow starts or ends: a host on its port, or a whole switch."""

    dpid: int
    port: int | None = None
    mac: str | None = None

    @property
    def key(self) -> str:
        """What stays the same when a host moves."""
        return self.mac or format_dpid(self.dpid)


class SwitchState(StrEnum):
    """Whether a switch takes new rules. In every state, what it holds keeps forwarding."""

    UP = "up"
    REFUSING = "refusing"  # it has just rejected a rule
    STALLED = "stalled"  # connected, but it does not answer
    DISCONNECTED = "disconnected"
    LOST = "lost"  # stalled or disconnected for longer than switch_grace


FEWEST_FLOOD_TABLES = 7
"""A switch with fewer tables cannot hold the flood rules."""
MAX_METER = 0xFFFF0000
"""The highest meter id that OpenFlow allows."""


@dataclass(frozen=True, slots=True)
class Switch:
    dpid: int
    name: str
    max_meter: int = MAX_METER  # its highest meter id, or 0 if it has none that we can use
    has_groups: bool = True  # for fast failover
    tables: int = 254
    has_extensions: bool = True  # Open vSwitch's actions: see ``openflow/nicira.py``
    flow_meters: int = MAX_METER  # how many of its meters are for flows: see ``flows/meters.py``
    vlans: Mapping[int, PortVlans] = field(default_factory=dict, hash=False)  # by port, if set

    @property
    def has_meters(self) -> bool:
        return self.max_meter > 0


class Address(NamedTuple):
    """An IP or MAC address, as a host has it or as we look for it."""

    text: str
    vlan: int | None = None  # None if we do not know


@dataclass(frozen=True, slots=True)
class Host:
    mac: str
    port: Port
    addresses: tuple[Address, ...] = ()  # its IP addresses, oldest first
    vlan: int | None = None  # if the MAC has a place of its own in this VLAN

    @property
    def key(self) -> str:
        return host_key(self.mac, self.vlan)

    @property
    def ips(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(address.text for address in self.addresses))

    @property
    def address(self) -> str:
        """The one that people know it by."""
        usual = [ip for ip in self.ips if not ip.startswith("fe80:")]
        return min(usual, key=lambda ip: ":" in ip, default=self.mac)

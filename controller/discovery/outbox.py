"""What discovery wants sent. Each step of the engine empties it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.discovery.frame import tagged
from controller.discovery.traces import Probe
from controller.model.elements import Address, Port
from controller.model.network import Network


class Send(NamedTuple):
    """A frame for a switch to send out of some of its ports."""

    dpid: int
    ports: Sequence[int]
    frame: bytes


def sends_in_vlan(network: Network, port: Port, vlan: int, frame: bytes) -> list[Send]:
    """An untagged frame of our own, for a port's hosts in a VLAN, or with 0 in its native one.
    Nothing if the port lacks that VLAN."""
    vlans = network.vlans_of(port)
    tag = vlans.tag_of(vlan or vlans.native)
    return [] if tag is None else [Send(port.dpid, (port.port,), tagged(frame, tag))]


class Query(NamedTuple):
    port: Port
    vlan: int
    group: str | None  # None is a general query, for IPv4 and IPv6
    within: float  # seconds


@dataclass
class Outbox:
    frames: list[Send] = field(default_factory=list)
    queries: list[Query] = field(default_factory=list)  # for the members of multicast groups
    probes: list[Probe] = field(default_factory=list)  # TCP probes that trace routers
    questions: list[Address] = field(default_factory=list)  # to ask all hosts for
    pings: set[int] = field(default_factory=set)  # the switches to send a barrier
    # Frames for a switch to pass through its tables again, as if they had just arrived at the port.
    resubmits: list[tuple[Port, bytes]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def empty(self) -> "Outbox":
        """Return what it held."""
        held = Outbox(**vars(self))
        vars(self).update(vars(Outbox()))
        return held

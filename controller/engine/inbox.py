"""Everything that the engine can be told. ``Engine.handle`` notes it, and the next step acts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from controller.discovery.frame import Frame
from controller.discovery.ports import InterfaceKey, Interfaces, PortState
from controller.discovery.totals import Totals
from controller.discovery.traces import Seen
from controller.flows.operation import Operation
from controller.flows.proposal import Proposal
from controller.model.elements import Port, Switch
from controller.model.maintenance import Maintenance
from controller.model.overrides import PortDirection
from controller.model.projects import Project
from controller.model.vlans import BridgeVlans, PortVlans
from controller.routing.policy.chooser import Choice
from controller.rules.items import Item, Rule
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.delivery import Reading
from controller.traffic.loss import PathPoll
from controller.traffic.pairs import Count, Key
from topology.formats.overrides import PortOverride

if TYPE_CHECKING:
    from topology import Table

# From the switches.


class SwitchUp(NamedTuple):
    switch: Switch
    ports: Mapping[int, PortState]
    found: Sequence[Item]  # those of our rules, meters and groups that it holds


class SwitchDown(NamedTuple):
    dpid: int


class BarrierReply(NamedTuple):
    dpid: int
    is_last: bool = True  # of the switch's oldest update. A long update has several barriers.


class Rejection(NamedTuple):
    old: Item | None
    new: Item


class PortStatus(NamedTuple):
    port: Port
    state: PortState | None  # None if the port is gone


class LldpIn(NamedTuple):
    data: bytes
    port: Port


class PacketIn(NamedTuple):
    frame: Frame | None  # None if it is malformed
    port: Port
    is_copy: bool  # whether the switch has forwarded it too
    is_flooded: bool = False  # whether the switch had no rule for its receiver


class PacketSeen(NamedTuple):
    """An IP packet that the tracing of routers may have been waiting for."""

    seen: Seen
    dpid: int


class PortStats(NamedTuple):
    counters: Mapping[Port, PortCounters]


class PortTotals(NamedTuple):
    """One switch's port counters, which discovery has asked for."""

    totals: dict[Port, Totals]


class MeterStats(NamedTuple):
    dpid: int
    counters: Mapping[int, MeterCounters]


class LinkStats(NamedTuple):
    dpid: int
    reading: Reading


class FlowStats(NamedTuple):
    dpid: int
    counters: Count


class PathStats(NamedTuple):
    poll: PathPoll
    packets: dict[str, dict[int, Mapping[int | None, int]]]  # by label, switch and ingress port
    meters: dict[int, MeterCounters]


class ProbeIn(NamedTuple):
    """A data-plane probe has reached the switch that it was meant for."""

    token: bytes
    port: Port
    dst: str  # its destination MAC there


class AuditBegun(NamedTuple):
    dpid: int


class AuditDone(NamedTuple):
    dpid: int
    found: Sequence[Item]
    foreign: Mapping[Rule, int] = {}  # the rules that can shadow ours, with their packet counts


# From the runtime.


class ShapersRead(NamedTuple):
    interfaces: Interfaces
    drops: Mapping[InterfaceKey, int] = {}  # of the queues that have dropped any


class PortsConfigured(NamedTuple):
    """The `capacities` file has been read again."""

    ports: Sequence[PortOverride]


class VlansRead(NamedTuple):
    bridges: Mapping[int, BridgeVlans]  # by dpid, of each bridge in one OVSDB


class SwitchesExpected(NamedTuple):
    """These switches connected while we stood by, and every shaper has been read since."""

    dpids: Sequence[int]


class TableComputed(NamedTuple):
    table: "Table"
    version: int


class PairsRouted(NamedTuple):
    """The policy has chosen paths for these heavy pairs."""

    choices: Mapping[Key, Choice]


class Committed(NamedTuple):
    """The store has answered the commit that ``Unsaved.begin_commit`` described."""

    is_stored: bool


# From users. The first four have been stored already.


class CapacitySet(NamedTuple):
    port: Port
    capacity: int | None  # None ends the override
    direction: PortDirection | None = None


class DrainSet(NamedTuple):
    part: int | Port
    is_drained: bool


class WindowsChanged(NamedTuple):
    added: Sequence[Maintenance] = ()
    cancelled: Sequence[str] = ()


class HostNamed(NamedTuple):
    address: str
    name: str | None


class ProjectSet(NamedTuple):
    name: str
    project: Project | None  # None removes it


class VlansSet(NamedTuple):
    port: Port
    vlans: PortVlans | None  # None ends the setting


class LinkForgotten(NamedTuple):
    port: Port  # at either end


class Proposed(NamedTuple):
    proposal: Proposal


class TimedOut(NamedTuple):
    """Refuse what the switches have not confirmed by now."""

    operation: Operation


class RearrangementEnded(NamedTuple):
    """The bandwidth that the rearrangement has freed is available to all again."""


Event = (
    SwitchUp
    | SwitchDown
    | BarrierReply
    | Rejection
    | PortStatus
    | LldpIn
    | PacketIn
    | PacketSeen
    | PortStats
    | PortTotals
    | MeterStats
    | LinkStats
    | FlowStats
    | PathStats
    | ProbeIn
    | AuditBegun
    | AuditDone
    | ShapersRead
    | VlansRead
    | PortsConfigured
    | SwitchesExpected
    | TableComputed
    | PairsRouted
    | Committed
    | CapacitySet
    | DrainSet
    | WindowsChanged
    | HostNamed
    | ProjectSet
    | VlansSet
    | LinkForgotten
    | Proposed
    | TimedOut
    | RearrangementEnded
)

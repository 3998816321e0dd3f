"""Deciding which VLANs each port carries, and which VLAN a host's frame is in.

What a user has set comes first, and then what OVSDB says. A switch whose OVSDB cannot be read keeps
what an earlier controller's rules show, so that a restart or a takeover opens no port.

Links are not pruned: VLANs that are set on a port which leads to another switch are ignored.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from controller.discovery.frame import Frame
from controller.discovery.hosts import Hosts
from controller.discovery.ports import Ports
from controller.model.elements import Port
from controller.model.events import Events
from controller.model.network import Network
from controller.model.vlans import UNRESTRICTED, BridgeVlans, PortVlans

Source = Literal["set", "ovsdb", "inherited"]


class Vlans:
    def __init__(self, network: Network, ports: Ports, hosts: Hosts, events: Events) -> None:
        self._network = network
        self._ports = ports
        self._hosts = hosts
        self._events = events
        self.stored: dict[Port, PortVlans] = {}
        self._read: dict[int, BridgeVlans] = {}  # the last reading of each bridge
        self._inherited: dict[Port, PortVlans] = {}

    def set(self, port: Port, vlans: PortVlans | None, now: float) -> None:
        self._inherited.pop(port, None)
        if vlans is None:
            self.stored.pop(port, None)
        else:
            self.stored[port] = vlans
        self.update(port, now)

    def note_reading(self, bridges: Mapping[int, BridgeVlans], now: float) -> None:
        for dpid, bridge in bridges.items():
            if self._read.get(dpid) != bridge:
                self._read[dpid] = bridge
                for number in self._ports.of.get(dpid, ()):
                    self.update(Port(dpid, number), now)

    def inherit(self, dpid: int, found: Mapping[int, PortVlans], now: float) -> None:
        for number, vlans in found.items():
            self._inherited[port := Port(dpid, number)] = vlans
            self.update(port, now)

    def find(self, port: Port) -> tuple[PortVlans, Source] | None:
        """The port's VLANs, and where they are from. None if it has none of its own."""
        if port in self.stored:
            return self.stored[port], "set"
        if (bridge := self._read.get(port.dpid)) is None:
            return (self._inherited[port], "inherited") if port in self._inherited else None
        state = self._ports.state(port)
        vlans = state and (bridge.get(port.port) or bridge.get(state.name))
        return (vlans, "ovsdb") if vlans else None

    def listed(self) -> list[tuple[Port, PortVlans, Source]]:
        """The ports that have VLANs of their own, with those that were set and are gone."""
        switches = self._network.switches.values()
        ports = {*self.stored, *(Port(x.dpid, number) for x in switches for number in x.vlans)}
        return [(port, *found) for port in sorted(ports) if (found := self.find(port))]

    def update(self, port: Port, now: float) -> None:
        """The port may have come or gone, or a source may say something new about it."""
        network, exists = self._network, self._ports.state(port) is not None
        if not exists:
            self._inherited.pop(port, None)
        new, _ = (exists and self.find(port)) or (UNRESTRICTED, None)
        if new == (old := network.vlans_of(port)):
            return
        switch = network.switches[port.dpid]
        vlans = {**switch.vlans, port.port: new}
        if new == UNRESTRICTED:
            del vlans[port.port]
        network.put_switch(replace(switch, vlans=vlans))
        # Once the native VLAN changes, the addresses that were claimed in the old one are void.
        self._hosts.keep_to_vlans(port, new.carried - ({old.native} - {new.native}), now)
        if exists:
            message = f"Port {network.name_port(port)} is {new}"
            self._events.add(now, "port.vlans", message, dpid=port.dpid)

    def classified(self, frame: Frame, port: Port) -> Frame | None:
        """The frame with the VLAN that its port puts it in, or None if the port lacks that VLAN.
        A switch may report a frame with the native VLAN's tag or without."""
        vlan = self._network.vlans_of(port).vlan_of(frame.vlan)
        if vlan is None or vlan == frame.vlan:
            return None if vlan is None else frame
        return frame._replace(vlan=vlan, claims=frame.claims and frame.claims._replace(vlan=vlan))

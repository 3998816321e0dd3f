"""Frames: what hosts send and answer, and what switches report of them."""

import json
from collections.abc import Iterable
from ipaddress import ip_address
from typing import TYPE_CHECKING, Any

from controller.discovery import lldp
from controller.discovery.frame import PROBE_MAC, Frame, Signal, past_tags
from controller.discovery.outbox import Query
from controller.engine import inbox
from controller.model.elements import Address, Link, Port
from controller.model.vlans import UNTAGGED
from controller.rules.items import CONTROLLER, TABLE
from controller.traffic import probes
from simulator.fabric import Host, Journey
from simulator.switch import Header

if TYPE_CHECKING:
    from simulator.simulation import Simulation

BROADCAST = "ff:ff:ff:ff:ff:ff"
_IGMP = {"eth_type": 0x0800, "ip_proto": 2, "eth_dst": "01:00:5e:00:00:16"}
_ICMPV6 = {"eth_type": 0x86DD, "ip_proto": 58, "eth_dst": "33:33:00:00:00:16"}
_REPORT, _QUERY = _IGMP | {"ipv4_dst": "224.0.0.22"}, _IGMP | {"ipv4_dst": "224.0.0.1"}
_REPORT_V6 = _ICMPV6 | {"icmpv6_type": 143, "ipv6_dst": "ff02::16"}


def _write(header: Header, **content: Any) -> bytes:
    """A frame is JSON, behind what stands for its MACs and type."""
    return bytes(14) + json.dumps([header, content]).encode()


def _arp(src: str, dst: str, **content: Any) -> bytes:
    header = {"eth_src": src, "eth_dst": dst, "eth_type": 0x0806}
    return _write(header | {"arp_op": 1 if dst == BROADCAST else 2}, **content)


def _polled_address(data: bytes) -> str:
    """What a real ARP request or neighbour solicitation asks for. Anything else asks for a MAC."""
    if data[12:14] == b"\x08\x06":
        return str(ip_address(data[38:42]))
    return str(ip_address(data[62:78])) if data[54] == 135 else data[:6].hex(":")


def _header_of(data: bytes) -> Header:
    """The fields of a real IP packet, which has no options and at most one tag."""
    eth_type, start = past_tags(data)
    header: Header = {"eth_dst": data[:6].hex(":"), "eth_src": data[6:12].hex(":")}
    if start > 14:
        header["vlan_vid"] = 0x1000 | int.from_bytes(data[14:16])
    ip = data[start:]
    if eth_type == 0x0800:
        version, dscp, proto, addresses, rest = 4, ip[1] >> 2, ip[9], (ip[12:16], ip[16:20]), 20
    else:
        dscp = int.from_bytes(ip[:2]) >> 6 & 63
        version, proto, addresses, rest = 6, ip[6], (ip[8:24], ip[24:40]), 40
    for side, address, at in zip(("src", "dst"), addresses, (rest, rest + 2), strict=True):
        header[f"ipv{version}_{side}"] = str(ip_address(address))
        if transport := {6: "tcp", 17: "udp"}.get(proto):
            header[f"{transport}_{side}"] = int.from_bytes(ip[at : at + 2])
    return header | {"eth_type": eth_type, "ip_proto": proto, "ip_dscp": dscp}


class Wires:
    def __init__(self, simulation: "Simulation") -> None:
        self._simulation, self._fabric = simulation, simulation.fabric
        self._arrivals: dict[bytes, list[Port]] = {}  # of the frames that are being followed
        self.impostors: list[Host] = []  # they have been given another's address, and only answer
        self.keep_lldp: set[int] = set()  # the switches that let no rule see LLDP
        self.full: set[Port] = set()  # ports whose queues have no room for a probe
        self.listened_at: set[Port] = set()  # these have had a member or a router of multicast

    def ask(self, address: Address) -> bool:
        question = _arp(PROBE_MAC, BROADCAST, asks=address.text)
        return self._simulation.inbox.ask_hosts(question, address.vlan)

    def announce(self, host: Host) -> None:
        for ip in host.ips if host.ips else [None]:
            self.enter(_arp(host.mac, BROADCAST, claims=ip), host.port)

    def report(self, host: Host, group: str) -> None:
        """Have the host say whether it listens to the group."""
        self.listened_at.add(host.port)
        if group not in host.groups:
            self.leave(host, group)
            return
        self._signal(host, group, Signal(True, [group], is_version_1=host.speaks_igmpv1(group)))

    def leave(self, host: Host, group: str) -> None:
        """Somebody on the host's port leaves the group, whether or not the host stays in it."""
        self._signal(host, group, Signal(True, [], [group]))

    def _signal(self, host: Host, group: str, signal: Signal) -> None:
        header = _REPORT_V6 if ":" in group else _REPORT
        self.enter(_write(header | {"eth_src": host.mac}, signal=signal), host.port)

    def speak_as_router(self, host: Host) -> None:
        self.listened_at.add(host.port)
        signal = Signal(is_from_router=True)
        self.enter(_write(_QUERY | {"eth_src": host.mac}, signal=signal), host.port)

    def query(self, query: Query) -> None:
        for host in self._fabric.hosts:
            if host.port == query.port and query.vlan == UNTAGGED:
                for group in sorted(host.groups):
                    if query.group in (None, group) and not host.speaks_igmpv1(query.group):
                        self.report(host, group)

    def follow(self, host: Host, dst: str) -> list[Port]:
        """Have a host send a frame, and return where it arrives, by switches or the controller."""
        self._arrivals = {(data := _arp(host.mac, dst, at=self._simulation.now)): []}
        self.enter(data, host.port)
        self._simulation.deliver()
        return self._arrivals.pop(data)

    def show(self, header: Header, journey: Journey) -> None:
        """Have the switches report a frame of plain data, as they did on its journey."""
        self._report(Frame(header["eth_src"], header["eth_dst"], None, _write(header)), journey)

    def _report(self, frame: Frame, journey: Journey) -> None:
        for at, rule, _ in journey.reports:
            is_copy = rule.goto is not None or rule.table not in (0, 2)
            self._simulation.tell(at.dpid, inbox.PacketIn(frame, at, is_copy))

    def packet_out(self, dpid: int, numbers: Iterable[int], data: bytes) -> None:
        fabric = self._fabric
        if token := probes.token_of(data):
            self._probe(Port(dpid, *numbers), _header_of(data), token)
            return
        if data[12:14] == b"\x81\x00":  # simulated hosts have their addresses untagged
            return
        if data[6:12].hex(":") == PROBE_MAC and not lldp.is_lldp(data):
            data = _arp(PROBE_MAC, data[:6].hex(":"), asks=_polled_address(data))
        for port in filter(fabric.carries, (Port(dpid, number) for number in numbers)):
            if far := fabric.peer.get(port):
                self.enter(data, far)
            elif not lldp.is_lldp(data):
                self._arrive(data, port)

    def _probe(self, port: Port, header: Header, token: bytes) -> None:
        fabric = self._fabric
        if port.port == TABLE:
            journey = fabric.trace(header, Port(port.dpid, CONTROLLER))
        elif fabric.carries(port) and Link(port, far := fabric.peer[port]) not in fabric.lossy:
            journey = fabric.trace(header, far)
        else:
            return
        assert not journey.arrivals, f"a probe reaches a host: {journey}"
        for at, _, seen in journey.reports:
            self._simulation.tell(at.dpid, inbox.ProbeIn(token, at, seen["eth_dst"]))

    def _arrive(self, data: bytes, port: Port) -> None:
        self._arrivals.get(data, []).append(port)
        header, content = json.loads(data[14:])
        asks = content.get("asks")
        for host in (*self._fabric.hosts, *self.impostors) if asks else ():
            is_for_it = host.port == port and header["eth_dst"] in (BROADCAST, host.mac)
            if is_for_it and asks in (host.mac, *host.ips):
                claims = asks if asks in host.ips else None
                self.enter(_arp(host.mac, header["eth_src"], claims=claims), port)

    def enter(self, data: bytes, port: Port) -> None:
        if lldp.is_lldp(data):
            if self._fabric.peer.get(port) in self.full:
                return
            macs = {"eth_dst": data[:6].hex(":"), "eth_src": data[6:12].hex(":")}
            if self._fabric.is_dropped_by_bridge(macs, port):
                return
            eth_type = int.from_bytes(data[12:14])
            for at, _, header in self._fabric.trace({**macs, "eth_type": eth_type}, port).reports:
                is_kept = eth_type == lldp.ETH_TYPE and self.keep_lldp & {port.dpid, at.dpid}
                if is_kept or self._fabric.peer.get(at) in self.full:
                    continue
                readdressed = bytes.fromhex(header["eth_dst"].replace(":", "")) + data[6:]
                self._simulation.tell(at.dpid, inbox.LldpIn(readdressed, at))
            return
        header, content = json.loads(data[14:])
        claims, signal = content.get("claims"), content.get("signal")
        frame = Frame(
            header["eth_src"],
            header["eth_dst"],
            claims and Address(claims, UNTAGGED),
            data,
            signal=signal and Signal(*signal),
        )
        journey = self._fabric.trace(header, port)
        self._report(frame, journey)
        for at, _ in journey.arrivals:
            self._arrive(data, at)

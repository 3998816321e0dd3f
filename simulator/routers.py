"""Which way IP packets truly take, and how hosts and routers answer the probes for it."""

from itertools import pairwise

from controller.discovery.traces import Probe, Seen
from controller.engine import inbox
from controller.model.l3_paths import Segment
from simulator.fabric import Fabric, Host
from simulator.switch import Header

FAR = ("172.16.", "fd16:")
"""How the addresses begin that have a subnet each."""
Pair = tuple[Host, Host]


def far_address(number: int | str, version: int) -> str:
    return f"fd16:{number}::1" if version else f"172.16.{number}.1"


class Routers:
    """A router is the host by which packets arrive and the one by which they leave: perhaps one.
    At first there is none, and every way is direct."""

    def __init__(self, fabric: Fabric) -> None:
        self.fabric = fabric
        self.served: list[Host] = []  # those with a far address
        self.firewalled: list[Host] = []  # these answer no probe
        self.there: list[Pair] = []  # the routers from a lower address to a higher one
        self.back: list[Pair] = []
        self.is_forwarding = True

    def way(self, src: str, dst: str) -> list[Pair]:
        """Each segment's sender and receiver. There is none unless hosts have both addresses."""
        sender, receiver = self.fabric.host(src), self.fabric.host(dst)
        if sender is None or receiver is None:
            return []
        is_routed = src.startswith(FAR) and sender in self.served and receiver in self.served
        routers = (self.there if src < dst else self.back) if is_routed else []
        hosts = [sender, *(host for router in routers for host in router), receiver]
        return list(zip(hosts[::2], hosts[1::2], strict=True))

    def _answer(self, probe: Probe) -> tuple[Pair, str, str] | None:
        """The segment that the host sends something over, and the addresses in it."""
        host = self.fabric.host(probe.mac)
        if not host or probe.port not in (None, host.port) or not self.fabric.carries(host.port):
            return None
        if not probe.is_syn:
            answers = probe.dst in host.ips and host not in self.firewalled
            way = self.way(probe.dst, probe.src)
            return (way[0], probe.dst, probe.src) if answers and way else None
        way = self.way(probe.src, probe.dst)
        onward = [after for (_, receiver), after in pairwise(way) if receiver is host]
        return (onward[0], probe.src, probe.dst) if onward and self.is_forwarding else None

    def hand_over(self, probe: Probe) -> inbox.PacketSeen | None:
        """Give the probe to its host. Return what a switch then reports, if one does."""
        if not (answer := self._answer(probe)):
            return None
        (sender, receiver), src, dst = answer
        version, eth_type = ("ipv6", 0x86DD) if ":" in src else ("ipv4", 0x0800)
        header: Header = {"eth_src": sender.mac, "eth_dst": receiver.mac, "eth_type": eth_type}
        header |= {f"{version}_src": src, f"{version}_dst": dst}
        header |= {"ip_proto": 6, "tcp_src": 1021, "tcp_dst": 1021}
        seen = Seen(Segment(sender.mac, receiver.mac), src, dst, 64, probe.token)
        punts = self.fabric.trace(header, sender.port).punts
        return inbox.PacketSeen(seen, punts[0][0].dpid) if punts else None

"""A Mininet ``Topo`` read into plain values: switches, addresses, ports and links."""

import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import Any

from mininet.topo import Topo

from fitroute_mininet.capacities import capacities_file
from fitroute_mininet.file_topo import LONGEST_NAME, SilentIntf

NODE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,14}")  # a bridge is an interface too
_LINK_OPTIONS = {"node1", "node2", "port1", "port2", "params1", "params2", "cls", "use_htb"}
_LINK_OPTIONS |= {"cls1", "cls2", "intfName1", "intfName2"}  # which a FileTopo gives
_TAKEN = {"bw", "delay", "loss", "cost", "risks"}
_DELAY = re.compile(r"([0-9]+(?:\.[0-9]+)?)(s|ms|us)")
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6}


@dataclass(frozen=True)
class Port:
    node: str
    number: int

    @property
    def name(self) -> str:
        if len(name := f"{self.node}-eth{self.number}") <= LONGEST_NAME:
            return name
        return f"{self.node[0]}{zlib.crc32(self.node.encode()):08x}-{self.number}"


@dataclass(frozen=True)
class Link:
    """One direction of a link, between two switches or a switch and a host."""

    src: Port
    dst: Port
    patch: bool = False

    @property
    def reverse(self) -> "Link":
        return Link(self.dst, self.src, self.patch)


@dataclass(frozen=True)
class Switch:
    name: str
    dpid: str
    description: str
    protocols: str
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Addresses:
    mac: str
    ipv4: IPv4Interface
    ipv6: str


@dataclass
class Wiring:
    switches: dict[str, Switch] = field(default_factory=dict)
    hosts: dict[str, Addresses] = field(default_factory=dict)
    links: dict[Port, Link] = field(default_factory=dict)
    """Every link in both directions, by the port that it leaves from."""
    capacities: dict[Port, int] = field(default_factory=dict)
    delays: dict[Port, float] = field(default_factory=dict)
    """In seconds. A link with a loss has one too, if only of 0."""
    losses: dict[Port, float] = field(default_factory=dict)
    """The share of frames that vanish on the wire."""
    described: dict[Port, Mapping[str, Any]] = field(default_factory=dict)
    """The options of each end of a link between switches, of which the controller is told some."""
    silent: set[Port] = field(default_factory=set)
    """The far ends of one-way links."""

    def leaving(self, node: str) -> list[Link]:
        return [link for port, link in self.links.items() if port.node == node]

    def between(self, src: str, dst: str, index: int = 0) -> Link:
        """The link from one node to another. `index` picks among parallel ones."""
        found = [link for link in self.leaving(src) if link.dst.node == dst]
        if not 0 <= index < len(found):
            raise ValueError(f"no link {index} from {src} to {dst}: there are {len(found)}")
        return found[index]

    def trunks(self) -> list[Link]:
        """The links between switches."""
        return [
            link
            for link in self.links.values()
            if link.src.node in self.switches and link.dst.node in self.switches
        ]

    def write_capacities(self, folder: Path) -> Path | None:
        """Write the controller's `capacities` file, if the network has anything to say in it."""
        text = capacities_file(
            {x.dpid: x.position for x in self.switches.values()},
            {(self.switches[x.node].dpid, x.number): said for x, said in self.described.items()},
        )
        if not text:
            return None
        (file := folder / "capacities.csv").write_text(text)
        return file

    def add(self, link: Link) -> None:
        self.links |= {link.src: link, link.dst: link.reverse}


def read(network: Topo, patch: bool) -> Wiring:
    """Check a network and name its parts. With `patch`, unshaped trunks become patch ports."""
    wiring = Wiring()
    for name in network.nodes():
        if not NODE_NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot name interfaces: use up to 15 letters and digits")
    for name, number in _numbered(network.switches()).items():
        options = network.nodeInfo(name)
        dpid = int(options["dpid"].replace(":", ""), 16) if options.get("dpid") else number
        wiring.switches[name] = Switch(
            name,
            f"{dpid:016x}",
            options.get("description", name),
            options.get("protocols", "OpenFlow13"),
            options.get("position"),
        )
    for name, number in _numbered(network.hosts(), most=9999).items():
        wiring.hosts[name] = _addresses(number, network.nodeInfo(name))
    for one, other, options in network.links(withInfo=True):
        if unknown := sorted(options.keys() - _LINK_OPTIONS - _TAKEN):
            raise ValueError(f"link {one}-{other}: the lab takes bw, delay and loss, not {unknown}")
        ports = [Port(options[f"node{end}"], options[f"port{end}"]) for end in "12"]
        rates, delays = (
            [options.get(key) or options.get(f"params{end}", {}).get(key) for end in "12"]
            for key in ("bw", "delay")
        )
        trunk = one in wiring.switches and other in wiring.switches
        for port, delay in zip(ports, delays, strict=True) if any(delays) else ():
            if not (time := _DELAY.fullmatch(str(delay or "0s"))):
                raise ValueError(f"link {one}-{other}: write a delay like '5ms'")
            wiring.delays[port] = float(time[1]) * _SECONDS[time[2]]
        for port, end in zip(ports, "12", strict=True) if trunk else ():
            wiring.described[port] = {**options.get(f"params{end}", {}), **options}
        if options.get("cls2") is SilentIntf:
            wiring.silent.add(ports[1])
        if loss := options.get("loss"):
            if not (trunk and isinstance(loss, int | float) and 0 < loss <= 100):
                raise ValueError(f"link {one}-{other}: a loss is a percentage, between switches")
            wiring.losses |= dict.fromkeys(ports, loss / 100)
            wiring.delays = dict.fromkeys(ports, 0.0) | wiring.delays
        is_plain = not any(rates) and ports[0] not in wiring.delays
        wiring.add(Link(ports[0], ports[1], patch and trunk and is_plain))
        for port, bw in zip(ports, rates, strict=True):
            if bw:
                wiring.capacities[port] = round(bw * 1e6)
    for name in wiring.hosts:
        peers = [link.dst.node for link in wiring.leaving(name)]
        if len(peers) != 1 or peers[0] not in wiring.switches:
            raise ValueError(f"host {name} must have one link, to a switch, but has {peers}")
    return wiring


def _numbered(names: list[str], most: float = math.inf) -> dict[str, int]:
    """Give each name the number that it ends in, or its position if those would not all differ.

    A host's number stands in its IPv6 address, which limits it to ``most``.
    """
    endings = [re.search(r"[1-9][0-9]*$", name) for name in names]
    numbers = [int(ending[0]) for ending in endings if ending]
    if len(set(numbers)) < len(names) or max(numbers, default=0) > most:
        numbers = list(range(1, len(names) + 1))
    return dict(zip(names, numbers, strict=True))


def _addresses(number: int, options: dict[str, Any]) -> Addresses:
    ip = options.get("ip") or str(IPv4Address("10.0.0.0") + number)
    return Addresses(
        mac=(options.get("mac") or number.to_bytes(6).hex(":")).lower(),
        ipv4=IPv4Interface(ip if "/" in ip else f"{ip}/8"),
        ipv6=f"fd00::{number}",
    )

"""A wall jack: a switch port, with a Linux stack behind it that any station can take over."""

import json
import socket
import struct
from dataclasses import dataclass, field
from ipaddress import ip_address

from tests.ethernet.differential import frames
from tests.ethernet.tap import Tap

SUBNET_BROADCAST = "10.255.255.255"
_JOIN_GROUP = 42
_HOUR_MS = 3_600_000


@dataclass(eq=False)
class Station:
    """A host's identity, which goes with it from jack to jack."""

    number: int
    mac: str
    ip: str
    has_ipv6: bool
    is_old: bool  # it speaks IGMPv2 and MLDv1
    may_route: bool
    jack: int | None = None
    is_known: bool = False  # it has spoken, so a switch need not flood what is sent to it
    groups: list[str] = field(default_factory=list)

    def __repr__(self):
        return f"station {self.number}"

    @property
    def link_local(self):
        return f"fe80::{self.mac[-5:].replace(':', '')}"

    @property
    def ip6(self):
        return self.link_local.replace("fe80", "fd00")


class Jack:
    def __init__(self, host, number):
        self._host, self._interface = host, host.port.name
        self._idle_mac = f"02:00:00:00:00:{number:02x}"
        self._index = json.loads(host.run("ip", "-j", "link", "show", self._interface))[0][
            "ifindex"
        ]
        self._members = {}
        self._keep_quiet()
        self.vacate()
        self.tap = Tap(host)
        self._raw = host.open_socket(socket.AF_PACKET, socket.SOCK_RAW)  # closing one is slow
        self._raw.bind((self._interface, 0))
        self._sink = host.open_socket(socket.AF_INET6)  # so that UDP draws no ICMP errors
        self._sink.bind(("::", frames.PORT))

    def close(self):
        for each in (self.tap, self._raw, self._sink, *self._members.values()):
            each.close()

    def _keep_quiet(self):
        """A stack that repeats a question by the clock would differ from its twin under load."""
        settings = ["net.ipv4.ping_group_range=0 0"]
        for family in ("ipv4", "ipv6"):
            prefix = f"net.{family}.neigh.{self._interface}"
            settings += [f"{prefix}.retrans_time_ms={_HOUR_MS}"]
            settings += [f"{prefix}.delay_first_probe_time={_HOUR_MS // 1000}"]
        prefix = f"net.ipv6.conf.{self._interface}"
        settings += [f"{prefix}.addr_gen_mode=1", f"{prefix}.router_solicitations=0"]
        self._host.run("sysctl", *settings)

    def _ip(self, *lines):
        script = "".join(f"{line} dev {self._interface}\n" for line in lines)
        self._host.run("ip", "-batch", "-", stdin=script)

    def set_link(self, state):
        self._ip(f"link set {state}")

    def occupy(self, station):
        self._host.run(
            "sysctl",
            f"net.ipv4.conf.{self._interface}.force_igmp_version={2 * station.is_old}",
            f"net.ipv6.conf.{self._interface}.force_mld_version={1 * station.is_old}",
        )
        six = [f"{station.link_local}/64", f"{station.ip6}/64"] if station.has_ipv6 else []
        addresses = [f"addr add {each}" for each in (f"{station.ip}/8", *six)]
        self._ip(f"link set address {station.mac}", "link set up", *addresses)

    def vacate(self):
        self._ip(f"link set address {self._idle_mac}", "addr flush")
        for group in list(self._members):
            self.leave(group)

    def forget_neighbours(self):
        self._ip("neigh flush")

    def join(self, group):
        address = ip_address(group)
        if address.version == 4:
            family, level, start = socket.AF_INET, socket.IPPROTO_IP, bytes(2)
        else:
            family, level, start = socket.AF_INET6, socket.IPPROTO_IPV6, bytes(6)
        request = struct.pack(
            "@I0L128s", self._index, struct.pack("H", family) + start + address.packed
        )
        self._members[group] = self._host.open_socket(family)
        self._members[group].setsockopt(level, _JOIN_GROUP, request)

    def leave(self, group):
        self._members.pop(group).close()

    def send(self, *raw):
        for frame in raw:
            self._raw.send(frame)

    def send_udp(self, address, size):
        self._send(address, socket.IPPROTO_UDP, bytes(size))

    def ping(self, address, size):
        protocol, kind = (
            (socket.IPPROTO_ICMPV6, 128) if ":" in address else (socket.IPPROTO_ICMP, 8)
        )
        self._send(address, protocol, bytes([kind]) + bytes(7 + size))

    def _send(self, address, protocol, payload):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with self._host.open_socket(family, socket.SOCK_DGRAM, protocol) as sender:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self._interface.encode())
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sender.sendto(payload, (address, frames.PORT))

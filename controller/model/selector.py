"""Which packets belong to a flow."""

import functools
import ipaddress
from typing import NamedTuple

from controller.model.names import host_address
from controller.model.request import PROTOCOLS, FlowRequest

parse_prefix = functools.lru_cache(maxsize=16384)(ipaddress.ip_network)


class Selector(NamedTuple):
    """``src`` and ``dst`` are MACs, or dpids between switches. None matches anything.
    The two prefixes are set together, and then fix the IP version."""

    src: str
    dst: str
    src_prefix: str | None = None
    dst_prefix: str | None = None
    proto: int | None = None
    src_port: int | None = None
    dst_port: int | None = None
    vlan: int | None = None
    dscp: int | None = None

    @classmethod
    def of(cls, request: FlowRequest, src: str, dst: str) -> "Selector":
        src_prefix, dst_prefix = request.prefixes()
        if given := src_prefix or dst_prefix:
            anywhere = "::/0" if ":" in given else "0.0.0.0/0"
            src_prefix, dst_prefix = src_prefix or anywhere, dst_prefix or anywhere
        match = request.match
        proto = PROTOCOLS[match.proto] if isinstance(match.proto, str) else match.proto
        ports = match.src_port, match.dst_port
        return cls(src, dst, src_prefix, dst_prefix, proto, *ports, match.vlan, match.dscp)

    @property
    def ends(self) -> tuple[str, str]:
        return self.src, self.dst

    @property
    def headers(self) -> tuple[str | int | None, ...]:
        """What narrows the packets between the two ends."""
        return self[2:]

    @property
    def is_between_hosts(self) -> bool:
        return host_address(self.src) is not None

    @property
    def reverse(self) -> "Selector":
        src, dst, src_prefix, dst_prefix, proto, src_port, dst_port, vlan, dscp = self
        return Selector(dst, src, dst_prefix, src_prefix, proto, dst_port, src_port, vlan, dscp)

    @property
    def specificity(self) -> int:
        """A number that is higher for a selector than for any other that contains it."""
        headers, bits = self.headers, _length(self.src_prefix) + _length(self.dst_prefix)
        return bits + len(headers) - headers.count(None) + self.is_between_hosts


@functools.lru_cache(maxsize=16384)
def _length(prefix: str | None) -> int:
    return parse_prefix(prefix).prefixlen if prefix else 0


def is_within(inner: str | int | None, outer: str | int | None) -> bool:
    if not (isinstance(inner, str) and isinstance(outer, str)):
        return outer is None
    a, b = parse_prefix(inner), parse_prefix(outer)
    return a.prefixlen >= b.prefixlen and a.network_address in b

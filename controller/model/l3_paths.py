"""The L3 path between two IP addresses: the MACs that packets bear, from router to router.

Hosts and routers choose it, and ``discovery/tracer.py`` finds it out. We choose only the links for
each *L2 segment*, which is the part of an L3 path from one MAC to the next.
"""

import functools
import ipaddress
from typing import NamedTuple

MAX_SEGMENTS = 6


@functools.lru_cache(maxsize=16384)
def _usual_subnet(ip: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    return ipaddress.ip_network((ip, 64 if ":" in ip else 24), strict=False)


@functools.lru_cache(maxsize=16384)
def are_near(one: str, other: str) -> bool:
    """Whether two IP addresses share a /24, or a /64, so that a router is unlikely between them."""
    return _usual_subnet(one) == _usual_subnet(other)


class Pair(NamedTuple):
    """Two IP addresses, and the VLAN that a request names with them."""

    src: str
    dst: str
    vlan: int | None = None

    @property
    def reverse(self) -> "Pair":
        return Pair(self.dst, self.src, self.vlan)

    @property
    def is_near(self) -> bool:
        return are_near(self.src, self.dst)


class Segment(NamedTuple):
    src: str
    dst: str
    vlan: int = 0  # 0 is untagged


class L3Path(NamedTuple):
    segments: tuple[Segment, ...]
    is_whole: bool  # if not, the segments are only those that could be traced

    @property
    def macs(self) -> list[str]:
        """Each segment's sender and receiver in turn."""
        return [mac for each in self.segments for mac in (each.src, each.dst)]

    @property
    def reverse(self) -> "L3Path":
        back = (Segment(each.dst, each.src, each.vlan) for each in reversed(self.segments))
        return L3Path(tuple(back), self.is_whole)


DIRECT = L3Path((), is_whole=True)
"""No router: straight from the host that has one address to the host that has the other."""
UNKNOWN = L3Path((), is_whole=False)
"""There may be a router, but not even the first segment is known."""

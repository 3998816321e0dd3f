"""Which packets belong to a flow, and whether two flows could claim the same packet."""

import functools
import ipaddress
from collections.abc import Iterator
from typing import NamedTuple

from controller.model.names import host_address
from controller.model.request import PROTOCOLS, FlowRequest
from controller.model.timeline import ALWAYS, Window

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
        _src, _dst, *headers = self
        return tuple(headers)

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
        prefixes = filter(None, (self.src_prefix, self.dst_prefix))
        bits = sum(parse_prefix(prefix).prefixlen for prefix in prefixes)
        return bits + sum(value is not None for value in self.headers) + self.is_between_hosts

    def clashes(self, other: "Selector") -> bool:
        """Whether they share a packet without one being nested in the other."""
        narrower = wider = False
        for mine, theirs in zip(self.headers, other.headers, strict=True):
            if mine == theirs:
                continue
            if is_within(mine, theirs):
                narrower = True
            elif is_within(theirs, mine):
                wider = True
            else:
                return False
        return narrower == wider


def is_within(inner: str | int | None, outer: str | int | None) -> bool:
    if not (isinstance(inner, str) and isinstance(outer, str)):
        return outer is None
    a, b = parse_prefix(inner), parse_prefix(outer)
    return a.prefixlen >= b.prefixlen and a.network_address in b


class Claims:
    """The selectors in use, indexed by port so that thousands between two hosts stay cheap."""

    def __init__(self) -> None:
        self._index: dict[tuple[object, ...], dict[tuple[Selector, str, Window], int]] = {}

    @staticmethod
    def _keys(selector: Selector) -> list[tuple[object, ...]]:
        pair = selector.ends
        return [pair, (pair, "src", selector.src_port), (pair, "dst", selector.dst_port)]

    def add(self, selector: Selector, flow_id: str, window: Window = ALWAYS) -> None:
        claim = selector, flow_id, window
        for key in self._keys(selector):
            claims = self._index.setdefault(key, {})
            claims[claim] = claims.get(claim, 0) + 1

    def remove(self, selector: Selector, flow_id: str, window: Window = ALWAYS) -> None:
        """A claim stands until it has been removed as often as it was added."""
        claim = selector, flow_id, window
        for key in self._keys(selector):
            claims = self._index[key]
            claims[claim] -= 1
            if not claims[claim]:
                del claims[claim]
            if not claims:
                del self._index[key]

    def clashing(self, selector: Selector, window: Window = ALWAYS) -> Iterator[str]:
        """The ids of the flows whose selectors clash with this one, at some time in the window."""
        pair, (start, end) = selector.ends, window
        choices = [[self._index.get(pair, {})]]
        for side, port in (("src", selector.src_port), ("dst", selector.dst_port)):
            if port is not None:
                choices.append([self._index.get((pair, side, each), {}) for each in (port, None)])
        for claims in min(choices, key=lambda choice: sum(map(len, choice))):
            for other, flow_id, (since, until) in claims:
                if since < end and start < until and selector.clashes(other):
                    yield flow_id

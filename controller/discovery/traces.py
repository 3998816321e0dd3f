"""One attempt to follow the packets from one IP address to another.

The source is sent a stray TCP ACK that seems to come from the destination. It answers with a reset,
addressed as its routing table says, and its switch gives that to us alone. If the reset is for
another MAC than the destination's, that is a router. We then send the router a SYN that seems to
come from the source, and so on. No probe crosses a link, so no flood or cut can stop one.

Where probes get no answer, *mirror rules* copy a few of the pair's own packets to us.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.model.elements import Port
from controller.model.l3_paths import MAX_SEGMENTS, Pair, Segment

PROBE_PORT = 1021
"""Both TCP ports of a probe. RFC 4727 sets this one aside for experiments."""
RETRIES = (0.1, 0.25, 0.5, 0.8, 1.2)
"""Seconds after which a trace starts again from the source. Hosts repeat a lost ARP after 1 s."""
COPIES = 16
"""Packets that one switch mirrors before its mirror rule is removed."""
_FIRST_TTLS = (32, 64, 128, 255)

Chain = tuple[Segment, ...]


class Probe(NamedTuple):
    """A TCP packet for the host with this MAC: an ACK for the source, or a SYN for a router."""

    mac: str
    port: Port | None  # None if we do not know where that is
    vlan: int
    src: str
    dst: str
    token: int
    is_syn: bool


class Seen(NamedTuple):
    """An IP packet that has entered a switch."""

    segment: Segment
    src: str
    dst: str
    ttl: int
    token: int | None = None  # if a probe has caused it


@dataclass(eq=False)
class Trace:
    pair: Pair
    ends: tuple[str, str]  # the MACs that have the two addresses
    vlan: int  # the source's
    began: float
    may_mirror: bool = False
    is_for_reverse: bool = False  # it only serves the trace of the opposite direction
    chain: Chain = ()
    has_arrived: bool = False
    is_from_traffic: bool = False
    is_judged: bool = False  # whether its partial result has been used already
    age: float = 0.0  # without the time in which we were too busy to listen
    retries: int = 0
    tokens: list[int] = field(default_factory=list)
    mirrored_on: set[int] = field(default_factory=set)  # the switches with its mirror rule
    _copies: Counter[int] = field(default_factory=Counter)
    _by_ttl: dict[int, Segment] = field(default_factory=dict)

    def is_due_again(self) -> bool:
        retries = sum(self.age >= each for each in RETRIES)
        is_due, self.retries = retries > self.retries, retries
        return is_due

    def reach(self, chain: Chain) -> None:
        """Record that packets pass these segments, unless a longer chain begins with them."""
        if chain != self.chain[: len(chain)]:
            self.chain, self.has_arrived = chain, False

    def note_copy(self, seen: Seen, dpid: int) -> None:
        self._by_ttl[seen.ttl] = seen.segment
        self._copies[dpid] += 1
        if self._copies[dpid] >= COPIES:
            self.mirrored_on.discard(dpid)

    def copied_chain(self) -> Chain:
        """The segments that mirrored packets show, ordered by TTL, which each router
        lowers by 1."""
        ttl = max(self._by_ttl, default=None)
        if ttl is None or not (ttl in _FIRST_TTLS or self._by_ttl[ttl].src == self.ends[0]):
            return ()
        chain: Chain = ()
        while (segment := self._by_ttl.get(ttl - len(chain))) and can_extend(chain, segment):
            chain += (segment,)
        return chain


def can_extend(chain: Chain, segment: Segment) -> bool:
    """Not with a second segment between the same two MACs: that is usually a routing loop, and
    rules could not tell the two apart."""
    is_new = all({each.src, each.dst} != {segment.src, segment.dst} for each in chain)
    return is_new and len(chain) < MAX_SEGMENTS

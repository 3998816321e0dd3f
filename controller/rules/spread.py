"""Choosing among equally short links for a host's traffic, in proportion to what each has left.

This is weighted rendezvous hashing: each link draws a lot for the host, and the best lot wins. A
lot depends on that link alone, so a change to one link moves only traffic to it or from it, and
every controller makes the same choices.
"""

import functools
import hashlib
import math
from collections.abc import Mapping, Sequence

from controller.model.elements import Link

STEPS = 8
"""Residual bandwidth is rounded to this many steps, so that a small flow moves no other traffic."""
_BITS = 2**64


def weight(capacity: int, taken: int) -> float:
    """A full link keeps a little, since it may be the only one."""
    return capacity * max(round(STEPS * (capacity - taken) / capacity), 1 / STEPS) / STEPS


@functools.lru_cache(maxsize=65536)
def _seed(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def _lot(host: int, link: int) -> float:
    """Exponentially distributed, so that the least of ``lot / weight`` follows the weights."""
    mixed = (host ^ link) * 0xBF58476D1CE4E5B9 % _BITS
    mixed = (mixed ^ mixed >> 32) * 0x94D049BB133111EB % _BITS
    return -math.log((mixed + 1) / (_BITS + 1))


def choose(mac: str, links: Sequence[Link], weights: Mapping[Link, float], hops: int) -> Link:
    """Switches that are an even number of ``hops`` from the host draw the same lots for the same
    neighbours. So their traffic merges, and few switches need a rule for the host. At odd
    distances they draw their own, which evens out the load."""
    if len(links) == 1:
        return links[0]
    host, near = _seed(mac), links[0].src.dpid if hops % 2 else None
    return min(links, key=lambda x: _lot(host, _seed(near, x.src.port, x.dst.dpid)) / weights[x])

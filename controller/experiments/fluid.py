"""What links do to traffic, in a fluid model: flows are rates, and there are no packets.

``paths`` has a row of link numbers for each flow. Short rows are filled with the number of links,
which stands for a link that costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.experiments.links import Links
from topology.paths.kernels import Array, kernel

PACKET_BITS = 1500 * 8
QUEUE_SECONDS = 0.05
BUSIEST = 0.9
"""The M/M/1 formula has no bound near a full link, which steady senders fill with a short queue."""
_ROUNDS = 200
_RISING = -1.0


class Carriage(NamedTuple):
    load: Array  # the bit/s routed over each link, before any loss
    delivered: Array  # the bit/s of each flow
    delay: Array  # the seconds of each flow, one way


def carry(links: Links, paths: Array, rates: Array) -> Carriage:
    """Senders keep to their rates. An overloaded link drops the same share of each flow, which
    spares the links after it. Its queue is full. Any other link delays as an M/M/1 queue does."""
    capacity = links.capacity
    arriving = load = _sum_by_link(links, paths, rates[:, None].repeat(paths.shape[1], axis=1))
    passing, delivered = np.ones(len(capacity) + 1), rates
    for _ in range(_ROUNDS if (load > capacity).any() else 0):
        step = capacity / np.maximum(arriving, capacity) - passing[:-1]
        if np.abs(step).max() < 1e-9:
            break
        passing[:-1] += 0.7 * step  # whole steps can swing for ever where paths form a ring
        leaving = rates[:, None] * passing[paths].cumprod(axis=1)
        arriving, delivered = _sum_by_link(links, paths, leaving / passing[paths]), leaving[:, -1]
    queued = PACKET_BITS / (capacity - np.minimum(arriving, BUSIEST * capacity))
    delays = links.delay + np.where(arriving > 1.000001 * capacity, QUEUE_SECONDS, queued)
    return Carriage(load, delivered, np.append(delays, 0)[paths].sum(axis=1))


def _sum_by_link(links: Links, paths: Array, amounts: Array) -> Array:
    return np.bincount(paths.ravel(), amounts.ravel(), len(links.capacity) + 1)[:-1]


def fair_rates(capacity: Array, paths: Array, limits: Array) -> Array:
    """The max-min fair rate of each flow, up to its limit, as ideal TCP would share the links."""
    rates, size = np.zeros(len(limits)), len(capacity) + 1
    _fill(paths, limits, rates, np.append(capacity, math.inf), np.zeros(size), np.zeros(size))
    return rates


@kernel
def _fill(
    paths: Array, limits: Array, rates: Array, free: Array, users: Array, shares: Array
) -> None:
    """All rates rise together. A flow stops at its limit, or when one of its links is full."""
    flows, hops = paths.shape
    rising = 0
    for flow in range(flows):
        if limits[flow] > 0:
            rates[flow], rising = _RISING, rising + 1
            for hop in range(hops):
                users[paths[flow, hop]] += 1
    while rising:
        level, has_stopped = math.inf, False
        for link in range(len(free)):
            shares[link] = free[link] / users[link] if users[link] else math.inf
            level = min(level, shares[link])
        # Those that reach their limits go first, since they may leave a link more for the others.
        for by_links in range(2):
            for flow in range(flows):
                if rates[flow] != _RISING:
                    continue
                stops = limits[flow] <= level
                for hop in range(hops * by_links):
                    stops |= shares[paths[flow, hop]] <= level
                if stops:
                    rates[flow], rising, has_stopped = min(level, limits[flow]), rising - 1, True
                    for hop in range(hops):
                        free[paths[flow, hop]] -= rates[flow]
                        users[paths[flow, hop]] -= 1
            if has_stopped:
                break

"""What must hold of the flows' buckets, judged from the switches' meters at rest."""

import math
from collections import defaultdict

from controller.model.elements import OUTSIDE
from tests.sequences.best_effort import QUEUE, UNPOLICED, meter_on
from tests.sequences.meter_ids import meter_id
from tests.sequences.queues import is_queued

JUMBO_FRAME, DATAGRAM = 80_000, 560_000


def _queue(world, link):
    """The bits that the queue in which flows wait can be counted on to hold, and the most that it
    may hold."""
    queue, capacity = world.fabric.queues.get(link.src), world.network.capacity[link]
    is_shared = queue and not (queue.by_label or queue.by_set_queue) and queue.rate <= capacity
    is_own = is_queued(world.fabric, link)
    if (is_shared or is_own) and queue.depth:
        world.seen["flows in a long shared fifo"] += bool(is_shared)
        return queue.depth, queue.depth
    most = (not is_own and world.fabric.fifos.get(link.src)) or math.inf
    return min(QUEUE * capacity, most), most


def _buckets(world):
    """For each link and flow, the bits that it can send at once, and those of its datagram."""
    found, capacities = defaultdict(dict), world.network.capacity
    for flow in (x for x in world.ledger.flows.values() if x.reservation and x.rate):
        ways = flow.reservation.directions
        for way in ways:
            number = meter_id(world, way.ingress, flow.meter_index, way.is_reverse)
            if not (meter := world.fabric.switches[way.ingress].meters.get(number)):
                continue
            bits, sides = (
                1000 * meter.burst_kbit,
                [x for x in ways if x.is_reverse == way.is_reverse],
            )
            links = [x for side in sides for x in side.placement.needs(1) if x in capacities]
            shortest = min((_queue(world, x)[1] for x in links if x.src != OUTSIDE), default=0)
            datagram = max(min(250 * meter.kbps, DATAGRAM), JUMBO_FRAME)
            assert bits > max(min(datagram, shortest), JUMBO_FRAME) - 1000, f"{meter} is too small"
            world.seen["bucket cut to fit a queue"] += meter.burst_kbit < meter.kbps // 4
            for link in way.placement.needs(1):
                sizes = bits, max(datagram, 2 * meter.kbps)
                found[link][flow.id] = max(found[link].get(flow.id, sizes), sizes)
    return found


def check_buckets(world):
    """Each holds a datagram. On a link with several flows none exceeds the queue, and together
    they fit it, unless the datagrams leave best-effort traffic less than 30%."""
    for link, flows in _buckets(world).items():
        if len(flows) < 2 or link.src == OUTSIDE or link not in world.network.capacity:
            continue
        (buckets, datagrams), (depth, most) = zip(*flows.values(), strict=True), _queue(world, link)
        limit = max(depth, min(most, DATAGRAM), JUMBO_FRAME)
        assert max(buckets) <= limit, f"{link} holds {depth} bits, not {flows}"
        policer = meter_on(world, link.src)
        rest = 1000 * policer.burst_kbit if policer and policer.kbps < UNPOLICED else 0
        if sum(datagrams) <= min(0.7 * depth, depth - JUMBO_FRAME):
            assert sum(buckets) + rest <= depth, f"{link} holds {depth}, not {rest} and {flows}"
            world.seen["buckets that share a queue"] += bool(rest)

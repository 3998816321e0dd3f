"""All the buckets on a link must fit its queue, judged from the switches' meters at rest."""

from collections import defaultdict

from controller.model.elements import OUTSIDE
from tests.sequences.best_effort import QUEUE, UNPOLICED, meter_on
from tests.sequences.meter_ids import meter_id


def _buckets(world):
    """For each link, the bits that each flow can send there at once."""
    found = defaultdict(dict)
    for flow in (x for x in world.ledger.flows.values() if x.reservation and x.rate):
        for way in flow.reservation.directions:
            number = meter_id(world, way.ingress, flow.meter_index, way.is_reverse)
            if meter := world.fabric.switches[way.ingress].meters.get(number):
                world.seen["bucket cut to fit a queue"] += meter.burst_kbit < meter.kbps // 4
                assert meter.burst_kbit >= meter.kbps * QUEUE / 14, f"{meter} stays too small"
                for link in way.placement.needs(1):
                    found[link][flow.id] = max(found[link].get(flow.id, 0), 1000 * meter.burst_kbit)
    return found


def check_buckets(world):
    """A link is excused if it has one flow, or no room even for a frame from each sender."""
    network = world.network
    for link, buckets in _buckets(world).items():
        if len(buckets) < 2 or link.src == OUTSIDE or link not in network.capacity:
            continue
        policer, depth = meter_on(world, link.src), QUEUE * network.capacity[link]
        if policer and policer.kbps < UNPOLICED:
            buckets["best-effort"] = 1000 * policer.burst_kbit
        elif queue := world.fabric.queues.get(link.src):
            depth = max(depth, queue.depth)
        frame = 80_000 if network.mtu.get(link, 0) > 1900 else 16_000
        if len(buckets) * frame <= 0.8 * depth:
            assert sum(buckets.values()) <= depth, f"{link} holds {depth} bits, not {buckets}"
            world.seen["buckets that share a queue"] += len(buckets) > 2

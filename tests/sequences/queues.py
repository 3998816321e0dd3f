"""Queues for flows, which come and go, and what must hold of them."""

import itertools
import random

from controller.model.elements import OUTSIDE, Link
from controller.model.queues import Queue
from controller.rules.items import Rule
from simulator.wires import BROADCAST
from tests.sequences.best_effort import meter_on, policer_kbps
from tests.sequences.meter_ids import BEST_EFFORT, meter_id
from tests.sequences.packets import NEIGHBOUR_TRAFFIC, NOT_IP, STRANGER, packets_of

FLOW_QUEUE, LABEL = 7, "f8:f8"
CLASSIFIED = (LABEL, "03:66:69:74:00:01", "03:66:69:74:00:02", "03:66:69:74:00:05")
FORGED = (f"{LABEL}:00:00:00:01", *CLASSIFIED[1:3])
FLOW_PRIORITIES = range(100, 365)
KINDS = [(True, False), (True, False), (False, True), (True, True)]  # by label, and by set_queue


def link_from(fabric, port):
    return Link(port, fabric.peer.get(port, OUTSIDE))


def knows_flows(fabric, port):
    """Whether the port has a queue that flows' packets get into."""
    queue = fabric.queues.get(port)
    if queue and queue.by_set_queue and fabric.switches[port.dpid].has_extensions:
        return True
    return bool(queue and queue.by_label and port in fabric.peer)


def is_queued(fabric, link):
    """And whether that is where the link's packets wait."""
    return knows_flows(fabric, link.src) and fabric.queues[link.src].rate <= fabric.capacity(link)


def is_in_flow_queue(journey):
    """Whether it would be at any port, with a queue of either kind."""
    sent = (header["eth_dst"] for _, header in (*journey.hops, *journey.arrivals))
    return FLOW_QUEUE in journey.queues.values() or any(x.startswith(CLASSIFIED) for x in sent)


class Queues:
    """Two fifths of the sequences have queues. Those have their own source of chance, so that
    they leave a seed its story."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric
        self._rng = rng = random.Random(hash(world.rng.getstate()[1]) + 1)
        self._lengths = random.Random(hash(rng.getstate()[1]))
        self._share = rng.choice([0, 0, 0, 0.5, 0.9])
        self._shape(self._fabric.speed)

    def _shape(self, ports):
        fabric, rng = self._fabric, self._rng
        for port in ports:
            fabric.queues.pop(port, None)
            if self._share:  # by chance its length is unknown, or it is shorter than ``link_queue``
                seconds = self._lengths.choice([0, 0.02, 0.05, 1])
                fabric.fifos[port] = round(seconds * fabric.speed[port])
            if rng.random() < self._share:
                rate = fabric.capacity(link_from(fabric, port)) * rng.choice([1, 1, 1, 1, 2])
                by_label, by_set_queue = rng.choice(KINDS)
                by_label &= by_set_queue or port in fabric.peer or port.dpid % 2 == 0  # else shared
                fabric.queues[port] = Queue(rate, by_label, by_set_queue, rate * (port.port % 2))
                fabric.lately_queued.update([port] * knows_flows(fabric, port))

    def come_and_go(self, *, is_at_rest):
        """Some ports are shaped again, more likely ones that flows use."""
        world, fabric, rng = self._world, self._fabric, self._rng
        if not self._share or rng.random() < 0.6:
            return
        busy = sorted(x.src for x in world.ledger.reserved if x.src != OUTSIDE)
        ports = rng.choices([*busy, *busy, *fabric.speed], k=3)
        before = {x for x in busy if is_queued(fabric, link_from(fabric, x))}
        self._shape(ports)
        world.note("queues", {port: fabric.queues.get(port) for port in ports})
        world.read_local_shapers()
        after = {x for x in busy if is_queued(fabric, link_from(fabric, x))}
        world.seen["queue came under a flow"] += bool(after - before)
        world.seen["queue went under a flow"] += bool(before - after)
        if is_at_rest and before - after and not world.interruption:
            self._meters_close_at_once(before - after)

    def _meters_close_at_once(self, ports):
        world = self._world
        world.tick(0.06)
        world.deliver()
        for port in ports:
            link, meter = link_from(self._fabric, port), meter_on(world, port)
            if meter and (reserved := world.ledger.reserved.get(link)):
                most = policer_kbps(self._fabric.capacity(link), reserved)
                assert meter.kbps <= most, f"{port} has no queue, and {meter}"
                world.seen["meter back at once"] += 1

    def check_at_rest(self, flows):
        """With every switch in order. The rules must be right for any queue that may yet come."""
        world, fabric = self._world, self._fabric
        fabric.lately_queued = {x for x in fabric.queues if knows_flows(fabric, x)}
        for link in world.network.capacity:
            has_meter = link.src != OUTSIDE and meter_id(world, *link.src, BEST_EFFORT)
            truth = "queue" if is_queued(fabric, link) else "meter" if has_meter else "none"
            assert world.engine.reports.bandwidth(link).isolation == truth, f"{link} has a {truth}"
        for flow in (each for each in flows if each.request.reserve):
            for packet in packets_of(flow, world.network.hosts.values()):
                self._is_served_first(fabric.trace(packet.header, packet.enters, packet.table))
        for src, dst in itertools.permutations(fabric.hosts, 2):
            for kind in ({"eth_type": NOT_IP}, NEIGHBOUR_TRAFFIC[0]):
                self._stays_out(src.port, {"eth_src": src.mac, "eth_dst": dst.mac, **kind})
        for src, dst in itertools.product(fabric.hosts, (BROADCAST, STRANGER, *FORGED)):
            self._stays_out(src.port, {"eth_src": src.mac, "eth_dst": dst, "eth_type": NOT_IP})

    def _is_served_first(self, journey):
        assert all(x["eth_dst"].startswith(LABEL) for _, x in journey.hops), f"no label: {journey}"
        for port, queue in journey.queues.items():
            is_able = self._fabric.switches[port.dpid].has_extensions
            assert queue == FLOW_QUEUE or not is_able, f"a flow is in queue {queue} of {port}"
            self._world.seen["flow served first"] += port in self._fabric.lately_queued

    def _stays_out(self, port, header):
        """Whatever no flow claims is in no flows' queue, although its sender asks for that."""
        fabric = self._fabric
        asked_for = FLOW_QUEUE * fabric.switches[port.dpid].has_extensions
        journey = fabric.trace(header, port, queue=asked_for)
        rules = (x for x in journey.used if isinstance(x, Rule) and x.table == 1)
        if not any(rule.priority in FLOW_PRIORITIES for rule in rules):
            assert not is_in_flow_queue(journey), f"{header} is in the flows' queue: {journey}"

"""What must hold of the meters on best-effort traffic, judged from the switches' tables alone."""

import math
from fractions import Fraction

from controller.model.elements import OUTSIDE, Link
from tests.sequences.meter_ids import BEST_EFFORT, meter_id

QUEUE = 0.05
UNPOLICED = 10**8  # kbit/s


def meter_on(world, port):
    meters = world.fabric.switches[port.dpid].meters
    return meters.get(meter_id(world, port.dpid, port.port, BEST_EFFORT))


def policer_kbps(capacity, reserved):
    if not reserved:
        return UNPOLICED
    percent = 95 - math.floor(Fraction(100 * reserved, capacity) + 1)
    return math.ceil(Fraction(capacity * max(percent, 1), 100_000))


class BestEffortMeters:
    """Checked between any two updates of the switches."""

    def __init__(self, world, loads):
        self._world, self._loads = world, loads
        self._settings = {}  # each port's meter, and since when
        self._capacities = {}  # a switch that is out of order keeps a meter for an earlier one

    def note_capacities(self, *, is_in_order=False):
        fabric = self._world.fabric
        for port in fabric.speed:
            earlier = 0 if is_in_order else self._capacities.get(port, 0)
            link = Link(port, fabric.peer.get(port, OUTSIDE))
            self._capacities[port] = max(earlier, self._loads.ceiling(link))

    def check(self):
        self.note_capacities()
        self._buckets_are_refilled_only_into_an_empty_queue()
        if not self._loads.is_inherited:
            self._no_flow_sends_where_best_effort_traffic_has_not_made_room()

    def _no_flow_sends_where_best_effort_traffic_has_not_made_room(self):
        world = self._world
        for link, senders in self._loads.last_senders.items():
            is_excused = link.src.dpid in world.suspect or link.src in world.fabric.lately_queued
            if (meter := meter_on(world, link.src)) and not is_excused:
                sent = sum(rate for rate, _ in senders.values())
                most = policer_kbps(self._capacities[link.src], sent)
                assert meter.kbps <= most, f"{link} has {senders} beside {meter}"
                world.seen["best-effort traffic held back"] += 1

    def _buckets_are_refilled_only_into_an_empty_queue(self):
        """A bucket of over a quarter of the queue must follow a tiny one that had time to work."""
        world, fabric = self._world, self._world.fabric
        for port in fabric.speed:
            new, (old, since) = meter_on(world, port), self._settings.get(port, (None, 0))
            if new == old:
                continue
            self._settings[port] = new, world.now
            if not (old and new) or port.dpid in world.suspect:
                continue
            small = max(self._capacities[port] * QUEUE / 4000, 16)  # one frame always is
            if new.kbps < UNPOLICED and new.burst_kbit > small:
                frame = 80 if self._capacities[port] * QUEUE / 10 >= 80_000 else 16
                assert old.burst_kbit <= max(frame, old.kbps / 500 + 1), f"{old} became {new}"
                assert world.now - since >= QUEUE, f"{old} became {new} too soon"
                world.seen["bucket refilled"] += 1

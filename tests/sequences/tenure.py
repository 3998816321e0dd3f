"""A running flow loses its place only for a reason, judged after every step."""

import math
from itertools import product

from controller.flows.improvement import REFUSED
from controller.flows.lifecycle import MAINTENANCE
from controller.model.elements import OUTSIDE
from controller.routing.policy.chooser import NOT_ASKED
from tests.routing.oracle import load_on, total_load
from tests.routing.over_time import booked_load, is_closed, placement_at
from tests.sequences.maintenance import windows_of
from tests.sequences.routers import known_way

_PLANNED = (MAINTENANCE, "as planned")


def _legs(flow):
    """Each is a path for every segment."""
    paths = ({x.links, x.backup or x.links} for x in flow.placement.segments)
    return {flow.placement._replace(links=sum(x, ()), backup=()) for x in product(*paths)}


def _terms(flow):
    return *flow.placement[:2], flow.rate, flow.request.reverse_rate, flow.meter_index


class Tenure:
    def __init__(self, world):
        self._world = world
        self._flows = {}
        self._since = self._checked_at = 0
        self._most = {}  # each link's highest capacity since the last rest
        self._unstored = {}  # the flows before an operation that waits for the store
        self._before_waves = {}  # each flow before the last wave that moved it
        self._proven = {}  # the flows whose packets arrived at the last rest

    def rest(self, delivered):
        self._most = dict(self._world.network.capacity)
        self._proven = {flow.id: flow for flow in delivered}

    def restart(self):
        self._flows, self._proven = dict(self._world.ledger.flows), {}

    def check(self):
        world, before = self._world, self._flows
        self._since, self._checked_at = self._checked_at, world.now
        put_back, unstored = self._unstored, world.engine.flow_stage.unstored
        self._unstored = unstored.before if unstored else {}
        for wave in (x for x in world.engine.flows.undecided.operations if x.is_wave):
            self._before_waves |= wave.before
        if world.ledger.flows == before:
            return
        self._flows = flows = dict(world.ledger.flows)
        for link, capacity in world.network.capacity.items():
            self._most[link] = max(self._most.get(link, 0), capacity)
        moved = [x for x in flows.values() if x is not before.get(x.id)]
        for flow in moved:
            was = before.get(flow.id)
            if not was or not was.reservation or was.revision != flow.revision:
                continue
            if flow is put_back.get(flow.id):  # the store refused what had moved it
                continue
            if flow.cause == "its move failed" != was.cause and flow.id in self._before_waves:
                assert flow.placement == self._before_waves[flow.id].placement, "it is not back"
            if was.yields_at and was.yields_at <= world.latest_time:
                world.seen["yielded"] += 1
                self._proven.pop(flow.id, None)
                continue
            if self._leaves_for_maintenance(was, flow):
                self._proven.pop(flow.id, None)
                continue
            if flow.cause == REFUSED and was.stand_in == NOT_ASKED:
                world.seen["the policy refused a repair"] += 1
                continue
            whole = [leg for leg in _legs(was) if self._is_whole(was, leg)]
            if (
                flow.request.pinned
                and flow.placement
                and flow.placement.links != was.placement.links
            ):
                self._pinned_flow_moved(was, flow, whole, moved)
            if flow.placement is None:
                for leg in whole:
                    assert self._has_reason(was, leg, moved), (
                        f"{flow.id} lost its leg, as {flow.cause}: {leg}"
                    )
            if flow.placement is None or _legs(flow).isdisjoint(_legs(was)):
                self._proven.pop(flow.id, None)  # when it is back, its rules will be new ones
            if flow.placement and was.placement.backup and len(whole) == 1:
                world.seen["a leg survived"] += 1
                ends = {end.dpid for end in was.placement.ends}
                world.seen["a leg survived out of reach"] += bool(ends - world.responsive())

    def _leaves_for_maintenance(self, was, flow):
        """It takes its detour up to 5 s early, and waits only once the window has started."""
        now, windows = self._world.latest_time, windows_of(self._world)
        if flow.placement:
            is_planned = flow.cause in _PLANNED or flow.placement == placement_at(was, now + 5)
            return is_planned and any(start <= now + 5 for _, start, _ in windows)
        return any(is_closed(x, windows, now, now) for x in self._needs(was, was.placement))

    def _pinned_flow_moved(self, was, flow, whole, moved):
        """Its own path must have failed it, or be closed."""
        network, path = self._world.network, was.placement._replace(backup=())
        closed = network.drained | network.trouble.keys() | network.faulty
        is_on_closed = any(
            {*x, x.dst.dpid} & closed for x in was.placement.links + was.placement.backup
        )
        is_timed = flow.request.max_latency_ms is not None
        is_undone = "refused" in flow.cause or "displaced" in flow.cause
        if path in whole and not (is_on_closed or is_timed or is_undone):
            assert self._has_reason(was, path, moved), f"{flow.id} is pinned, and moved"
        self._world.seen["a pinned flow had to move"] += 1

    def _needs(self, flow, leg):
        return load_on(leg, flow.rate or 1, flow.request.reverse_rate)

    def _is_whole(self, flow, leg):
        network = self._world.network
        if any(int(name[1:]) not in network.switches for name in flow.request.via):
            return False
        if known_way(network, flow.request) != [segment[:2] for segment in leg.segments]:
            return False
        # While steps raise, a link can go down and come back unseen.
        return all(network.grown_at.get(x, math.inf) <= self._since for x in self._needs(flow, leg))

    def _has_reason(self, was, leg, moved):
        world, needs = self._world, self._needs(was, leg)
        capacity, load = world.network.capacity, total_load(self._flows.values())
        stronger = [x for x in moved if x.request.priority > was.request.priority]
        if any(needs.keys() & booked_load(x).keys() for x in stronger):
            return True
        shrunk = [x for x in needs if capacity[x] < self._most.get(x, float("inf"))]
        if any(load[x] + world.ledger.held.get(x, 0) + needs[x] > capacity[x] for x in shrunk):
            return True
        if any(world.ledger.held.get(x) for x in shrunk):
            return True
        switches = {end.dpid for link in needs for end in link if end != OUTSIDE}
        if any(world.fabric.switches[x].is_faulty or x in world.suspect for x in switches):
            return True
        # New rules can be kept out by any switch that is in trouble, even by rules in their way.
        proven = self._proven.get(was.id)
        is_proven = proven and leg in _legs(proven) and _terms(proven) == _terms(was)
        return not is_proven and bool(world.network.trouble)

"""Maintenance windows: nothing is reserved in them, and traffic has left when they start."""

import itertools
import random

from controller.model.elements import OUTSIDE
from controller.runtime import maintenance
from tests.routing.oracle import links_of, simple_paths
from tests.routing.over_time import check_clear_of, is_closed, placement_at
from tests.sequences.large import has_no_way
from tests.sequences.packets import NOT_IP

AROUND_A_WINDOW = ["restart", "fail_over", "cut", "stall", "plant_bugs", "change", "rival", "fill"]


def windows_of(world):
    """As the oracle takes them: the parts, the start and the end of each."""
    return [(x.parts, *x.window) for x in world.network.calendar.windows.values()]


def _book(leadership, parts, times, **how):
    maintenance.book(leadership, parts, times, **how)


class Maintenance:
    """A quarter of the sequences have windows. Those have their own source of chance, so that they
    leave the other seeds their stories."""

    def __init__(self, sequence):
        self._sequence, self._world = sequence, sequence.world
        self._rng = random.Random(hash(self._world.rng.getstate()[1]) + 5)
        self._is_on = self._rng.random() < 1 / 4

    def change(self, *, is_at_rest):
        rng, world, sequence = self._rng, self._world, self._sequence
        if not self._is_on or rng.random() < 0.4:
            return
        if (booked := sorted(world.network.calendar.windows)) and rng.random() < 0.3:
            self._start(maintenance.cancel, [rng.choice(booked)])
            return
        port = sequence.faults.busy_port()
        parts = frozenset({rng.choice([port, port, port.dpid])})
        if is_at_rest and not world.interruption and rng.random() < 0.4:
            self._see_one_start(parts)
            return
        lead, length = rng.choice([None, 3, 10, 30, 60, 400]), rng.choice([4, 30, 100, 1000, None])
        start = lead and round(world.time + lead, 3)
        times = maintenance.Times(start, None, length, bool(length) and rng.random() < 0.25)
        self._start(_book, parts, times, dry_run=rng.random() < 0.15)

    def _start(self, operation, *arguments, **keywords):
        self._sequence.users.unchanged, self._sequence._at_rest = None, False
        self._sequence.users._start(operation, *arguments, **keywords)

    def _see_one_start(self, parts):
        """Under escort, or with something going on. Then the link may be taken out."""
        rng, world, sequence = self._rng, self._world, self._sequence
        start = round(world.time + 7, 3)
        self._start(_book, parts, maintenance.Times(start, None, rng.choice([3, 40])))
        sequence._pass(1)
        if rng.random() < 0.4:
            sequence._do(rng.choice(AROUND_A_WINDOW))
            return
        planned = {x.id: placement_at(x, start) for x in world.ledger.flows.values() if x.moves}
        while world.time < start + 0.15:
            sequence._pass(0.25 if world.time < start - 0.3 else 0.06)
        if not any(each.parts == parts for each in world.network.calendar.windows.values()):
            return  # the store has refused it
        self._check_empty([(parts, start, start + 1)], start)
        for flow_id in (key for key, at in planned.items() if at and key in world.ledger.flows):
            flow = world.ledger.flows[flow_id]
            assert flow.placement, f"{flow_id} has lost its detour"
            world.seen["on its detour in time"] += world.engine.reports.status(flow).confirmed
        if (port := next(iter(parts))) in world.fabric.peer and rng.random() < 0.5:
            sequence.escort.keep_only(())
            sequence.faults.cut(port)

    def _check_empty(self, windows, moment):
        """Best-effort traffic stays only if it has no other way."""
        world, fabric = self._world, self._world.fabric
        for flow in world.ledger.flows.values():
            assert not any(is_closed(x, windows, moment, moment) for x in links_of(flow)), flow.id
        avoided = [(world.network.drained, moment, moment + 1), *windows_of(world)]
        clear = [x for x in fabric.links() if not is_closed(x, avoided, moment, moment + 6)]
        for src, dst in itertools.permutations(fabric.hosts, 2):
            if has_no_way(world, src, dst):
                continue  # it may be flooded, also to switches that only the window leads to
            header = {"eth_src": src.mac, "eth_dst": dst.mac, "eth_type": NOT_IP}
            links = fabric.trace(header, src.port, table=2).links
            if any(is_closed(x, windows, moment, moment) for x in links):
                assert not any(simple_paths(clear, src.port.dpid, dst.port.dpid)), (
                    f"{header} crosses a window: {links}"
                )

    def check(self):
        """After every step. A flow's own operation may keep it past its time."""
        world = self._world
        if windows := windows_of(world):
            check_clear_of(windows, world.ledger.flows.values(), world.latest_time)

    def check_at_rest(self):
        world, now = self._world, self._world.time
        stored = world.store.saved.windows
        assert {*stored} == {*world.network.calendar.windows.values()}
        assert all(x.end > now and (x.has_started or x.start > now) for x in stored), "it is late"
        near = (x.parts for x in stored if x.has_started or x.start - 5 <= now)
        assert world.network.bypassed == world.network.drained.union(*near)
        for flow in world.ledger.flows.values():
            world.seen["detour reserved"] += bool(flow.moves)
            links = (x for _, at in flow.moves for x in at.needs(1) if OUTSIDE not in x)
            assert all(x in world.network.capacity or is_expected_back(world, x) for x in links)


def is_expected_back(world, link):
    """What is booked for after a window stays on a link that is down in it."""
    return is_closed(link, windows_of(world), world.time, world.time)

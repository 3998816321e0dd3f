"""The steps of a sequence that concern time, and what bookings must keep to."""

import itertools
import math

from controller.model.elements import OUTSIDE
from controller.rules.tunnels import transit_rules
from simulator.fabric import M
from tests.routing.over_time import check_diversity, peak_load, span_of
from tests.sequences.maintenance import is_expected_back
from topology.times import format_moment

AROUND_A_START = ["restart", "restart", "cut", "stall", "plant_bugs", "fill_disk", "change", "fill"]


class Bookings:
    """Mixed into ``Sequence``, like ``Episodes``."""

    def book(self):
        """Bookings that want a flow's links later. One of those may then fail or shrink."""
        rng = self.rng
        self.users.rival(**self.users.window(leads=[20, 60, 500]))
        if rng.random() < 0.5 and not self.world.interruption:
            self.rest()
            if links := sorted(x for x in self.world.ledger.booked_on if x.joins_switches):
                self.users.unchanged, self._at_rest = None, False
                self.escort.keep_only(())
                port = rng.choice(links).src
                if rng.random() < 0.5:
                    self.faults.cut(port)
                else:
                    self.faults.change_speed(port, M)

    def hand_over(self):
        """Two bookings of all that a link has left, with one match, back to back."""
        rng, world, users = self.rng, self.world, self.users
        self._mend_all()
        link = rng.choice(sorted(self.fabric.links()))
        ends = {"src": f"s{link.src.dpid}", "dst": f"s{link.dst.dpid}", "max_hops": 1}
        rate = max(self.fabric.capacity(link) - world.ledger.taken(link), M)
        times, ids = [round(world.time + x, 3) for x in (3, 6, rng.choice([9, 90]))], []
        users.unchanged, self._at_rest = None, False
        for start, end in itertools.pairwise(times):
            users.post(**ends, rate=rate, start_at=format_moment(start), end_at=format_moment(end))
            ids.append(users.last_request.id)
            world.deliver()
        is_calm = rng.random() < 0.5 and not (
            world.interruption or world.bugs.are_planted or users.open
        )
        for flow_id, start in zip(ids, times, strict=False):
            while world.time < start - 0.3:
                self._pass(0.25)
            flow = world.ledger.flows.get(flow_id)
            if not is_calm:
                self._do(rng.choice(AROUND_A_START))
            elif flow and flow.placement and flow.request.reserve:
                self._check_start(flow, start)

    def _pass(self, seconds):
        self.world.tick(seconds)
        self.world.deliver()

    def _check_start(self, flow, start):
        """The way is ready beforehand, and it runs within three ticks of its time."""
        world = self.world
        rules = transit_rules(flow.placement, world.network, two_way=False).transit
        assert all(x in self.fabric.switches[x.dpid].holdings() for x in rules), "no rules ahead"
        while world.time < start + 0.13:
            assert world.time >= start or not world.ledger.flows[flow.id].has_started
            self._pass(0.06)
        flow = world.ledger.flows[flow.id]
        assert world.engine.reports.status(flow).confirmed, f"{flow.id} starts late"
        world.seen["started on time"] += 1

    def set_clock(self):
        """Either way, and perhaps just before a request or a restart."""
        rng, world = self.rng, self.world
        self.rest()
        self.users.unchanged, self._at_rest = None, False
        step = rng.choice([-300, -40, -2.5, 2.5, 40, 300])
        self.note("the clock is set by", step)
        world.threads.offset += step
        self.history.note_clock(step)
        if name := rng.choice([None, "request", "book", "restart"]):
            self._do(name)

    def await_a_start(self):
        """Let time pass until just before the next booking starts, with something going on."""
        world = self.world
        self.rest()
        self.users.unchanged, self._at_rest = None, False
        if (start := min(world.ledger.starts.times.values(), default=math.inf)) < world.time + 600:
            self._pass(max(start - world.time - 0.1, 0))
            self._do(self.rng.choice(AROUND_A_START))
            world.deliver(self.rng.randint(0, 6))
            world.tick(0.2)


class Punctuality:
    """What is judged after every step."""

    def __init__(self, world):
        self._world = world
        self._flows = {}

    def restart(self):
        self._flows = dict(self._world.ledger.flows)

    def check(self):
        world, before = self._world, self._flows
        if world.ledger.flows == before:
            return
        self._flows = flows = dict(world.ledger.flows)
        for flow in flows.values():
            was = before.get(flow.id)
            if was and was.revision == flow.revision and was.has_started != flow.has_started:
                assert flow.has_started, f"{flow.id} is to start twice"
                assert was.starts_at <= world.latest_time, f"{flow.id} starts early"
        world.seen["diversity kept"] += check_diversity(list(flows.values()))
        check_no_moment_is_overbooked(world)


def check_no_moment_is_overbooked(world):
    """The port of a host that is off is judged when it is back."""
    flows, capacity = list(world.ledger.flows.values()), world.network.capacity
    is_planned = world.ledger.starts.times or any(flow.moves for flow in flows)
    for link, load in peak_load(flows).items() if is_planned else ():
        if link in capacity or not (OUTSIDE in link or is_expected_back(world, link)):
            assert load <= capacity.get(link, 0), f"{link} is overbooked"


def check_windows_at_rest(world):
    for flow in world.ledger.flows.values():
        start, end = span_of(flow)
        assert end > world.time, f"{flow.id} has outlasted its window"
        assert flow.has_started or start > world.time, f"{flow.id} has not started"
        world.seen["yielding"] += flow.yields_at is not None
        world.seen[f"booking {flow.state}"] += not flow.has_started

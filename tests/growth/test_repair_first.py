"""Whatever a client asks, a cut is repaired within a bounded amount of work on the event loop.

Work is counted in lines of Python. The other thread, which answers on a snapshot, gets no time at
all until the repair is confirmed, as if it took for ever.
"""

import itertools
import random
from contextlib import nullcontext, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from benchmarks.growth.costs import LineCounter
from benchmarks.growth.rig import Rig
from controller.api import flows, optimize, routes
from controller.api.access import Caller
from controller.model.budget import UNLIMITED, Limits
from controller.model.elements import Port
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest, QueryConstraints
from controller.settings import Settings
from simulator.fabric import ip
from tests.long import long
from topology.times import format_moment

BOOKINGS, DAY = 3000, 86400
ADMIN = Caller("admin")
SLICE = 30_000
"""Lines after which a client lets the rest go on, as it does after 10 ms in service."""
BOUND = 2_000_000
"""Nearly half of it goes to the hundreds of bookings that each cut breaks too."""


class Client:
    """Each method returns a legal request that takes much searching."""

    def __init__(self, rig, rng):
        self.rig, self.rng, self._ports = rig, rng, itertools.count(1)
        self.service = SimpleNamespace(leadership=lambda: rig.leadership, refused=lambda *_: None)

    def plain(self):
        src, dst = map(ip, self.rng.sample(self.rig.edges, 2))
        return {"src": src, "dst": dst, "match": {"proto": "udp", "dst_port": next(self._ports)}}

    def window(self, longest):
        start = format_moment(self.rig.now + DAY + self.rng.randrange(DAY))
        return {"start_at": start, "duration_s": self.rng.randint(600, longest)}

    def constraints(self):
        rng, names = self.rng, [f"s{dpid}" for dpid in self.rig.network.switches]
        options = {
            "via": rng.sample(names, rng.randint(1, 4)),
            "protect": True,
            "avoid": rng.sample(names, 1),
            "max_hops": rng.randint(4, 14),
            "metric": "latency",
            "max_latency_ms": 1000,
            "reverse_rate": "300M",
            "diverse_from": ["kept"],
        }
        chosen = {name: value for name, value in options.items() if rng.random() < 0.4}
        chosen |= {"via": options["via"]} if rng.random() < 0.6 else {}
        return chosen | (
            {"disjoint": "switches"} if "protect" in chosen and rng.random() < 0.5 else {}
        )

    def costly(self):
        rng = self.rng
        terms = {"rate": rng.choice(["1M", "600M", "990M"]), "priority": rng.choice([0, 0, 1])}
        return self.plain() | self.constraints() | self.window(DAY) | terms

    def _batch(self, bodies, dry_run):
        body = flows.Batch(flows=bodies, atomic=not dry_run)
        return partial(
            flows.request_flows, self.service, ADMIN, flows.DryRun(dry_run=dry_run), body
        )

    def dry_run(self):
        return self._batch([self.costly() for _ in range(self.rng.choice([1, 30]))], dry_run=True)

    def large_dry_run(self):
        return self._batch([self.plain() | {"rate": "1k"} for _ in range(5000)], dry_run=True)

    def refusal(self):
        bodies = [self.costly() for _ in range(20)]
        return self._batch([*bodies, self.plain() | {"rate": "1T"}], dry_run=False)

    def rearrangement(self):
        return self._batch([self.costly() | {"rearrange": True} for _ in range(3)], dry_run=True)

    def change(self):
        path = flows.FlowPath(id=self.rng.choice(sorted(self.rig.ledger.starts.times)))
        body = FlowChange(rate="990M", priority=1, duration_s=DAY, **self.constraints())
        query, headers = flows.Previewed(dry_run=True), flows.Precondition()
        return partial(flows.change_flow, self.service, ADMIN, path, query, headers, body)

    def removal(self):
        """It has every waiting flow tried again, and every missing backup sought."""
        path = flows.FlowPath(id=self.rng.choice(sorted(self.rig.ledger.starts.times)))
        return partial(flows.remove_flow, self.service, ADMIN, path, flows.Precondition())

    def listing(self):
        return partial(flows.list_flows, self.service, ADMIN, flows.Page(state="waiting"))

    def _query(self, *without):
        fields = self.plain() | self.constraints() | self.window(DAY)
        return {name: value for name, value in fields.items() if name not in ("match", *without)}

    def lookup(self):
        query = routes.RouteQuery(**self._query(), rate="600M")
        return partial(routes.find_routes, self.service, ADMIN, query)

    def availability(self):
        query = QueryConstraints(**self._query("protect", "disjoint", "metric"))
        return partial(routes.find_availability, self.service, ADMIN, query)

    def optimisation(self):
        query, body = optimize.OptimizeQuery(dry_run=True), optimize.OptimizeOptions()
        return partial(optimize.optimize, self.service, query, body)


KINDS = [
    Client.dry_run,
    Client.large_dry_run,
    Client.refusal,
    Client.rearrangement,
    Client.change,
    Client.removal,
    Client.listing,
    Client.lookup,
    Client.availability,
    Client.optimisation,
]


class Busy(Rig):
    """Beside the bookings, fifty protected flows have lost their backups, and fifty others wait."""

    def __init__(self, limits, rng, bookings=BOOKINGS):
        super().__init__(4, limits, Settings(damping=0.01, hold_down=DAY))
        self.rng, self.client = rng, Client(self, rng)
        plain, window = self.client.plain, self.client.window
        self.add([FlowRequest(id="kept", src=ip(1), dst=ip(8), rate="1M", priority=1)])
        self.add([FlowRequest(**plain(), **window(3600), rate="8M") for _ in range(bookings)])
        ends = {"src": ip(3), "dst": ip(6), "rate": "1k"}
        for fields in ({"protect": True, "via": ["s17"]}, {"via": ["s7"]}):
            self.add([FlowRequest(**plain() | ends | fields) for _ in range(50)])
        for port in (Port(17, 4), Port(7, 2)):
            self.set_cable(port, is_up=False)
        self.run(0.2)
        assert len([x for x in self.ledger.flows.values() if x.lacks_backup]) == 50
        assert len([x for x in self.ledger.waiting if self.ledger.flows[x].has_started]) == 50

    def _round(self):
        """One pass of the event loop, in which no other thread gets on."""
        for line in self.lines.values():
            for queue in (line.down, line.up):
                while queue:
                    queue.popleft()()
        for thread in self.threads.runnable():
            if thread not in self.threads.computing:
                self.run_thread(thread)

    def lines_until_repaired(self, request, passes):
        """From the start of the pass in which the cut comes, until the switches have confirmed.
        The client has been at work for so many passes before that."""

        def ask():
            with suppress(Problem):
                request()

        def share_time():
            if self.threads.is_in_a_thread and counter.lines > slices[-1] + SLICE:
                slices.append(counter.lines)
                self.threads.sleep()

        cut = self.ledger.flows["kept"].placement.links[0]
        counter, slices = LineCounter(), [0]
        self.counted, self.threads.share_time = counter, share_time
        client = self.threads.start_client(ask)
        for _ in range(passes):
            self._round()
        start = counter.lines
        self._round()
        self.set_cable(cut.src, is_up=False)
        for _ in range(1000):
            self._round()
            flow = self.ledger.flows["kept"]
            is_moved = flow.placement and cut not in flow.placement.links
            if is_moved and self.engine.reports.status(flow).confirmed:
                break
        else:
            pytest.fail("the repair waits for the other thread")
        self.counted = nullcontext()
        self.run_until(lambda: client.dead)
        self.set_cable(cut.src, is_up=True)
        self.run_until(
            lambda: cut in self.network.capacity and cut.reverse in self.network.capacity
        )
        return counter.lines - start


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "bookings"), [(1, 600), *(long(seed, BOOKINGS) for seed in range(1, 10))]
)
def test_no_costly_request_holds_up_a_repair(seed, bookings):
    network = Busy(Limits(request=300_000), random.Random(seed), bookings)
    lines = {}
    for kind in KINDS:
        passes = network.rng.choice([0, 0, 1, 2, 5])
        lines[kind.__name__] = network.lines_until_repaired(kind(network.client), passes)
    assert max(lines.values()) < BOUND, lines


@pytest.mark.long
def test_without_budgets_the_bound_is_exceeded():
    network = Busy(UNLIMITED, random.Random(1))
    assert network.lines_until_repaired(network.client.refusal(), passes=0) > BOUND

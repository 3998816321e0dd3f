"""One seeded sequence of bookings, changes, cuts, clock steps and restarts, and its oracle."""

import math
import random
from collections import Counter
from dataclasses import replace

from controller.model.elements import OUTSIDE
from controller.model.problems import Problem
from controller.model.request import Constraints, FlowChange
from controller.model.timeline import Window
from controller.routing import availability
from tests.flows.bench import Bench
from tests.routing.oracle import Question, host_links
from tests.routing.over_time import (
    cables_of,
    check_diversity,
    is_closed,
    moments,
    partners,
    peak_load,
    span_of,
    stays_of,
)
from topology.times import format_moment, parse_rfc3339

STEPS = {"book": 10, "change": 3, "remove": 1, "wait": 3, "look": 1.5}
STEPS |= {"alter_link": 2, "set_clock": 1, "restart": 0.7}


class Diary:
    """Times are multiples of ten seconds, so that windows often meet exactly."""

    steps = STEPS

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.bench = Bench.random(self.rng, load=0)
        self.network, self.now, self.seen = self.bench.network, 10_000.0, Counter()
        self._links = dict(self.network.capacity)
        self._latency = dict(self.network.latency)
        self._started = set()
        self.windows = []  # of maintenance: the parts, the start and the end of each
        self.network.take_changes()

    @property
    def flows(self):
        return list(self.bench.ledger.flows.values())

    def run(self, steps):
        for name in self.rng.choices(list(self.steps), list(self.steps.values()), k=steps):
            getattr(self, name)()
            self._settle()
            self._inspect()
        return self.seen

    def _settle(self):
        self.bench.settle(self.now)

    # The oracle.

    def _question(self, flow_id, request, rate, start, end, *, displaces=True, flows=None):
        """The flow itself takes nothing, nor do those that it could displace."""
        others = [x for x in flows or self.flows if x.id != flow_id]
        rivals = [x for x in others if not displaces or x.request.priority >= request.priority]
        load = peak_load(rivals, start, end)
        residual = {link: capacity - load[link] for link, capacity in self.network.capacity.items()}
        residual |= {
            x: 0 for x in residual if is_closed(x, self.windows, max(start, self.now), end)
        }
        apart = [link for x in partners(others, flow_id, request) for link in cables_of(x)]
        src, dst = self.bench.router.resolve(request, 1)[:2]
        return Question(request, src, dst, rate, residual, self._latency, apart=apart)

    def _most(self, question, path):
        links = (*path, *host_links(question.src, question.dst))
        return min(question.residual.get(link, 0) for link in links)

    def _check_refusal(self, problem, flow_id, request, start, end):
        question = self._question(flow_id, request, request.rate, start, end)
        if problem.code == "unreachable" or request.protect:
            assert not (question.roomy_pairs() if request.protect else question.paths())
            return
        assert not question.paths(), f"{request} fits, but: {problem}"
        paths = replace(question, rate=1).paths()
        assert problem.facts["max_rate_bps"] == max(
            (self._most(question, x) for x in paths), default=0
        )
        start = max(start, self.now)
        fitting = (
            moment
            for moment in moments(self.flows, start, windows=self.windows)
            if self._question(flow_id, request, request.rate, moment, moment + end - start).paths()
        )
        earliest, told = next(fitting, None), problem.facts["earliest_start_at"]
        if any(x.id == flow_id and x.has_started for x in self.flows):
            earliest = None  # it cannot start again
        assert (told and parse_rfc3339(told)) == earliest
        self.seen["would fit later" if told else "would never fit"] += 1

    def _inspect(self):
        flows = self.flows
        for link, load in peak_load(flows).items():
            if link in self.network.capacity or not is_closed(link, self.windows, *[self.now] * 2):
                assert load <= self.network.capacity.get(link, 0), f"{link} is overbooked"
        self.seen["diverse"] += check_diversity(flows)
        for flow in flows:
            start, end = span_of(flow)
            assert end > self.now, f"{flow.id} has outlasted its window"
            if flow.starts_at is None:
                asked = flow.request.start_at or 0
                assert flow.id in self._started or asked <= self.now, f"{flow.id} starts early"
                self.seen["started before the clock was set back"] += asked > self.now
                self._started.add(flow.id)
            else:
                assert start == flow.request.start_at > self.now, f"{flow.id} starts late"
                assert flow.id not in self._started, f"{flow.id} is to start twice"
            self._check_need(flow)

    def _check_need(self, flow):
        """It waits, or must yield, only for want of room."""
        start, _ = span_of(flow)
        end = flow.expires_at or math.inf
        if flow.placement is None:
            self.seen["waiting" if flow.has_started else "booking waiting"] += 1
            end = self.now + 1 if flow.has_started else end
        elif flow.yields_at is None or flow.placement.backup:
            return
        else:
            self.seen["yielding"] += 1
        asked = flow.id, flow.request, flow.rate, start, end
        assert not self._question(*asked, displaces=not flow.placement).paths(), (
            f"{flow.id} would fit"
        )

    # The steps.

    def _times(self):
        """A request's fields, and the window that they mean."""
        rng, now = self.rng, self.now
        start = rng.choice([None, None, *(now + 10 * n for n in range(-1, 8))])
        length, fields = rng.choice([10, 10, 20, 30, 50, math.inf]), {}
        if start is not None:
            fields["start_at"] = format_moment(start)
            length += 10 * (start < now)
        end = (start or now) + length
        if end < math.inf:
            fields |= rng.choice([{"end_at": format_moment(end)}, {"duration_s": length}])
        return fields, start if start and start > now else -math.inf, end

    def book(self):
        rng, bench = self.rng, self.bench
        fields, start, end = self._times()
        extras = {"priority": rng.choice([-1, 1]), "via": [f"s{rng.choice([1, 2, 3])}"]}
        extras |= {"protect": True, "diverse_from": [x.id for x in self.flows[-1:]]}
        fields |= {name: value for name, value in extras.items() if rng.random() < 0.15}
        request = bench.random_request(rng, constrained=rng.random() < 0.2, **fields)
        question, before = self._question(None, request, request.rate, start, end), self.flows
        [outcome] = bench.lifecycle.request([(request.id, request)], self.now).outcomes
        if isinstance(outcome, Problem):
            assert self.flows == before
            self._check_refusal(outcome, None, request, start, end)
            return
        self._check_lasts(outcome.flow, start, end)
        self.seen["displaced"] += len(outcome.displaced)
        if outcome.flow.moves:
            self.seen["accepted with moves"] += 1
        elif not request.protect and all(x.request.priority >= request.priority for x in before):
            shortest = min(map(question.length, question.paths()))
            assert question.length(outcome.flow.placement.links) == shortest
        for was in before if start > self.now else ():
            if was.reservation:
                flow = bench.ledger.flows[was.id]
                assert flow.placement, "a booking has stopped a flow early"
                assert flow.placement == was.placement or not flow.waits_at, "a move in vain"

    def change(self):
        rng, placed = self.rng, [x for x in self.flows if x.placement and not x.waits_at]
        if not placed:
            return
        old, (times, start, end) = rng.choice(placed), self._times()
        times = {"start_at": None, "end_at": None} | times
        if old.has_started:
            start, end = -math.inf, self.now + (length := rng.choice([10, 40, 80, math.inf]))
            times = {"duration_s": length if length < math.inf else None}
        if rng.random() < 0.3:
            times, (start, end) = {}, (span_of(old)[0], old.expires_at or math.inf)
        change = FlowChange(**times, rate=rng.choice([old.rate, old.rate, rng.randint(1, 12)]))
        before = self.flows
        try:
            [outcome] = self.bench.lifecycle.change(old.id, change, self.now).outcomes
        except Problem as problem:
            assert self.flows == before
            self._check_refusal(problem, old.id, change.applied_to(old.request), start, end)
            self.seen["change refused"] += 1
        else:
            self._check_lasts(outcome.flow, start, end)
            self.seen["changed with moves"] += bool(old.moves)

    def _check_lasts(self, flow, start, end):
        spans = [span for span, _ in stays_of(flow)]
        assert [start, *(x[1] for x in spans)] == [*(x[0] for x in spans), end]

    def remove(self):
        if self.flows:
            self.bench.lifecycle.remove(self.rng.choice(self.flows).id)

    def wait(self):
        """What has room keeps its path, and only what is over goes."""
        before, self.now = self.flows, self.now + self.rng.choice([10, 10, 20, 40])
        self._settle()
        flows = self.bench.ledger.flows
        assert flows.keys() == {x.id for x in before if (x.expires_at or math.inf) > self.now}
        top = max((x.request.priority for x in before), default=0)
        for was in before:
            if was.placement and span_of(was)[1] > self.now and was.request.priority == top:
                assert flows[was.id].placement, f"{was.id} has lost its room"
                self.seen["started on time"] += flows[was.id].has_started > was.has_started

    def alter_link(self):
        link = self.rng.choice(sorted(self._links))
        capacity = self.rng.choice([0, 3, 6, self._links[link], self._links[link]])
        if capacity or OUTSIDE in link:
            self.network.put_link(link, capacity or 4, self.now)
            self.network.set_latency(link, self._latency.get(link, 0))
        else:
            self.network.drop_link(link)

    def set_clock(self):
        """Only a lease moves with it, and only a booking can keep it from that."""
        before, step = self.flows, self.rng.choice([-40, -10, 10, 30])
        for flow in before:
            self.bench.lifecycle.follow_clock(flow, step)
        self.now += step
        for was in before:
            moved = (self.bench.ledger.flows[was.id].expires_at or 0) - (was.expires_at or 0)
            if was.request.start_at is not None or not was.request.duration_s:
                assert not moved
            elif moved != step:
                assert not moved
                assert step > 0
                assert self.windows or any(x.moves or not x.has_started for x in before)
                self.seen["a booking kept a lease from following the clock"] += 1

    def restart(self):
        before = self.flows
        self.bench.restart(self.now)
        assert {x.id for x in self.flows if x.placement} >= {x.id for x in before if x.placement}
        self.wait()

    def look(self):
        """Both ways of working out availability give the true frontier at every moment."""
        rng, router = self.rng, self.bench.router
        name = rng.choice(["s{}", "10.0.0.{}"])
        src, dst = map(name.format, rng.sample(sorted(self.network.switches), 2))
        extras = {"max_hops": 2, "avoid": ["s1-s2"], "reverse_rate": 3, "via": ["s2"]}
        asked = Constraints(
            src=src, dst=dst, **{k: v for k, v in extras.items() if rng.random() < 0.15}
        )
        span = Window(self.now + rng.choice([0, 15]), self.now + rng.choice([20, 200]))
        for method in (availability.availability, availability.by_search):
            periods = method(router, router.resolve(asked, 1), span)
            edges = [x.window.start for x in periods] + [span.end]
            assert [span.start, *(x.window.end for x in periods)] == edges == sorted(set(edges))
            for period in periods:
                for moment in moments(self.flows, *period.window, self.windows):
                    self._check_frontier(asked, moment, period.frontier)
        self.seen["frontier changed"] += len(periods) > 1

    def _check_frontier(self, asked, moment, frontier):
        question, true = self._question(None, asked, 1, moment, moment, displaces=False), []
        paths = question.paths()
        for hops, width in sorted({(len(x), -self._most(question, x)) for x in paths}):
            if not true or -width > true[-1][1]:
                true.append((hops, -width))
        assert [(len(at.links), width) for at, width in frontier] == true
        assert all(at.links in paths and self._most(question, at.links) == x for at, x in frontier)

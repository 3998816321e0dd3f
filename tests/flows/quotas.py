"""Quotas by brute force, and a diary whose flows belong to projects."""

import math
from collections import Counter
from functools import partial

from controller.model.problems import Problem
from controller.model.projects import Project
from controller.model.request import FlowChange
from tests.flows.diary import STEPS, Diary


def could_reserve(request):
    """On each path, in each direction."""
    directions = [request.max_rate if request.rate == "auto" else request.rate]
    directions += [request.reverse_rate] if request.reverse_rate else []
    return sum(rate for _ in range(1 + request.protect) for rate in directions)


def reserves(flow):
    paths = 0 if flow.placement is None else 1 + bool(flow.placement.backup)
    return paths * (flow.rate + flow.reverse_rate)


def most_at_once(flows, project, start, end=math.inf, amount=lambda x: could_reserve(x.request)):
    """By adding up a project's flows at every moment at which one of them starts."""
    spans = [
        (-math.inf if x.starts_at is None else x.starts_at, x.expires_at or math.inf, amount(x))
        for x in flows
        if x.request.project == project
    ]
    moments = [start, *(since for since, _, _ in spans if start < since < end)]
    return max(sum(n for since, until, n in spans if since <= x < until) for x in moments)


class SharedDiary(Diary):
    """Besides what a diary checks: a request is refused just if it would exceed its quota."""

    steps = STEPS | {"batch": 2, "grow": 3, "set_quota": 1.5, "shrink_in_vain": 2}

    def __init__(self, seed):
        super().__init__(seed)
        self._projects = {x: Project(x, 0, None, self.rng.randint(8, 40), 1) for x in "ab"}
        self.bench.ledger.projects.named.update(self._projects)
        self.bench.request = partial(self._owned, self.bench.request)

    def _owned(self, request, *arguments, **fields):
        """A flow that is to be diverse from another has that one's owner."""
        partners = [x.request.project for x in self.flows if x.id in fields.get("diverse_from", ())]
        owner = self.rng.choice(partners or ["a", "a", "a", "b", None])
        return request(*arguments, **{"project": owner} | fields)

    def run(self, steps):
        for name in self.rng.choices(list(self.steps), list(self.steps.values()), k=steps):
            getattr(self, name)()
            self.bench.settle(self.now)
            self._inspect()
        return self.seen

    def _left(self, flows, project, start, end):
        if project is None:
            return math.inf
        used = most_at_once(flows, project, max(start, self.now), end)
        return self._projects[project].max_rate - used

    def _check_quota(self, outcome, flows, request, start, end):
        """Return whether it was refused for its quota."""
        left = self._left(flows, request.project, start, end)
        is_refused = isinstance(outcome, Problem) and outcome.code == "quota_exceeded"
        assert is_refused == (could_reserve(request) > left), f"{left} is left for {request}"
        if is_refused:
            assert outcome.facts["quota_left_bps"] == left
            is_free_now = could_reserve(request) <= self._left(flows, request.project, 0, 0)
            self.seen["refused for a later moment" if is_free_now else "refused for now"] += 1
        return is_refused

    def _check_refusal(self, problem, flow_id, request, start, end):
        others = [x for x in self.flows if x.id != flow_id]
        if self._check_quota(problem, others, request, start, end):
            self.seen["change refused for its quota"] += flow_id is not None
        else:
            super()._check_refusal(problem, flow_id, request, start, end)

    def _inspect(self):
        super()._inspect()
        for name, project in self._projects.items():
            reserved = most_at_once(self.flows, name, self.now, amount=reserves)
            assert reserved <= most_at_once(self.flows, name, self.now) <= project.max_rate
            self.seen["quota reserved in full"] += reserved == project.max_rate

    def batch(self):
        """Of auto flows that displace nothing. Each finds what the earlier ones have left."""
        rng, windows = self.rng, [self._times() for _ in range(3)]
        auto = {"rate": "auto", "min_rate": 1, "priority": -2}
        requests = [
            self.bench.random_request(rng, max_rate=rng.randint(1, 12), **auto, **times)
            for times, _, _ in windows
        ]
        flows = self.flows
        operation = self.bench.lifecycle.request([(x.id, x) for x in requests], self.now)
        for request, outcome, (_, *window) in zip(
            requests, operation.outcomes, windows, strict=True
        ):
            self._check_quota(outcome, flows, request, *window)
            flows += [] if isinstance(outcome, Problem) else [outcome.flow]

    def grow(self):
        for flow in self.flows:
            if flow.request.rate == "auto" and self.bench.ledger.flows[flow.id].reservation:
                now = self.bench.ledger.flows[flow.id]
                self.bench.lifecycle.resize(now, flow.request.max_rate, "it sends more")
                self.seen["grown"] += self.bench.ledger.flows[flow.id].rate > now.rate

    def set_quota(self):
        """Often to just what is in use."""
        projects, peak = self.bench.ledger.projects, most_at_once(self.flows, "a", self.now)
        rate = max(peak + self.rng.choice([-1, 0, 0, 5, 20]), 1)
        project = self._projects["a"]._replace(max_rate=rate)
        owned = [flow for flow in self.flows if flow.request.project == "a"]
        assert bool(projects.objection(project, owned, self.now)) == (rate < peak)
        if rate >= peak:
            self._projects["a"] = projects.named["a"] = project

    def shrink_in_vain(self):
        """Until the switches have answered, what a flow gives up is not free."""
        bench, before = self.bench, self.flows
        if not (
            running := [x for x in before if x.reservation and x.request.project and x.rate > 1]
        ):
            return
        old = self.rng.choice(running)
        bench.begin(operation := bench.lifecycle.change(old.id, FlowChange(rate=1), self.now))
        times, start, end = self._times()
        request = bench.random_request(self.rng, project=old.request.project, priority=-2, **times)
        [outcome] = bench.lifecycle.request([(request.id, request)], self.now).outcomes
        self.seen["refused for an undo"] += self._check_quota(outcome, before, request, start, end)
        bench.refuse(operation, old.id)

    def restart(self):
        super().restart()
        self.bench.ledger.projects.named.update(self._projects)


def play(seeds):
    seen = Counter()
    for seed in seeds:
        try:
            seen += SharedDiary(seed).run(50)
        except Exception as error:
            error.add_note(f"Seed {seed}")
            raise
    return seen

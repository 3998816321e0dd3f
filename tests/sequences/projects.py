"""Sequences in which most flows belong to two projects.

All the usual promises hold. Besides, after every step:

- At no moment could a project's flows reserve more than its quota, in the ledger or in the store.
- With no operation open, the quota in use is just what its flows add up to.
- No event that a project is shown names another's flow, or a host that is not its own.
"""

import random
import re

from controller.api.privacy import Privacy
from controller.model.projects import Project
from controller.model.timeline import Window
from controller.runtime import projects
from controller.store.project_records import project_record
from simulator.fabric import M
from tests.flows.quotas import most_at_once, reserves
from tests.sequences.sequence import PLANNED, Sequence
from tests.sequences.users import Users

NAMES = ("a", "b")


class Members(Users):
    """An id keeps its first owner, and a request has the owner that its dry run had."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.owners = {}

    def _post(self, requests, **how):
        for request in requests:
            chance = random.Random(f"{request.src} {request.dst} {request.rate}")
            owner = request.project or chance.choice(["a", "a", "a", "b", None])
            owned = {"project": self.owners.setdefault(request.id, owner)}
            self._requests[request.id] = request.model_copy(update=owned)
        super()._post([self._requests[request.id] for request in requests], **how)

    def large_batch(self):
        super().large_batch()
        self.owners = dict.fromkeys(self._requests) | self.owners

    def set_quota(self, name, rate):
        self._start(projects.change, name, {"max_rate": rate})

    def add_project(self, project):
        self._start(projects.add, project)

    def remove_project(self, project):
        world = self.world
        gone = [x.id for x in world.ledger.flows.values() if x.request.project == project.name]
        entries = [(x, self._history.call(x, "delete")) for x in gone]
        for flow_id in gone:
            self._escort.release(flow_id)

        def remove_project(leadership):
            projects.remove(leadership, project.name, with_flows=True)
            world.seen["project removed with its flows"] += bool(gone)

        self._start(remove_project, entries=entries)


class SharedSequence(Sequence):
    planned = PLANNED | {"tighten": 8, "shrink_in_vain": 8, "replace_project": 6}

    def __init__(self, seed, limits):
        super().__init__(seed, limits)
        world, rng = self.world, self.rng
        self.users = Members(world, self.history, self.escort)
        *own, self._foreign = self.fabric.hosts
        hosts = tuple(address for host in own for address in (host.mac, *host.ips))
        self._projects = {
            "a": Project("a", max_rate=rng.choice([30, 60, 100]) * M, max_priority=5),
            "b": Project("b", max_rate=50 * M, max_priority=3, hosts=hosts),
        }
        world.store.records.update(project_record(*each) for each in self._projects.items())
        self._told = 0

    def tighten(self):
        """To about what is in use, while requests are under way."""
        self._do(self.rng.choice(["request", "rival", "change"]))
        self.world.deliver(self.rng.randint(0, 8))
        peak = most_at_once(self.world.ledger.flows.values(), "a", self.world.time)
        self.users.set_quota("a", max(peak + self.rng.choice([-M, 0, 10 * M]), M))
        self._do("request")

    def shrink_in_vain(self):
        """A switch does not take a lower rate, and another request wants the difference."""
        world, users = self.world, self.users
        self.rest()
        owned = [x for x in world.ledger.flows.values() if x.request.project == "a"]
        if not (running := [x for x in owned if x.reservation and x.rate > M]):
            return
        flow = self.rng.choice(running)
        users.set_quota("a", most_at_once(owned, "a", world.time))
        self.rest()
        self.faults.target = flow.placement.src.dpid
        self._do("stall")
        users.change(flow.id, rate=M)
        world.deliver()
        world.seen["quota kept for an undo"] += flow.id in world.ledger.undecided
        src, dst = self.rng.sample(sorted(self.fabric.switches), 2)
        users.post(src=f"s{src}", dst=f"s{dst}", rate=M, project="a")

    def replace_project(self):
        self.rest()
        self.users.unchanged, self._at_rest = None, False
        self.users.remove_project(project := self._projects[self.rng.choice("aab")])
        self.rest()
        self.users.add_project(project)

    def _after_step(self, output):
        super()._after_step(output)
        world = self.world
        self._check_quotas(world.store.saved.projects, world.store.saved.flows)
        if world.engine.settled and world.engine.is_ready:
            flows, counted = list(world.ledger.flows.values()), world.ledger.projects
            self._check_quotas(counted.named, flows)
            for name in () if world.ledger.undecided else NAMES:
                used = counted.used(name).peak(Window(world.time))
                assert used == most_at_once(flows, name, world.time), "a quota is miscounted"
        for event in world.events.after(self._told):
            self._check_event(event)
        self._told = world.events.last_id

    def _check_quotas(self, named, flows):
        world = self.world
        for flow in (x for x in flows if x.request.project):
            assert flow.request.priority <= named[flow.request.project].max_priority
            world.seen["waiting within a quota"] += flow.placement is None
        for name, project in named.items():
            peak = most_at_once(flows, name, world.time)
            reserved = most_at_once(flows, name, world.time, amount=reserves)
            assert reserved <= peak <= project.max_rate, f"project {name} exceeds its quota"
            world.seen["quota used up"] += peak == project.max_rate

    def _check_event(self, event):
        for name, project in self._projects.items():
            shown = Privacy(project, self.world.network).event(event)
            is_its_own = self.users.owners.get(event.about.get("flow")) == name
            assert shown or not is_its_own, f"project {name} misses: {event.message}"
            text = f"{shown.message} {shown.about}" if shown else ""
            named = {self.users.owners.get(x) for x in re.findall(r"\bf\d+\b", text)}
            assert named <= {name}, f"project {name} hears: {text}"
            self.world.seen["another's flow left unnamed"] += "another flow" in text
            for address in self._foreign.ips if project.hosts else ():
                assert address not in text or self._has_changed_hands(address, project), text

    def _has_changed_hands(self, address, project):
        holders = self.world.network.owners.get(address, {}).values()
        return address in project.hosts or any(host.mac in project.hosts for host in holders)

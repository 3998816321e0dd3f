"""Sequences under a hostile policy, whose users also name paths, go by cost and reserve nothing.

All the usual promises hold, except that flows take the shortest path. Besides:

- A policy that may hang is asked only on a snapshot, and a cut is repaired while it hangs.
- A flow is on a path that the policy chose for it, or says why it is not.
- A flow that reserves nothing passes every best-effort meter, and gets into no flows' queue.
"""

import math
import random
from collections import defaultdict
from dataclasses import replace

from controller.routing.policy.chooser import UNASKED
from controller.routing.policy.policy import Policy
from controller.routing.policy.question import PolicyError
from tests.routing.oracle import simple_paths
from tests.routing.over_time import is_closed, span_of
from tests.sequences.best_effort import UNPOLICED
from tests.sequences.invariants import Inspection, is_reserved, meters_on
from tests.sequences.maintenance import windows_of
from tests.sequences.meter_ids import BEST_EFFORT, FLOW, meter_id
from tests.sequences.queues import is_in_flow_queue
from tests.sequences.sequence import PLANNED, Sequence
from tests.sequences.steering import Steering
from tests.sequences.users import Users

TIMEOUT = 0.3
NONSENSE = [7, "s1", [], [None], {"s1": "s2"}, ["s1", 2], ["nowhere"], b"s1", iter("s1"), math.nan]


class Hostile(Policy):
    """An endless loop is a pause in the thread that asks, and then an error, as from a process."""

    def __init__(self, world, seed):
        super().__init__("hostile", self._choose)
        self.may_hang = seed % 4 != 0
        self.is_stuck = False  # while it is, it never answers
        self.chosen, self.refused = defaultdict(set), set()  # by the demand's id
        self._world, self._seed, self._rng = world, seed, random.Random(seed)
        self._has_hung = False
        compute = world.threads.compute
        world.threads.compute = lambda work: self._after(compute(work))

    def _after(self, result):
        has_hung, self._has_hung = self._has_hung, False
        while has_hung:
            self._world.threads.sleep(TIMEOUT)
            has_hung = self.is_stuck
        return result

    def ask(self, question):
        world = self._world
        if self.may_hang:
            assert question.network is not world.network, "the event loop waits for the policy"
            if self.is_stuck or self._rng.random() < 0.1:
                self._has_hung = True
                world.seen["the policy hung"] += 1
                raise PolicyError("gave no answer")
        path = super().ask(question)
        world.seen["the policy chose" if path else "the policy refused"] += 1
        world.seen["the policy chose for a pair"] += bool(path) and ":" in question.demand.id
        if path:
            self.chosen[question.demand.id].add(path)
        else:
            self.refused.add(question.demand.id)
        return path

    def _choose(self, network, demand):
        """It refuses steadily, or a flow that waits might start at any moment."""
        rng, mood = self._rng, self._rng.random()
        if random.Random(f"{self._seed} {demand.id} {len(network.links)}").random() < 0.12:
            return None
        if mood < 0.1:
            raise rng.choice([KeyError("s0"), SystemExit(), RecursionError(), ValueError("\ud800")])
        if mood < 0.2:
            return rng.choice(NONSENSE)
        if mood < 0.35:  # over full and barred links
            anywhere = demand._replace(reserve=False, via=(), max_hops=None, max_latency_ms=None)
            return rng.choice(network.routes(anywhere, k=9) or [[demand.src, demand.dst]])
        if mood < 0.6:
            return self._wander(network.graph(), demand)
        route = rng.choice(network.routes(demand, k=9))
        return rng.choice([route, route.links, route.switches])

    def _wander(self, graph, demand):
        """With loops, and perhaps to nowhere."""
        switches = [demand.src]
        while switches[-1] != demand.dst and len(switches) < 8 and graph[switches[-1]]:
            switches.append(self._rng.choice(list(graph[switches[-1]])))
        return switches


class Agents(Users):
    def _new_request(self, flow_id=None, **fields):
        request, rng = super()._new_request(flow_id, **fields), self.rng
        more = self._maybe(0.15, metric=["cost"])
        if request.rate != "auto" and not (request.protect or request.reverse_rate):
            more |= self._maybe(0.4, reserve=[False])
        if not request.protect and rng.random() < 0.2:
            more["path"] = self._some_path(request)
        self._requests[request.id] = request = request.model_copy(update=more)
        return request

    def _some_path(self, request):
        ends = [PolicyInspection(self.world).end_of(name) for name in (request.src, request.dst)]
        paths = [*simple_paths(self.fabric.links(), *(x.dpid for x in ends))] if all(ends) else []
        if not paths:
            return ()
        return tuple(f"s{x}" for x in (ends[0].dpid, *(x.dst.dpid for x in self.rng.choice(paths))))


class PolicyInspection(Inspection):
    def end_of(self, name):
        return self._end(name)

    def constraints_hold(self, flow):
        super().constraints_hold(flow if flow.rate else flow._replace(rate=flow.request.rate))
        assert bool(flow.rate) == flow.request.reserve
        if flow.request.path:
            assert flow.request.path == tuple(f"s{x}" for x in flow.placement.switches)
            self.world.seen["explicit path kept"] += 1
        elif flow.stand_in:
            assert flow.stand_in not in UNASKED or self.network.trouble or not flow.has_started
            self.world.seen["the built-in choice stood in"] += 1
        else:
            chosen = self.world.policy.chosen[flow.id]
            is_the_policys = all(x.links in chosen for x in flow.placement.segments if x.links)
            assert is_the_policys, f"{flow.id} is on a path that the policy never chose"

    def questions(self, flow, preemptible=(), rate=None):
        found = super().questions(flow, preemptible, rate)
        if flow.request.reserve:
            return found
        start, end = max(span_of(flow)[0], self.world.time), span_of(flow)[1]
        span = start, start if flow.has_started and not flow.placement else end
        links, windows = self.network.capacity.items(), windows_of(self.world)
        residual = {link: x for link, x in links if not is_closed(link, windows, *span)}
        return [replace(x, rate=1, residual=residual) for x in found]

    def would_not_fit(self, flow):
        if self.engine.flows.why_waiting([flow])[flow.id].code == "policy_refused":
            assert flow.id in self.world.policy.refused, f"{flow.id} waits, and was never refused"
        else:
            super().would_not_fit(flow)

    def no_better_place(self, flow):
        """Any path will do, but not one that is drained."""
        at = flow.placement
        if not (at.gateways or {at.src.dpid, at.dst.dpid} & self.silent):
            [question] = self.questions(flow)
            is_open = replace(question, closed=self.network.drained).is_open(at.links + at.backup)
            assert is_open or not question.paths(), f"{flow.id} could leave what is drained"

    def _follow(self, flow, packet, route):
        if flow.request.reserve:
            return super()._follow(flow, packet, route)
        journey = self.fabric.trace(packet.header, packet.enters, packet.table)
        self.used.update(journey.used)
        arrivals = [(packet.leaves, packet.header)] if packet.enters != packet.leaves else []
        assert (journey.links, journey.arrivals) == (route, arrivals), f"{flow.id}: {journey}"
        assert is_reserved(journey), f"{flow.id} is not counted"
        assert not is_in_flow_queue(journey), f"{flow.id} is served like a reservation"
        if packet.is_metered and self._has_meter(packet.enters.dpid, flow.meter_index, FLOW):
            assert meters_on(journey)[0] == (packet.enters.dpid, UNPOLICED)
        for port, passed in journey.meters.items():
            policer = meter_id(self.world, *port, BEST_EFFORT)
            is_excused = port.dpid in self.full | self.silent
            assert not policer or is_excused or policer in passed, f"{flow.id} is not held: {port}"
        self.world.seen["unreserved flow held back"] += 1
        return None


class PolicySteering(Steering):
    def _no_better_way(self, pair, paths, shares):
        """Any path will do."""


class PolicySequence(Sequence):
    planned = PLANNED | {"cut_while_the_policy_hangs": 8}
    inspection = PolicyInspection

    def __init__(self, seed, limits):
        super().__init__(seed, limits)
        world = self.world
        world.policy = Hostile(world, seed)
        self.users = Agents(world, self.history, self.escort)
        self.steering = PolicySteering(world)

    def cut_while_the_policy_hangs(self):
        """It hangs over one repair, and another follows."""
        world = self.world
        self._mend_all()
        if not (self._at_rest and world.policy.may_hang):
            return
        world.policy.is_stuck = True
        for _ in range(2):
            running = [flow.id for flow in world.ledger.flows.values() if flow.reservation]
            self._do("cut")
            for _ in range(8):
                world.deliver()
                world.tick(0.06)
            inspection = Inspection(world)
            for flow in filter(None, map(world.ledger.flows.get, running)):
                if flow.placement is None and flow.request.reserve:
                    inspection.would_not_fit(flow)
                world.seen["repaired while the policy hung"] += flow.stand_in in UNASKED
        world.policy.is_stuck = False

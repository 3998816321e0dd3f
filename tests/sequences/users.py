"""What users ask for. Each call is a client of its own, which runs while the others wait."""

import itertools

from controller.model.budget import PER_FLOW
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest
from controller.runtime import operations, rearranging
from controller.runtime.actor import ACTOR
from simulator.fabric import M
from simulator.routers import far_address
from tests.sequences.bugs import Injected
from tests.sequences.rearrangements import check_moves_are_told
from topology.times import format_moment

RATES = [x * M for x in (1, 2, 4, 5, 5, 6, 10, 10, 15, 30)] + [3_333_333]
MATCHES = [
    {},
    {},
    {"proto": "udp"},
    {"proto": "icmp"},
    {"proto": "tcp", "dst_port": 80},
    {"proto": "udp", "src_port": 53},
    *({"proto": "udp", "dst_port": port} for port in (1, 2, 3)),
    {"proto": "udp", "src_port": 53, "dst_port": 1},
    {"dscp": 0},
    {"vlan": 10},
    {"proto": "udp", "vlan": 10, "dscp": 46},
]
PREFIXES = {
    0: [{"src_prefix": "10.1.0.0/16", "dst_prefix": "10.2.0.0/16"}, {"dst_prefix": "10.2.3.0/24"}],
    1: [{"src_prefix": "fd01::/32", "dst_prefix": "fd02::/32"}, {"dst_prefix": "fd02:0:3::/48"}],
}
UNCLEAR = ("store_failed", "no_leader")
"""The refusals after which a request may have taken effect."""


class Users:
    def __init__(self, world, history, escort):
        self.world, self.fabric, self.rng = world, world.fabric, world.rng
        self._history, self._escort = history, escort
        self._requests = {}  # the last one under each id
        self._revisions = {}  # those that answers have told, by id
        self._clients = itertools.count()
        self.open = 0
        self.last_answer = None
        self.unchanged = (
            None  # the flows, for as long as nothing but a refusal can explain a change
        )

    def _start(self, operation, *args, entries=(), **keywords):
        """``entries`` are the ids that it is about, each with its entry in the history."""
        world = self.world
        world.note(operation.__name__, *map(_brief, args), keywords or "")

        def client():
            self.open += 1
            ACTOR.set(f"client {next(self._clients)}")
            before = dict(world.ledger.flows)
            has_table = world.engine.flows.router.current_table()
            world.seen[f"operation {'with' if has_table else 'without'} a table"] += 1
            try:
                answer = operation(world.leadership, *args, **keywords)
            except Problem as problem:
                answer = problem
            except Injected:
                answer = Problem("internal_error", "An injected bug.")
            finally:
                self.open -= 1
            self.last_answer = answer
            if isinstance(answer, rearranging.Optimised):
                answer = None
            outcomes = answer if isinstance(answer, list) else [answer] * max(len(entries), 1)
            for (flow_id, _), outcome in zip(entries, outcomes, strict=False):
                check_moves_are_told(world, flow_id, outcome, before)
            self._answered(entries, outcomes, is_dry=keywords.get("dry_run"))

        world.threads.start_client(client)

    def _answered(self, entries, outcomes, is_dry):
        world, stored = self.world, {flow.id: flow for flow in self.world.store.saved.flows}
        refusals = [x for x in outcomes if isinstance(x, Problem)]
        for problem in refusals:
            world.note("refused:", problem.code, problem)
            world.seen[f"refused: {problem.code}"] += 1
        if any(problem.code in UNCLEAR for problem in refusals):
            self.unchanged = None
            self._history.failed_writes.update(key for key, _ in entries)
            return
        if any("moved" in problem.facts for problem in refusals):
            world.seen["refused after moves"] += 1
            self.unchanged = None
        if is_dry and any(x.displaced for x in outcomes if x and not isinstance(x, Problem)):
            world.seen["dry run that would displace"] += 1
        if is_dry or len(refusals) == len(outcomes):
            self._nothing_changed()
        else:
            self.unchanged = None
        for (flow_id, entry), outcome in zip(entries, outcomes, strict=bool(entries)):
            if isinstance(outcome, Problem):
                self._history.answer(entry, outcome.code)
            elif outcome is None:
                self._history.answer(entry, "done")
            else:
                verdict = (
                    "done" if entry.kind != "post" else "created" if outcome.is_new else "repeated"
                )
                self._history.answer(entry, verdict, outcome.flow)
                self._revisions.setdefault(flow_id, []).append(outcome.flow.revision)
                gone = [x.id for x in outcome.displaced if x.id not in world.ledger.flows]
                assert all(map(self._history.may_be_deleted, gone)), f"{gone} are not waiting"
        # What was acknowledged is stored, and so is the undoing of what was refused.
        told = [key for key, entry in entries if entry.verdict in _STORED]
        told = [key for key in told if key not in self._history.failed_writes]
        self._history.look(stored, told)
        done = {key for key, entry in entries if entry.verdict in ("created", "done")}
        for key, _ in entries:
            world.store.chronicle.check_answer(ACTOR.get(), key, key in done)

    def _nothing_changed(self):
        world, before = self.world, self.unchanged
        if before is None or self.open:
            return
        due = (x for flow in before.values() for x in (flow.starts_at, flow.window.end) if x)
        if all(moment > world.time for moment in due):
            flows = world.ledger.flows
            assert _outline(flows) == _outline(before), "a refusal or a dry run has changed a flow"
            world.seen["undone without a trace"] += any(flows[x] is not before[x] for x in flows)

    def _maybe(self, chance, **choices):
        rng = self.rng
        return {name: rng.choice(x) for name, x in choices.items() if rng.random() < chance}

    def _options(self):
        near, far = self.rng.choice(list(self.fabric.peer.items()))
        parts = [f"s{near.dpid}", f"s{near.dpid}:{near.port}", f"s{near.dpid}-s{far.dpid}"]
        options = {
            **self._maybe(0.3, reverse_rate=RATES[:6], priority=[-1, 1, 1, 2], protect=[True]),
            **self._maybe(0.1, max_hops=[1, 2, 3], avoid=[[part] for part in parts]),
            **self._maybe(0.1, metric=["latency"], max_latency_ms=[2, 4, 7], duration_s=[20, 90]),
            **self._maybe(0.15, rearrange=[True], pinned=[True]),
            **self._maybe(0.08, via=[[f"s{near.dpid}"], [f"s{near.dpid}", f"s{far.dpid}"]]),
            **self._maybe(0.15 * bool(other := self.some_flow()), diverse_from=[[other]]),
        }
        if "protect" in options:
            options |= self._maybe(0.3, disjoint=["switches"])
            options |= {"disjoint": "risks"} if self.fabric.risks else {}
        if "duration_s" not in options and self.rng.random() < 0.15:
            options |= self.window()
        return options

    def window(self, leads=(-5, 0.05, 0.5, 20, 60, 500)):
        start = self.world.time + self.rng.choice(leads)
        length = self.rng.choice([8, 40, 40, 400])
        ends = [{}, {"duration_s": length}, {"end_at": format_moment(start + length)}]
        return {"start_at": format_moment(start), **self.rng.choice(ends)}

    def _rate(self):
        if self.rng.random() < 0.2:
            return {"rate": "auto", "min_rate": self.rng.choice([M, 2 * M]), "max_rate": 40 * M}
        return {"rate": self.rng.choice(RATES)}

    def _ends(self):
        rng, kind = self.rng, self.rng.random()
        hosts = rng.sample(self.fabric.hosts[: rng.choice([2, 4])], 2)
        if kind < 0.2:
            dpids = [host.port.dpid for host in hosts]
            src, dst = dpids if kind < 0.12 else rng.sample(list(self.fabric.switches), 2)
            return {"src": f"s{src}", "dst": f"s{dst}"}
        version, match = rng.choice([0, 0, 1]), rng.choice(MATCHES)
        if rng.random() < 0.15:
            match = match | rng.choice(PREFIXES[version])
        numbers = [host.mac[-1] for host in hosts]
        if all(host in self.fabric.routers.served for host in hosts) and kind > 0.45:
            src, dst = (far_address(number, version) for number in numbers)
            return {"src": src, "dst": dst, "match": match}
        src, dst = (
            host.mac if kind < 0.4 else f"fd00::{n}" if version else f"10.0.0.{n}"
            for host, n in zip(hosts, numbers, strict=True)
        )
        return {"src": src, "dst": dst, "match": match}

    @property
    def last_request(self):
        return next(reversed(self._requests.values()))

    def some_flow(self, condition=lambda request: True):
        fitting = sorted(key for key, x in self.world.ledger.flows.items() if condition(x.request))
        return self.rng.choice(fitting) if fitting else None

    def _new_request(self, flow_id=None, **fields):
        flow_id = flow_id or f"f{len(self._requests) + 1}"
        options = self._options()
        if "start_at" in fields:
            options = {name: x for name, x in options.items() if name not in _TIMES}
        fields = {**self._ends(), **options, **(fields or self._rate())}
        self._requests[flow_id] = request = FlowRequest(id=flow_id, **fields)
        return request

    def _post(self, requests, **how):
        call = self._history.call
        entries = [] if how.get("dry_run") else [(x.id, call(x.id, "post", x)) for x in requests]
        self._start(operations.request_flows, requests, entries=entries, **how)

    def request(self, **fields):
        requests = [self._new_request(**fields) for _ in range(self.rng.choice([1, 1, 2, 3]))]
        self._post(requests, **self._maybe(0.12, atomic=[True], dry_run=[True]))

    def large_batch(self):
        """One that is too large to be decided in place, being mostly repeats of one request."""
        rng, requests = self.rng, []
        for _ in range(rng.randint(1, 3)):
            src, dst = (host.mac for host in rng.sample(self.fabric.hosts, 2))
            number = len(self._requests) + 1
            match = {"proto": "tcp", "src_port": 100 + number, "dst_port": 100 + number}
            fields = {"src": src, "dst": dst, "match": match, "rate": rng.choice(RATES[:5])}
            requests.append(FlowRequest(id=f"f{number}", priority=rng.choice([0, 2]), **fields))
            self._requests[f"f{number}"] = requests[-1]
        repeats = requests[:1] * (self.world.limits.search // (2 * PER_FLOW))
        entries = [(x.id, self._history.call(x.id, "post", x)) for x in requests]

        def request_flows(leadership, requests):
            return operations.request_flows(leadership, requests + repeats)[: len(requests)]

        self._start(request_flows, requests, entries=entries)

    def post(self, dry_run=False, **fields):
        """One request, with just these fields."""
        flow_id = f"f{len(self._requests) + 1}"
        self._requests[flow_id] = request = FlowRequest(id=flow_id, **fields)
        self._post([request], dry_run=dry_run)

    def request_between_hosts(self, rate):
        """With a port of its own, so that it overlaps no other."""
        src, dst = (host.mac for host in self.rng.sample(self.fabric.hosts, 2))
        port = 100 + len(self._requests)
        match = {"proto": "tcp", "src_port": port, "dst_port": port}
        others = self._maybe(0.12, pinned=[True], protect=[True], reverse_rate=[M], priority=[1])
        self.post(src=src, dst=dst, rate=rate, match=match, **others)

    def optimise(self, **how):
        self._start(rearranging.optimise, 10, **how)

    def rival(self, flow_id=None, priorities=(-1, 0, 1, 2, 3), **fields):
        """Requests that want the same links as a flow."""
        rng, flow = self.rng, self.world.ledger.flows.get(flow_id or self.some_flow())
        if flow is None:
            return self.request(**fields, **self._rate())
        requests = []
        for _ in range(rng.choice([1, 1, 1, 2, 3])):
            ends = {"src": flow.request.src, "dst": flow.request.dst}
            if ends["src"][0] != "s" and rng.random() < 0.5:  # from elsewhere, to the same host
                other = self._ends()["src"]
                is_alike = other[:3] == ends["dst"][:3] and other != ends["dst"]
                ends["src"] = other if is_alike else ends["src"]
            port = 100 + len(self._requests)
            match = (
                {}
                if ends["src"][0] == "s"
                else {"proto": "tcp", "src_port": port, "dst_port": port}
            )
            rate = rng.choice([4 * M, 5 * M, 8 * M, 10 * M, 10 * M, 20 * M])
            terms = {"match": match, "rate": rate, "priority": rng.choice(priorities)}
            terms |= self._maybe(0.3, rearrange=[True]) | fields
            requests.append(self._new_request(**ends, **terms))
        return self._post(requests, **self._maybe(0.1, atomic=[True], dry_run=[True]))

    def fill(self, priorities=(0, 5), **how):
        """A request for what is left on the last part of a flow's path; or, at a high priority,
        for all of it. It enters elsewhere than that flow, if it can, so two switches must act."""
        rng, ledger = self.rng, self.world.ledger
        paths = [x.placement.links for x in ledger.flows.values() if x.reservation and x.rate]
        if not any(paths):
            return self.request()
        [path] = rng.choices(paths, [len(each) ** 3 for each in paths])
        path, priority = path[rng.randrange(len(path) > 1, len(path)) :], rng.choice(priorities)
        rate = min(self.fabric.capacity(x) - (0 if priority else ledger.reserved[x]) for x in path)
        ends = {"src": f"s{path[0].src.dpid}", "dst": f"s{path[-1].dst.dpid}"}
        return self.post(**ends, rate=max(rate, M), priority=priority, max_hops=len(path), **how)

    def repeat(self, flow_id=None):
        """The same request again, or another under the same id."""
        if self._requests:
            flow_id = flow_id or self.rng.choice(sorted(self._requests))
            is_same = self.rng.random() < 0.7
            self._post([self._requests[flow_id] if is_same else self._new_request(flow_id)])

    def _if_match(self, flow_id):
        told = self._revisions.get(flow_id)
        if told and self.rng.random() < 0.4:
            return self.rng.choice([*told[-2:], told[-1], told[-1] - 1])
        return None

    def change(self, flow_id=None, **fields):
        rng = self.rng
        if (flow_id := flow_id or self.some_flow()) is None:
            return
        if not fields and rng.random() < 0.3:
            fields = rng.choice(
                [{"priority": rng.choice([-2, 0, 3])}, {"duration_s": rng.choice([25, None])}]
            )
        elif not fields and not (fields := self._against_its_path(flow_id)):
            fields = self._options() | (self._rate() if rng.random() < 0.7 else {})
            fields |= self._maybe(
                0.1, protect=[False], pinned=[None], reverse_rate=[None], avoid=[None], via=[None]
            )
        if "reverse_rate" in fields and not fields["reverse_rate"]:
            self._escort.release(flow_id)
        change, if_match, is_dry = FlowChange(**fields), self._if_match(flow_id), rng.random() < 0.1
        entries = (
            [] if is_dry else [(flow_id, self._history.call(flow_id, "patch", change, if_match))]
        )
        revisions = if_match and {if_match}
        self._start(
            operations.change_flow, flow_id, change, revisions, entries=entries, dry_run=is_dry
        )

    def _against_its_path(self, flow_id):
        """Now and then, just one constraint that the flow's present path breaks."""
        rng, flow = self.rng, self.world.ledger.flows.get(flow_id)
        if not (flow and flow.placement and flow.placement.links) or rng.random() < 0.6:
            return {}
        (dpid, port), at = rng.choice(flow.placement.links).src, flow.placement
        elsewhere = sorted(self.fabric.switches.keys() - at.all_switches)
        vias = [{"via": [f"s{each}"]} for each in elsewhere]
        return rng.choice([{"avoid": [f"s{dpid}:{port}"]}, *vias])

    def grow(self, flow_id):
        """A change that may displace others, and may send them to the path that it leaves."""
        flow = self.world.ledger.flows.get(flow_id)
        fields = {"priority": 4, **self._maybe(0.3, rearrange=[True])}
        if flow and flow.placement and flow.placement.links and self.rng.random() < 0.4:
            dpid, port = self.rng.choice(flow.placement.links).src
            self.change(flow_id, avoid=[f"s{dpid}:{port}"], **fields)
        else:
            self.change(flow_id, rate=self.rng.choice([10 * M, 15 * M, 20 * M]), **fields)

    def remove(self, flow_id=None):
        if flow_id := flow_id or self.some_flow():
            self._escort.release(flow_id)
            if_match = self._if_match(flow_id)
            entries = [(flow_id, self._history.call(flow_id, "delete", None, if_match))]
            self._start(operations.remove_flow, flow_id, if_match and {if_match}, entries=entries)

    def drain(self, port):
        rng, drained = self.rng, self.world.store.saved.drained
        if drained and rng.random() < 0.5:
            self._start(operations.set_drained, rng.choice(sorted(drained, key=str)), False)
        else:
            self._start(operations.set_drained, rng.choice([port, port, port.dpid]), True)

    def override(self, port):
        rng = self.rng
        port = rng.choice([port, port, rng.choice(self.fabric.edge_ports)])
        self._start(operations.set_capacity, port, rng.choice([None, 3 * M, 8 * M, 60 * M]))


_TIMES = ("start_at", "end_at", "duration_s")
_STORED = ("created", "done", "switch_unavailable", "switch_rejected")


def _outline(flows):
    return {x.id: (x.request, x.revision, x.rate, x.placement, x.window) for x in flows.values()}


def _brief(value):
    if isinstance(value, list):
        return [_brief(each) for each in value]
    return value.model_dump(exclude_unset=True) if hasattr(value, "model_dump") else value

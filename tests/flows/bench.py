"""Admission on a network made by hand or at random, with no switches behind it."""

import itertools

import topology
from controller.flows.admission import Admission
from controller.flows.lifecycle import Lifecycle
from controller.flows.repair import Repair
from controller.flows.undecided import Undecided
from controller.model.elements import OUTSIDE, Address, Host, Link, Port, Switch
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.routing.router import Router
from controller.store.records import flow_record, read_records
from tests.routing.oracle import Question, total_load


class Bench:
    """Switch n has host 10.0.0.n. Rates are small numbers, so that ties and exact fits abound."""

    def __init__(self, cables):
        """Each cable is two switches, a capacity each way (0: dead) and a latency."""
        self.network = Network()
        self._start(())
        self._numbers = itertools.count(1)
        for n, (a, b, there, back, latency) in enumerate(cables, 1):
            for dpid in {a, b} - self.network.switches.keys():
                self._add_switch(dpid)
            cable = Link(Port(a, n), Port(b, n))
            for link, capacity in ((cable, there), (cable.reverse, back)):
                self.network.put_link(link, capacity, 0)
                self.network.set_latency(link, latency)

    def _start(self, flows):
        self.ledger = Ledger()
        self.router = Router(self.network, self.ledger)
        self.admission = Admission(self.router, max_flows=1000)
        self.lifecycle = Lifecycle(self.admission, flows)
        self.repair = Repair(self.lifecycle, hold_down=0)
        self.undecided = Undecided(self.lifecycle)

    @classmethod
    def plain(cls, *cables):
        return cls([(a, b, capacity, capacity, 1.0) for a, b, capacity in cables])

    @classmethod
    def random(cls, rng, *, load=6):
        """Some flows are running already. Every other network has a current table."""
        size = rng.randint(3, 7)
        pairs = [(n, rng.randint(max(n - 2, 1), n - 1)) for n in range(2, size + 1)]
        pairs += [rng.sample(range(1, size + 1), 2) for _ in range(rng.randint(1, 5))]
        cables = []
        for pair in pairs:
            there = rng.choice([4, 6, 10, 10, 15, 20])
            back = rng.choice([there] * 6 + [0, 5])
            cables.append((*pair, there, back, rng.choice([0.5, 1.0, 2.0, 5.0])))
        bench = cls(cables)
        narrow = Link(Port(rng.randint(1, size), 100), OUTSIDE)
        bench.network.put_link(narrow, rng.choice([8, 1000]), 0)
        if rng.random() < 0.5:
            bench.use_table()
        for _ in range(rng.randint(0, load)):
            bench.submit(bench.random_request(rng, rate=rng.randint(1, 6)))
        return bench

    def use_table(self):
        self.router.use_table(topology.all_pairs(self.network.snapshot()), self.network.version)

    def _add_switch(self, dpid):
        port = Port(dpid, 100)
        self.network.put_switch(Switch(dpid, f"s{dpid}"))
        self.network.put_host(
            Host(f"00:00:00:00:00:{dpid:02x}", port, (Address(f"10.0.0.{dpid}"),))
        )
        for link in (Link(OUTSIDE, port), Link(port, OUTSIDE)):
            self.network.put_link(link, 1000, 0)

    def request(self, src, dst, rate, **fields):
        """Each has a port of its own, so that none overlaps another."""
        n = next(self._numbers)
        match = {"proto": "udp", "src_port": n, "dst_port": n}
        ends = {"src": f"10.0.0.{src}", "dst": f"10.0.0.{dst}"}
        return FlowRequest(id=f"f{n}", rate=rate, match=match, **ends, **fields)

    def random_request(self, rng, *, constrained=False, **fields):
        src, dst = rng.sample(sorted(self.network.switches), 2)
        near, far = rng.choice([link for link in self.network.capacity if link.joins_switches])
        parts = [f"s{near.dpid}", f"s{near.dpid}:{near.port}", f"s{near.dpid}-s{far.dpid}"]
        options = {"reverse_rate": rng.randint(1, 6)}
        if constrained:
            options |= {
                "max_hops": rng.randint(1, 3),
                "max_latency_ms": rng.choice([1.5, 3, 6]),
                "metric": "latency",
                "avoid": [rng.choice(parts)],
            }
        chosen = {name: value for name, value in options.items() if rng.random() < 0.3}
        return self.request(src, dst, **{"rate": rng.randint(1, 12), **chosen, **fields})

    def submit(self, request):
        """The flow, or the refusal."""
        [outcome] = self.lifecycle.request([(request.id, request)], 0).outcomes
        return outcome if isinstance(outcome, Problem) else outcome.flow

    def begin(self, operation):
        """Make it final, to wait for the switches. All earlier writes must be final already."""
        operation.before, operation.is_stored = self.lifecycle.finalise(), True
        self.undecided.begin(operation)

    def refuse(self, operation, flow_id):
        """As if a switch had not taken that flow's rules."""
        assert self.undecided.fail(flow_id, min(self.network.switches))
        for write in self.undecided.undoing(operation):
            self.lifecycle.put(write.flow_id, write.new)
        self.undecided.end(operation)

    def confirm(self):
        """Have all that was done so far be final, as if the switches had taken it."""
        self.lifecycle.finalise()
        for operation in list(self.undecided.operations):
            self.undecided.end(operation)

    def follow_network(self, now=0, *, everything=False):
        self.repair.note(self.network.take_changes(), everything=everything)
        self.repair.run(now)

    def settle(self, now=0, *, everything=False):
        """Follow the network and the time, as the controller's steps do."""
        self.confirm()
        self.repair.note_flows(self.ledger.flows)
        self.follow_network(now, everything=everything)
        self.repair.advance(now)
        self.follow_network(now)
        self.confirm()

    def restart(self, now=0):
        """From what the store would hold."""
        flows = sorted(self.ledger.flows.values(), key=lambda flow: flow.serial)
        saved = read_records(dict(flow_record(flow.id, flow) for flow in flows))
        assert saved.flows == [flow._replace(cause="restored") for flow in flows]
        self._start(saved.flows)
        self.settle(now, everything=True)

    def switches(self, flow_id):
        placement = self.ledger.flows[flow_id].placement
        return placement and placement.switches

    def attempt(self, request):
        """As ``submit``, and then take it back."""
        mark = self.lifecycle.mark()
        outcome = self.submit(request)
        self.lifecycle.roll_back(mark)
        return outcome

    def question(self, request, *, without=()):
        """The request as the oracle takes it, counting all flows but some."""
        load = total_load(flow for flow in self.ledger.flows.values() if flow not in without)
        residual = {link: capacity - load[link] for link, capacity in self.network.capacity.items()}
        src, dst = self.router.resolve(request, 1)[:2]
        network = self.network
        facts = residual, network.latency, network.drained
        return Question(request, src, dst, request.rate, *facts, risks=network.risks)


def changed(request, **fields):
    return request.model_copy(update=fields)

"""The offline testbed: the controller's own admission and repair, with traffic as a fluid."""

import functools
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

import topology
from controller.experiments import ecmp, senders
from controller.experiments.experiment import Experiment
from controller.experiments.figures import Interval
from controller.experiments.traffic import Arrival
from controller.flows.lifecycle import Lifecycle
from controller.flows.repair import Repair
from controller.model.elements import End, Link, format_dpid
from controller.model.flow import NO_METER_INDEX, Flow
from controller.model.ledger import Ledger
from controller.model.request import FlowRequest
from controller.model.selector import Selector
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import UnexplainedAdmission
from controller.routing.policy.policy import BUILT_IN, Policy
from controller.routing.policy.question import Question
from controller.routing.router import Router
from controller.routing.spec import PathSpec

SAMPLES, SAMPLES_PER_INTERVAL = 2000, 20
"""The least number of evenly spaced moments at which the arrivals' traffic is looked at."""
_BLIND_TO_LOAD = (BUILT_IN["hops"], BUILT_IN["ospf"], BUILT_IN["ecmp"])

Shares = Sequence[tuple[Sequence[int], float]]
"""The paths of one demand, as numbers of links, each with its share of the rate."""


class Model:
    _interval: Interval

    def __init__(self, experiment: Experiment, policy: Policy) -> None:
        self._experiment, self._links = experiment, experiment.links
        self._network, self._ledger = OfflineNetwork(experiment.net), Ledger()
        self._router = Router(self._network, self._ledger)
        admission = UnexplainedAdmission(self._router, sys.maxsize, policy=policy)
        self._chooser, self._lifecycle = admission.chooser, Lifecycle(admission)
        self._repair = Repair(self._lifecycle, hold_down=math.inf)
        self._senders = senders.Senders(self._links, are_transfers=bool(experiment.traffic.size))
        self._now, self._down = 0.0, frozenset[int]()
        self._samples: list[float] = []
        self._share = 1.0  # of the interval, for which each sample stands
        self._known: dict[tuple[int, int], Shares] = {}  # where the policy is blind to load
        self._request = functools.lru_cache(maxsize=65536)(self._make_request)
        self._spec = functools.lru_cache(maxsize=65536)(self._make_spec)
        self._network.take_changes()
        self._fill_table()

    def _fill_table(self) -> None:
        with suppress(topology.TableTooLargeError):  # then it searches, as the controller does
            table = topology.all_pairs(self._network.snapshot())
            self._router.use_table(table, self._network.version)

    def _make_request(self, src: int, dst: int, rate: int) -> FlowRequest:
        near, far = (format_dpid(self._links.dpids[node]) for node in (src, dst))
        reserve = self._experiment.traffic.is_reserved
        return FlowRequest.model_validate(
            {"src": near, "dst": far, "rate": rate, "reserve": reserve}
        )

    def _make_spec(self, src: int, dst: int) -> PathSpec:
        return PathSpec(End(self._links.dpids[src]), End(self._links.dpids[dst]), 1)

    @contextmanager
    def measuring(self, interval: Interval) -> Iterator[None]:
        self._interval, (start, _, _, down) = interval, interval.period
        if down != self._down:
            self._network.cut(self._links.all[each] for each in down - self._down)
            self._network.restore((self._links.all[x] for x in self._down - down), start)
            self._repair.note(self._network.take_changes())
            self._settle()
            self._fill_table()  # which the controller also has only after its repair
            self._down, self._known = down, {}
        if self._experiment.traffic.arrivals:
            count = math.ceil(SAMPLES * interval.seconds / self._experiment.duration)
            self._share = 1 / (count := max(count, SAMPLES_PER_INTERVAL))
            self._samples = [
                start + (n - 0.5) / count * interval.seconds for n in range(count, 0, -1)
            ]
        yield
        if self._experiment.traffic.size:
            interval.unfinished = len(self._senders.rows)

    def _settle(self) -> None:
        """Let the repair place what waits, and have the traffic follow."""
        self._repair.run(self._now)
        for flow_id, was in self._lifecycle.finalise().items():
            if (
                was
                and (flow := self._ledger.flows.get(flow_id))
                and flow.placement != was.placement
            ):
                path = flow.placement and self._links.of(flow.placement.links)
                self._senders.move(flow_id, path)
                self._interval.rerouted += path is not None
                self._interval.note_stand_in(flow.stand_in if path else None)

    def offer(self, flow: Arrival) -> None:
        request = self._request(flow.src, flow.dst, flow.rate)
        self._lifecycle.request([(flow.id, request)], self._now)
        self._lifecycle.finalise()
        if (accepted := self._ledger.flows.get(flow.id)) and accepted.placement:
            self._senders.start(flow, path := self._links.of(accepted.placement.links))
            self._interval.count(flow.rate, len(path))
            self._interval.note_stand_in(accepted.stand_in)
        else:
            self._interval.count(flow.rate, None)

    def question(self, flow: Arrival) -> Question:
        """What the policy would be asked, if this flow were offered now."""
        request = self._request(flow.src, flow.dst, flow.rate)
        spec = self._router.resolve(request, request.nearest_rate(0))
        asked = Flow(
            flow.id, request, Selector(*spec.keys), request.nearest_rate(0), 0, NO_METER_INDEX, 0
        )
        return self._chooser.question(asked, spec, self._router.available)

    def end(self, flow_id: str) -> None:
        if flow_id in self._ledger.flows:
            self._senders.stop(flow_id)
            self._lifecycle.remove(flow_id)
            if self._ledger.waiting:
                self._settle()

    def advance(self, until: float) -> None:
        while self._samples and self._samples[-1] <= until:
            self._pass_time(self._samples.pop())
            self._senders.measure(self._interval, self._share)
        self._pass_time(until)

    def _pass_time(self, until: float) -> None:
        while self._experiment.traffic.size:
            passed, done, delay = self._senders.transfer(until - self._now)
            if done is None:
                break
            self._now = min(self._now + passed, until)
            self._interval.completions.append(self._now + delay - done.at)
            self.end(done.id)
        self._now = until

    def carry_matrix(self, demands: Sequence[Arrival]) -> None:
        if not self._experiment.traffic.is_reserved:
            self._carry_unreserved(demands)
            return
        for demand in demands:
            self.offer(demand)
        self._senders.measure(self._interval, 1)
        for demand in demands:
            self.end(demand.id)

    def _carry_unreserved(self, demands: Sequence[Arrival]) -> None:
        """With nothing to admit or repair, these need no entry in the ledger, which saves most of
        the time."""
        loads: dict[Link, int] = {}
        paths, pairs, rates = [], [], []
        is_blind, nodes = self._chooser.policy in _BLIND_TO_LOAD, self._links.node_count
        for demand in demands:
            if (shares := self._known.get(ends := (demand.src, demand.dst))) is None:
                shares = self._shares(demand, loads)
                if is_blind:
                    self._known[ends] = shares
            hops = 0.0
            for path, share in shares:
                paths.append(path)
                pairs.append(demand.src * nodes + demand.dst)
                rates.append(share * demand.rate)
                hops += share * len(path)
            self._interval.count(demand.rate, hops or None)
        longest, no_link = max(map(len, paths), default=1), len(self._links.all)
        rows = np.array([[*x, *[no_link] * (longest - len(x))] for x in paths], int)
        arrays = rows.reshape(-1, longest), np.array(pairs, int), np.array(rates, float)
        senders.measure(self._links, *arrays, self._interval)

    def _shares(self, demand: Arrival, loads: dict[Link, int]) -> Shares:
        spec = self._spec(demand.src, demand.dst)
        if self._chooser.policy is BUILT_IN["ecmp"]:
            found = ecmp.split(self._chooser.layout, spec.src.dpid, spec.dst.dpid)
            return [(self._links.of(path), share) for path, share in found]
        placement, stand_in = self._chooser.choose_unreserved(demand.id, spec, demand.rate, loads)
        self._interval.note_stand_in(stand_in)
        if placement is None:
            return []
        for link in placement.links:
            loads[link] = loads.get(link, 0) + demand.rate
        return [(self._links.of(placement.links), 1.0)]

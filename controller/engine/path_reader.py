"""Reading the counters of the paths that carry traffic.

A flow's meter shows that it sends. From then on, and until it has been idle for a while, the rules
of its path are read at every switch. Flows on one path share those. All paths from one switch are
read together with that switch's meters, which say what of their traffic never set out.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller.engine.faults import Place
from controller.engine.inbox import PathStats
from controller.model.flow import Direction, Flow
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.layout import MeterIds, Use
from controller.rules.tunnels import Tunnel, tunnels_of
from controller.traffic.counters import MeterCounters
from controller.traffic.loss import LAG, PERIOD, Entering, PathCounts, PathPoll, Reading

REQUESTS_PER_SECOND, METERS_PER_REQUEST, SWITCHES_PER_TICK = 300, 10, 8
"""With many busy paths, those that are in no doubt are read less often, to stay within this."""
IDLE_AFTER = 10.0
"""Seconds without packets after which a path is left alone. TCP pauses that long on a dead one."""
SENDERS_KEPT = 120.0


@dataclass(slots=True, eq=False)
class WatchedPath:
    tunnel: Tunnel
    busy_at: float
    senders: dict[str, float] = field(default_factory=dict)  # when each flow was last seen to send
    entering: Entering = field(default_factory=Entering)
    counts: PathCounts = field(default_factory=PathCounts)
    where: Place | None = None  # of its loss, once that is known
    lacking: list[int] = field(default_factory=list)  # the switches without its rule


@dataclass(slots=True)
class _Ingress:
    paths: dict[str, WatchedPath] = field(default_factory=dict)  # by label
    meters: Mapping[int, MeterCounters] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)  # where each busy meter's packets went
    due_at: float = 0.0
    requests: float = 0.0  # what one reading costs


class PathReader:
    def __init__(self, network: Network, ledger: Ledger, meter_ids: MeterIds) -> None:
        self._network, self._ledger, self._meter_ids = network, ledger, meter_ids
        self.paths: dict[tuple[int, str], WatchedPath] = {}  # by first switch and label
        self._from: dict[int, _Ingress] = {}
        self._agenda: list[tuple[float, int]] = []  # a heap of when to read each switch's paths
        self._requests = 0.0

    def tunnels(self, flow: Flow, is_reverse: bool) -> Iterator[tuple[Direction, Tunnel]]:
        for direction in reservation.directions if (reservation := flow.reservation) else ():
            if direction.is_reverse == is_reverse:
                found = tunnels_of(direction.placement, self._network, is_reserved=bool(flow.rate))
                yield from ((direction, x) for x in found)

    def note_sending(self, flow: Flow, now: float, *, is_reverse: bool) -> None:
        """What a flow without a reservation loses says nothing about its links."""
        for direction, tunnel in self.tunnels(flow, is_reverse):
            if tunnel.links and flow.rate:
                senders = self._watch(direction.ingress, tunnel, now).senders
                senders.pop(flow.id, None)
                senders[flow.id] = now
                while senders[oldest := next(iter(senders))] < now - SENDERS_KEPT:
                    del senders[oldest]

    def note_unmetered(self, dpid: int, now: float) -> None:
        """A switch without meters cannot show which of the flows that enter there are sending."""
        ledger = self._ledger
        for flow in filter(None, map(ledger.by_meter_index.get, ledger.entering.get(dpid, ()))):
            self.note_sending(flow, now, is_reverse=False)
            self.note_sending(flow, now, is_reverse=True)

    def _watch(self, dpid: int, tunnel: Tunnel, now: float) -> WatchedPath:
        if (dpid, label := tunnel.label) not in self.paths:
            if dpid not in self._from:
                self._from[dpid] = _Ingress()
                self._schedule(dpid, now)
            self.paths[dpid, label] = self._from[dpid].paths[label] = WatchedPath(tunnel, now)
        return self.paths[dpid, label]

    def drop(self, path: WatchedPath) -> None:
        """Its flows' meters will bring it back if it is in use, with no history."""
        tunnel = path.tunnel
        dpid, label = tunnel.switches[0], tunnel.label
        del self.paths[dpid, label], self._from[dpid].paths[label]

    @property
    def _period(self) -> float:
        return max(PERIOD, self._requests / REQUESTS_PER_SECOND)

    @property
    def patience(self) -> float:
        """The seconds after which a path or a flow that has shown no packets counts as idle."""
        return IDLE_AFTER + 2 * self._period

    def _schedule(self, dpid: int, when: float) -> None:
        self._from[dpid].due_at = when
        heapq.heappush(self._agenda, (when, dpid))

    def tick(self, now: float) -> list[PathPoll]:
        polls: list[PathPoll] = []
        while self._agenda and self._agenda[0][0] <= now and len(polls) < SWITCHES_PER_TICK:
            when, dpid = heapq.heappop(self._agenda)
            if dpid in self._from and self._from[dpid].due_at == when:
                polls += self._ask(dpid, self._from[dpid], now)
        return polls

    def _ask(self, dpid: int, ingress: _Ingress, now: float) -> list[PathPoll]:
        network, labels = self._network, {}
        for label, path in list(ingress.paths.items()):
            every = path.tunnel.switches
            answering = [x for x in every if x in network.switches and not network.is_silent(x)]
            if {dpid, every[-1]} <= set(answering) and now < path.busy_at + self.patience:
                labels[label] = answering
            else:
                self.drop(path)
        requests = sum(map(len, labels.values())) + len(ingress.meters) / METERS_PER_REQUEST
        self._requests += requests * bool(labels) - ingress.requests
        ingress.requests = requests
        if not labels:
            del self._from[dpid]
            return []
        self._schedule(dpid, now + PERIOD + self._period)  # unless the answers come
        return [PathPoll(dpid, labels, network.switches[dpid].has_meters, now)]

    def read(self, stats: PathStats, now: float) -> list[WatchedPath]:
        """Return the paths that were read. Counters that were read far apart are of no use."""
        poll, packets, meters = stats
        ingress = self._from.get(poll.dpid)
        if ingress is None or now > poll.asked_at + LAG or poll.dpid not in self._network.switches:
            return []
        passed, has_dropped = self._read_meters(poll.dpid, ingress, meters)
        paths = [ingress.paths[label] for label in packets if label in ingress.paths]
        for path in paths:
            tunnel, answers = path.tunnel, packets[path.tunnel.label]
            arrivals = [(answers.get(dpid), dpid, port) for dpid, port in tunnel.arrivals]
            path.lacking = [
                x for rules, x, port in arrivals if rules is not None and port not in rules
            ]
            if not path.lacking:
                hops = [rules[port] if rules else None for rules, _, port in arrivals]
                before = path.entering.total
                hops[0] = path.entering.add(hops, passed[tunnel.label], has_dropped=has_dropped)
                path.busy_at = now if hops[0] != before else path.busy_at
                path.counts.add(Reading(now, hops, sum(answers[tunnel.target.dpid].values())))
        is_in_doubt = any(path.counts.is_in_doubt for path in paths)
        soonest = max(PERIOD, ingress.requests / REQUESTS_PER_SECOND)
        self._schedule(poll.dpid, now + (soonest if is_in_doubt else self._period))
        return paths

    def _read_meters(
        self, dpid: int, ingress: _Ingress, meters: Mapping[int, MeterCounters]
    ) -> tuple[Counter[str], bool]:
        """The packets that flows' meters have surely let into each path since the last reading, and
        whether any of them may have dropped some."""
        ids, before = self._meter_ids.on(self._network.switches[dpid]), ingress.meters
        passed, labels = Counter[str](), {}
        gone = before.keys() - meters.keys()
        has_dropped = any(ids.parts(meter_id)[1] in (Use.FLOW, Use.REVERSE) for meter_id in gone)
        for meter_id, new in meters.items() - before.items():
            index, use = ids.parts(meter_id)
            if meter_id not in ids or use not in (Use.FLOW, Use.REVERSE):
                continue
            old = before.get(meter_id, MeterCounters(0, 0, 0))
            has_dropped |= new.dropped_packets != old.dropped_packets and bool(before)
            if label := self._only_path(index, dpid, is_reverse=use == Use.REVERSE):
                labels[meter_id] = label
                if ingress.labels.get(meter_id) == label:  # it has not moved meanwhile
                    passed[label] += max(int(new.passed_packets - old.passed_packets), 0)
        ingress.meters, ingress.labels = meters, labels
        return passed, has_dropped

    def _only_path(self, index: int, dpid: int, *, is_reverse: bool) -> str | None:
        flow = self._ledger.by_meter_index.get(index)
        here = (
            [x for each, x in self.tunnels(flow, is_reverse) if each.ingress == dpid]
            if flow
            else []
        )
        return here[0].label if len(here) == 1 else None

"""Reading what each flow sends off its meters, and finding the ``auto`` flows to resize."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from controller.engine.delivery import DeliveryWatch
from controller.engine.inbox import MeterStats
from controller.engine.network_stage import NetworkStage
from controller.flows.flows import Flows
from controller.model.flow import Flow
from controller.rules.layout import MeterIds, Use
from controller.traffic.autorate import next_rate
from controller.traffic.counters import MeterCounters
from controller.traffic.misses import HostPorts
from topology.rates import format_rate

METERS_PER_FLOW = 8
"""Meters that can be read in about the time that it takes to place one flow."""


class Resize(NamedTuple):
    flow_id: str
    rate: int
    cause: str


class _Reply(NamedTuple):
    dpid: int
    unread: list[tuple[int, MeterCounters]]
    at: float
    host_ports: HostPorts


class MeterReader:
    def __init__(
        self,
        flows: Flows,
        earlier: NetworkStage,
        meter_ids: MeterIds,
        delivery: DeliveryWatch,
        is_confirmed: Callable[[Flow], bool],
    ) -> None:
        self._network, self._ledger = flows.network, flows.ledger
        self._counters, self._l3_paths = earlier.counters, earlier.l3_paths
        self._meter_ids, self._meters = meter_ids, flows.lifecycle.admission.meters
        self._delivery = delivery
        self._is_confirmed = is_confirmed
        self._count = flows.limits.flows_per_step * METERS_PER_FLOW
        self._replies: deque[_Reply] = deque()

    @property
    def has_work(self) -> bool:
        return bool(self._replies)

    def add(self, stats: MeterStats, now: float) -> None:
        host_ports = HostPorts(self._ledger, self._counters)
        self._replies.append(_Reply(stats.dpid, list(stats.counters.items()), now, host_ports))

    def read(self) -> Iterator[Resize]:
        """Read as many meters as one step allows, and yield the flows to resize."""
        for _ in range(self._count):
            if not self._replies:
                return
            reply = self._replies[0]
            if not reply.unread or reply.dpid not in self._network.switches:
                self._replies.popleft()
            elif flow := self._read(reply, *reply.unread.pop()):
                offered = list(self._counters.traffic[flow.id, False].offered)
                if (rate := next_rate(flow, offered)) != flow.rate:
                    yield Resize(flow.id, rate, f"it sends {format_rate(offered[-1])}")

    def _read(self, reply: _Reply, meter_id: int, counters: MeterCounters) -> Flow | None:
        """Return the meter's flow, if it is an ``auto`` flow with a new sample."""
        switch = self._network.switches[reply.dpid]
        index, use = self._meter_ids.on(switch).parts(meter_id)
        if use not in (Use.FLOW, Use.REVERSE) or 2 * index + use >= switch.flow_meters:
            return None
        flow, backwards = self._ledger.by_meter_index.get(index), use == Use.REVERSE
        if self._ledger.meter_indexes.share_meters_of(switch):
            flow, backwards = next(self._meters.users(switch, 2 * index + use), (None, False))
        if flow is None or flow.placement is None or not self._is_confirmed(flow):
            return None
        if reply.dpid != (flow.placement.dst if backwards else flow.placement.src).dpid:
            return None
        if not self._counters.count_meter((flow.id, backwards), counters, reply.at):
            return None
        self._note_miss(flow, reply, backwards=backwards)
        return flow if not backwards and flow.request.rate == "auto" else None

    def _note_miss(self, flow: Flow, reply: _Reply, *, backwards: bool) -> None:
        assert flow.placement
        traffic, src, dst = self._counters.traffic[flow.id, backwards], *flow.placement[:2]
        sends, receives = reply.host_ports.are_busy(*((dst, src) if backwards else (src, dst)))
        is_missed = not traffic.offered[-1] and sends and receives
        traffic.misses = traffic.misses + 1 if is_missed else 0
        traffic.starved = traffic.starved + 1 if sends and not traffic.offered[-1] else 0
        if traffic.starved:
            self._delivery.note_starved(flow, traffic, reply.at, is_reverse=backwards)
        elif traffic.offered[-1]:
            self._delivery.reader.note_sending(flow, reply.at, is_reverse=backwards)
        # The source may be sending by another of its ports.
        if not traffic.offered[-1] and receives and (pair := flow.request.pair):
            self._l3_paths.doubt(pair.reverse if backwards else pair, reply.at)

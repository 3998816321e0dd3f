"""Reading what each flow sends off its meters, and resizing the ``auto`` flows to match."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.flows.lifecycle import Lifecycle
from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.ways import Pair
from controller.rules.layout import MeterIds, Use
from controller.traffic.autorate import next_rate
from controller.traffic.counters import Counters, MeterCounters
from controller.traffic.misses import HostPorts
from topology.rates import format_rate


@dataclass(frozen=True)
class MeterReader:
    network: Network
    ledger: Ledger
    lifecycle: Lifecycle
    counters: Counters
    meter_ids: MeterIds
    is_confirmed: Callable[[Flow], bool]
    doubt_way: Callable[[Pair, float], None]

    def read(self, dpid: int, readings: Mapping[int, MeterCounters], now: float) -> None:
        if dpid not in self.network.switches:
            return
        ids = self.meter_ids.on(self.network.switches[dpid])
        host_ports = HostPorts(self.ledger, self.counters)
        for meter_id, counters in self.lifecycle.pace.over(readings.items()):
            slot, use = ids.parts(meter_id)
            flow = self.ledger.in_slot.get(slot) if use in (Use.FLOW, Use.REVERSE) else None
            if flow is None or flow.placement is None or not self.is_confirmed(flow):
                continue
            backwards = use == Use.REVERSE
            if dpid != (flow.placement.dst if backwards else flow.placement.src).dpid:
                continue
            sampled = self.counters.count_meter((flow.id, backwards), counters, now)
            if sampled:
                self._note_miss(flow, host_ports, now, backwards=backwards)
            if sampled and not backwards and flow.request.rate == "auto":
                self._follow_demand(flow)

    def _note_miss(self, flow: Flow, host_ports: HostPorts, now: float, *, backwards: bool) -> None:
        assert flow.placement
        traffic, src, dst = self.counters.traffic[flow.id, backwards], *flow.placement[:2]
        sends, receives = host_ports.are_busy(*((dst, src) if backwards else (src, dst)))
        is_missed = not traffic.offered[-1] and sends and receives
        traffic.misses = traffic.misses + 1 if is_missed else 0
        # The source may be sending by another of its ports.
        if not traffic.offered[-1] and receives and (pair := flow.request.pair):
            self.doubt_way(pair.reverse if backwards else pair, now)

    def _follow_demand(self, flow: Flow) -> None:
        offered = list(self.counters.traffic[flow.id, False].offered)
        if (rate := next_rate(flow, offered)) != flow.rate:
            self.lifecycle.resize(flow, rate, f"it sends {format_rate(offered[-1])}")

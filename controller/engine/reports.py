"""What the engine knows, as plain values for the API. Nothing here changes anything."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from controller.discovery.discovery import Discovery
from controller.discovery.links import LinkState
from controller.engine.installs import Installs
from controller.engine.schedule import Schedule
from controller.engine.startup import Startup
from controller.engine.steerer import Steerer, Talk
from controller.flows.lifecycle import Lifecycle
from controller.flows.repair import Repair
from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.model.network import Link, Network, Port
from controller.model.problems import Problem
from controller.model.timeline import BEGUN, Window
from controller.routing.router import Router
from controller.routing.spec import touches
from controller.rules.flooding import Flooding
from controller.rules.layout import MeterIds, Use
from controller.traffic import misses
from controller.traffic.counters import Counters, FlowTraffic


class Bandwidth(NamedTuple):
    capacity: int  # what its source says, less the shortfall
    shortfall: int
    source: str
    reserved: int
    held: int
    load: int | None


class FlowStatus(NamedTuple):
    reason: Problem | None  # why it waits
    policed: bool
    confirmed: bool
    traffic: FlowTraffic | None
    reverse_traffic: FlowTraffic | None

    @property
    def hint(self) -> str | None:
        return None if self.reason else misses.hint(self.traffic, self.reverse_traffic)


class Totals(NamedTuple):
    active_flows: int
    scheduled_flows: int
    waiting_flows: int
    switches: int
    links: int
    hosts: int
    packet_ins: int
    steered_pairs: int
    steering_moves: int
    ignored_frames: Mapping[str, int]  # by reason


@dataclass(frozen=True)
class Reports:
    network: Network
    router: Router
    _ledger: Ledger
    _lifecycle: Lifecycle
    _repair: Repair
    _installs: Installs
    _startup: Startup
    _discovery: Discovery
    _counters: Counters
    _meter_ids: MeterIds
    _flooding: Flooding
    _steerer: Steerer
    _schedule: Schedule

    def time(self, now: float) -> float:
        """What the system clock shows, which windows go by."""
        return self._schedule.time(now)

    def links(self) -> Iterator[tuple[Link, LinkState]]:
        """The links between switches, those that do not work now included."""
        return ((link, x.state) for link, x in sorted(self._discovery.links.watches.items()))

    def bandwidth(self, link: Link, at: float = BEGUN) -> Bandwidth:
        """What is reserved is that at the given time. The rest is as it is now."""
        said, source = self._discovery.ports.capacity(link)
        shortfall = self._discovery.shortfall(link)
        return Bandwidth(
            said - shortfall,
            shortfall,
            source,
            self._ledger.peak(link, Window(at, at)),
            self._ledger.held.get(link, 0),
            self._counters.load(link),
        )

    def port_numbers(self, dpid: int) -> list[int]:
        return sorted(self._discovery.ports.of[dpid])

    def unpoliced_ports(self, dpid: int) -> list[int]:
        """The ports for which the switch has no meter to keep ordinary traffic from flows."""
        ids = self._meter_ids.on(self.network.switches[dpid])
        return [x for x in self.port_numbers(dpid) if ids.of_port(x, Use.LEFTOVER) is None]

    def flooding_ports(self, dpid: int) -> list[int]:
        return self._flooding.open_ports(dpid)

    def talks(self) -> list[Talk]:
        """The host pairs with heavy unrequested traffic, heaviest first."""
        return sorted(self._steerer.talks(), key=lambda talk: -talk.rate)

    def steered_loads(self) -> Counter[Link]:
        loads: Counter[Link] = Counter()
        for talk in self._steerer.talks():
            if talk.is_steered and talk.path:
                loads.update(dict.fromkeys(talk.path, round(talk.rate)))
        return loads

    def flows(self) -> Iterable[Flow]:
        return self._ledger.flows.values()

    def flow(self, flow_id: str) -> Flow:
        return self._lifecycle.flow(flow_id)

    def is_waiting(self, flow_id: str) -> bool:
        return flow_id in self._ledger.waiting

    def flows_using(self, part: int | Port) -> list[str]:
        parts, ledger = frozenset({part}), self._ledger
        links = (link for link in {*ledger.on_link, *ledger.booked_on} if touches(link, parts))
        return sorted({each for link in links for each in ledger.shares(link)})

    def status(self, flow: Flow) -> FlowStatus:
        """The flow may be one that a dry run made, or that has changed since."""
        is_current = self._startup.settled and self._ledger.flows.get(flow.id) is flow
        return FlowStatus(
            reason=None if flow.placement else self._repair.why_waiting(flow),
            policed=self._is_policed(flow),
            confirmed=is_current and flow.has_started and self._installs.is_confirmed(flow),
            traffic=self._counters.traffic.get((flow.id, False)),
            reverse_traffic=self._counters.traffic.get((flow.id, True)),
        )

    def _is_policed(self, flow: Flow) -> bool:
        """Whether each of its directions has a meter at its first switch."""
        if (at := flow.placement) is None or not flow.has_started:
            return False
        return self._has_meter(flow.slot, at.src.dpid, is_reverse=False) and (
            not flow.reverse_rate or self._has_meter(flow.slot, at.dst.dpid, is_reverse=True)
        )

    def _has_meter(self, slot: int, dpid: int, *, is_reverse: bool) -> bool:
        switch = self.network.switches.get(dpid)
        ids = switch and self._meter_ids.on(switch)
        return bool(ids and ids.of_flow(slot, is_reverse=is_reverse))

    def totals(self) -> Totals:
        network, ledger, discovery = self.network, self._ledger, self._discovery
        scheduled = len(ledger.starts.times.keys() - ledger.waiting)
        return Totals(
            active_flows=len(ledger.flows) - len(ledger.waiting) - scheduled,
            scheduled_flows=scheduled,
            waiting_flows=len(ledger.waiting),
            switches=len(network.switches),
            links=sum(map(len, network.out.values())),
            hosts=len(network.hosts),
            packet_ins=discovery.packet_ins,
            steered_pairs=sum(talk.is_steered for talk in self._steerer.talks()),
            steering_moves=self._steerer.moves,
            ignored_frames={**discovery.links.ignored, "host_limit": discovery.hosts.refused},
        )

"""What the engine knows, as plain values for the API. Nothing here changes anything."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from controller.discovery.links import LinkState
from controller.engine.delivery import UNKNOWN, Delivery, DeliveryWatch
from controller.engine.faults import Place
from controller.engine.flow_stage import FlowStage
from controller.engine.network_stage import NetworkStage
from controller.engine.rule_stage import RuleStage
from controller.engine.steerer import Talk
from controller.model.elements import Link, Port
from controller.model.flow import Flow
from controller.model.problems import unknown_flow
from controller.model.queues import Isolation
from controller.model.timeline import BEGUN, Window
from controller.rules.isolation import isolation
from controller.rules.items import Rule
from controller.rules.layout import Use
from controller.traffic import misses
from controller.traffic.counters import FlowTraffic, LinkTraffic


class Bandwidth(NamedTuple):
    capacity: int  # the stated capacity, less the shortfall
    shortfall: int
    source: str
    reserved: int
    held: int
    load: int | None
    isolation: Isolation


class FlowStatus(NamedTuple):
    policed: bool
    confirmed: bool
    traffic: FlowTraffic | None
    reverse_traffic: FlowTraffic | None
    delivery: Delivery
    hint: str | None


class Totals(NamedTuple):
    active_flows: int
    scheduled_flows: int
    waiting_flows: int
    switches: int
    links: int
    hosts: int
    steered_pairs: int
    steering_moves: int
    ignored_frames: Mapping[str, int]  # by reason


class Reports:
    def __init__(
        self, network: NetworkStage, flows: FlowStage, rules: RuleStage, delivery: DeliveryWatch
    ) -> None:
        self._delivery = delivery
        self.network, self.router = network.network, flows.flows.router
        self._discovery, self._counters = network.discovery, network.counters
        self._startup = network.startup
        self._flow_stage, self._ledger = flows, flows.flows.ledger
        self._rules, self._installs, self._steerer = rules, rules.installs, rules.steerer

    def time(self, now: float) -> float:
        """What the system clock shows, which windows go by."""
        return self._flow_stage.clock.time(now)

    def links(self) -> Iterator[tuple[Link, LinkState]]:
        """The links between switches, those that do not work now included."""
        return ((link, x.state) for link, x in sorted(self._discovery.links.watches.items()))

    def cables_down(self) -> dict[str, int]:
        """The capacity of each, by the name of one direction that does not work."""
        watches, stated = self._discovery.links.watches, self._discovery.capacities.stated
        down = {link for link, watch in watches.items() if watch.state is not LinkState.UP}
        once = sorted(x for x in down if x.reverse not in down or x < x.reverse)
        return {self.network.describe(x): max(stated(x)[0], stated(x.reverse)[0]) for x in once}

    def bandwidth(self, link: Link, at: float = BEGUN) -> Bandwidth:
        """What is reserved is that at the given time. The rest is as it is now."""
        said, source = self._discovery.capacities.stated(link)
        shortfall = self._discovery.capacities.shortfall(link)
        return Bandwidth(
            said - shortfall,
            shortfall,
            source,
            self._ledger.peak(link, Window(at, at)),
            self._ledger.held.get(link, 0),
            self._counters.load(link),
            isolation(self.network, self._rules.meter_ids, link),
        )

    def link_traffic(self, link: Link) -> LinkTraffic | None:
        return self._counters.link_traffic(link)

    def is_verified(self, link: Link) -> bool:
        """Whether its capacity is more than a virtual port's claim or the default."""
        if link in self.network.capacity:
            return link not in self.network.unverified
        return self._discovery.ports.is_verified(link)

    def has_link(self, port: Port) -> bool:
        return bool(self._discovery.links.at(port))

    def items_on(self, dpid: int) -> int:
        """How many rules, meters and groups of ours the switch holds."""
        return len(self._rules.sync.shadows[dpid].held)

    def port_numbers(self, dpid: int) -> list[int]:
        return sorted(self._discovery.ports.of[dpid])

    def unpoliced_ports(self, dpid: int) -> list[int]:
        """The ports for which the switch has no meter to keep best-effort traffic from flows."""
        ids = self._rules.meter_ids.on(self.network.switches[dpid])
        return [x for x in self.port_numbers(dpid) if ids.of_port(x, Use.BEST_EFFORT) is None]

    def flooding_ports(self, dpid: int) -> list[int]:
        return self._rules.flooding.open_ports(dpid)

    def talks(self) -> list[Talk]:
        """The host pairs with heavy best-effort traffic, heaviest first."""
        return sorted(self._steerer.talks(), key=lambda talk: -talk.rate)

    def steered_loads(self) -> Counter[Link]:
        loads: Counter[Link] = Counter()
        for talk in self._steerer.talks():
            if talk.is_steered and talk.path:
                loads.update(dict.fromkeys(talk.path, round(talk.rate)))
        return loads

    @property
    def flows(self) -> Mapping[str, Flow]:
        """Without the changes of an operation that is not stored yet."""
        flows, unstored = self._ledger.flows, self._flow_stage.unstored
        if unstored is None:
            return flows
        return {key: flow for key, flow in (flows | unstored.before).items() if flow}

    def flow(self, flow_id: str) -> Flow:
        if (flow := self.flows.get(flow_id)) is None:
            raise unknown_flow(flow_id)
        return flow

    def is_at_rest(self, flow: Flow) -> bool:
        """Whether the switches have confirmed the flow's latest change, or cannot for now."""
        index = self._ledger.flows.get(flow.id, flow).meter_index
        return self._startup.settled and self._installs.is_at_rest(index)

    def is_rerouted(self) -> bool:
        """Whether all traffic is on its best paths, in every switch that answers."""
        sync, flows = self._rules.sync, self._flow_stage.flows
        if self._rules.pipeline.can_improve or self._rules.is_behind or flows.repair.is_searching:
            return False
        awaited = (dpid for owner in sync.unconfirmed for dpid in sync.awaited(owner))
        return all(map(self.network.is_silent, awaited))

    def is_waiting(self, flow_id: str) -> bool:
        return flow_id in self._ledger.waiting

    def flows_using(self, part: int | Port) -> list[str]:
        return sorted(self._ledger.using({part}))

    def status(self, flow: Flow) -> FlowStatus:
        """The flow may be one that a dry run made, or that has changed since."""
        is_current = self._startup.settled and self._ledger.flows.get(flow.id) is flow
        is_confirmed = is_current and flow.has_started and self._installs.is_confirmed(flow)
        traffic = self._counters.traffic
        there, back = traffic.get((flow.id, False)), traffic.get((flow.id, True))
        return FlowStatus(
            policed=self._is_policed(flow),
            confirmed=is_confirmed,
            traffic=there,
            reverse_traffic=back,
            delivery=self._delivery_of(flow),
            hint=self._delivery.hint(flow) or misses.hint(there, back),
        )

    def _delivery_of(self, flow: Flow) -> Delivery:
        return self._delivery.of(flow) if self._ledger.flows.get(flow.id) is flow else UNKNOWN

    def foreign_rules(self, dpid: int) -> list[Rule]:
        return list(self._delivery.foreign.on.get(dpid, ()))

    def deliveries(self, flows: Iterable[Flow]) -> Counter[str]:
        """How many of the active ones are in each state of delivery."""
        return Counter(self._delivery_of(flow).state for flow in flows if flow.reservation)

    @property
    def faults(self) -> list[Place]:
        return list(self._delivery.faults.places)

    def _is_policed(self, flow: Flow) -> bool:
        """Whether each of its directions has a meter at its first switch."""
        if (at := flow.placement) is None or not (flow.has_started and flow.rate):
            return False
        first = (at.src, at.dst) if flow.reverse_rate else (at.src,)
        return all((x := self.network.switches.get(end.dpid)) and x.flow_meters for end in first)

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
            steered_pairs=sum(talk.is_steered for talk in self._steerer.talks()),
            steering_moves=self._steerer.moves,
            ignored_frames={**discovery.links.ignored, "host_limit": discovery.hosts.refused},
        )

"""The third stage of a step: from the network and the ledger, to updates for the switches."""

from collections.abc import Collection, Iterable, Mapping
from itertools import islice

from controller.engine import inbox
from controller.engine.flow_stage import Moves
from controller.engine.imminent import Imminent
from controller.engine.installs import Installs
from controller.engine.network_stage import NetworkStage
from controller.engine.stale_ingress import StaleIngress
from controller.engine.steerer import Steerer
from controller.engine.warm_restart import WarmRestart
from controller.flows.flows import Flows
from controller.flows.narration import about
from controller.model.elements import Link, format_dpid
from controller.model.events import Events
from controller.model.flow import Flow, Reservation
from controller.model.network import Changes
from controller.rules.flooding import Flooding
from controller.rules.floods import inheritance
from controller.rules.flow_buckets import FlowBuckets
from controller.rules.items import Rule, RuleSet
from controller.rules.labels import Labels
from controller.rules.layout import FLOWS, MeterIds, is_for_steering
from controller.rules.mirroring import mirror_rules
from controller.rules.pipeline import Pipeline
from controller.rules.policing import Policing
from controller.rules.queue_shares import QueueShares
from controller.rules.sync import Sync
from controller.rules.trees import Trees
from controller.rules.tunnels import flow_rules, tunnels_used
from controller.settings import Settings


class RuleStage:
    """Work is forgotten only once it is done, so a step that raises loses nothing."""

    def __init__(
        self, settings: Settings, events: Events, earlier: NetworkStage, flows: Flows
    ) -> None:
        self._network, self._ledger = network, ledger = flows.network, flows.ledger
        self._startup, self._tracer = earlier.startup, earlier.l3_paths.tracer
        self._events = events
        self._count = flows.limits.flows_per_step
        discovery, counters = earlier.discovery, earlier.counters
        self.meter_ids = ids = MeterIds(settings.first_meter_id)
        self.sync = sync = Sync(network.is_silent)
        self.shares = shares = QueueShares(network, ledger, settings.link_queue)
        self.policing = policing = Policing(
            network, ledger, sync, ids, shares, counters.load, self._has_stale_flows
        )
        self.buckets = buckets = FlowBuckets(network, ledger, shares, sync, ids, policing)
        up = discovery.ports.up_since
        self.flooding = Flooding(network, up, policing, sync, settings, flows.limits)
        trees = Trees(network, ledger, flows.limits)
        self.pipeline = Pipeline(network, policing, trees, self.flooding, sync, settings)
        self._stale = stale = StaleIngress(discovery, sync, settings.switch_grace)
        self._labels = labels = Labels(network, sync)
        self.installs = Installs(network, ledger, sync, policing, stale, buckets, self._rules_of)
        self.warm_restart = WarmRestart(self.installs, sync, ids)
        self.steerer = Steerer(
            flows.chooser, trees, counters, ids, labels, events, steers=settings.steering
        )
        self._imminent = Imminent(network, ledger, labels, self.installs.is_running)
        self._known: set[int] = set()  # the switches that have connected
        self._changes = Changes()  # that the rules for best-effort traffic have yet to follow
        self._prepared: set[Link] = set()  # the links among those that have their rules
        self._derives_everything = self._is_sweep_due = False

    @property
    def has_work(self) -> bool:
        may_resize = self._startup.settled and (self.shares.has_work or self.buckets.has_work)
        return self.is_behind or self.sync.has_work or self._imminent.has_work or may_resize

    @property
    def is_behind(self) -> bool:
        """Whether some rules that are wanted may not have been asked for yet."""
        is_due = self._startup.settled and (self._derives_everything or self.installs.has_work)
        return is_due or self._has_links_to_follow or self.pipeline.has_work_left

    def _rules_of(self, reservation: Reservation) -> RuleSet:
        self._labels.claim(tunnels_used(reservation, self._network))
        buckets = self.buckets.of(reservation.meter_index)
        return flow_rules(reservation, self._network, self.meter_ids, buckets)

    def _has_stale_flows(self) -> bool:
        return not self._startup.settled or any(map(self._stale.may_be_on, self._ledger.entering))

    @property
    def _has_links_to_follow(self) -> bool:
        return bool(self._changes or self._changes.queues or self._links_to_follow())

    def _links_to_follow(self) -> Collection[Link]:
        """No bucket shrinks for an operation that the store may yet refuse, unless other flows'
        rules are due meanwhile: those must not wait for the store, and need their buckets."""
        must_wait = self._ledger.unstored and not self.installs.has_flows_due
        return () if must_wait else self._ledger.changed_links

    def handle(self, event: inbox.Event, now: float) -> None:
        match event:
            case inbox.BarrierReply(dpid, True):
                self.sync.confirm(dpid)
            case inbox.PacketIn(frame, port) if frame:
                self.pipeline.note_frame(frame, port)
            case inbox.PortStats(counters) if self._startup.settled:
                for dpid in {port.dpid for port in counters}:
                    self.steerer.note_loads(dpid, now)
            case inbox.FlowStats(dpid, count):
                self.steerer.count(dpid, count)
            case inbox.PairsRouted(choices):
                self.steerer.note_choices(choices, now)
            case inbox.SwitchUp():
                self._switch_up(event, now)
            case inbox.SwitchDown(dpid):
                self.sync.shadow(dpid).online = False
            case inbox.Rejection(old, new):
                self.sync.reject(old, new, now)
                self.steerer.note_rejection(new.dpid, now)
            case inbox.AuditBegun(dpid):
                self.sync.shadow(dpid).begin_audit()

    def makes_room(self, event: inbox.Rejection, now: float) -> bool:
        """A rule that is rejected beside steering's rules may only have found the table full. So
        steering leaves the switch, which is not to blame until it rejects the rule again."""
        old, new = event
        is_crowded = self.sync.shadow(new.dpid).had_steering_rules
        if not (is_crowded and isinstance(new, Rule)) or is_for_steering(new):
            return False
        self.sync.retry_without_steering(old, new, now)
        self.steerer.note_rejection(new.dpid, now)
        return True

    def _switch_up(self, event: inbox.SwitchUp, now: float) -> None:
        switch, _, found = event
        is_new = switch.dpid not in self._known
        self._known.add(switch.dpid)
        self.sync.connect(switch.dpid, found)
        self.warm_restart.check(switch)
        self._stale.connected(switch.dpid, is_new=is_new)
        if is_new:
            rules = [x for x in found if isinstance(x, Rule) and x.table != FLOWS]
            self.flooding.add_switch(switch.dpid, inheritance(switch, rules), now)
            self.pipeline.inherit(switch.dpid, rules, now)

    def tick(self, forgotten: Iterable[int], now: float) -> set[int]:
        """Return the switches that have just taken the last of what they had rejected."""
        for dpid in forgotten:
            self.sync.forget(dpid)
            self._known.remove(dpid)
        self.pipeline.tick()
        self._labels.tick()
        if self._startup.settled:
            self._imminent.tick()
            self.shares.tick(now)
            self.buckets.tick(now)
            self._is_sweep_due = True
        return self.sync.tick(now) & self._known

    def start_afresh(self) -> None:
        """Have the rules of every host and flow derived again."""
        self._derives_everything = True

    def note(self, changes: Changes, trials: Mapping[Link, int | None]) -> None:
        """Take in what the network stage has found, and what the switches have confirmed."""
        self._changes.add(changes)
        for link, capacity in trials.items():
            self.policing.set_trial(link, capacity)
        self.sync.advance(self._count)
        if not self._startup.settled:
            return
        if self._derives_everything:
            self._changes.hosts.update(self._network.hosts.values())
            self._changes.detours = True
            right = self.warm_restart.finish(self._network)
            self.buckets.adopt(right.values())
            self.installs.note_flows(
                x for x in self._ledger.flows.values() if x.meter_index not in right
            )
        else:
            self.installs.note_flows(self._flows_concerned_by(changes))
        self.installs.note_network(Changes(detours=True) if self._derives_everything else changes)
        self._derives_everything = False
        self.installs.note_progress(self._count)

    def _flows_concerned_by(self, changes: Changes) -> list[Flow]:
        """Those whose rules may change although their paths stay."""
        network, ledger = self._network, self._ledger
        # A flow between switches has a rule for each host on them.
        dpids = {*changes.switches, *(host.port.dpid for host in changes.hosts)}
        macs = [mac for dpid in changes.switches for mac in network.hosts_on.get(dpid, ())]
        ends = [*(host.mac for host in changes.hosts), *macs, *map(format_dpid, dpids)]
        flows = [ledger.flows[x] for end in dict.fromkeys(ends) for x in ledger.at_end.get(end, ())]
        # A switch that has been replaced may differ in whether it takes ``set_queue``.
        into = (link for dpid in changes.switches for link in network.into.get(dpid, ()))
        flows += [ledger.flows[x] for link in into for x in ledger.on_link.get(link, ())]
        # A protected flow sends ARP replies against its own direction.
        opposite = (each for link in changes.links for each in ledger.on_link.get(link.reverse, ()))
        return flows + [ledger.flows[x] for x in opposite if ledger.flows[x].request.protect]

    def note_moves(self, moves: Moves, now: float) -> None:
        self.installs.note_flows(moves.requested)
        self.installs.note_flows(moves.repaired, is_urgent=True)
        for flow in moves.tolerated:
            self.installs.tolerate(flow)
        for flow in moves.ended:
            if flow.placement and flow.request.is_booking:
                self.policing.loosen_soon(flow.placement.needs(1, flow.reverse_rate), now)

    def step(self, now: float, *, follows_ledger: bool) -> None:
        """Best-effort traffic makes room on a link before any flow's rules are asked for."""
        for pair in list(self._tracer.changed_mirrors):
            self.sync.want(("mirror", pair), mirror_rules(pair, self._tracer.mirrored_on(pair)))
            del self._tracer.changed_mirrors[pair]
        self._update_best_effort(now, follows_ledger=follows_ledger)
        if not (follows_ledger and self._startup.settled) or self._has_links_to_follow:
            return
        resized = self.buckets.review(self._count, now)
        self.installs.note_flows(filter(None, map(self._ledger.by_meter_index.get, resized)))
        for flow_id in self.installs.update(self._count):
            message = (
                f"Flow {flow_id} is best-effort traffic for a moment, to swap places with another"
            )
            facts = about(flow) if (flow := self._ledger.flows.get(flow_id)) else {"flow": flow_id}
            self._events.add(now, "flow.paused", message, **facts)
        self.sync.want_all(self._imminent.update(self._count))
        if self._is_sweep_due and not (self.is_behind or self._ledger.unstored):
            self.installs.sweep_stale_ingress(now)
            if self._stale.are_being_replaced:
                self._startup.put_off_sweeps(now)
            for dpid in () if self.pipeline.is_behind else self._startup.due_sweeps(now):
                self.sync.sweep(dpid)
            self._is_sweep_due = False

    def _update_best_effort(self, now: float, *, follows_ledger: bool) -> None:
        """When many links have been found at once, their own rules are derived a part at a time."""
        changes, count, want_all = self._changes, self._count, self.sync.want_all
        found = changes.links - self._prepared
        if len(found) > count and changes.links <= self._network.capacity.keys():
            want_all(self.pipeline.prepare(some := sorted(found)[:count], now))
            self._prepared.update(some)
            if not changes.switches:  # their probes must not go out ahead of their rules
                return
        links = list(islice(self._links_to_follow(), count * follows_ledger))
        reshared = self.shares.follow(changes.links | changes.queues, links, now)
        self.buckets.note_links(reshared)
        changes.queues |= reshared
        policed = [*links, *changes.queues]
        want_all(self.pipeline.update(changes, policed, now, settled=self._startup.settled))
        want_all(self.steerer.update(changes, now))
        self._ledger.changed_links.difference_update(links)
        self._changes, self._prepared = Changes(), set()

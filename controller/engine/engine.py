"""The controller's whole logic, without I/O: events go in, and each step returns what to send.

    inbox -> network -> ledger -> wanted rules -> switch sync -> output

A step runs to its end, and does a bounded amount of work in each of three stages. What is left over
stays in their queues, and ``has_work`` then asks for another step.
"""

from collections.abc import Sequence
from typing import NamedTuple

from controller.discovery.outbox import Outbox
from controller.engine import inbox
from controller.engine.delivery import DeliveryWatch
from controller.engine.flow_stage import FlowStage
from controller.engine.held_back import overloads
from controller.engine.maintenance import MaintenanceWindows
from controller.engine.meter_reader import MeterReader
from controller.engine.network_stage import NetworkStage
from controller.engine.polling import Poll
from controller.engine.reports import Reports
from controller.engine.rule_stage import RuleStage
from controller.engine.unsaved import Unsaved
from controller.flows.flows import Flows
from controller.model.budget import Limits
from controller.model.events import Events
from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.model.maintenance import Calendar
from controller.model.request import pairs_of
from controller.routing.policy.policy import FIT, Policy
from controller.routing.router import Router
from controller.rules.items import Update
from controller.settings import Settings
from controller.store.history import History
from controller.store.records import Saved
from controller.traffic.loss import PathPoll
from controller.traffic.pairs import FlowStatsPoll
from topology.formats.overrides import PortOverride

LONGEST_TICK = 0.25
"""Time beyond this between two ticks was our own delay, and counts against no switch."""
_CAN_WAIT = (
    inbox.LldpIn,
    inbox.PortStats,
    inbox.PathStats,
    inbox.ShapersRead,
    inbox.VlansRead,
    inbox.AuditBegun,
)
"""Events that call for a step only if they change the network."""


class Polls(NamedTuple):
    """What to ask the switches."""

    rounds: Sequence[Poll] = ()
    pairs: Sequence[FlowStatsPoll] = ()
    paths: Sequence[PathPoll] = ()
    audits: Sequence[int] = ()


_NO_POLLS = Polls()


class Output(NamedTuple):
    """What to send to the switches, in this order, since the answer to a probe needs the rules."""

    updates: list[Update]
    outbox: Outbox
    polls: Polls
    changed: list[Flow]  # the flows whose change has just been logged


class Engine:
    def __init__(
        self,
        settings: Settings,
        events: Events,
        now: float,
        configured: Sequence[PortOverride] = (),
        limits: Limits = Limits(),  # noqa: B008
        policy: Policy = FIT,
    ) -> None:
        """To start from a store, call ``hold`` for each flow and then ``take_over``."""
        ledger = Ledger()
        self.network_stage = network = NetworkStage(settings, configured, events, ledger, now)
        self.flows = flows = Flows(Router(network.network, ledger), settings, limits, policy)
        flows.chooser.measured = network.counters.load
        self.flow_stage = FlowStage(flows, network.counters, events)
        self.rule_stage = rules = RuleStage(settings, events, network, flows)
        self.events, self.history = (
            events,
            History(settings.history_days, settings.history_mb * 10**6),
        )
        links = network.discovery.capacities.memory
        self._windows = MaintenanceWindows(network.network, ledger, self.flow_stage.clock, events)
        self.unsaved = Unsaved(ledger, links, self._windows, events, self.flow_stage.narrator)
        self.delivery = delivery = DeliveryWatch(network, ledger, rules.meter_ids)
        self.reports = Reports(network, self.flow_stage, rules, delivery)
        self._meters = MeterReader(
            flows, network, rules.meter_ids, delivery, rules.installs.is_confirmed
        )
        self._ticked_at = now
        self._has_news = False

    def hold(self, flow_id: str, flow: Flow | None) -> None:
        """Load a stored flow before taking over, or with None drop it."""
        ledger = self.flows.ledger
        if (old := ledger.flows.get(flow_id)) is flow:
            return
        # Halfway through a commit, another flow may still have this meter index.
        if flow and (other := ledger.by_meter_index.get(flow.meter_index)) and other.id != flow_id:
            self.hold(other.id, None)
        self.rule_stage.warm_restart.restore(old, flow)
        self.flows.lifecycle.restore(flow_id, flow)

    def take_over(self, saved: Saved, kinds: Sequence[Flow]) -> None:
        """All stored flows are held, and ``kinds`` has ``one_of_each_kind`` of them."""
        network = self.network_stage
        self.flows.lifecycle.restore_order(saved.flows)
        self.rule_stage.warm_restart.take_over(saved.held)
        self.flows.ledger.projects.named.update(saved.projects)
        self.unsaved.restore(saved.held)
        self.unsaved.flow_ids.update(saved.mended)
        self.history.accept(saved.history)
        network.discovery.ports.overrides.update(saved.overrides)
        network.discovery.capacities.memory.restore(saved.links, self._ticked_at)
        network.discovery.vlans.stored.update(saved.vlans)
        for part in saved.drained:
            network.network.set_drained(part, True)
        network.network.set_calendar(Calendar(saved.windows))
        network.network.host_names = saved.host_names
        network.l3_paths.restore(kinds)
        network.l3_paths.note_pairs(self.flows.ledger.pairs, self._ticked_at)
        for flow in kinds:
            network.startup.await_flow(flow)

    @property
    def settled(self) -> bool:
        """Whether discovery has had time to finish. No flow is judged or admitted before."""
        return self.network_stage.startup.settled

    @property
    def is_ready(self) -> bool:
        """Whether flows have followed the network, so that users' requests can be decided."""
        return not self.settled or (self.flow_stage.is_ready and not self.flows.network.changes)

    @property
    def has_work(self) -> bool:
        if self._has_news or self.network_stage.has_work or self.rule_stage.has_work:
            return True
        return self.settled and (self.flow_stage.has_work or self._meters.has_work)

    def handle(self, event: inbox.Event, now: float) -> None:
        self._has_news |= not isinstance(event, _CAN_WAIT)
        if isinstance(event, inbox.Rejection) and self.rule_stage.makes_room(event, now):
            return
        self.network_stage.handle(event, now)
        if isinstance(event, inbox.LldpIn):  # by far the most common, and of no use to the others
            return
        self.flow_stage.handle(event)
        self.rule_stage.handle(event, now)
        match event:
            case inbox.MeterStats() if self.settled:
                self._meters.add(event, now)
            case inbox.PathStats():
                self.delivery.note_stats(event, now)
            case inbox.ProbeIn():
                self.delivery.probes.note(event)
            case inbox.AuditDone(dpid, found, foreign):
                self.delivery.foreign.note_audit(dpid, foreign, now)
                if drift := self.rule_stage.sync.shadow(dpid).finish_audit(found):
                    self.network_stage.note_drift(dpid, drift, now)
                    self.delivery.note_drift(dpid)
            case inbox.WindowsChanged(added, cancelled):
                self._windows.change(added, cancelled, now)
            case inbox.Committed(is_stored):
                self.unsaved.end_commit(is_stored=is_stored)

    def step(self, now: float, *, is_tick: bool = False) -> Output:
        """A tick also does what has come due with time: make one every 50 ms. If a step raises,
        nothing is lost, and the next one checks every flow and rule."""
        try:
            return self._step(now, is_tick=is_tick)
        except BaseException:
            self._start_afresh()
            self.network_stage.discovery.edges.knock_again()
            raise

    def _start_afresh(self) -> None:
        self.flow_stage.start_afresh()
        self.rule_stage.start_afresh()

    def _step(self, now: float, *, is_tick: bool) -> Output:
        network, flows, rules = self.network_stage, self.flow_stage, self.rule_stage
        self._has_news = False
        self._windows.follow(now)
        polls = self._tick(now) if is_tick else _NO_POLLS
        if network.startup.settle():
            self._start_afresh()
        trials = network.read_links(now)
        changes = network.network.take_changes()
        flows.note(changes, is_tick=is_tick)
        network.l3_paths.note_hosts(changes.hosts, now)
        self.delivery.note_network(changes)
        rules.note(changes, trials)
        # Rules that are stuck in a faulty switch must be counted before bandwidth is given away.
        may_move = self.settled and not rules.installs.is_judging
        if may_move:
            self._move_flows(now, is_tick=is_tick)
        rules.step(now, follows_ledger=not self.settled or (may_move and not flows.is_changing))
        # Traffic is waiting for the rules, and nobody for the log.
        told = [] if rules.installs.has_flows_due or rules.sync.has_work else flows.tell(now)
        if may_move:
            self._pass_back(now)
        return self._output(polls, told, now)

    def _tick(self, now: float) -> Polls:
        elapsed, self._ticked_at = min(now - self._ticked_at, LONGEST_TICK), now
        ready = self.rule_stage.flooding.ready_switches()
        polls, forgotten = self.network_stage.tick(elapsed, now, ready)
        for dpid in sorted(self.rule_stage.tick(forgotten, now)):
            self.network_stage.discovery.ask_for_members(dpid, now)
        pairs, paths = self.rule_stage.steerer.tick(elapsed, now), self.delivery.tick(polls, now)
        audits = self.delivery.foreign.due_audits(self.reports.items_on, now)
        return Polls(polls, pairs, paths, audits)

    def _move_flows(self, now: float, *, is_tick: bool) -> None:
        if not self.flow_stage.is_changing:
            for resize in self._meters.read():
                self.flows.repair.resize(*resize)
        moves = self.flow_stage.step(self.rule_stage.installs.is_running, now, is_tick=is_tick)
        for changed in moves.before:
            self.unsaved.note(changed)
        self.rule_stage.note_moves(moves, now)
        pairs = (pair for flow in moves.requested for pair in pairs_of(flow.request))
        self.network_stage.l3_paths.note_pairs(pairs, now)

    def _pass_back(self, now: float) -> None:
        """The only feedback to the flow stage: which rules the switches confirmed or blocked."""
        flows, installs = self.flow_stage, self.rule_stage.installs
        if not flows.is_changing:
            flows.see_to_failures(installs.failures(self.flows.limits.flows_per_step), now)
        # A flow that has just been moved may no longer overload anything.
        if not flows.is_changing and not self.rule_stage.is_behind and not flows.unstored:
            flows.see_to_overloads(overloads(self.flows.network, self.flows.ledger))
        flows.judge_operations(installs.is_running)

    def _output(self, polls: Polls, told: list[Flow], now: float) -> Output:
        network, sync = self.network_stage, self.rule_stage.sync
        outbox, up = network.outbox.empty(), network.discovery.ports.up_since
        outbox.queries = [query for query in outbox.queries if query.port in up]
        updates = sync.flush(outbox.pings)
        for update in updates:
            network.health.barrier_sent(update.dpid, now)
        return Output(updates, outbox, polls, told)

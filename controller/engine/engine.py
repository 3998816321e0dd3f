"""The controller's whole logic behind one face, without I/O: events in, messages out.

    switch events -> network -> flows placed -> wanted rules -> switches

Every method that needs the time takes it as ``now``. What the switches say goes to ``switches``,
and what users ask for to ``desk``. What the API shows comes from ``reports``, and moves that make
room are made through ``rearranging``.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from controller.discovery.ports import Send
from controller.discovery.snooping import Query
from controller.discovery.traces import Probe
from controller.engine.desk import Desk
from controller.engine.parts import Parts
from controller.engine.polling import Poll
from controller.engine.startup import one_of_each_kind
from controller.engine.switch_news import SwitchNews
from controller.model.events import Events
from controller.model.flow import Flow
from controller.model.names import host_addresses
from controller.model.network import Address, SwitchState, reachable
from controller.model.pace import UNBROKEN, Pace
from controller.model.ways import Pair
from controller.rules.items import Update
from controller.rules.taps import tap_rules
from controller.settings import Settings
from controller.store.records import Saved
from controller.traffic.pairs import Census
from topology.formats.overrides import PortOverride

if TYPE_CHECKING:
    import topology

LONGEST_TICK = 0.25


class Output(NamedTuple):
    """What to send to the switches, in this order: the answer to a probe needs the rules."""

    updates: list[Update]
    frames: list[Send]
    queries: list[Query]
    polls: list[Poll]
    censuses: list[Census]


class TableJob(NamedTuple):
    network: "topology.Network"
    version: int
    outdated: "topology.Table | None"


class Engine:
    def __init__(
        self,
        settings: Settings,
        saved: Saved | None,
        events: Events,
        now: float,
        configured: Sequence[PortOverride] = (),
        pace: Pace = UNBROKEN,
    ) -> None:
        """Without ``saved`` it stands by: call only ``hold``, and then ``take_over``."""
        self._parts = parts = Parts(settings, events, now, configured, pace)
        self.switches = SwitchNews(parts)
        self.desk = Desk(parts)
        self.rearranging = parts.rearranging
        self.schedule = parts.schedule
        self.reports = parts.reports
        self._last_tick = now
        self._censuses: list[Census] = []
        if saved is not None:
            self.take_over(saved)

    def hold(self, flow_id: str, flow: Flow | None) -> None:
        """Get a stored flow ready, or with None drop it."""
        parts = self._parts
        # Halfway through a commit, another flow may still have the slot.
        if flow and (other := parts.ledger.in_slot.get(flow.slot)) and other.id != flow_id:
            self.hold(other.id, None)
        parts.installs.restore(parts.ledger.flows.get(flow_id), flow)
        parts.lifecycle.restore(flow_id, flow)

    def take_over(self, saved: Saved, pace: Pace = UNBROKEN) -> None:
        """Start from exactly this, keeping what is held of it already."""
        parts = self._parts
        held = parts.ledger.flows
        for flow_id in pace.over(held.keys() - {flow.id for flow in saved.flows}):
            self.hold(flow_id, None)
        for flow in pace.over(saved.flows):
            if held.get(flow.id) is not flow:
                self.hold(flow.id, flow)
        parts.lifecycle.restore_order(saved.flows)
        parts.installs.finish_restoring(saved.held)
        parts.teardowns.note_saved(saved.held)
        parts.discovery.ports.overrides.update(saved.overrides)
        parts.network.drained.update(saved.drained)
        parts.network.host_names = saved.host_names
        parts.upkeep.unsaved.update(saved.mended)
        for flow in pace.over(one_of_each_kind(pace.over(saved.flows))):
            parts.ways.restore([flow])
            parts.startup.await_flow(flow)

    def expect_switches(self, dpids: Iterable[int]) -> None:
        """These were connected while we stood by, and every shaper has been read since."""
        self._parts.startup.expected.update(dpids)

    @property
    def has_found_everything(self) -> bool:
        return self._parts.startup.has_found_everything()

    @property
    def settled(self) -> bool:
        """Whether discovery has had time to finish. No flow is judged or admitted before."""
        return self._parts.startup.settled

    # What we make of it all.

    def step(self, now: float) -> list[Flow]:
        """Bring flows and rules in line with the network. Return the flows that changed."""
        parts = self._parts
        if parts.startup.settle():
            parts.upkeep.start_afresh()
        parts.ways.note_hosts(parts.network.changes.hosts | parts.upkeep.news.hosts, now)
        tracer = parts.ways.tracer
        for pair in list(tracer.changed_taps):
            parts.sync.want(("tap", pair), tap_rules(pair, tracer.tapped(pair)))
            del tracer.changed_taps[pair]
        return parts.upkeep.step(now, settled=self.settled)

    def tick(self, now: float) -> None:
        """Do what has come due. Call it often, and ``step`` after it."""
        parts = self._parts
        elapsed, self._last_tick = min(now - self._last_tick, LONGEST_TICK), now
        parts.health.tick(elapsed, now)
        self._forget_islands(now)
        parts.discovery.tick(now)
        parts.polling.tick(elapsed, now)
        parts.startup.tick(elapsed)
        for dpid in sorted(parts.sync.tick(now) & parts.network.switches.keys()):
            parts.discovery.ask_for_members(dpid, now)
        parts.pipeline.tick()
        self._censuses += parts.steerer.tick(elapsed, now)
        if not self.settled:
            parts.meter_readings.clear()
            return
        if not parts.upkeep.is_behind:
            parts.installs.sweep_stale_entries(now)
            for dpid in () if parts.pipeline.is_behind else parts.startup.take_sweeps(now):
                parts.sync.sweep(dpid)
        with parts.upkeep.all_or_nothing():
            self.schedule.advance(now)
        parts.ways.tick(elapsed, now)
        while parts.link_readings:
            parts.link_reader.read(*parts.link_readings.popleft(), now)
            parts.lifecycle.pace.pause()
        if self.has_changes:
            self.step(now)
        with parts.upkeep.all_or_nothing():
            parts.repair.tick(now)
            while parts.meter_readings:
                parts.meters.read(*parts.meter_readings.popleft())
        self.schedule.prepare()

    def _forget_islands(self, now: float) -> None:
        """Forget lost switches, unless a link still joins them to one that is not."""
        parts = self._parts
        network = parts.network
        lost = {dpid for dpid, state in network.trouble.items() if state is SwitchState.LOST}
        lost = {dpid for dpid in lost if not parts.health.is_connected(dpid)}
        unseen = set(lost)
        while unseen:
            island = reachable(network.out, min(unseen), lambda link: link.src.dpid in lost)
            if island <= lost:
                for dpid in sorted(island):
                    parts.discovery.forget_switch(dpid, now)
                    parts.health.forget(dpid)
                    parts.sync.forget(dpid)
                    parts.polling.switches.remove(dpid)
                    parts.startup.forget(dpid)
            unseen -= island

    # What is to be done outside.

    def take_output(self, now: float) -> Output:
        parts = self._parts
        while parts.health.to_ping:
            parts.sync.mirror(parts.health.to_ping.pop()).barrier_due = True
        updates = parts.sync.take_updates()
        for update in updates:
            parts.health.barrier_sent(update.dpid, now)
        frames, queries = parts.discovery.take_frames(), parts.discovery.take_queries()
        polls, censuses, self._censuses = parts.polling.take_polls(), self._censuses, []
        return Output(updates, frames, queries, polls, censuses)

    @property
    def has_new_switches(self) -> bool:
        return bool(self._parts.network.changes.switches or self._parts.upkeep.news.switches)

    @property
    def has_changes(self) -> bool:
        """Whether the network has changed since the last step began."""
        return bool(self._parts.network.changes or self._parts.upkeep.news)

    @property
    def has_link_news(self) -> bool:
        """Whether probes have shown something that should not wait for the next tick."""
        changes = self._parts.network.changes
        return bool(changes or changes.edges or self._parts.discovery.links.outbox)

    @property
    def is_table_current(self) -> bool:
        return self._parts.router.table_version == self._parts.network.version

    def table_job(self) -> TableJob:
        """What the next table is to be computed from. Hand the result to ``use_table``."""
        return TableJob(
            self._parts.network.snapshot(), self._parts.network.version, self._parts.router.table
        )

    def use_table(self, table: "topology.Table", version: int) -> None:
        self._parts.router.use_table(table, version)

    def missing(self, addresses: Iterable[Address]) -> list[Address]:
        """Those of the hosts that are worth asking for."""
        is_missing = self._parts.discovery.hosts.is_missing
        return list(filter(is_missing, addresses)) if self._parts.network.switches else []

    def missing_hosts(self) -> list[Address]:
        """The addresses that flows need and no known host has."""
        ledger = self._parts.ledger
        if not self.settled:
            return sorted(self.missing(self._parts.startup.addresses), key=str)
        requests = (ledger.flows[x].request for x in {*ledger.waiting, *self.schedule.imminent()})
        named = {(each.src, each.dst, each.match.vlan) for each in requests}
        return sorted(self.missing({x for ends in named for x in host_addresses(*ends)}), key=str)

    def take_questions(self) -> list[Address]:
        """The addresses that discovery wants hosts asked for."""
        relay, tracer = self._parts.discovery.relay, self._parts.ways.tracer
        questions, relay.questions, tracer.questions = relay.questions + tracer.questions, [], []
        return questions

    def seek_ways(self, pairs: Iterable[Pair], now: float) -> list[Pair]:
        """Trace those that need it before a request. Return them, to wait until ``is_traced``."""
        return self._parts.ways.seek(pairs, now)

    def is_traced(self, pair: Pair) -> bool:
        return self._parts.ways.is_traced(pair)

    def take_probes(self) -> list[Probe]:
        tracer = self._parts.ways.tracer
        probes, tracer.probes = tracer.probes, []
        return probes

    def ask_hosts(self, question: bytes, vlan: int | None, now: float) -> bool:
        """Send a frame to all hosts in a VLAN. Return False if too many were sent just now."""
        return self._parts.discovery.relay.ask(question, vlan, now)

"""The controller's whole logic behind one face, without I/O: events in, messages out.

    switch events -> network -> flows placed -> wanted rules -> switches

Every method that needs the time takes it as ``now``. What the API shows comes from ``reports``,
and moves that make room are made through ``rearranging``.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from controller.discovery.discovery import Discovery
from controller.discovery.frame import Frame
from controller.discovery.health import Health
from controller.discovery.ports import PortState, Send, Shapers
from controller.discovery.snooping import Query
from controller.discovery.traces import Probe, Seen
from controller.discovery.ways import Ways
from controller.engine.footprints import Footprints
from controller.engine.link_reader import LinkReader
from controller.engine.meter_reader import MeterReader
from controller.engine.polling import Poll, Polling
from controller.engine.presumption import PresumingInstalls, Presumption
from controller.engine.reports import Reports
from controller.engine.schedule import Schedule
from controller.engine.startup import Startup, one_of_each_kind
from controller.engine.steerer import Steerer
from controller.engine.upkeep import Upkeep
from controller.flows.admission import Admission
from controller.flows.lifecycle import Lifecycle, Revisions
from controller.flows.operation import Accepted, Operation, Outcome
from controller.flows.rearranging import Rearranging
from controller.flows.repair import Repair
from controller.model.events import Events
from controller.model.flow import Flow, Placement
from controller.model.ledger import Ledger
from controller.model.network import Address, Network, Port, Switch, SwitchState, reachable
from controller.model.pace import UNBROKEN, Pace
from controller.model.request import FlowChange, FlowRequest
from controller.model.ways import Pair
from controller.routing.router import Router
from controller.rules.flooding import Flooding
from controller.rules.floods import inheritance
from controller.rules.items import Item, Rule, Update
from controller.rules.layout import FLOWS, MeterIds, is_for_steering
from controller.rules.pipeline import Pipeline, hosts_in
from controller.rules.policing import Policing
from controller.rules.sync import Sync
from controller.rules.taps import is_tap, tap_rules
from controller.rules.trees import Trees
from controller.rules.tunnels import flow_rules, is_flow_entry
from controller.settings import Settings
from controller.store.records import Saved
from controller.traffic.counters import Counters, MeterCounters, PortCounters
from controller.traffic.delivery import Reading
from controller.traffic.pairs import Census, Count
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
        self._events = events
        self._network = network = Network()
        self._ledger = ledger = Ledger()
        self._health = health = Health(network, events, settings)
        self._counters = counters = Counters()
        self._discovery = discovery = Discovery(
            network,
            health,
            events,
            settings,
            configured,
            is_busy=counters.is_busy,
            named_by_flows=ledger.addresses_at,
            can_flood=lambda dpid: self._flooding.can_flood(dpid),
        )
        self._ways = ways = Ways(network, ledger, counters.is_loaded, now)
        self._router = router = Router(network, ledger)
        admission = Admission(router, settings.max_flows)
        self._lifecycle = lifecycle = Lifecycle(admission, (), pace)
        self._repair = repair = Repair(lifecycle, admission, settings.hold_down)
        self.rearranging = Rearranging(lifecycle, admission)
        self._sync = sync = Sync(network.is_silent, pace)
        meter_ids = MeterIds(settings.first_meter_id)
        self._footprints = footprints = Footprints(network)
        policing = Policing(
            network, ledger, sync, meter_ids, settings.link_queue, counters.load, footprints.load
        )
        self._flooding: Flooding = Flooding(
            network, discovery.ports.up_since, policing, sync, settings
        )
        trees = Trees(network, ledger)
        self._pipeline = pipeline = Pipeline(
            network, policing, trees, self._flooding, sync, settings
        )
        rules_of = partial(flow_rules, network=network, meter_ids=meter_ids)
        self._installs = installs = PresumingInstalls(
            network, ledger, lifecycle, sync, policing, footprints, rules_of
        )
        installs.begin_presuming(Presumption(meter_ids))
        self._steerer = steerer = Steerer(
            router, trees, counters, sync, meter_ids, events, steers=settings.steering
        )
        self._upkeep = Upkeep(
            network, ledger, lifecycle, repair, installs, pipeline, steerer, counters, events
        )
        self.schedule = Schedule(
            network, ledger, lifecycle, repair, sync, policing, events, installs.is_running
        )
        self._startup = Startup(discovery, health, settings.startup_grace)
        self._meters = MeterReader(
            network, ledger, lifecycle, counters, meter_ids, installs.is_confirmed, ways.doubt
        )
        self._link_reader = LinkReader(discovery, ledger, counters, policing, meter_ids)
        self._polling = Polling(
            discovery, health, ledger, self._link_reader, settings.probe_interval
        )
        self.reports = Reports(
            network,
            router,
            ledger,
            lifecycle,
            repair,
            installs,
            self._startup,
            discovery,
            counters,
            meter_ids,
            self._flooding,
            steerer,
            self.schedule,
        )
        self._meter_readings: deque[tuple[int, Mapping[int, MeterCounters], float]] = deque()
        self._link_readings: deque[tuple[int, Reading]] = deque()
        self._last_tick = now
        if saved is not None:
            self.take_over(saved)

    def hold(self, flow_id: str, flow: Flow | None) -> None:
        """Get a stored flow ready, or with None drop it."""
        # Halfway through a commit, another flow may still have the slot.
        if flow and (other := self._ledger.in_slot.get(flow.slot)) and other.id != flow_id:
            self.hold(other.id, None)
        self._installs.restore(self._ledger.flows.get(flow_id), flow)
        self._lifecycle.restore(flow_id, flow)

    def take_over(self, saved: Saved, pace: Pace = UNBROKEN) -> None:
        """Start from exactly this, keeping what is held of it already."""
        held = self._ledger.flows
        for flow_id in pace.over(held.keys() - {flow.id for flow in saved.flows}):
            self.hold(flow_id, None)
        for flow in pace.over(saved.flows):
            if held.get(flow.id) is not flow:
                self.hold(flow.id, flow)
        self._lifecycle.restore_order(saved.flows)
        self._installs.finish_restoring()
        self._discovery.ports.overrides.update(saved.overrides)
        self._network.drained.update(saved.drained)
        self._network.host_names = saved.host_names
        self._upkeep.unsaved.update(saved.mended)
        for flow in pace.over(one_of_each_kind(pace.over(saved.flows))):
            self._ways.restore([flow])
            self._startup.await_flow(flow)

    def expect_switches(self, dpids: Iterable[int]) -> None:
        """These were connected while we stood by, and every shaper has been read since."""
        self._startup.expected.update(dpids)

    @property
    def has_found_everything(self) -> bool:
        return self._startup.has_found_everything()

    @property
    def settled(self) -> bool:
        """Whether discovery has had time to finish. No flow is judged or admitted before."""
        return self._startup.settled

    # What the switches tell us.

    def switch_up(
        self, switch: Switch, ports: Mapping[int, PortState], found: Sequence[Item], now: float
    ) -> None:
        """A switch has connected, and holds these of our rules, meters and groups."""
        is_new = switch.dpid not in self._network.switches
        self._health.connected(switch.dpid)
        self._discovery.switch_up(switch, ports, now)
        self._sync.connect(switch.dpid, found)
        self._installs.check(switch)
        self._startup.connected(switch.dpid, now, is_new=is_new)
        if is_new:
            self._polling.switches.append(switch.dpid)
            if not found:
                self._discovery.shaping.expect(switch.dpid, now)
            rules = [x for x in found if isinstance(x, Rule) and x.table != FLOWS]  # few are left
            left = inheritance(switch, rules)
            self._flooding.add_switch(switch.dpid, left, now)
            self._pipeline.inherit(switch.dpid, rules, now)
            edges = (Port(switch.dpid, number) for number in sorted(left.edges))
            self._discovery.inherit(hosts_in(rules), edges, left.members, now)

    def switch_down(self, dpid: int, now: float) -> None:
        self._sync.mirror(dpid).online = False
        self._health.disconnected(dpid, now)

    def barrier_answered(self, dpid: int, now: float) -> None:
        """The switch has finished its oldest update."""
        self._health.barrier_answered(dpid, now)
        self._sync.confirm(dpid, now)

    def progressed(self, dpid: int) -> None:
        """The switch is working through a long update."""
        self._health.progressed(dpid)

    def rejected(self, old: Item | None, new: Item, now: float) -> None:
        self._sync.reject(old, new, now)
        self._steerer.note_rejection(new.dpid, now)
        if not is_for_steering(new):  # that must not keep flows from the switch
            self._health.rejected(new.dpid, now)

    def port_status(self, port: Port, state: PortState | None, now: float) -> None:
        self._discovery.port_status(port, state, now)

    def count_packet_in(self) -> None:
        self._discovery.packet_ins += 1

    def lldp_in(self, data: bytes, port: Port, now: float) -> None:
        self._discovery.lldp_in(data, port, now)

    def frame_in(self, frame: Frame | None, port: Port, now: float, *, forwarded: bool) -> None:
        """A host's frame, or None for a malformed one. If ``forwarded``, it is only a copy."""
        if frame:
            self._discovery.frame_in(frame, port, now, forwarded=forwarded)
            self._pipeline.note_frame(frame, port)
        else:
            self._discovery.malformed(port)

    def unicast_flooded(self, frame: Frame, port: Port, now: float) -> None:
        """The switch had no rule for this frame's receiver."""
        self._discovery.relay.complete_unicast(frame, port, now)

    def packet_seen(self, seen: Seen, port: Port, now: float) -> None:
        """An IP packet has entered here, which a probe or a tap may have been waiting for."""
        self._ways.tracer.seen(seen, port.dpid, now)

    def ports_read(self, readings: Mapping[Port, PortCounters], now: float) -> None:
        for port, counters in readings.items():
            self._counters.count_port(port, counters, now)
        for dpid in {port.dpid for port in readings} if self.settled else ():
            self._steerer.note_loads(dpid, now)

    def census_taken(self, dpid: int, count: Count) -> None:
        self._steerer.count(dpid, count)

    def meters_read(self, dpid: int, readings: Mapping[int, MeterCounters], now: float) -> None:
        self._meter_readings.append((dpid, readings, now))

    def links_read(self, dpid: int, reading: Reading) -> None:
        if self.settled:
            self._link_readings.append((dpid, reading))

    def shapers_read(self, shapers: Shapers, now: float) -> None:
        self._discovery.set_shapers(shapers, now)

    def switch(self, dpid: int) -> Switch:
        return self._network.switches[dpid]

    def is_silent(self, dpid: int) -> bool:
        return self._network.is_silent(dpid)

    def expected_items(self, dpid: int) -> int:
        """Roughly how many rules, meters and groups of ours the switch holds."""
        if dpid in self._network.switches:
            return len(self._sync.mirrors[dpid].held)
        return len(self._footprints.entering(dpid))

    def begin_audit(self, dpid: int) -> None:
        self._sync.mirror(dpid).begin_audit()

    def audited(self, dpid: int, found: Iterable[Item], now: float) -> None:
        """What a switch reported after ``begin_audit``."""
        if drift := self._sync.mirror(dpid).finish_audit(found):
            self._startup.sweep_soon(dpid, now)
            self._discovery.ask_for_members(dpid, now)
            name = self._network.name(dpid)
            message = f"Switch {name} had {drift} entries wrong; correcting them"
            self._events.add(now, "switch.drift", message, dpid=dpid)

    # What users ask for. A change to flows is provisional until ``note_saved`` or ``roll_back``,
    # and meanwhile neither ``step`` nor ``tick`` may run.

    def request_flows(
        self,
        requests: Sequence[tuple[str, FlowRequest]],
        now: float,
        *,
        atomic: bool,
        places: Mapping[str, Placement] = {},
    ) -> Operation:
        return self._lifecycle.request(
            requests, self.schedule.time(now), atomic=atomic, places=places
        )

    def change_flow(
        self,
        flow_id: str,
        change: FlowChange,
        revisions: Revisions,
        now: float,
        planned: Placement | None = None,
    ) -> Operation:
        lifecycle, flows = self._lifecycle, self._ledger.flows
        operation = lifecycle.change(flow_id, change, self.schedule.time(now), revisions, planned)
        if operation.subjects or not lifecycle.room_freed:
            return operation
        # Who runs and who waits may change with it, and the answer must show that.
        self._repair.resume_waiting()
        others = (was for was in lifecycle.changed().values() if was and was.id != flow_id)
        displaced = [flows[was.id] for was in others if was.placement]
        return Operation([Accepted(flows[flow_id], False, displaced)])

    def remove_flow(self, flow_id: str, revisions: Revisions) -> Flow:
        return self._lifecycle.remove(flow_id, revisions)

    def unsaved_flows(self) -> dict[str, Flow | None]:
        """What the store lacks, provisional changes included. None is a flow that is gone."""
        flow_ids = {*self._upkeep.unsaved, *self._lifecycle.changed()}
        return {flow_id: self._ledger.flows.get(flow_id) for flow_id in flow_ids}

    @property
    def has_unsaved_flows(self) -> bool:
        return bool(self._upkeep.unsaved)

    def note_saved(self) -> None:
        """The store holds ``unsaved_flows``."""
        self._upkeep.finalise()
        self._upkeep.unsaved.clear()

    def roll_back(self) -> None:
        self._lifecycle.roll_back()

    def undecided(self, *, weaker_than: int | None = None) -> list[Operation]:
        """The operations that wait for switches: all, or those with a flow of lower priority."""
        flows = self._ledger.flows
        return [
            operation
            for operation, aside in self._lifecycle.operations.items()
            if weaker_than is None
            or any(flows[x].request.priority < weaker_than for x in aside.before if x in flows)
        ]

    def is_decided(self, operation: Operation) -> bool:
        return operation not in self._lifecycle.operations

    def is_in_operation(self, flow_id: str) -> bool:
        """Whether an undecided operation has changed or displaced the flow."""
        return flow_id in self._ledger.undecided

    def give_up(self, operation: Operation) -> None:
        """Have the next step refuse what the switches have not confirmed."""
        self._lifecycle.give_up(operation, self._installs.is_running)

    def answers(self, operation: Operation) -> list[Outcome]:
        return operation.answers(self._ledger.flows, self._lifecycle.pace)

    def is_at_rest(self, flow: Flow) -> bool:
        """Whether the switches have confirmed what has become of it, or cannot for now."""
        return self.settled and self._installs.is_at_rest(flow.slot)

    def set_capacity(self, port: Port, capacity: int | None, now: float) -> None:
        self._discovery.set_override(port, capacity, now)

    def set_drained(self, part: int | Port, drained: bool, now: float) -> None:
        self._network.set_drained(part, drained)
        words = "is drained for maintenance" if drained else "is back in service"
        message = f"{self._network.describe_part(part)} {words}"
        self._events.add(now, "drain.started" if drained else "drain.ended", message)

    def name_host(self, address: str, name: str | None, now: float) -> None:
        self._network.host_names.set(address, name)
        words = f"is called {name}" if name else "has no name any more"
        self._events.add(now, "host.named", f"Host {address} {words}")

    # What we make of it all.

    def step(self, now: float) -> list[Flow]:
        """Bring flows and rules in line with the network. Return the flows that changed."""
        if self._startup.settle():
            self._upkeep.start_afresh()
        self._ways.note_hosts(self._network.changes.hosts, now)
        tracer = self._ways.tracer
        for pair in list(tracer.changed_taps):
            self._sync.want(("tap", pair), tap_rules(pair, tracer.tapped(pair)))
            del tracer.changed_taps[pair]
        return self._upkeep.step(now, settled=self.settled)

    def tick(self, now: float) -> None:
        """Do what has come due. Call it often, and ``step`` after it."""
        elapsed, self._last_tick = min(now - self._last_tick, LONGEST_TICK), now
        self._health.tick(elapsed, now)
        self._forget_islands(now)
        self._discovery.tick(now)
        self._polling.tick(elapsed, now)
        self._startup.tick(elapsed)
        for dpid in sorted(self._sync.tick(now) & self._network.switches.keys()):
            self._discovery.ask_for_members(dpid, now)
        self._pipeline.tick(now)
        self._steerer.tick(elapsed, now)
        if not self.settled:
            self._meter_readings.clear()
            return
        if not self._upkeep.is_behind:
            for dpid in self._startup.take_new_switches():
                self._sync.sweep_entries(dpid, lambda item: is_flow_entry(item) or is_tap(item))
            for dpid in () if self._pipeline.is_behind else self._startup.take_sweeps(now):
                self._sync.sweep(dpid)
        with self._upkeep.all_or_nothing():
            self.schedule.advance(now)
        self._ways.tick(elapsed, now)
        while self._link_readings:
            self._link_reader.read(*self._link_readings.popleft(), now)
            self._lifecycle.pace.pause()
        if self._network.changes:
            self.step(now)
        with self._upkeep.all_or_nothing():
            self._repair.tick(now)
            while self._meter_readings:
                self._meters.read(*self._meter_readings.popleft())
        self.schedule.prepare()

    def _forget_islands(self, now: float) -> None:
        """Forget lost switches, unless a link still joins them to one that is not."""
        network = self._network
        lost = {dpid for dpid, state in network.trouble.items() if state is SwitchState.LOST}
        lost = {dpid for dpid in lost if not self._health.is_connected(dpid)}
        unseen = set(lost)
        while unseen:
            island = reachable(network.out, min(unseen), lambda link: link.src.dpid in lost)
            if island <= lost:
                for dpid in sorted(island):
                    self._discovery.forget_switch(dpid, now)
                    self._health.forget(dpid)
                    self._sync.forget(dpid)
                    self._polling.switches.remove(dpid)
                    self._startup.forget(dpid)
            unseen -= island

    # What is to be done outside.

    def take_output(self, now: float) -> Output:
        while self._health.to_ping:
            self._sync.mirror(self._health.to_ping.pop()).barrier_due = True
        updates = self._sync.take_updates()
        for update in updates:
            self._health.barrier_sent(update.dpid, now)
        frames, queries = self._discovery.take_frames(), self._discovery.take_queries()
        polls, censuses = self._polling.take_polls(), self._steerer.take_censuses()
        return Output(updates, frames, queries, polls, censuses)

    @property
    def has_new_switches(self) -> bool:
        return bool(self._network.changes.switches)

    @property
    def has_changes(self) -> bool:
        """Whether the network has changed since the last step began."""
        return bool(self._network.changes)

    @property
    def has_link_news(self) -> bool:
        """Whether probes have shown something that should not wait for the next tick."""
        changes = self._network.changes
        return bool(changes or changes.edges or self._discovery.links.outbox)

    @property
    def is_table_current(self) -> bool:
        return self._router.table_version == self._network.version

    def table_job(self) -> TableJob:
        """What the next table is to be computed from. Hand the result to ``use_table``."""
        return TableJob(self._network.snapshot(), self._network.version, self._router.table)

    def use_table(self, table: "topology.Table", version: int) -> None:
        self._router.use_table(table, version)

    def missing(self, addresses: Iterable[Address]) -> list[Address]:
        """Those of the hosts that are worth asking for."""
        is_missing = self._discovery.hosts.is_missing
        return list(filter(is_missing, addresses)) if self._network.switches else []

    def missing_hosts(self) -> list[Address]:
        """The addresses that flows need and no known host has."""
        ledger = self._ledger
        if not self.settled:
            return sorted(self.missing(self._startup.addresses), key=str)
        flows = (ledger.flows[each] for each in {*ledger.waiting, *self.schedule.imminent()})
        return sorted(self.missing({x for flow in flows for x in flow.request.addresses}), key=str)

    def take_questions(self) -> list[Address]:
        """The addresses that discovery wants hosts asked for."""
        relay, tracer = self._discovery.relay, self._ways.tracer
        questions, relay.questions, tracer.questions = relay.questions + tracer.questions, [], []
        return questions

    def seek_ways(self, pairs: Iterable[Pair], now: float) -> list[Pair]:
        """Trace those that need it before a request. Return them, to wait until ``is_traced``."""
        return self._ways.seek(pairs, now)

    def is_traced(self, pair: Pair) -> bool:
        return self._ways.is_traced(pair)

    def take_probes(self) -> list[Probe]:
        tracer = self._ways.tracer
        probes, tracer.probes = tracer.probes, []
        return probes

    def ask_hosts(self, question: bytes, vlan: int | None, now: float) -> bool:
        """Send a frame to all hosts in a VLAN. Return False if too many were sent just now."""
        return self._discovery.relay.ask(question, vlan, now)

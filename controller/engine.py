"""The controller's whole logic, without I/O: events in, batches and frames out.

    switch events -> network -> flows placed -> wanted rules -> switches

Every method that needs the time takes it as ``now``.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from controller.discovery.hosts import Hosts
from controller.discovery.links import RETRIES, Links
from controller.discovery.ports import Ports, PortState
from controller.discovery.relay import Relay
from controller.discovery.survey import Survey
from controller.endpoints import host_address
from controller.events import Events
from controller.flows.admission import Admission
from controller.flows.autorate import next_rate
from controller.flows.flow import Flow
from controller.flows.ledger import Ledger
from controller.flows.narration import narrate
from controller.flows.repair import Repair
from controller.flows.router import Router
from controller.flows.search import reachable
from controller.health import Health
from controller.measurements import Measurements, MeterCounters
from controller.network import Changes, Network, Switch, format_dpid
from controller.openflow.items import Batch, Item
from controller.openflow.layout import MeterIds, Use
from controller.openflow.pipeline import Pipeline, hosts_in
from controller.openflow.sync import Sync
from controller.problems import Problem
from controller.records import Saved
from controller.settings import Settings
from topology.formats.overrides import PortOverride
from topology.rates import format_rate

QUIET = RETRIES[-1] + 0.2
"""Seconds without a new switch or link after which discovery counts as finished."""
PROBES_PER_SECOND, METERS_PER_SECOND = 600, 3000
"""In a large network, rounds of probes and counters slow down to stay within these."""
LONGEST_TICK = 0.25


class Engine:
    def __init__(
        self,
        settings: Settings,
        saved: Saved,
        events: Events,
        now: float,
        configured: Sequence[PortOverride] = (),
    ) -> None:
        self.settings = settings
        self.events = events
        self.network = network = Network()
        self.ledger = ledger = Ledger()
        self.health = Health(network, events, settings)
        self.measurements = Measurements()
        ports = Ports(settings.default_capacity, configured)
        busy = self.measurements.is_busy
        links = Links(network, ports, self.health, events, settings.damping, busy)
        hosts = Hosts(network, ports, events, settings, ledger.at_end.__contains__)
        relay = Relay(network, ports, links.is_trunk)
        self.survey = Survey(network, ports, links, hosts, relay, events)
        self.router = Router(network, ledger)
        self.admission = Admission(self.router, settings.max_flows)
        self.repair = Repair(self.admission, settings.hold_down)
        self.meter_ids = MeterIds(settings.first_meter_id)
        self.sync = Sync(network.is_silent)
        self._pipeline = Pipeline(network, ledger, self.sync, self.meter_ids)

        self.unsaved: set[str] = set()  # flows that changed since they were last stored
        self.to_poll: list[int] = []  # switches whose counters are due
        self._confirmed: dict[str, Flow] = {}  # each active flow as the switches last confirmed it
        self._meter_readings: list[tuple[dict[int, MeterCounters], int, float]] = []
        self._rounds: deque[int] = deque()
        self._rounds_due = 0.0
        self._sweep_at: dict[int, float] = {}  # until then, what a switch holds may yet be wanted
        self._started = self._last_tick = self._last_connect = now
        self._restore(saved)

    def _restore(self, saved: Saved) -> None:
        self.survey.ports.overrides.update(saved.overrides)
        self.network.drained.update(saved.drained)
        for flow in saved.flows:
            self.ledger.put(flow)
            request, selector = flow.request, flow.selector
            for text, key in ((request.src, selector.src), (request.dst, selector.dst)):
                if (address := host_address(text)) and address != key:
                    self.survey.hosts.remembered.setdefault(key, set()).add(address)
        self.ledger.take_changes()
        placements = [flow.placement for flow in saved.flows if flow.placement]
        self._awaited = {dpid for each in placements for dpid in each.switches}
        self._awaited |= {link.dst.dpid for each in placements for link in each.backup}
        self.settled = not placements

    # What the switches tell us. Ports and frames go straight to ``survey``.

    def switch_up(
        self, switch: Switch, ports: Mapping[int, PortState], found: Sequence[Item], now: float
    ) -> None:
        """A switch has connected, and holds these of our rules, meters and groups."""
        is_new = switch.dpid not in self.network.switches
        self.health.connected(switch.dpid)
        self.survey.switch_up(switch, ports, now)
        self.sync.connect(switch.dpid, found)
        self._last_connect = now
        if is_new:
            self._rounds.append(switch.dpid)
            self._sweep_at[switch.dpid] = now + self.settings.startup_grace + 2 * QUIET
            for mac, port in hosts_in(found):
                if port in self.survey.ports.up_since and mac not in self.network.hosts:
                    self.survey.hosts.learn(mac, port, None, now)
        self._sweep_at.setdefault(switch.dpid, now)

    def switch_down(self, dpid: int, now: float) -> None:
        self.sync.mirror(dpid).online = False
        self.health.disconnected(dpid, now)

    def barrier_answered(self, dpid: int, now: float) -> None:
        self.health.barrier_answered(dpid, now)
        self.sync.confirm(dpid)

    def rejected(self, old: Item | None, new: Item, now: float) -> None:
        self.sync.reject(old, new, now)
        self.health.rejected(new.dpid, now)

    def audited(self, dpid: int, found: Iterable[Item], now: float) -> None:
        """What a switch reported after ``sync.mirror(dpid).begin_audit()``."""
        if drift := self.sync.mirror(dpid).finish_audit(found):
            self._sweep_at.setdefault(dpid, now)
            message = f"Switch {self.network.name(dpid)} had {drift} entries wrong; correcting them"
            self.events.add(now, "switch.drift", message, dpid=dpid)

    def meters_read(self, dpid: int, counters: dict[int, MeterCounters], now: float) -> None:
        self._meter_readings.append((counters, dpid, now))

    # What we make of it. Only one of these, or one change to the ledger, runs at a time.

    def step(self, now: float) -> dict[str, Flow | None]:
        """Bring flows and rules in line with the network. Return the changed flows as they were."""
        changes = self.network.take_changes()
        settling = not self.settled and self._discovery_has_finished(now)
        if settling:
            self.settled = True
            changes.hosts.update(self.network.hosts.values())
            changes.detours = True
        if self.settled:
            self._note_confirmations()
            self.repair.run(changes, now, everything=settling)
            self._handle_failed_installs(now)
        changed = self.ledger.take_changes()
        self._pipeline.update(
            changes, [*changed, *(self.ledger.flows if settling else ())], settled=self.settled
        )
        for flow_id, before in changed.items():
            self._note_change(flow_id, before, now)
        return changed

    def note_saved(self, now: float) -> None:
        """The store holds the ledger as it is. Act on that."""
        saved = {flow_id: self.ledger.flows.get(flow_id) for flow_id in self.ledger.changed()}
        self.unsaved.clear()
        self.step(now)
        self.unsaved -= {key for key, flow in saved.items() if self.ledger.flows.get(key) is flow}

    def _discovery_has_finished(self, now: float) -> bool:
        if now >= self._started + self.settings.startup_grace + QUIET:
            return True
        last_news = max(self._last_connect, self.survey.links.last_found)
        return now >= last_news + QUIET and self._awaited <= self.network.switches.keys()

    def is_confirmed(self, flow_id: str) -> bool:
        """Whether the switches are known to hold just what the flow's state calls for."""
        return self.settled and ("flow", flow_id) not in self.sync.unconfirmed

    def was_installed(self, flow_id: str) -> bool:
        """Whether the switches have confirmed the flow since it last began to run."""
        return flow_id in self._confirmed

    def is_at_rest(self, flow_id: str) -> bool:
        """Whether it is confirmed, or all that is left to do waits for a silent switch."""
        job = self.sync.unconfirmed.get(("flow", flow_id))
        if job is None:
            return self.settled
        flow = self.ledger.flows.get(flow_id)
        installing = flow and flow.placement and not self._is_unchanged(flow)
        return not installing and bool(job.waits) and all(map(self.network.is_silent, job.waits))

    def _is_unchanged(self, flow: Flow) -> bool:
        """Whether the flow is as the switches last confirmed it."""
        before = self._confirmed.get(flow.id)
        return before is not None and replace(before, cause=flow.cause) == flow

    def _note_confirmations(self) -> None:
        owners, self.sync.newly_confirmed = self.sync.newly_confirmed, []
        undecided = self.ledger.changed() if owners else {}
        for kind, flow_id, *_ in owners:
            if kind == "flow" and self.is_confirmed(flow_id):
                flow = undecided.get(flow_id, self.ledger.flows.get(flow_id))
                if flow and flow.placement:
                    self._confirmed[flow_id] = flow

    def _handle_failed_installs(self, now: float) -> None:
        rejected = self.sync.take_rejected()
        silent = filter(self.network.is_silent, self.network.trouble)
        failed = {owner: dpid for dpid in silent for owner in self.sync.held_up_by(dpid)} | rejected
        superseded = self.ledger.changed() if failed else {}
        for owner, dpid in failed.items():
            flow = self.ledger.flows.get(owner[1]) if owner[0] == "flow" else None
            if flow is None or flow.placement is None:
                continue
            if (tried := superseded.get(flow.id)) and tried.placement != flow.placement:
                continue
            before = self._confirmed.get(flow.id)
            if self._is_unchanged(flow):
                if owner not in rejected:
                    continue  # back on its old path, which the silent switch still holds
                before = None
            self.repair.install_failed(flow, dpid, before, now)
            self.repair.run(Changes(), now)

    def _note_change(self, flow_id: str, before: Flow | None, now: float) -> None:
        flow = self.ledger.flows.get(flow_id)
        running = bool(flow and flow.placement)
        self.unsaved.add(flow_id)
        self.measurements.restart(flow_id, forget=not running)
        if flow is None or not running:
            self._confirmed.pop(flow_id, None)
        elif self.is_confirmed(flow_id):
            self._confirmed[flow_id] = flow
        type_, message = narrate(self.network, before, flow, now)
        self.events.add(now, type_, message, flow=flow_id)

    def tick(self, now: float) -> None:
        """Do what has come due. Call it often, and ``step`` after it."""
        elapsed, self._last_tick = min(now - self._last_tick, LONGEST_TICK), now
        self.health.tick(elapsed, now)
        self._forget_islands(now)
        self.survey.tick(now)
        self._start_rounds(elapsed, now)
        self.sync.tick(now)
        readings, self._meter_readings = self._meter_readings, []
        if not self.settled:
            return
        for dpid in [dpid for dpid, when in self._sweep_at.items() if when <= now]:
            del self._sweep_at[dpid]
            self.sync.mirror(dpid).sweep()
        if self.network.changes:
            self.step(now)
        self.repair.tick(now)
        for counters, dpid, when in readings:
            self._measure_flows(dpid, counters, when)

    def _start_rounds(self, elapsed: float, now: float) -> None:
        """Probe and poll the switches in turn, spread evenly over the interval."""
        interval = max(
            self.settings.probe_interval,
            len(self.survey.ports.up_since) / PROBES_PER_SECOND,
            len(self.ledger.flows) / METERS_PER_SECOND,
        )
        self._rounds_due += len(self._rounds) * min(elapsed / interval, 1)
        for _ in range(min(math.floor(self._rounds_due), len(self._rounds))):
            self._rounds.rotate(-1)
            if not self.network.is_silent(dpid := self._rounds[-1]):
                self.survey.links.probe_switch(dpid, interval, now)
                self.health.to_ping.add(dpid)
                self.to_poll.append(dpid)
        self._rounds_due %= 1

    def _forget_islands(self, now: float) -> None:
        """Forget lost switches, unless a link still joins them to one that is not."""
        network = self.network
        lost = {dpid for dpid, trouble in network.trouble.items() if trouble == "lost"}
        lost = {dpid for dpid in lost if not self.health.is_connected(dpid)}
        unseen = set(lost)
        while unseen:
            island = reachable(network.out, min(unseen), lambda link: link.src.dpid in lost)
            if island <= lost:
                for dpid in sorted(island):
                    self.survey.forget_switch(dpid, now)
                    self.health.forget(dpid)
                    self.sync.forget(dpid)
                    self._rounds.remove(dpid)
                    self._sweep_at.pop(dpid, None)
            unseen -= island

    def _measure_flows(self, dpid: int, readings: dict[int, MeterCounters], now: float) -> None:
        for meter_id, counters in readings.items():
            slot, use = self.meter_ids.parts(meter_id)
            flow = self.ledger.in_slot.get(slot) if use in (Use.FLOW, Use.REVERSE) else None
            if flow is None or flow.placement is None or not self.is_confirmed(flow.id):
                continue
            backwards = use == Use.REVERSE
            if dpid != (flow.placement.dst if backwards else flow.placement.src).dpid:
                continue
            sampled = self.measurements.count_meter((flow.id, backwards), counters, now)
            if sampled and not backwards and flow.request.rate == "auto":
                self._follow_demand(flow)

    def _follow_demand(self, flow: Flow) -> None:
        offered = list(self.measurements.traffic[flow.id, False].offered)
        if (rate := next_rate(flow, offered)) != flow.rate:
            with suppress(Problem):  # it keeps what it has, and tries again with the next sample
                self.admission.resize(flow, rate, f"it sends {format_rate(offered[-1])}")

    def meters_flows(self, dpid: int) -> bool:
        """Whether any flow may enter at this switch, so that its meters are worth reading."""
        ends = (format_dpid(dpid), *self.network.hosts_on.get(dpid, ()))
        return self.network.switches[dpid].has_meters and any(x in self.ledger.at_end for x in ends)

    def missing_hosts(self) -> list[str]:
        """The addresses that flows need and no known host has."""
        network, ledger = self.network, self.ledger
        flows = (ledger.flows[each] for each in (ledger.waiting if self.settled else ledger.flows))
        named = {host_address(x) for flow in flows for x in (flow.request.src, flow.request.dst)}
        return sorted(
            x for x in named if x and x not in network.hosts and x not in network.host_by_ip
        )

    # What we tell the switches. Frames come from ``survey.take_frames``.

    def take_batches(self, now: float) -> list[Batch]:
        while self.health.to_ping:
            self.sync.mirror(self.health.to_ping.pop()).barrier_due = True
        batches = self.sync.take_batches()
        for batch in batches:
            self.health.barrier_sent(batch.dpid, now)
        return batches

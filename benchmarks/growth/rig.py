"""The engine, joined to a fat tree of switches that answer at once and carry only probes."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import topology
from controller.discovery import lldp
from controller.discovery.frame import Frame
from controller.discovery.ports import PortState
from controller.engine import inbox
from controller.engine.engine import Engine, Output
from controller.flows.flows import Flows
from controller.flows.operation import Operation
from controller.flows.proposal import Proposal
from controller.model.budget import Budget, Limits, OverBudget
from controller.model.events import Events
from controller.model.network import UNTAGGED, Address, Port, Switch
from controller.model.request import FlowRequest
from controller.rules.items import Item, Meter, Update
from controller.settings import Settings
from controller.store.records import flow_record
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.pairs import Count

TICK, SPEED = 0.05, 10**9
START = 1_800_000_000.0
BROADCAST = "ff:ff:ff:ff:ff:ff"


def mac(host: int) -> str:
    return f"00:00:00:00:{host >> 8:02x}:{host & 255:02x}"


def ip(host: int) -> str:
    return f"10.0.{host >> 8}.{host & 255}"


def _cables(k: int) -> Iterator[tuple[Port, Port]]:
    """Edge switches are numbered first, then aggregation, then core. Uplinks have the low ports."""
    half = k // 2
    for pod, near, far in itertools.product(range(k), range(half), range(half)):
        edge, aggregation = 1 + pod * half + near, 1 + (k + pod) * half + far
        yield Port(edge, 1 + far), Port(aggregation, 1 + half + near)
        yield Port(aggregation, 1 + near), Port(1 + k * k + far * half + near, 1 + pod)


class Rig:
    """Each edge switch has one host, which bears the switch's number, and one free port."""

    def __init__(self, k: int, limits: Limits | None = None) -> None:
        self.k = k
        self.now = START
        self.counted: AbstractContextManager[Any] = nullcontext()  # entered for the engine's work
        self.counted_apart: AbstractContextManager[Any] = nullcontext()  # on another thread
        self.stalled: set[int] = set()
        self.loads: dict[Port, float] = {}  # bit/s that come in
        self.talks: dict[tuple[int, int], float] = {}  # unrequested bit/s, from host to host
        self.cables = {a: b for ends in _cables(k) for a, b in itertools.permutations(ends)}
        self.edges = range(1, k * k // 2 + 1)
        self.held: dict[int, dict[Hashable, Item]] = {x.dpid: {} for x in sorted(self.cables)}
        self._down: set[Port] = set()
        self._unanswered: list[Update] = []
        self.events = Events(size=100_000)
        self.engine = Engine(Settings(), self.events, self.now, (), limits or Limits())
        self.ledger = self.engine.reports.router.ledger
        for dpid in self.held:
            self.connect(dpid)
        self.run(1)
        for host in self.edges:
            self.announce(host, self.host_port(host))
        self.run(3)

    def host_port(self, edge: int, *, is_free: bool = False) -> Port:
        return Port(edge, self.k // 2 + 1 + is_free)

    def call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        with self.counted:
            return method(*arguments, **keywords)

    def put(self, event: inbox.Event) -> None:
        self.call(self.engine.handle, event, self.now)

    # What happens to the network.

    def _state(self, port: Port) -> PortState:
        address = f"0e:00:00:{port.dpid >> 8:02x}:{port.dpid & 255:02x}:{port.port:02x}"
        return PortState(f"s{port.dpid}-{port.port}", address, port not in self._down, SPEED)

    def connect(self, dpid: int) -> None:
        count = self.k // 2 + 2 if dpid in self.edges else self.k
        ports = {n: self._state(Port(dpid, n)) for n in range(1, count + 1)}
        found = list(self.held[dpid].values())
        self.put(inbox.SwitchUp(Switch(dpid, f"s{dpid}"), ports, found))

    def set_carrier(self, port: Port, *, is_up: bool) -> None:
        ends = {port, self.cables.get(port, port)}
        self._down = self._down - ends if is_up else self._down | ends
        for end in sorted(ends):
            self.put(inbox.PortStatus(end, self._state(end)))

    def announce(self, host: int, port: Port, address: str | None = None) -> None:
        claims = Address(address or ip(host), UNTAGGED)
        frame = Frame(mac(host), BROADCAST, claims, f"{claims} {self.now}".encode())
        self.put(inbox.PacketIn(frame, port, is_copy=True))

    # What users do.

    def decide(self, question: Callable[[Flows], Operation], size: int = 1) -> Proposal:
        """As the runtime does: in place, or if that is too much work, on a snapshot."""
        flows = self.engine.flows
        flows.ledger.present = self.now

        def proposal(on: Flows) -> Proposal:
            return Proposal.of(on.lifecycle, question(on))

        with self.counted:
            if size == 1:
                with suppress(OverBudget):
                    return flows.evaluate(proposal, Budget(flows.limits.search, is_final=False))
            snapshot = flows.snapshot()
        with self.counted_apart:
            return proposal(snapshot)

    def apply(self, proposal: Proposal) -> None:
        self.put(inbox.Proposed(proposal))
        while proposal.is_applied is None:
            self.step()
        assert proposal.is_applied

    def rehearse(self, requests: Sequence[FlowRequest]) -> Proposal:
        named = [(request.id or "", request) for request in requests]
        return self.decide(lambda flows: flows.lifecycle.request(named, self.now), len(named))

    def propose(self, requests: Sequence[FlowRequest]) -> Operation:
        self.apply(proposal := self.rehearse(requests))
        assert proposal.operation
        return proposal.operation

    def commit(self) -> None:
        while not self.engine.is_ready:
            self.step()
        for each in self.call(self.engine.unsaved.begin_commit).flows.items():
            self.call(flow_record, *each)
        self.put(inbox.Committed(is_stored=True))

    def add(self, requests: Sequence[FlowRequest]) -> None:
        operation = self.propose(requests)
        self.commit()
        self.settle()
        for outcome in operation.answers(self.ledger.flows):
            if isinstance(outcome, Exception):
                raise outcome

    # Time.

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            self.step(is_tick=True)
            self.settle()
            if self.engine.unsaved:
                self.commit()
            if not self.engine.flows.router.current_table():
                network = self.engine.flows.network
                table = topology.all_pairs(network.snapshot())
                self.engine.handle(inbox.TableComputed(table, network.version), self.now)

    def step(self, *, is_tick: bool = False) -> None:
        """The switches that are not stalled answer at once."""
        output = self.call(self.engine.step, self.now, is_tick=is_tick)
        self._carry(output)
        updates, self._unanswered = [*self._unanswered, *output.updates], []
        for update in updates:
            self._apply(update)

    def settle(self) -> None:
        """Until the engine and the switches that answer have nothing more to say."""
        self.step()
        while self.engine.has_work or self.engine.flows.repair.postponed:
            self.step()
            if not self.engine.has_work and (tasks := self.engine.flows.repair.postponed):
                self.engine.flows.repair.postponed = {}
                snapshot = self.call(self.engine.flows.snapshot)
                with self.counted_apart:
                    proposal = snapshot.carry_out(tasks)
                self.apply(proposal)

    def _apply(self, update: Update) -> None:
        if update.dpid in self.stalled:
            self._unanswered.append(update)
            return
        held = self.held[update.dpid]
        for old, new in update.changes:
            if new:
                held[new.key] = new
            elif old:
                del held[old.key]
        self.put(inbox.BarrierReply(update.dpid))

    def _carry(self, output: Output) -> None:
        engine = self.engine
        for dpid, numbers, frame in output.outbox.frames:
            for port in (Port(dpid, number) for number in numbers if lldp.is_lldp(frame)):
                far = self.cables.get(port)
                if far and port not in self._down and self.stalled.isdisjoint((dpid, far.dpid)):
                    self.put(inbox.LldpIn(frame, far))
        for poll in (x for x in output.polls if x.is_round and x.dpid not in self.stalled):
            ports = (Port(poll.dpid, n) for n in engine.reports.port_numbers(poll.dpid))
            counts = {x: PortCounters(0, self._so_far(self.loads.get(x, 0)), 0, 0) for x in ports}
            self.put(inbox.PortStats(counts))
            if poll.meters:
                ids = (x.id for x in self.held[poll.dpid].values() if isinstance(x, Meter))
                readings = dict.fromkeys(ids, MeterCounters(0, 0, 0))
                self.put(inbox.MeterStats(poll.dpid, readings))
        for census in output.censuses:
            self.put(inbox.FlowStats(census.dpid, self._count(census.dpid)))

    def _so_far(self, rate: float) -> int:
        return round(rate * (self.now - START) / 8)

    def _count(self, dpid: int) -> Count:
        """A pair's rule counts as if it had always been there."""
        count = Count(self.now)
        count.ports = {x.port: self._so_far(n) for x, n in self.loads.items() if x.dpid == dpid}
        for (src, dst), rate in self.talks.items():
            if src == dpid:
                sent = count.senders[mac(src)] = self._so_far(rate)
                count.receivers[mac(dst)] = count.pairs[mac(src), mac(dst)] = sent
        return count

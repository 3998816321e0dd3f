"""The engine, joined to a fat tree of switches that answer at once and carry only probes."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import topology
from controller.discovery import lldp
from controller.discovery.frame import Frame
from controller.discovery.ports import PortState
from controller.engine.engine import Engine, Output
from controller.flows.operation import Operation
from controller.model.events import Events
from controller.model.network import UNTAGGED, Address, Port, Switch
from controller.model.pace import Pace
from controller.model.request import FlowRequest
from controller.rules.items import Item, Meter, Update
from controller.settings import Settings
from controller.store.records import flow_record, read_records
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.pairs import Count

TICK, SPEED = 0.05, 10**9
START = 1_800_000_000.0
PAUSES_IN_A_SLICE = 64
"""A controller sends what is ready after each slice of long work, which has about so many."""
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

    def __init__(self, k: int) -> None:
        self.k = k
        self.now = START
        self.counted: AbstractContextManager[Any] = nullcontext()  # entered for the engine's work
        self.on_pause: Callable[[], None] = lambda: None
        self.stalled: set[int] = set()
        self.loads: dict[Port, float] = {}  # bit/s that come in
        self.talks: dict[tuple[int, int], float] = {}  # unrequested bit/s, from host to host
        self.cables = {a: b for ends in _cables(k) for a, b in itertools.permutations(ends)}
        self.edges = range(1, k * k // 2 + 1)
        self.held: dict[int, dict[Hashable, Item]] = {x.dpid: {} for x in sorted(self.cables)}
        self._down: set[Port] = set()
        self._unanswered: list[Update] = []
        self._outputs: list[Output] = []
        self._pauses = itertools.count(1)
        pace = Pace(self._pause)
        self.events = Events(size=100_000)
        self.engine = Engine(Settings(), read_records({}), self.events, self.now, pace=pace)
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

    # What happens to the network.

    def _state(self, port: Port) -> PortState:
        address = f"0e:00:00:{port.dpid >> 8:02x}:{port.dpid & 255:02x}:{port.port:02x}"
        return PortState(f"s{port.dpid}-{port.port}", address, port not in self._down, SPEED)

    def connect(self, dpid: int) -> None:
        count = self.k // 2 + 2 if dpid in self.edges else self.k
        ports = {n: self._state(Port(dpid, n)) for n in range(1, count + 1)}
        found = list(self.held[dpid].values())
        self.call(self.engine.switches.switch_up, Switch(dpid, f"s{dpid}"), ports, found, self.now)

    def set_carrier(self, port: Port, *, is_up: bool) -> None:
        ends = {port, self.cables.get(port, port)}
        self._down = self._down - ends if is_up else self._down | ends
        for end in sorted(ends):
            self.call(self.engine.switches.port_status, end, self._state(end), self.now)

    def announce(self, host: int, port: Port, address: str | None = None) -> None:
        claims = Address(address or ip(host), UNTAGGED)
        frame = Frame(mac(host), BROADCAST, claims, f"{claims} {self.now}".encode())
        self.call(self.engine.switches.frame_in, frame, port, self.now, forwarded=True)

    # What users do.

    def propose(self, requests: Sequence[FlowRequest]) -> Operation:
        named = [(request.id or "", request) for request in requests]
        operation: Operation = self.call(
            self.engine.desk.request_flows, named, self.now, atomic=False
        )
        return operation

    def commit(self) -> None:
        for each in self.call(self.engine.desk.unsaved_flows).items():
            self.call(flow_record, *each)
        self.call(self.engine.desk.note_saved)

    def add(self, requests: Sequence[FlowRequest]) -> None:
        operation = self.propose(requests)
        self.commit()
        self.settle()
        for outcome in self.engine.desk.answers(operation):
            if isinstance(outcome, Exception):
                raise outcome

    # Time.

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            self.call(self.engine.tick, self.now)
            self.settle()
            if self.engine.desk.has_unsaved_flows:
                self.commit()
            if not self.engine.is_table_current:
                job = self.engine.table_job()
                self.engine.use_table(topology.all_pairs(job.network), job.version)

    def _pause(self) -> None:
        self.on_pause()
        if next(self._pauses) % PAUSES_IN_A_SLICE == 0:
            self._outputs.append(self.engine.take_output(self.now))
            self.on_pause()

    def settle(self) -> None:
        """Until the engine and the switches that answer have nothing more to say."""
        engine = self.engine
        while True:
            self.call(engine.step, self.now)
            engine.take_probes()
            engine.take_questions()
            outputs, self._outputs = [*self._outputs, self.call(engine.take_output, self.now)], []
            updates = [*self._unanswered, *(x for output in outputs for x in output.updates)]
            self._unanswered = []
            for output in outputs:
                self._carry(output)
            for update in updates:
                self._apply(update)
            if len(updates) == len(self._unanswered) and not any(x.frames for x in outputs):
                return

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
        self.call(self.engine.switches.barrier_answered, update.dpid, self.now)

    def _carry(self, output: Output) -> None:
        engine = self.engine
        for dpid, numbers, frame in output.frames:
            for port in (Port(dpid, number) for number in numbers if lldp.is_lldp(frame)):
                far = self.cables.get(port)
                if far and port not in self._down and self.stalled.isdisjoint((dpid, far.dpid)):
                    self.call(engine.switches.lldp_in, frame, far, self.now)
        for poll in (x for x in output.polls if x.is_round and x.dpid not in self.stalled):
            ports = (Port(poll.dpid, n) for n in engine.reports.port_numbers(poll.dpid))
            counts = {x: PortCounters(0, self._so_far(self.loads.get(x, 0)), 0, 0) for x in ports}
            self.call(engine.switches.ports_read, counts, self.now)
            if poll.meters:
                ids = (x.id for x in self.held[poll.dpid].values() if isinstance(x, Meter))
                readings = dict.fromkeys(ids, MeterCounters(0, 0, 0))
                self.call(engine.switches.meters_read, poll.dpid, readings, self.now)
        for census in output.censuses:
            self.call(engine.switches.census_taken, census.dpid, self._count(census.dpid))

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

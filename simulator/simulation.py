"""One controller, joined to a fabric's switches by queues and a clock."""

from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from greenlet import greenlet

from controller.discovery.ports import Interface
from controller.discovery.traces import Probe
from controller.engine import inbox
from controller.engine.engine import Engine, Output
from controller.model.budget import Limits
from controller.model.elements import Address, Port, Switch
from controller.model.events import Events
from controller.rules.items import Item
from controller.runtime.background import Background
from controller.runtime.histograms import Histograms
from controller.runtime.leadership import Leadership
from controller.runtime.loop import TICK, Inbox, Loop
from controller.runtime.policy_process import load_policy
from controller.runtime.standby import Standby
from controller.settings import Settings
from simulator.fabric import Fabric
from simulator.routers import Routers
from simulator.store import MemoryStore
from simulator.streams import Streams
from simulator.threads import Threads
from simulator.wires import Wires
from topology.formats.overrides import PortOverride

START = 1_800_000_000.0
LONGEST_WAIT = 600.0
T = TypeVar("T")
Job = Callable[[], object]
Change = tuple[Item | None, Item | None]


@dataclass
class Line:
    """One switch's control connection: what is on its way there, and on its way back."""

    down: deque[Job] = field(default_factory=deque)
    up: deque[Job] = field(default_factory=deque)
    is_adopted: bool = False
    is_auditing: bool = False


class Simulation:
    """Call ``start``. Then ``deliver`` does all that takes no time, ``run`` lets time pass, and
    ``call`` is a client. To the runtime, this is the transport."""

    def __init__(
        self,
        fabric: Fabric,
        settings: Settings | None = None,
        limits: Limits | None = None,
        threads: Threads | None = None,
    ) -> None:
        self.fabric = fabric
        self.routers, self.wires = Routers(fabric), Wires(self)
        self.streams = Streams(self)
        self.threads = threads or Threads(START)
        # The next controller that starts gets these.
        self.settings, self.limits = settings or Settings(), limits or Limits()
        self.policy = load_policy(self.settings.policy, self.settings.policy_timeout)
        self.store, self.events, self.histograms = MemoryStore(), Events(), Histograms()
        self.lines: dict[int, Line] = {}
        self.cut_off: set[int] = set()  # the switches that cannot connect
        self.stalled: set[int] = set()  # those whose messages wait, both ways

    @property
    def now(self) -> float:
        return self.threads.time

    # The controller's life.

    def configured(self) -> list[PortOverride]:
        """The lines of the `capacities` file."""
        delays, risks = self.fabric.delay, self.fabric.risks
        return [
            PortOverride(f"s{x.dpid}", x.port, None, delays.get(x), 1, risks=risks.get(x, ()))
            for x in delays | risks
        ]

    def new_engine(self, events: Events | None = None) -> Engine:
        configured = self.configured()
        return Engine(
            self.settings, events or self.events, self.now, configured, self.limits, self.policy
        )

    def start(self, standby: Standby | None = None) -> None:
        """A controller takes over from the store, and the switches connect."""
        self.engine = (standby or Standby(self.new_engine())).take_over(self.store)
        self.network, self.ledger = self.engine.flows.network, self.engine.flows.ledger
        self.inbox = Inbox(self.engine, self.threads)
        self.loop = Loop(self.inbox, self)
        self.leadership = self.lead()
        self.read_local_shapers()
        self.connect_all(sorted(self.fabric.switches.keys() - self.cut_off))

    def lead(self) -> Leadership:
        leadership = Leadership(self.loop, self.settings, self.store, self.histograms)
        Background(leadership).start()
        return leadership

    def kill(self) -> None:
        self.loop.end()
        self.threads.kill_all()
        for dpid in list(self.lines):
            self.hang_up(dpid)

    # Control connections.

    def connect_all(self, dpids: list[int]) -> None:
        for dpid in dpids:
            self.connect(dpid)

    def connect(self, dpid: int) -> None:
        self.cut_off.discard(dpid)
        self.lines[dpid] = Line(deque([partial(self._introduce, dpid)]))

    def _introduce(self, dpid: int) -> None:
        switch, line = self.fabric.switches[dpid], self.lines[dpid]
        described = Switch(
            dpid, switch.name, switch.max_meter, True, switch.tables, switch.has_extensions
        )
        ports = {port.port: self.fabric.state(port) for port in self.fabric.ports[dpid]}
        found = self.list_holdings(dpid)

        def adopt() -> None:
            line.is_adopted = True
            self.put(inbox.SwitchUp(described, ports, found))

        line.up.clear()
        line.up.append(adopt)

    def disconnect(self, dpid: int) -> None:
        self.cut_off.add(dpid)
        if dpid in self.lines and self.hang_up(dpid).is_adopted:
            self.put(inbox.SwitchDown(dpid))

    def hang_up(self, dpid: int) -> Line:
        """What was on its way is lost."""
        return self.lines.pop(dpid)

    def put(self, event: inbox.Event) -> None:
        self.inbox.put(event)

    def tell(self, dpid: int, event: inbox.Event) -> None:
        """Send a message from a switch to the controller."""
        if line := self.lines.get(dpid):
            line.up.append(partial(self._receive, line, event))

    def _receive(self, line: Line, event: inbox.Event) -> None:
        if line.is_adopted:
            self.put(event)

    def order(self, dpid: int, job: Job) -> None:
        """Send a message from the controller to a switch, which then does the job."""
        if line := self.lines.get(dpid):
            line.down.append(job)

    # What happens to the network.

    def report_port(self, port: Port) -> None:
        self.tell(port.dpid, inbox.PortStatus(port, self.fabric.state(port)))

    def set_carrier(self, ports: Collection[Port], *, is_up: bool) -> None:
        (self.fabric.dark.difference_update if is_up else self.fabric.dark.update)(ports)
        for port in ports:
            self.report_port(port)

    def set_cable(self, port: Port, *, is_up: bool) -> None:
        """Plug in or pull out the cable of this port."""
        self.set_carrier(sorted({port, self.fabric.peer.get(port, port)}), is_up=is_up)

    # Time and clients.

    def deliver(self) -> object:
        """Until nothing more happens without time passing. In each round the switches act, their
        messages arrive, and each thread that can goes on."""
        while True:
            lines = [x for dpid, x in self.lines.items() if dpid not in self.stalled]
            if not (self.threads.runnable() or any(x.down or x.up for x in lines)):
                return None
            for queue in [*(x.down for x in lines), *(x.up for x in lines)]:
                while queue:
                    queue.popleft()()
            for thread in self.threads.runnable():
                self.run_thread(thread)
            assert not self.loop.failing_for(), "a step of the engine raised: see the log"

    def run_thread(self, thread: greenlet) -> None:
        self.threads.run(thread)

    def run(self, seconds: float) -> None:
        self.deliver()
        for _ in range(round(seconds / TICK)):
            self.threads.time += TICK
            self.streams.send(TICK)
            self.deliver()

    def run_until(self, condition: Callable[[], object]) -> None:
        deadline = self.now + LONGEST_WAIT
        self.deliver()
        while not condition():
            assert self.now < deadline, "it never happens"
            self.run(TICK)

    def call(self, work: Callable[[], T]) -> T:
        """Be a client. Time passes only while it waits. Within a client, just do the work."""
        if self.threads.is_in_a_thread:
            return work()
        return self.call_together([work])[0]

    def call_together(self, works: Iterable[Callable[[], T]]) -> list[T]:
        """Be several clients at once, which take turns wherever they wait."""
        results: dict[int, T] = {}

        def client(number: int, work: Callable[[], T]) -> None:
            results[number] = work()

        threads = [self.threads.start_client(partial(client, *x)) for x in enumerate(works)]
        self.run_until(lambda: all(thread.dead for thread in threads))
        return [results[number] for number in range(len(threads))]

    # What the runtime asks of a transport.

    def is_adopting(self) -> bool:
        return False

    def read_local_shapers(self) -> None:
        """Only their queues: the ports report their true speed."""
        fabric = self.fabric
        found = {
            fabric.state(x).key: Interface(queue=fabric.queues.get(x), fifo=fabric.fifos.get(x, 0))
            for x in (*fabric.queues, *fabric.fifos)
        }
        if found != self.engine.network_stage.discovery.ports.interfaces:
            self.put(inbox.ShapersRead(found))

    def close(self) -> None:
        """``kill`` hangs up."""

    def ask_for_host(self, address: Address) -> bool:
        return self.wires.ask(address)

    def send(self, output: Output) -> None:
        for address in output.outbox.questions:
            self.wires.ask(address)
        for dpid, changes in output.updates:
            self.lines[dpid].down.append(partial(self.apply, dpid, changes))
        for ingress, data in output.outbox.resubmits:
            self.order(ingress.dpid, partial(self.wires.enter, data, ingress))
        for dpid, ports, data in output.outbox.frames:
            self.order(dpid, partial(self.wires.packet_out, dpid, ports, data))
        for probe in output.outbox.probes:
            if port := probe.port or ((host := self.fabric.host(probe.mac)) and host.port):
                self.order(port.dpid, partial(self._hand_over, probe))
        for query in output.outbox.queries:
            self.order(query.port.dpid, partial(self.wires.query, query))
        for dpid in output.polls.audits:
            self.audit(dpid)
        self.streams.answer(output.polls)
        self.answer_polls(output)

    def answer_polls(self, output: Output) -> None:
        """No traffic is simulated here, so there are no counters to read."""

    # What switches do.

    def _hand_over(self, probe: Probe) -> None:
        if seen := self.routers.hand_over(probe):
            self.tell(seen.dpid, seen)

    def apply(self, dpid: int, changes: list[Change]) -> None:
        for old, new in changes:
            if not self.fabric.switches[dpid].apply(old, new):
                self.lines[dpid].up.append(partial(self.report_error, dpid, old, new))
        self.tell(dpid, inbox.BarrierReply(dpid))

    def report_error(self, dpid: int, old: Item | None, new: Item | None) -> None:
        if new:
            self.put(inbox.Rejection(old, new))
        self.audit(dpid)

    def list_holdings(self, dpid: int) -> list[Item]:
        return self.fabric.switches[dpid].holdings()

    def audit(self, dpid: int) -> None:
        line = self.lines.get(dpid)
        if line and line.is_adopted and not line.is_auditing:
            line.is_auditing = True
            self.put(inbox.AuditBegun(dpid))
            line.down.append(partial(self._answer_audit, dpid, line))

    def _answer_audit(self, dpid: int, line: Line) -> None:
        foreign = {rule: self.streams.packets[rule] for rule in self.fabric.switches[dpid].foreign}
        self.tell(dpid, inbox.AuditDone(dpid, self.list_holdings(dpid), foreign))
        line.up.append(lambda: setattr(line, "is_auditing", False))

"""The real leadership, operations and engine, joined to the model by queues and a clock.

Each switch's messages keep their order. Among switches and clients, the order is random.
"""

import math
import random
from collections import Counter, deque
from contextlib import contextmanager
from functools import partial

from controller.engine import inbox
from controller.engine.engine import Engine
from controller.model.budget import Limits
from controller.model.events import Events
from controller.model.network import Switch
from controller.runtime.background import Background
from controller.runtime.histograms import Histograms
from controller.runtime.leadership import Leadership
from controller.runtime.loop import Inbox, Loop
from controller.runtime.standby import Standby
from controller.settings import Settings
from controller.store import StoreError
from controller.store.records import read_records
from controller.traffic.counters import MeterCounters
from tests.sequences import meter_ids
from tests.sequences.bugs import Bugs
from tests.sequences.fabric import Fabric
from tests.sequences.talkers import Talkers
from tests.sequences.threads import Threads
from tests.sequences.wires import Wires
from topology.formats.overrides import PortOverride

_HISTOGRAMS = Histograms()


class Store:
    def __init__(self, world):
        self._world = world
        self.records = {}
        self.saved = read_records({})
        self.failures = 0  # how many writes from now on find the disk full

    def leads(self):
        return True

    def load(self):
        return dict(self.records)

    def commit(self, changes, pause=None):
        """The switches and the other clients go on while the disk works."""
        world = self._world
        for _ in range(world.rng.choice([0, 0, 2])):
            world.threads.sleep()
        if self.failures:
            self.failures -= 1
            raise StoreError("The disk is full.")
        self.records = {k: v for k, v in {**self.records, **changes}.items() if v is not None}
        self.saved = read_records(self.records)
        assert not self.saved.mended, "the store does not open as it was written"
        world.fabric.overrides = self.saved.overrides
        world.threads.sleep()


class Line:
    """One switch's control connection: what is on its way there, and on its way back."""

    def __init__(self):
        self.down, self.up = deque(), deque()
        self.adopted = self.auditing = False


class Tally(Events):
    def __init__(self, seen):
        super().__init__()
        self._seen = seen

    def add(self, now, type_, message, **about):
        super().add(now, type_, message, **about)
        self._seen[type_] += 1
        if "flow" in about and ": " in message:
            self._seen[
                "because " + " ".join(x for x in message.split(": ")[1].split() if x.isalpha())
            ] += 1


class World:
    def __init__(self, rng):
        self.rng = rng
        self.pauses = random.Random(hash(rng.getstate()[1]))
        self.pause_chance = self.pauses.choice([0, 0.02, 0.2])
        step, search = self.pauses.choices([20_000, 20_000, 450, 150], k=2)
        self.limits = Limits(step, search if self.pauses.random() < 0.5 else 20_000)
        self.fabric = Fabric(rng)
        self.now = self._latest_time = 1000.0
        self.clock_offset = 0.0  # by how much the system clock has been set
        self.settings = Settings(
            hold_down=2,
            damping=4,
            startup_grace=3,
            switch_timeout=0.5,
            switch_grace=rng.choice([10, 60, 10_000]),
        )
        self.seen = Counter()  # what this run has reached
        self.events = Tally(self.seen)
        self.store = Store(self)
        self.threads = Threads(self)
        self.bugs = Bugs(self.seen)
        self.inbox = self.loop = self.leadership = None
        self.engine = self.network = self.ledger = None
        self.lines = {}
        self.cut_off, self.stalled = set(), set()
        self.slow = set()  # switches whose messages mostly wait for all the others'
        self.tampered = set()  # switches that lost or gained entries behind the controller's back
        self.suspect = set()  # those, until it has had a chance to put them right
        self.listened_at = set()  # the ports that have had a member or a router of multicast
        self.demand = {}  # bit/s that each flow's source sends
        self.answer_poll = None  # gives the counters of a link that falls short
        self.changes_applied = 0
        self.planning = 0  # how many rearrangements are being computed
        self.after_changes = self.after_step = lambda: None
        self.interruption = None  # how many moments from now, and what happens then
        self.wires, self.talkers = Wires(self), Talkers(self)
        self._counters = Counter()
        self._chatter = 0  # deliveries since the clock last moved

    @contextmanager
    def running(self):
        with self.bugs.possible():
            try:
                yield
            finally:
                self.loop.end()
                self.threads.kill_all()

    @property
    def time(self):
        """What the system clock shows."""
        return self.now + self.clock_offset

    @property
    def latest_time(self):
        """The most that the system clock has shown."""
        return max(self._latest_time, self.time)

    def note(self, *words):
        """Add to the history that a failure shows."""
        self.events.add(self.now, "test", "* " + " ".join(map(str, words)))

    # The controller's life.

    def new_engine(self, events=None):
        delays = self.fabric.delay.items()
        configured = [PortOverride(f"s{dpid}", port, None, ms, 1) for (dpid, port), ms in delays]
        return Engine(self.settings, events or self.events, self.now, configured, self.limits)

    def start(self, standby=None):
        self.fabric.routers.is_unproven = True
        self.fabric.routers.stored = {
            (x.request.src, x.request.dst) for x in self.store.saved.flows
        }
        self.engine = (standby or Standby(self.new_engine())).take_over(self.store)
        self.network, self.ledger = self.engine.flows.network, self.engine.flows.ledger
        self.inbox = Inbox(self.engine, self.threads)
        self.loop = Loop(self.inbox, self)
        self.leadership = Leadership(self.loop, self.settings, self.store, _HISTOGRAMS)
        tasks = Background(self.leadership)
        tasks.start(tasks.save, tasks.search, tasks.compute_table)
        dpids = sorted(self.fabric.switches.keys() - self.cut_off)
        for dpid in self.rng.sample(dpids, len(dpids)):
            self.connect(dpid)

    def kill(self):
        self.loop.end()
        self.interruption = None
        self.threads.kill_all()
        for dpid in list(self.lines):
            self._hang_up(dpid)

    # Control connections.

    def connect(self, dpid):
        self.cut_off.discard(dpid)
        self.lines[dpid] = line = Line()
        line.down.append(partial(self._introduce, dpid))

    def _introduce(self, dpid):
        switch, line = self.fabric.switches[dpid], self.lines[dpid]
        ports = {port.port: self.fabric.state(port) for port in self.fabric.ports[dpid]}
        found = switch.holdings()
        self.tampered.discard(dpid)

        def adopt():
            line.adopted = True
            described = Switch(dpid, f"s{dpid}", switch.max_meter, tables=switch.tables)
            self.inbox.put(inbox.SwitchUp(described, ports, found))

        line.up.clear()
        line.up.append(adopt)

    def disconnect(self, dpid):
        self.cut_off.add(dpid)
        if dpid in self.lines and self._hang_up(dpid).adopted:
            self.inbox.put(inbox.SwitchDown(dpid))

    def _hang_up(self, dpid):
        """Some of what was on its way still arrives, and may end in the middle of a batch."""
        line = self.lines.pop(dpid)
        changes = [x for job in line.down if job.func == self._apply for x in job.args[1]]
        if changes and dpid not in self.stalled:
            for change in changes[: self.rng.randint(0, len(changes))]:
                self.fabric.switches[dpid].apply(*change)
            self.seen["connection lost within a batch"] += 1
            self.after_changes()
        return line

    def tell(self, dpid, event):
        if line := self.lines.get(dpid):
            line.up.append(lambda: line.adopted and self.inbox.put(event))

    def report_port(self, port):
        self.tell(port.dpid, inbox.PortStatus(port, self.fabric.state(port)))

    def responsive(self):
        return self.lines.keys() - self.stalled

    # Time.

    @property
    def has_work_left(self):
        """Whether a step is still to be tried again, a search made, a tree improved, a port opened,
        a flow reviewed or a switch cleared up."""
        engine, network = self.engine, self.engine.network_stage
        is_outgrown = engine.rule_stage.pipeline.can_improve
        edges = network.discovery.edges
        is_proving = any(edges._can_tell(port, self.now) for port in edges.unproved)
        is_untidy = bool(network.startup._sweep_at or engine.flows.repair._to_review)
        is_busy = self.loop.failing_for() or engine.has_work or engine.flows.repair.is_searching
        return is_busy or is_outgrown or is_proving or is_untidy

    @property
    def is_barred(self):
        """Whether steering still keeps off a switch that has rejected a rule."""
        return bool(self.engine.rule_stage.steerer._barred)

    def drive(self):
        """Step until the engine has no work left. Now and then the rest goes on before that."""
        self.loop.step()
        for _ in range(10_000):
            if not self.loop.is_due:
                return
            if self.pauses.random() < self.pause_chance:
                self.seen["work left for later"] += 1
                return
            self.loop.step()
        raise AssertionError("the engine never runs out of work")

    def pass_moment(self):
        if self.interruption:
            moments, happen = self.interruption
            self.interruption = (moments - 1, happen) if moments else None
            if not moments:
                happen()

    def deliver(self, limit=math.inf):
        """Deliver up to so many runs of messages, or let clients go on. Return how many did."""
        count = 0
        while count < limit:
            late = self.slow if self.rng.random() < 0.9 else set()
            ready = self._ready(self.stalled | late) or self._ready(self.stalled)
            ready += [self.drive] * self.loop.is_due
            if not ready:
                break
            self.rng.choice(ready)()
            self.pass_moment()
            count += 1
            self._chatter += 1
            assert self._chatter < 6000, "the controller and the switches never stop talking"
        return count

    def _ready(self, held_up):
        messages = [
            partial(self._deliver_some, queue, is_answer=queue is line.up)
            for dpid, line in self.lines.items()
            if dpid not in held_up
            for queue in (line.down, line.up)
            if queue
        ]
        return messages + [partial(self.threads.run, each) for each in self.threads.runnable()]

    def _deliver_some(self, queue, *, is_answer):
        for _ in range(self.rng.choice([1, len(queue), len(queue)])):
            queue.popleft()()
        if is_answer:
            is_busy = self.engine.flow_stage.is_changing
            self.seen["network changed during long work"] += is_busy and bool(self.network.changes)
            self.drive()

    def tick(self, seconds):
        self.now += seconds
        self._latest_time = self.latest_time
        self._chatter = 0
        self.talkers.send(seconds)
        for key, rate in self._offered():
            self._counters[key] += rate * seconds / 8
        self.drive()

    def _offered(self):
        for flow_id, rate in self.demand.items():
            if (flow := self.ledger.flows.get(flow_id)) and flow.reservation:
                dpid = flow.placement.src.dpid
                if meter_id := meter_ids.meter_id(self, dpid, flow.slot, meter_ids.FLOW):
                    yield (dpid, meter_id), rate

    # What the runtime asks of a transport.

    def is_adopting(self):
        return False

    def read_local_shapers(self):
        """The model's ports report their speed."""

    def close(self):
        """The model hangs up by itself."""

    def send(self, output):
        engine = self.engine
        if engine.settled and engine.is_ready and not engine.flows.repair.is_searching:
            self.after_step()
        for address in output.outbox.questions:
            self.wires.ask(address)
        for dpid, changes in output.updates:
            self.lines[dpid].down.append(partial(self._apply, dpid, changes))
        for dpid, ports, data in output.outbox.frames:
            if line := self.lines.get(dpid):
                line.down.append(partial(self.wires.packet_out, dpid, ports, data))
        self.fabric.routers.send_probes(self, output.outbox.probes)
        self.talkers.answer(output)
        for query in output.outbox.queries:
            if line := self.lines.get(query.port.dpid):
                line.down.append(partial(self.wires.query, query))
        for poll in output.polls:
            if self.demand and poll.dpid in self.lines and poll.meters and poll.is_round:
                self.lines[poll.dpid].down.append(partial(self._read_meters, poll.dpid))
            if self.answer_poll:
                self.answer_poll(poll)

    def _apply(self, dpid, changes):
        for old, new in changes:
            if not self.fabric.switches[dpid].apply(old, new):
                self.seen["rejection"] += 1
                self.lines[dpid].up.append(partial(self._error, dpid, old, new))
        self.tell(dpid, inbox.BarrierReply(dpid))
        if changes:
            self.changes_applied += 1
            self.after_changes()

    def _error(self, dpid, old, new):
        if new:
            self.inbox.put(inbox.Rejection(old, new))
        self.audit(dpid)

    def note_tampering(self, dpid):
        self.tampered.add(dpid)
        self.suspect.add(dpid)

    def audit(self, dpid):
        line = self.lines.get(dpid)
        if line and line.adopted and not line.auditing:
            line.auditing = True
            self.inbox.put(inbox.AuditBegun(dpid))
            line.down.append(partial(self._list_holdings, dpid))

    def _list_holdings(self, dpid):
        line = self.lines[dpid]
        self.tampered.discard(dpid)
        self.tell(dpid, inbox.AuditDone(dpid, self.fabric.switches[dpid].holdings()))
        line.up.append(lambda: setattr(line, "auditing", False))

    def _read_meters(self, dpid):
        meters = self.fabric.switches[dpid].meters
        counters = {x: MeterCounters(self._counters[dpid, x], 0, 0) for x in meters}
        self.tell(dpid, inbox.MeterStats(dpid, counters))

    def ask_for_host(self, address):
        return self.wires.ask(address)

    def announce(self, host):
        self.wires.announce(host)

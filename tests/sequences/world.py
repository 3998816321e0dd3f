"""The simulator, with everything that is left to chance.

Each switch's messages keep their order. Among switches, threads and the engine's steps, the order
is random.
"""

import math
import random
from collections import Counter
from contextlib import contextmanager
from functools import partial

from greenlet import getcurrent

from controller.discovery.totals import Totals
from controller.engine import inbox
from controller.model.elements import Link
from controller.model.events import Events
from controller.runtime.background import Background
from controller.settings import Settings
from controller.traffic.counters import MeterCounters
from simulator.simulation import Simulation
from simulator.threads import Threads
from tests.sequences import meter_ids
from tests.sequences.bugs import Bugs
from tests.sequences.disk import Disk
from tests.sequences.random_fabric import RandomFabric
from tests.sequences.snapshots import WatchedLeadership
from tests.sequences.talkers import Talkers


class Tally(Events):
    def __init__(self, world):
        super().__init__()
        self._world, self._seen = world, world.seen

    def publish(self, event):
        super().publish(event)
        type_, message, about = event.type, event.message, event.about
        self._seen[type_] += 1
        if "flow" in about:
            self._world.after_telling(about["flow"], message)
        if "flow" in about and ": " in message:
            self._seen[
                "because " + " ".join(x for x in message.split(": ")[1].split() if x.isalpha())
            ] += 1


class FitfulThreads(Threads):
    def __init__(self, world):
        super().__init__(1000.0)
        self._world = world
        self.planning = 0  # how many clients are at work on a snapshot
        self.are_slow = False  # whether the next such work takes time

    def repeat(self, work, until):
        super().repeat(self._world.bugs.survived()(work), until)

    def compute(self, work):
        """It takes a few turns."""
        chance, is_client = self._world.pauses, getcurrent() in self.clients
        self.planning += is_client
        try:
            for _ in range(chance.choice([0, 0, 3])):
                self.sleep()
            if is_client and self.are_slow:
                self.are_slow = False
                self.sleep(0.05)
            return super().compute(work)
        finally:
            self.planning -= is_client

    def share_time(self):
        """Now and then the switches, the clients and the faults go on in the middle of the work."""
        if self.is_in_a_thread and self._world.pauses.random() < self._world.pause_chance:
            self.sleep()


class World(Simulation):
    def __init__(self, rng, tuned):
        """``tuned`` is the limits, before chance has shortened the steps and searches."""
        self.rng = rng
        # Timing has its own source, so that a seed keeps its story when the controller changes.
        self.pauses = random.Random(hash(rng.getstate()[1]))
        self.pause_chance = self.pauses.choice([0, 0.02, 0.2])
        step = self.pauses.choice([tuned.step, tuned.step, 450, 150])
        search = self.pauses.choice([tuned.search, tuned.search, tuned.search, 450, 40])
        fabric = RandomFabric(rng)
        settings = Settings(
            hold_down=2,
            damping=4,
            startup_grace=3,
            switch_timeout=0.5,
            switch_grace=rng.choice([10, 60, 10_000]),
            allow_unpoliced=len(fabric.peer) % 4 == 0,
        )
        limits = tuned._replace(step=step, search=search)
        super().__init__(fabric, settings, limits, FitfulThreads(self))
        self.seen = Counter()  # what this run has reached
        self.routers, self.events, self.store = fabric.routers, Tally(self), Disk(self)
        self.wires.keep_lldp = {x for x in fabric.switches if self.pauses.random() < 0.15}
        self.bugs, self.talkers = Bugs(self.seen), Talkers(self)
        self.slow = set()  # switches whose messages mostly wait for all the others'
        self.tampered = set()  # switches that lost or gained entries behind the controller's back
        self.suspect = set()  # those, until it has had a chance to put them right
        self.demand = {}  # bit/s that each flow's source sends
        self.answer_poll = None  # gives the counters of a link that falls short
        self.changes_applied = 0
        self.after_changes = self.after_step = self.after_telling = lambda *_: None
        self.interruption = None  # how many moments from now, and what happens then
        self._latest_time = self.now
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
        return self.now + self.threads.offset

    @property
    def latest_time(self):
        """The most that the system clock has shown."""
        return max(self._latest_time, self.time)

    def note(self, *words):
        """Add to the history that a failure shows."""
        self.events.add(self.now, "test", "* " + " ".join(map(str, words)))

    # The controller's life.

    def start(self, standby=None):
        self.routers.is_unproven = True
        self.routers.stored = {(x.request.src, x.request.dst) for x in self.store.saved.flows}
        super().start(standby)

    def lead(self):
        """``drive`` makes the steps, and hosts speak only when the sequence has them."""
        tasks = Background(leadership := WatchedLeadership(self))
        tasks.start(tasks.save, tasks.search, tasks.compute_table)
        return leadership

    def kill(self):
        self.interruption = None
        super().kill()

    # Control connections.

    def connect_all(self, dpids):
        super().connect_all(self.pauses.sample(dpids, len(dpids)))

    def hang_up(self, dpid):
        """Some of what was on its way still arrives, and may end in the middle of a batch."""
        line = super().hang_up(dpid)
        changes = [x for job in line.down if job.func == self.apply for x in job.args[1]]
        if changes and dpid not in self.stalled:
            for change in changes[: self.pauses.randint(0, len(changes))]:
                self.fabric.switches[dpid].apply(*change)
            self.seen["connection lost within a batch"] += 1
            self.after_changes()
        return line

    def responsive(self):
        return self.lines.keys() - self.stalled

    # Time.

    @property
    def has_work_left(self):
        """Whether a step is still to be tried again, a write finished, a search made, a tree
        improved, a port opened, a flow reviewed, a meter loosened or a switch cleared up."""
        engine, network, repair = self.engine, self.engine.network_stage, self.engine.flows.repair
        edges = network.discovery.edges
        sound = {x for x in self.responsive() if not self.fabric.switches[x].is_faulty}
        return (
            self.loop.failing_for()
            or self.store.is_writing
            or engine.has_work
            or repair.is_searching
            or repair.is_reviewing
            or engine.rule_stage.pipeline.can_improve
            or any(x.src.dpid in sound for x in engine.rule_stage.policing.in_transition())
            or engine.rule_stage.buckets.interim
            or engine.rule_stage.shares.growing_at
            or (engine.rule_stage.sync.has_old_rules and sound == self.fabric.switches.keys())
            or network.startup.has_sweeps_left
            or any(edges.can_tell(port, self.now) for port in edges.unproved)
        )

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
            late = self.slow if self.pauses.random() < 0.9 else set()
            ready = self._ready(self.stalled | late) or self._ready(self.stalled)
            ready += [self.drive] * self.loop.is_due
            if not ready:
                break
            self.pauses.choice(ready)()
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
        for _ in range(self.pauses.choice([1, len(queue), len(queue)])):
            queue.popleft()()
        if is_answer:
            is_busy = self.engine.flow_stage.is_changing
            self.seen["network changed during long work"] += is_busy and bool(self.network.changes)
            self.drive()

    def tick(self, seconds):
        self.threads.time += seconds
        self._latest_time = self.latest_time
        self._chatter = 0
        self.talkers.send(seconds)
        self.streams.send(seconds)
        for key, rate in self._offered():
            self._counters[key] += rate * seconds / 8
        self.drive()

    def _offered(self):
        for flow_id, rate in self.demand.items():
            if (flow := self.ledger.flows.get(flow_id)) and flow.reservation:
                dpid = flow.placement.src.dpid
                if meter_id := meter_ids.meter_id(self, dpid, flow.meter_index, meter_ids.FLOW):
                    yield (dpid, meter_id), rate

    # The switches.

    def send(self, output):
        engine = self.engine
        if engine.settled:
            self.seen["work left in the network stage"] += engine.network_stage.has_work
            self.seen["work left in the flow stage"] += engine.flow_stage.is_changing
            self.seen["work left in the rule stage"] += engine.rule_stage.is_behind
        self.after_step(output)
        super().send(output)

    def answer_polls(self, output):
        self.talkers.answer(output)
        for poll in output.polls.rounds:
            if self.demand and poll.meters and poll.is_round:
                self.order(poll.dpid, partial(self._read_meters, poll.dpid))
            if poll.for_discovery:
                self.order(poll.dpid, partial(self._read_ports, poll.dpid, self.now))
            if self.answer_poll:
                self.answer_poll(poll)

    def apply(self, dpid, changes):
        super().apply(dpid, changes)
        if changes:
            self.changes_applied += 1
            self.after_changes()

    def report_error(self, dpid, old, new):
        self.seen["rejection"] += 1
        super().report_error(dpid, old, new)

    def note_tampering(self, dpid):
        self.tampered.add(dpid)
        self.suspect.add(dpid)

    def list_holdings(self, dpid):
        self.tampered.discard(dpid)
        return super().list_holdings(dpid)

    def _read_ports(self, dpid, asked_at):
        """Only the links that are full carry anything."""
        fabric, totals = self.fabric, {}
        for port in fabric.ports[dpid]:
            sizes = (
                fabric.capacity(Link(x, fabric.peer[x])) * self.now / 8
                if x in self.wires.full
                else 0
                for x in (port, fabric.peer.get(port))
            )
            totals[port] = Totals(asked_at, self.now, *sizes)
        self.tell(dpid, inbox.PortTotals(totals))

    def _read_meters(self, dpid):
        meters = self.fabric.switches[dpid].meters
        counters = {x: MeterCounters(self._counters[dpid, x], 0, 0) for x in meters}
        self.tell(dpid, inbox.MeterStats(dpid, counters))

"""One seeded sequence of requests and faults, inspected whenever it comes to rest."""

import math
import random
from functools import partial

from controller.model.budget import Limits
from tests.sequences.best_effort import BestEffortMeters
from tests.sequences.bookings import Bookings, Punctuality, check_windows_at_rest
from tests.sequences.buckets import check_buckets
from tests.sequences.cables import Cables, Echoes
from tests.sequences.caches import check_caches
from tests.sequences.disk import Unstored
from tests.sequences.episodes import REQUESTS, Episodes
from tests.sequences.escort import Escort
from tests.sequences.faults import CONTROL_FAULTS, FAULTS, HARMLESS, Faults
from tests.sequences.floods import Floods
from tests.sequences.history import History
from tests.sequences.invariants import Inspection, check_delivery, knows, misunderstood
from tests.sequences.large import Strangers
from tests.sequences.loads import Loads
from tests.sequences.losses import Losses
from tests.sequences.maintenance import Maintenance
from tests.sequences.queues import Queues
from tests.sequences.rearrangements import Rearrangements, check_waves
from tests.sequences.recomputation import check_against_recomputation
from tests.sequences.risks import Risks
from tests.sequences.steering import Steering
from tests.sequences.tenure import Tenure
from tests.sequences.users import Users
from tests.sequences.vlans import Vlans
from tests.sequences.world import World

PLANNED = REQUESTS | {
    "crowd": 3,
    "make_room": 6,
    "optimise_all": 3,
    "book": 4,
    "hand_over": 1.5,
    "await_a_start": 2.5,
    "set_clock": 1.5,
    "thwart": 4,
    "contest": 2,
    "displace_in_vain": 2,
    "cut_under_two": 2,
    "cut_out_of_reach": 2,
    "cut_twice": 2,
    "cut_while_storing": 3,
    "cut_while_deciding": 3,
    "drain": 2,
    "override": 2,
    "send": 3,
    "talk": 3,
    "fall_short": 1.5,
    "lose_packets": 3,
    "outlast_a_lease": 1.5,
    "restart": 1.5,
    "fail_over": 1.5,
    "impersonate": 1.5,
    "listen": 2,
    "fill_queue": 1,
    "plug_in_dead_cable": 1,
    "mend": 4,
}
REFUSABLE = ["crowd", "thwart", "displace_in_vain"]
MISHAPS = ["restart", "restart", "restart", "audit", "plant_bugs", "fill_disk", "slow_disk"]
DEFAULT_LIMITS = Limits()
LONG_TICK = 6.0
"""Longer than the hold-down, the linger and every retry."""


class Sequence(Episodes, Rearrangements, Bookings, Losses, Cables):
    planned, inspection = PLANNED, Inspection

    def __init__(self, seed, limits=DEFAULT_LIMITS):
        self.rng = random.Random(seed)
        self.world = world = World(self.rng, limits)
        self.fabric = world.fabric
        self.escort, self.loads, self.tenure = Escort(world), Loads(world), Tenure(world)
        self.punctuality = Punctuality(world)
        self.best_effort = BestEffortMeters(world, self.loads)
        self.floods = Floods(world, self.loads)
        self.echoes = Echoes(world)
        self.steering, self.queues = Steering(world), Queues(world)
        self.vlans = Vlans(world)
        self.risks, self.maintenance = Risks(world), Maintenance(self)
        self.history = History(world)
        self.users = Users(world, self.history, self.escort)
        self.faults = Faults(world, self.escort)
        world.after_changes, world.after_step = self._after_changes, self._after_step
        self.unstored = Unstored(world)
        world.after_telling, self.note = self.unstored.check_event, world.note
        self._at_rest = False  # and with every switch in order
        self._rested_at = None  # the time and the last event, if so
        self._switches_gone = self._last_event = 0

    def _after_changes(self):
        self.escort.check()
        self.loads.check()
        self.best_effort.check()
        self.floods.check()
        self.vlans.check()
        self.steering.check()

    def _after_step(self, output):
        self.escort.note_plans()
        self.unstored.check_updates(output.updates)
        self.echoes.check()
        if not (self.world.engine.settled and self.world.engine.is_ready):
            return  # the ledger has yet to follow the network
        self.tenure.check()
        check_caches(self.world)
        self.punctuality.check()
        self.maintenance.check()
        check_waves(self.world, self.loads.ceiling)
        if self.world.events.last_id == self._last_event:
            return
        self._last_event = self.world.events.last_id
        self.steering.check_reasons()
        self.loads.note_capacities()
        self.best_effort.note_capacities()
        if self.world.seen["switch.gone"] > self._switches_gone:
            self._switches_gone = self.world.seen["switch.gone"]
            self.loads.is_inherited = self.loads.is_excused = True

    def run(self, steps):
        rng, world = self.rng, self.world
        menu = self.planned | FAULTS
        story = rng.choices(list(menu), list(menu.values()), k=steps)
        with world.running():
            world.start()
            self.rest()
            for name in [
                "request",
                *rng.choices(["request", "rival", "fill"], k=rng.randint(1, 3)),
            ]:
                self._do(name)
                world.deliver(rng.choice([5, math.inf]))
            self.rest()
            for name in story:
                self._step(name)
            while self.faults.standing:
                self.mend()
            self.rest()

    def _step(self, name):
        """Now and then something else happens in the middle, or straight afterwards."""
        rng, world = self.rng, self.world
        self.vlans.change(is_at_rest=self._at_rest)
        if self._at_rest and self.risks.change():
            self.users.unchanged = None
        self.queues.come_and_go(is_at_rest=self._at_rest)
        self.maintenance.change(is_at_rest=self._at_rest)
        world.slow = {dpid for dpid in self.fabric.switches if rng.random() < 0.3}
        if rng.random() < 0.16:
            self._do(rng.choice(["plant_bugs", "plant_bugs", "fill_disk", "slow_disk"]))
        if rng.random() < 0.25:
            self._interrupt(rng.choice([*MISHAPS, *rng.sample(list(FAULTS), 4)]))
        self._do(name)
        world.drive()
        if rng.random() < 0.3:
            world.deliver(rng.randint(0, 12))
            world.tick(rng.choice([0.0, 0.06, 0.3, 1.0]))
        else:
            self.rest()

    def _interrupt(self, name):
        self.world.interruption = (self.rng.choice([0, 1, 2, 3, 4, 6, 9]), partial(self._do, name))

    def _do(self, name):
        if name in FAULTS and name not in HARMLESS and not (name == "cut" and self._at_rest):
            self.escort.keep_only(())
        if name not in (*REQUESTS, *CONTROL_FAULTS, *REFUSABLE, "audit", "fill_disk", "slow_disk"):
            self.users.unchanged = None
        self._at_rest = False
        self.world.seen[name] += 1
        getattr(self.faults if name in FAULTS else self.users if name in REQUESTS else self, name)()

    def rest(self):
        """Many episodes begin with it. Straight after another, it would find nothing new."""
        world = self.world
        if self._rested_at == (world.now, world.events.last_id) and not world.interruption:
            self._stand_guard()
            return
        calm, last, rounds = 0, None, 0
        for _ in range(400):
            self._reintroduce()
            if world.threads.clients or not world.engine.settled:
                world.tick(0.25)
                continue
            self.users.unchanged = None
            wrong = misunderstood(world)
            state = (world.events.last_id, world.changes_applied, world.seen["a step raised"])
            # A faulty switch is offered its rules again and again.
            is_faulty = any(switch.is_faulty for switch in self.fabric.switches.values())
            calm = calm + 1 if not wrong and (state == last or is_faulty) else 0
            last, rounds = state, rounds + 1
            if calm < (4 if is_faulty else 2):
                world.tick(1.0 if rounds == 1 else LONG_TICK)
            elif world.engine.unsaved or world.has_work_left:
                world.tick(0.25)
            else:
                break
        else:
            raise AssertionError(f"it never comes to rest; wrong: {misunderstood(world)}")
        world.interruption = None
        world.store.mend()
        world.bugs.clear()
        self._inspect()
        self._rested_at = (world.now, world.events.last_id) if self._at_rest else None

    def _reintroduce(self):
        """What happens by itself, given time: hosts speak, and switches are audited."""
        world = self.world
        world.deliver()
        if world.engine.settled:
            for host in self.fabric.hosts:
                if not knows(world.network, host):
                    world.wires.announce(host)
                if host.is_router:
                    world.wires.speak_as_router(host)
            for dpid in sorted(world.tampered):
                world.audit(dpid)
            world.deliver()

    def _stand_guard(self):
        """Maintenance changes flows by itself, as it starts and ends."""
        flows = None if self.world.network.calendar else dict(self.world.ledger.flows)
        self._at_rest, self.users.unchanged = True, flows

    def _inspect(self):
        world = self.world
        self.history.look(world.ledger.flows, is_punctual=True)
        self.history.check()
        world.leadership.check_snapshots()
        assert world.network.drained == world.store.saved.drained
        inspection = self.inspection(world)
        faulty = inspection.silent | inspection.full
        world.suspect &= faulty
        self.echoes.check_at_rest(faulty)
        self.fabric.routers.is_unproven &= bool(faulty) or not self.fabric.routers.is_forwarding
        check_windows_at_rest(world)
        self.risks.check_at_rest()
        self.maintenance.check_at_rest()
        inspection.run()
        if not inspection.full:
            check_delivery(world)
        self.floods.check_at_rest(faulty)
        self.loads.check_at_rest(faulty)
        self.best_effort.note_capacities(is_in_order=not faulty)
        self.tenure.rest(inspection.delivered)
        self._at_rest = not faulty
        if self._at_rest:
            check_against_recomputation(world)
            self.vlans.check_at_rest()
            self.queues.check_at_rest(inspection.delivered)
            check_buckets(world)
            self.escort.watch(inspection.delivered)
            self._stand_guard()
        world.seen["inspection"] += 1
        if self._at_rest and world.seen["inspection"] % 3 == 0:
            Strangers(world).introduce(world.seen["inspection"])

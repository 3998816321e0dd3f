"""The steps of a sequence that take more than one request or one fault."""

import math
from functools import partial

from controller.model.elements import Address
from simulator.fabric import Host, M
from tests.sequences.faults import CONTROL_FAULTS, FAULTS
from tests.sequences.floods import GROUPS
from tests.sequences.invariants import knows, misunderstood
from tests.sequences.shortfalls import Shortfall

REQUESTS = {"request": 5, "rival": 4, "fill": 3, "change": 4, "remove": 2, "repeat": 0.7}
BESIDE_TALK = ["request", "fill", "remove", "drain", "restart", "plant_bugs", "cut", "cut", *FAULTS]
TALK_TICK = 0.36


def _is_auto(request):
    return request.rate == "auto"


class Episodes:
    """Mixed into ``Sequence``, which chooses among them and judges what follows."""

    # What takes several clients, or a client and a fault.

    def _afflict(self, flow_id):
        """Keep a switch of this flow from taking rules, now or in a moment."""
        rng, flow = self.rng, self.world.ledger.flows.get(flow_id)
        if flow and flow.placement:
            src, dst, *_ = rng.choice(flow.placement.segments)
            self.faults.target = rng.choice(
                [src.dpid, src.dpid, dst.dpid, *flow.placement.switches]
            )
        (self._do if rng.random() < 0.5 else self._interrupt)(
            rng.choice([*CONTROL_FAULTS, "stall"])
        )

    def crowd(self):
        """Several clients at once, most of them about one flow."""
        rng, users = self.rng, self.users
        if (flow_id := users.some_flow()) is None:
            return
        if rng.random() < 0.5:
            self._afflict(flow_id)
        for _ in range(rng.randint(2, 4)):
            act = rng.choice([users.change, users.grow, users.remove, users.repeat, users.rival])
            act(flow_id if rng.random() < 0.75 else users.some_flow() or flow_id)
            self.world.deliver(rng.choice([0, 1, 3, 6]))

    def thwart(self):
        """A request or a change that may displace others, and that a switch does not take."""
        rng, users = self.rng, self.users
        if flow_id := users.some_flow():
            self._afflict(flow_id)
            rng.choice([users.grow, users.change, partial(users.rival, priorities=[3])])(flow_id)
            self._meddle()

    def contest(self):
        """A request that takes a whole link, while the flows on it are being asked about.
        It may then go again, which must bring back those that wait."""
        self.users.fill(priorities=[5])
        flow_id = self.users.last_request.id
        self._meddle()
        if self.rng.random() < 0.6:
            self.rest()
            self.users.remove(flow_id)

    def displace_in_vain(self):
        """Such a request as a dry run, and then for real while its first switch stalls."""
        world = self.world
        self.rest()
        self.users.fill(priorities=[5], dry_run=True)
        self.rest()
        self.users.fill(priorities=[5])
        if (src := self.users.last_request.src).startswith("s"):
            self.faults.target = int(src[1:])
            self._do("stall")
        world.deliver()

    def cut_under_two(self):
        """A flow and a younger, protected one share a link. The backup has no room for both."""
        ledger = self.world.ledger
        self._mend_all()
        if not (flow := ledger.flows.get(self.users.some_flow(lambda x: x.src[0] != "s"))):
            return
        self.users.unchanged = None
        self.users.rival(flow.id, [flow.request.priority], protect=True, rate=M)
        self.rest()
        younger = self.world.ledger.flows.get(self.users.last_request.id)
        if younger and younger.reservation and younger.placement.backup:
            link, ledger = younger.placement.backup[0], self.world.ledger
            self.users.unchanged, self._at_rest = None, False
            self.faults.change_speed(link.src, max(ledger.reserved[link], flow.rate))
            self.rest()
            self.users.unchanged, self._at_rest = None, False
            self.escort.keep_only(())
            self.faults.cut(younger.placement.links[0].src)

    def cut_while_storing(self):
        """A fault, while an operation waits for a disk that is slow, and may turn out full."""
        rng, world = self.rng, self.world
        self._do("slow_disk")
        if rng.random() < 0.4:
            self._do("fill_disk")
        self._do(rng.choice(list(REQUESTS)))
        self._strike_when(lambda: world.engine.flow_stage.unstored and world.store.is_writing)

    def cut_while_deciding(self):
        """A fault, while a decision is made on a snapshot."""
        world = self.world
        world.threads.are_slow = True
        self.users.large_batch()
        self._strike_when(lambda: world.threads.planning)

    def cut_twice(self):
        """A fault, while the repair after another is half done."""
        self._do("cut")
        self._strike_when(lambda: self.world.engine.flow_stage.is_changing)

    def _strike_when(self, condition):
        world, usual = self.world, self.world.pause_chance
        world.pause_chance = 0.9
        try:
            while not condition():
                if not world.deliver(1):
                    return
            for name in self.rng.choices(["cut", "cut", "change_speed", "move_host"], k=2):
                self._do(name)
            world.deliver()
        finally:
            world.pause_chance = usual

    def _meddle(self):
        """Another client comes for a flow that an undecided operation has displaced."""
        rng, world = self.rng, self.world
        for _ in range(6):
            world.deliver(1)
            flows = [
                world.ledger.flows[x] for x in world.ledger.undecided if x in world.ledger.flows
            ]
            if victims := [x.id for x in flows if x.cause.startswith("displaced")]:
                world.seen["a displaced flow was asked about"] += 1
                if flows[-1].placement and rng.random() < 0.5:  # so that it is undone
                    self.faults.target = flows[-1].placement.src.dpid
                    self._do("stall")
                act = rng.choice([self.users.remove, self.users.grow, self.users.change])
                return act(rng.choice(victims))
        return None

    def cut_out_of_reach(self):
        """A flow's path is cut, or the flow is removed, while an end switch cannot be told."""
        rng, users = self.rng, self.users
        flow_id = users.some_flow(lambda request: request.protect) or users.some_flow()
        self._afflict(flow_id)
        self.rest()
        if (flow := self.world.ledger.flows.get(flow_id)) and flow.placement:
            links = flow.placement.links + flow.placement.backup
            if links and rng.random() < 0.75:
                self.users.unchanged, self._at_rest = None, False
                self.escort.keep_only(())
                self.faults.cut(rng.choice(links).src)
            else:
                users.remove(flow_id)
            self.world.deliver()
            if rng.random() < 0.5:
                self.rest()
                self._do("restart")
                self.rest()
            self._do("fill")

    # The rest.

    def listen(self):
        """Some hosts join or leave multicast groups, and one may become a router."""
        rng, world = self.rng, self.world
        for host in rng.choices(self.fabric.hosts, k=rng.randint(1, 3)):
            host.groups ^= {group := rng.choice(GROUPS)}
            host.is_router |= rng.random() < 0.1
            self.note("listens:", host)
            world.wires.report(host, group)
            if group in host.groups and host.speaks_igmpv1(group):
                world.wires.leave(host, group)
                world.seen["leave beside an IGMPv1 member"] += 1

    def drain(self):
        self.users.drain(self.faults.busy_port())

    def override(self):
        self.users.override(self.faults.busy_port())

    def send(self):
        """An auto flow's source changes its pace for long enough to be measured.
        Then its path may become too narrow for it."""
        world = self.world
        if not self.users.some_flow(_is_auto):
            self.users.request(rate="auto", min_rate=M, max_rate=40 * M)
            self.rest()
            self.users.unchanged = None
        if flow_id := self.users.some_flow(_is_auto):
            for rate in self.rng.sample([M // 2, 7 * M, 14 * M, 35 * M], 2):
                self.note(flow_id, "sends", rate)
                world.demand = {flow_id: rate}
                for _ in range(18):
                    world.tick(0.25)
                    world.deliver()
                world.demand = {}
            flow = world.ledger.flows.get(flow_id)
            if flow and flow.placement and flow.placement.links and self.rng.random() < 0.7:
                self.users.unchanged, self._at_rest = None, False
                self.faults.change_speed(self.rng.choice(flow.placement.links).src, 3 * M)

    def talk(self):
        """Some hosts send much without a request, while something else happens and is mended."""
        rng, world = self.rng, self.world
        self._mend_all()
        macs = [host.mac for host in self.fabric.hosts]
        pairs = [macs[:2], *(rng.sample(macs, 2) for _ in range(rng.randint(1, 4)))]
        limits = {tuple(x): rng.choice([math.inf, math.inf, 4 * M, 16 * M]) for x in pairs}
        self.note("talk", limits)
        world.talkers.limits = limits
        if not world.demand:  # then the model answers no poll of meters, which would show silence
            for flow_id in world.ledger.flows:
                world.engine.network_stage.counters.restart(flow_id, forget=False)
        ledger = world.ledger
        self.steering.escort(not (ledger.ends.times or ledger.starts.times or ledger.waiting))
        self._let_steering_settle()
        self.steering.escort(False)
        if rng.random() < 0.4 and (link := self.steering.some_steered_link(rng)):
            self.users.unchanged, self._at_rest, world.interruption = None, False, None
            self.escort.keep_only(())
            self.faults.cut(link.src)
            world.deliver()
            self.steering.check_repaired()
        elif rng.random() < 0.5 and (dpids := self.steering.switches_in_use()):
            self.faults.target = rng.choice(dpids)
            self._do("fill_table")
            self._do("rival")
            self._let_talk(1)
        for name in rng.sample(BESIDE_TALK, 2):
            self._do(name)
            self._let_talk(rng.choice([1, 8]))
        if rng.random() < 0.5:
            while self.faults.standing:
                self.mend()
            self._let_steering_settle()
        self.note("silence")
        world.talkers.limits = {}
        self._let_talk(6)

    def _let_talk(self, ticks):
        for _ in range(ticks):
            self.world.tick(TALK_TICK)
            self.world.deliver()

    def _let_steering_settle(self):
        """It has settled when nothing has happened for a while, and nothing is put off."""
        world = self.world
        for _ in range(20):
            before = world.events.last_id, world.changes_applied
            is_barred = bool(world.engine.rule_stage.steerer.barred)
            self._reintroduce()
            self._let_talk(12)
            is_calm = before == (world.events.last_id, world.changes_applied)
            if is_calm and not is_barred and not misunderstood(world):
                self.steering.check_settled()
                return
        raise AssertionError(f"steering never settles; wrong: {misunderstood(world)}")

    def _mend_all(self):
        self.rest()
        while self.faults.standing:
            self.mend()
            self.rest()

    def fall_short(self):
        """A link carries less than it says while a client comes, and then it recovers."""
        world = self.world
        self._mend_all()
        links = sorted(link for link in world.ledger.reserved if link.joins_switches)
        if links:
            shortfall = Shortfall(world, link := self.rng.choice(links))
            is_lasting = not any(x in world.ledger.ends.times for x in world.ledger.on_link[link])
            is_lasting &= link not in world.ledger.booked_on
            if is_lasting and shortfall.is_noticeable():
                self.users.unchanged = None
                shortfall.begin()
                self.rest()
                self._do(self.rng.choice(list(REQUESTS)))
                self.rest()
                self.users.unchanged = None
                shortfall.end()

    def fail_over(self):
        """A host or an address moves, perhaps back at once, and announces each move only once."""
        rng, world, faults = self.rng, self.world, self.faults
        world.interruption = None
        self.rest()
        if faults.standing:
            return
        self.escort.keep_only(())
        self.users.unchanged, self._at_rest = None, False
        host, other = rng.sample(self.fabric.hosts, 2)
        there, back = rng.choice(self.fabric.edge_ports), host.port
        if host.ips and rng.random() < 0.5:
            self._restart_with_tagged_flow(host)
            moves = [partial(faults.hand_over, *x, -1) for x in ((host, other), (other, host))]
        else:
            is_free = all(x.port != there for x in self.fabric.hosts)
            is_new = is_free and rng.random() < 0.5
            moves = [partial(faults.plug, host, there, is_new), partial(faults.plug, host, back)]
        flaps = world.seen["host.flapping"]
        for move in (moves * 2)[: rng.randint(1, 3)]:
            move()
            world.deliver(rng.choice([0, 2, math.inf]))
        for tenth in range(20):
            if tenth < 10 or world.seen["host.flapping"] > flaps:  # which is damped
                world.deliver()
                world.tick(0.1)
        assert all(knows(world.network, x) for x in self.fabric.hosts), "a move was missed"
        world.seen["move followed in time"] += 1

    def _restart_with_tagged_flow(self, host):
        """A restarted controller knows the host's last address only from a flow with a VLAN."""
        src = self.rng.choice([x for x in self.fabric.hosts if x is not host]).mac
        self.users.post(src=src, dst=host.ips[-1], rate=M, match={"vlan": 20})
        self.rest()
        self._do("restart")
        self.rest()
        self.escort.keep_only(())
        self.users.unchanged, self._at_rest = None, False

    def impersonate(self):
        """A second host is given a live one's address or MAC. It gets none of that one's flows,
        even if the controller restarts meanwhile."""
        rng, world = self.rng, self.world
        world.interruption = None
        self._mend_all()
        named = {x.text for f in world.ledger.flows.values() for x in f.request.addresses}
        host = max(self.fabric.hosts, key=lambda x: (len(named & {*x.ips}), rng.random()))
        other = rng.choice([x for x in self.fabric.hosts if x is not host])
        if not host.ips or other.port == host.port:
            return
        ip = max(host.ips, key=lambda x: (x in named, rng.random()))
        impostor = Host(rng.choice([host.mac, other.mac]), [ip], other.port)
        self.note("impostor", impostor)
        self.users.unchanged, self._at_rest = None, False
        world.wires.impostors, reports = [impostor], world.seen["host.conflict"]

        def insist():
            for tenth in range(30):
                if tenth % 10 == 0:
                    world.wires.announce(impostor)
                world.deliver()
                world.tick(0.1)
                yield

        for _ in insist():
            assert knows(world.network, host), f"{impostor} displaced {host}"
        assert world.seen["host.conflict"] <= reports + 1, "a conflict is reported again and again"
        placed = (x for x in world.ledger.flows.values() if x.placement)
        if any(ip in (x.request.src, x.request.dst) for x in placed) and rng.random() < 0.5:
            self._do("restart")
            for _ in insist():
                if world.engine.settled:
                    assert world.network.owner(Address(ip)).port == host.port, "after a restart"
            world.seen["conflict across a restart"] += 1
        world.wires.impostors = []

    def outlast_a_lease(self):
        """Look just before a lease may end, and just after it must have."""
        world = self.world
        while self.faults.standing:
            self.mend()
        self.rest()
        if flow_id := self.users.some_flow():
            self.users.change(flow_id, duration_s=45)
        self.rest()
        if flow_id and self.rng.random() < 0.5:  # which must leave the lease as it is
            self.users.change(flow_id, priority=self.rng.choice([-2, 3]))
            self.rest()
        leases = [x.lease for records in self.history.records.values() for x in records if x]
        earliest, latest = min(leases, default=(math.inf, math.inf))
        if latest < math.inf and not self.faults.standing:
            for moment in (earliest - 0.1, latest + 0.1):
                world.tick(max(moment - world.time, 0.06))
                world.deliver()
                self.history.look(world.ledger.flows, is_punctual=True)
            world.seen["lease timed"] += 1

    def restart(self):
        world = self.world
        self.note("the controller is killed")
        is_calm = all(map(world.engine.reports.is_at_rest, world.ledger.flows.values()))
        world.seen["killed in mid-install"] += not is_calm
        world.seen["killed before an answer"] += bool(self.users.open)
        self.loads.is_inherited = True
        self.loads.is_excused |= bool(world.engine.unsaved.flow_ids)
        world.kill()
        world.start()
        self.tenure.restart()
        self.punctuality.restart()
        stored = world.ledger.flows  # some may have just been displaced
        self.escort.keep_only(flow.id for flow in stored.values() if flow.reservation)

    def plant_bugs(self):
        self.note("bugs are planted")
        self.world.bugs.plant(self.rng)

    def fill_disk(self):
        self.note("the disk is full")
        self.world.store.failures = self.rng.choice([1, 1, 2])

    def slow_disk(self):
        self.note("the disk is slow")
        self.world.store.delays = self.rng.choices([0.05, 0.3, 2.0], k=2)

    def audit(self):
        for dpid in self.fabric.switches:
            self.world.audit(dpid)

    def mend(self):
        self.users.unchanged = None
        self.faults.mend()

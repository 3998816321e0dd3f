"""Cables that probes cannot simply cross: full ones, dead ones, and those of a silent switch."""

import math

from controller.engine import inbox
from controller.model.elements import Link, SwitchState
from controller.traffic.counters import PortCounters
from simulator.wires import BROADCAST
from tests.sequences.packets import NOT_IP, STRANGER
from tests.sequences.random_fabric import SPEEDS

_FOR_LACK_OF_ECHOES = ("has stopped forwarding", "no longer come back over it")


class Echoes:
    """A switch that is out of reach keeps a cable exactly while its rules answer over it."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric
        self._broken = set()  # the ports and switches that have been, since the last rest
        self._last_event = 0

    def check(self):
        world, fabric = self._world, self._fabric
        self._broken.update(fabric.mute, fabric.dark, world.suspect)
        self._broken.update(dpid for dpid, x in fabric.switches.items() if x.is_faulty)
        for event in world.events.after(self._last_event):
            if event.message.endswith(_FOR_LACK_OF_ECHOES):
                ends = event.about["link"]
                assert self._broken & {*ends, *(x.dpid for x in ends)}, event.message
                world.seen["withdrawn for lack of echoes"] += 1
        self._last_event = world.events.last_id

    def check_at_rest(self, faulty):
        network = self._world.network
        for near, far in watched_cables(self._world):
            if not self._broken & {near, far, near.dpid, far.dpid}:
                assert network.state(far.dpid) is not SwitchState.LOST, f"{far.dpid} still forwards"
                self._world.seen["switch kept by its echoes"] += 1
        if not faulty:
            self._broken.clear()


def watched_cables(world):
    """Those that count as working, from a switch that is in order to one that is out of reach."""
    network, responsive = world.network, world.responsive()
    return [
        link
        for link in map(Link._make, world.fabric.peer.items())
        if link in network.capacity and link.reverse in network.capacity
        if link.src.dpid in responsive and not world.fabric.switches[link.src.dpid].is_faulty
        if link.dst.dpid not in responsive
    ]


class Cables:
    """Episodes of a sequence."""

    def _begin_calmly(self):
        self.world.interruption = None
        self._mend_all()
        self.users.unchanged, self._at_rest = None, False

    def _let_time_pass(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.world.tick(0.1)
            self.world.deliver()

    def fill_queue(self):
        """No probe finds room in a link's queue, while the controller restarts or loses a switch.
        The link stays, or is found again."""
        world, rng = self.world, self.rng
        self._begin_calmly()
        link = Link(near := self.faults.busy_port(), self.fabric.peer[near])
        self.note("full queue", link)
        since, ends = world.now, {end.dpid for end in link}

        def count_packets(poll):
            if poll.is_round and poll.dpid in ends:
                packets = 1000 * (min(world.now, until) - since)
                counters = {x: PortCounters(0, 0, packets, packets) for x in link}
                world.tell(poll.dpid, inbox.PortStats(counters))

        world.wires.full, world.answer_poll, until = {near}, count_packets, math.inf
        if rng.random() < 0.5:
            self._do("restart")
        else:
            self.faults.target = rng.choice(link).dpid
            self._do("disconnect")
        self._let_time_pass(4)
        assert link in world.network.capacity, f"{link} is only full"
        world.seen["full link kept"] += 1
        world.wires.full, until = set(), world.now
        while self.faults.standing:
            self.mend()
        self._let_time_pass(2.5)  # so that the counters are seen to stand still
        world.answer_poll = None

    def plug_in_dead_cable(self):
        """A new cable starts to work long after it got its carrier, perhaps in one direction."""
        world, fabric, rng = self.world, self.fabric, self.rng
        self._begin_calmly()
        fabric.add_cable(*rng.sample(sorted(fabric.switches), 2), rng.choice(SPEEDS), 1.0)
        ends = list(fabric.peer)[-2:]
        self.note("dead cable", *ends)
        fabric.mute.update(ends)
        world.put(inbox.PortsConfigured(world.configured()))
        world.set_carrier(ends, is_up=True)
        self._let_time_pass(1)
        places, before = self._places(), self._broadcasts()
        fabric.mute.difference_update(ends[: rng.randint(1, 2)])
        assert self._broadcasts() == before, "the cable carries floods"
        arrivals = world.wires.follow(rng.choice(fabric.hosts), BROADCAST)
        self._let_time_pass(0.5)
        assert len(arrivals) == len(set(arrivals)), f"a broadcast arrives at {arrivals}"
        assert self._places() == places, "a host was learned on the cable"
        world.seen["dead cable came to life"] += world.network.edges.isdisjoint(ends)
        fabric.mute.difference_update(ends)

    def _places(self):
        return {mac: host.port for mac, host in self.world.network.hosts.items()}

    def _broadcasts(self):
        """The ports that a broadcast reaches from each host's port, whether that host sends it or
        one that is not known yet. A loop fails at once."""
        header = {"eth_dst": BROADCAST, "eth_type": NOT_IP}
        journeys = (
            self.fabric.trace(header | {"eth_src": mac}, host.port)
            for host in self.fabric.hosts
            for mac in (host.mac, STRANGER)
        )
        return [sorted(port for port, _ in journey.arrivals) for journey in journeys]

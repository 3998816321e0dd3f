"""Best-effort unicast changes paths without loss, whatever the order in which switches act."""

import itertools
import random
from collections import deque

import pytest

from controller.rules.branches import Branches
from controller.rules.layout import MeterIds
from controller.rules.sync import Sync
from tests.rules.test_spread import Desk, M

SWITCHES, WITH_HOSTS = range(1, 8), [1, 4]


class Switches:
    """Each takes its updates in order, at a time of its own."""

    def __init__(self, rng):
        ring = [(dpid, dpid % len(SWITCHES) + 1) for dpid in SWITCHES]
        chords = rng.sample(list(itertools.combinations(SWITCHES, 2)), 3)
        self.rng, self.desk = rng, Desk([(*ends, M) for ends in ring + chords], WITH_HOSTS)
        self.network = self.desk.network
        self.sync = Sync(self.network.is_silent)
        self.branches = Branches(self.network, self.desk.trees, self.sync, MeterIds(1))
        self.ports = {dpid: {} for dpid in SWITCHES}  # by MAC
        self.queues = {dpid: deque() for dpid in SWITCHES}
        for dpid in SWITCHES:
            self.sync.connect(dpid, ())

    def step(self):
        """Let one switch take one update. Return False if none has any."""
        self.desk.trees.tick()
        self.desk.trees.update(changes := self.network.take_changes())
        self.sync.want_all(self.branches.update(changes))
        for update in self.sync.flush():
            self.queues[update.dpid].append(update.changes)
        if not (busy := [dpid for dpid, queue in self.queues.items() if queue]):
            return False
        dpid = self.rng.choice(busy)
        for old, new in self.queues[dpid].popleft():
            [(_, mac)] = (new or old).match
            self.ports[dpid][mac] = new and new.actions[0][1]
        self.sync.confirm(dpid)
        self.sync.advance(100)
        return True

    def path(self, dpid, host):
        """The switches that a frame passes. It fails if the frame is lost or loops."""
        far_ends, passed = {link.src: link.dst.dpid for link in self.network.capacity}, [dpid]
        while (port := (dpid, self.ports[dpid].get(host.mac))) != host.port:
            assert port in far_ends, f"lost after {passed}"
            dpid = far_ends[port]
            assert dpid not in passed
            passed.append(dpid)
        return passed

    def paths(self):
        return [self.path(x, host) for x in WITH_HOSTS for host in self.network.hosts.values()]


@pytest.mark.parametrize("seed", range(30))
def test_no_frame_is_lost_to_a_drain_and_no_rule_is_left_behind(seed):
    switches = Switches(rng := random.Random(seed))
    while switches.step():
        pass
    for _ in range(12):
        part = rng.choice(sorted(link.src for link in switches.desk.cables))
        switches.network.set_drained(part, part not in switches.network.drained)
        while switches.step():
            switches.paths()
        rules = [port for ports in switches.ports.values() for port in ports.values() if port]
        assert len(rules) == sum(len(path) for path in switches.paths() if len(path) > 1)

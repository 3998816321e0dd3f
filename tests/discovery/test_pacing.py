"""Many switches at once: first probes take turns, and an event costs the same in any network."""

import sys
from collections import Counter

import pytest

from controller.discovery import pacing
from controller.discovery.lldp import is_lldp
from controller.model.elements import Link, Port, Switch
from tests.discovery.bench import TICK, Bench, port_state

WINDOW, FIRST = 9, 10


@pytest.fixture(scope="module", autouse=True)
def small_window():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pacing, "WINDOW", WINDOW)
        yield


class Ring(Bench):
    """More switches, all just connected. Ports 1 and 2 make a ring, and 3 is for a host."""

    def __init__(self, size):
        self.probed = Counter()
        super().__init__()
        self.ring = range(FIRST, FIRST + size)
        for dpid in self.ring:
            near, far = Port(dpid, 1), Port(self.ring[dpid - FIRST - 1], 2)
            self.cables |= {near: far, far: near}
        for dpid in self.ring:
            self.connect(dpid)

    def connect(self, dpid):
        self.health.connected(dpid)
        states = {number: port_state(Port(dpid, number)) for number in (1, 2, 3)}
        self.discovery.switch_up(Switch(dpid, f"s{dpid}"), states, self.now)

    def _exchange(self):
        sends = (x for x in self.outbox.frames if x.dpid >= FIRST and is_lldp(x.frame))
        self.probed.update(Port(x.dpid, *x.ports) for x in sends)
        super()._exchange()

    def is_discovered(self):
        has_links = self.links() == {Link(*ends) for ends in self.cables.items()}
        edges = {port for port in self.network.edges if port.dpid >= FIRST}
        return has_links and edges == {Port(dpid, 3) for dpid in self.ring}


def test_no_more_than_a_window_is_probed_until_those_switches_answer():
    ring = Ring(30)
    ring.mute.update(ring.ring)
    ring.run(2.5)
    assert len(ring.probed) == WINDOW
    ring.mute.clear()
    ring.run(5)
    assert ring.is_discovered()


def test_a_link_that_had_to_wait_takes_one_probe_each_way():
    ring = Ring(30)
    while len(ring.links()) < len(ring.cables):
        ring.run(TICK)
    assert {ring.probed[Port(dpid, n)] for dpid in ring.ring[4:-1] for n in (1, 2)} == {1}


def test_waiting_switches_wait_for_those_still_connecting_but_not_for_ever():
    ring, rounds = Ring(30), 0
    while Port(FIRST + 10, 3) not in ring.probed:
        ring.connect(ring.ring[-1])
        ring.run(2 * TICK)
        rounds += 1
        assert rounds * 2 * TICK < pacing.LONGEST_GATHERING + 1
    assert rounds * 2 * TICK >= pacing.LONGEST_GATHERING


def test_a_port_that_waits_is_not_flooded_to_and_start_up_does_not_end_before_its_turn():
    ring = Ring(30)
    ring.run(TICK)
    ring.mute.update(ring.ring[3:])
    ring.run(2)
    links, waiting = ring.discovery.links, Port(ring.ring[-1], 3)
    assert waiting not in ring.network.edges
    assert links.is_trunk(waiting, ring.now)
    assert links.last_found == ring.now


def test_silent_switches_hold_up_no_others_and_are_probed_when_they_are_back():
    ring = Ring(30)
    stalled, gone = ring.ring[:3], ring.ring[20]
    ring.mute.update([*stalled, gone])
    ring.health.disconnected(gone, ring.now)
    ring.health.barrier_sent(ring.ring[25], ring.now - 1)
    ring.health.tick(4, ring.now)
    ring.run(8)
    assert {Port(dpid, 3) for dpid in ring.ring if dpid not in (gone, ring.ring[25])} == {
        port for port in ring.probed if port.port == 3
    }
    assert ring.discovery.links.last_found < ring.now - 1, "start-up would never end"
    ring.mute.clear()
    ring.health.barrier_answered(ring.ring[25], ring.now)
    ring.connect(gone)
    ring.run(5)
    assert ring.is_discovered()


def calls(work):
    made = Counter()
    sys.setprofile(lambda _frame, event, _argument: made.update([event]))
    try:
        work()
    finally:
        sys.setprofile(None)
    return made["call"] + made["c_call"]


PORT = Port(FIRST + 5, 1)
EVENTS = {
    "ticks": lambda ring: [
        ring.discovery.tick(ring.now + n / 10, ring.discovery.network.switches) for n in range(10)
    ],
    "a port": lambda ring: [ring.set_carrier(up, PORT) for up in (False, True)],
    "a reconnection": lambda ring: ring.connect(PORT.dpid),
    "a shaper": lambda ring: ring.discovery.set_shapers({port_state(PORT)[:2]: 10**7}, ring.now),
}


@pytest.fixture(scope="module")
def rings():
    rings = Ring(20), Ring(200)
    for ring in rings:
        ring.run(20)
        assert ring.is_discovered()
        assert not ring.network.untimed
    return rings


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_costs_no_more_in_ten_times_the_network(rings, event):
    small, large = (calls(lambda ring=ring: EVENTS[event](ring)) for ring in rings)
    assert large <= 1.2 * small

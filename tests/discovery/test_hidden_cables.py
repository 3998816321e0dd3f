"""Cables that no probe has crossed, on real Open vSwitch. None may make a loop."""

import pytest

from mininet_scenarios import Lab, from_links
from tests.discovery.wires import BROADCAST, frame, host_places, keep_quiet
from tests.faults.watching import eventually, meet_hosts
from tests.long import long
from tests.rules.arrivals import copies

pytestmark = [pytest.mark.lab, pytest.mark.slow]

STRANGER = "02:00:00:00:00:77"
ONCE = {"h1": 0, "h2": 1, "h3": 1}
NOWHERE = dict.fromkeys(ONCE, 0)


@pytest.fixture
def lab():
    cables = [("s1", "s2", 100), ("s2", "s3", 100), ("s3", "s1", 100)]
    with Lab(from_links(cables, {"h1": "s1", "h2": "s2", "h3": "s3"})) as lab:
        keep_quiet(lab)
        yield lab


def open_ends(lab, controller):
    """How many ends of the cable between s2 and s3 their switches flood to."""
    flooding = {x["name"]: x["flooding_ports"] for x in controller.topology()["switches"]}
    return sum(lab.port(a, b).number in flooding[a] for a, b in (("s2", "s3"), ("s3", "s2")))


def revive_unseen(lab, controller, *frames, one_way):
    """While the controller stalls, let the cable work and have h1 send. Count what arrives."""
    places = host_places(lab, controller)
    controller.freeze()
    try:
        lab.restore("s2", "s3")
        if one_way:
            lab.silence("s3", "s2", both=False)
        counts = copies(lab, "h1", *frames, also_wait=lambda: lab.ping("h1", "h2", 5))
    finally:
        controller.thaw()
    lab.wait_for_discovery(controller)
    assert places.items() <= host_places(lab, controller).items()
    return counts


@pytest.mark.long
def test_a_cable_between_two_ports_that_have_hosts(lab):
    """As when a machine with two network cards starts to bridge them."""
    lab.silence("s2", "s3")
    meet_hosts(lab, controller := lab.start_controller())
    eventually(lambda: open_ends(lab, controller), 2)
    for near, far, mac in (("s2", "s3", "02:00:00:00:00:23"), ("s3", "s2", "02:00:00:00:00:32")):
        packet = f"in_port={lab.port(near, far).number} packet={frame(mac, BROADCAST).hex()}"
        lab.ofctl("packet-out", near, f"{packet} actions=table")
    eventually(lambda: len(controller.topology()["hosts"]), 5)
    controller.kill()
    lab.restore("s2", "s3")
    broadcast = frame(lab.hosts["h1"].mac, BROADCAST)
    assert copies(lab, "h1", broadcast, also_wait=lambda: lab.ping("h1", "h2", 5)) == [ONCE]


@pytest.mark.parametrize("one_way", [False, long(True)], ids=["both ways", "one way"])
def test_a_cable_that_was_dead_when_it_was_probed(lab, one_way):
    lab.silence("s2", "s3")
    meet_hosts(lab, controller := lab.start_controller())
    eventually(lambda: open_ends(lab, controller), 2)
    frames = [frame(lab.hosts["h1"].mac, to) for to in (BROADCAST, STRANGER)]
    frames.append(frame("02:00:00:00:00:78", BROADCAST))  # a new host's waits for the controller
    assert revive_unseen(lab, controller, *frames, one_way=one_way) == [ONCE, ONCE, NOWHERE]
    assert "moved to" not in controller.log()
    assert lab.pingall() == []


@pytest.mark.long
def test_a_cable_that_is_dead_at_a_restart_stays_closed(lab):
    meet_hosts(lab, controller := lab.start_controller())
    lab.silence("s2", "s3")
    controller.restart()
    lab.wait_for_flooding(controller)
    with lab.stream("h1", "h2") as stream:
        stream.wait_for(3000)  # by when any other port would have been opened
    assert open_ends(lab, controller) == 0
    broadcast = frame(lab.hosts["h1"].mac, BROADCAST)
    assert revive_unseen(lab, controller, broadcast, one_way=False) == [ONCE]

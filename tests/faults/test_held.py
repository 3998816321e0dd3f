"""What a switch that is out of reach may still send stays held when the controller restarts."""

import pytest

from mininet_scenarios import Lab
from tests.faults.lifecycle.triangle import SETTINGS, M, add, triangle
from tests.faults.watching import events, eventually, link, links_taken, meet_hosts, switch_states
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]
GRACE = 2


@pytest.fixture(scope="module")
def lab():
    with Lab(triangle()) as lab:
        settings = SETTINGS | {"startup_grace": 2, "switch_grace": GRACE}
        meet_hosts(lab, lab.start_controller(**settings))
        yield lab


def strand_and_restart(lab, controller, *, is_removed):
    """A flow of 80M from s1 over s3 to s2, whose first switch cannot be told anything more."""
    eventually(lambda: set(switch_states(controller).values()), {"up"})
    lab.wait_for_discovery(controller)
    add(controller, "first", "80M", 5001, avoid=["s1-s2"])
    lab.disconnect("s1")
    eventually(lambda: switch_states(controller)["s1"] == "up", False)
    if is_removed:
        controller.remove_flow("first").expect(204)
    controller.restart()
    eventually(lambda: len(controller.topology()["links"]), 2)


def ask(controller):
    return controller.request_flow("h5", "h4", "80M", id="second", max_hops=1)


@pytest.mark.parametrize("is_removed", [long(True), False], ids=["removed", "waiting"])
def test_it_stays_held_until_its_switch_is_back(lab, is_removed):
    controller = lab.controllers[0]
    strand_and_restart(lab, controller, is_removed=is_removed)
    try:
        assert ask(controller).status == 409
        if not is_removed:
            assert controller.flow("first")["state"] == "waiting"
            controller.remove_flow("first").expect(204)
            controller.restart()
        with lab.stream("h5", "h4") as stream:  # for longer than a switch without cables counts
            stream.wait_for(1000 * (GRACE + 2), timeout=20)
        assert link(lab, controller, "s3", "s2")["held_bps"] == 80 * M
        assert lab.rules("s1", "udp,tp_dst=5001")
    finally:
        lab.reconnect("s1")
    eventually(lambda: links_taken(controller), [])
    assert not lab.rules("s1", "udp,tp_dst=5001")
    ask(controller).expect(201)
    controller.remove_flow("second").expect(204)


def test_it_is_released_when_its_switch_has_no_cable_left(lab):
    controller = lab.controllers[0]
    strand_and_restart(lab, controller, is_removed=True)
    assert ask(controller).status == 409
    lab.cut("s1", "s3")
    eventually(lambda: links_taken(controller), [])
    assert len(events(controller, "switch.gone")) == 1
    ask(controller).expect(201)

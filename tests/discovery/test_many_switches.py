"""More ports than get their first probes at once, on real Open vSwitch."""

import pytest

from controller.discovery.pacing import WINDOW
from mininet_scenarios import Lab, fat_tree, wait_until
from mininet_scenarios.lab.openvswitch import LOG

pytestmark = pytest.mark.lab


@pytest.mark.long
def test_switches_that_wait_their_turn_are_discovered_and_a_restart_keeps_a_flow():
    with Lab(fat_tree(12, bw=None, hosts=2), patch=True) as lab:
        assert len(lab.live_links()) > 1.5 * WINDOW
        controller = lab.start_controller(connect=False)
        lab.connect(controller.target)
        lab.wait_for_flooding(controller, timeout=120)
        assert lab.ping("h1", "h2", timeout=30) == 1
        assert LOG.read_text().count(f"{controller.target}: connected") == len(lab.wiring.switches)

        controller.request_flow("h1", "h2", "1M", id="kept").expect(201)
        controller.settings["startup_grace"] = 30
        controller.restart()
        with lab.stream("h1", "h2", pps=20) as stream:
            lab.wait_for_flooding(controller, timeout=120)
            wait_until(lambda: controller.get("/v1/flows/kept")["confirmed"], "the flow", 60)
        assert stream.stop().lost == 0
        troubles = (" is down: ", " is waiting: ", " moved to ", "Traceback")
        assert not any(words in controller.log() for words in troubles)

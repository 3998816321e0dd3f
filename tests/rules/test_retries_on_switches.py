"""Best-effort traffic keeps a path that works until a better one is complete."""

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults import proxy
from tests.faults.watching import PATIENCE, events, meet_hosts, path_taken

pytestmark = [pytest.mark.lab, pytest.mark.long]


def test_trying_a_switch_that_rejects_rules_costs_no_packet():
    with Lab(three_paths()) as lab:
        controller = lab.start_controller(connect=False)
        with proxy.Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            lab.wait_for_discovery(controller)
            meet_hosts(lab, controller)
            lab.proxy.afflict(lab.dpid("s3"), proxy.rejects_rules)
            lab.cut("s1", "s2")  # the next shortest path is by s3
            wait_until(lambda: events(controller, "switch.refusing"), "the first try", PATIENCE)
            with lab.stream("h1", "h2") as stream:
                assert path_taken(lab, stream) == ["s1", "s4", "s5", "s2"]
                wait_until(lambda: len(events(controller, "switch.refusing")) > 2, "two more", 30)
                stream.wait_for(500)
            assert stream.stop().lost == 0

"""A proxy gives Open vSwitch the meters of an old kernel, which add a second to each bucket."""

import re

import pytest

from mininet_scenarios import Lab, line, wait_until
from tests.faults.proxy import Proxy
from tests.faults.watching import PATIENCE, events, meet_hosts, wait_until_confirmed
from tests.long import long
from tests.openflow import quirks

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def bands(lab, switch):
    """The rate and the real bucket of each meter."""
    found = re.findall(r"rate=(\d+) burst_size=(\d+)", "\n".join(lab.meters(switch)))
    return {(int(kbps), int(kbit)) for kbps, kbit in found}


@pytest.mark.parametrize("most_lost", [0.05, long(0.005)])
def test_a_burst_of_best_effort_traffic_costs_a_flow_nothing_on_an_old_kernel(most_lost):
    with Lab(line(2, bw=20), queues=False) as lab:
        controller = lab.start_controller(connect=False, audit_interval=0.5, steering=False)
        with Proxy(controller.openflow_port) as proxy:
            proxy.afflict(lab.dpid("s1"), quirks.adds_rate_to_buckets)
            proxy.rewrites[lab.dpid("s1")] = quirks.lists_meters_as_set
            proxy.afflict(lab.dpid("s2"), quirks.has_few_meters(200_000))  # as a newer kernel
            lab.connect(proxy.target)
            meet_hosts(lab, controller)
            controller.request_flow("h1", "h2", "10M", reverse_rate="10M").expect(201)
            wait_until(lambda: 8800 in dict(bands(lab, "s1")), "the policer to settle", PATIENCE)
            with (
                lab.stream("h1", "h2", "9M") as reserved,
                lab.stream("h3", "h4", "30M", wait=False),
            ):
                reserved.wait_for(1000)
            assert reserved.stop().lost < most_lost * reserved.stop().sent

            wait_until_confirmed(controller)
            for switch in ("s1", "s2"):
                assert {(10_000, 2500), (8800, 900), (256, 256)} <= bands(lab, switch)
            assert controller.log().count("adds a second to each meter's bucket") == 1
            assert not events(controller, "switch.drift")

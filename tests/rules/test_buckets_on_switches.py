"""No setting makes a meter so tight that Open vSwitch never refills it."""

import re

import pytest

from mininet_scenarios import Lab, line, wait_until
from tests.faults.watching import meet_hosts, udp

pytestmark = pytest.mark.lab


def test_ordinary_traffic_goes_on_beside_a_reservation_with_the_shortest_queue():
    with Lab(line(2, bw=200)) as lab:
        controller = lab.start_controller(link_queue=0.001)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "1M", match=udp(7)).expect(201)
        wait_until(lambda: "rate=188000 " in "".join(lab.meters("s1")), "the meter to settle")
        with lab.stream("h1", "h2", "10M") as stream:
            stream.wait_for(1000)  # far more than one bucket holds
        meters = "".join(lab.meters("s1") + lab.meters("s2"))
        bands = re.findall(r"rate=(\d+) burst_size=(\d+)", meters)
        assert min(1000 * int(kbit) / int(kbps) for kbps, kbit in bands) >= 1

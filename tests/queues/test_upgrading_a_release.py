"""Replacing a release that knows no queues, beside a flood. Its labels are not the classifier's."""

import pytest

from mininet_scenarios import Lab, line
from tests.compatibility.installation import Installation
from tests.faults.watching import eventually, meet_hosts
from tests.queues.ports import sent_first
from tests.queues.test_promise import OPEN, meter_rate

pytestmark = [pytest.mark.lab, pytest.mark.long]


def test_a_flow_moves_from_the_meter_into_the_queue_and_loses_nothing(tmp_path):
    installation = Installation("0.2.0", tmp_path)
    with Lab(line(2, bw=20)) as lab:
        controller = lab.start_controller(env=installation.env, discover=False)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "10M").expect(201)
        with lab.stream("h3", "h4", "30M"), lab.stream("h1", "h2", "9M") as reserved:
            reserved.wait_for(500)
            assert meter_rate(lab, "s1", "s2") < OPEN
            controller.kill()
            installation.upgrade()
            controller.start()
            eventually(lambda: meter_rate(lab, "s1", "s2"), OPEN)
            before = sent_first(port := lab.port("s1", "s2").name)
            reserved.wait_for(1000)
            assert sent_first(port) - before >= 900
        assert reserved.stop().lost == 0

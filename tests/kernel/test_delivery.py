"""Delivery from the kernel datapath's counters, and probes through its rules."""

import pytest

from mininet_scenarios.networks import LONG, WIDE
from tests.faults.watching import eventually, wait_for_path

pytestmark = pytest.mark.lab


def test_what_a_meter_drops_is_no_loss_and_a_foreign_drop_is_avoided(lab, controller):
    controller.request_flow("h1", "h2", "9M", id="f", avoid=["s1-s2"]).expect(201)
    assert controller.call("POST", "/v1/flows/f/check").expect(200)["delivers"]
    with lab.stream("h1", "h2", "14M") as stream:
        stream.wait_for(4000, timeout=30)
        eventually(lambda: controller.flow("f")["delivery"]["state"], "ok")
        wait_for_path(lab, controller, "f", WIDE)
        lab.ofctl("add-flow", "s3", "cookie=7,priority=1000,udp,actions=drop")
        try:
            wait_for_path(lab, controller, "f", LONG)
        finally:
            lab.ofctl("del-flows", "s3", "cookie=7/-1")
    assert "in switch s3, to another application's rule" in controller.log()

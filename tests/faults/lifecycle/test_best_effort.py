"""Best-effort traffic at a switch that is drained, or that refuses what it is sent."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from mininet_scenarios import wait_until
from tests.faults import proxy
from tests.faults.lifecycle.triangle import DETOUR, DIRECT, stall
from tests.faults.watching import PATIENCE, eventually, meet_hosts, path_taken

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def test_a_drain_is_answered_only_when_best_effort_traffic_has_left_too(lab, controller):
    url = f"/v1/ports/s1/{lab.port('s1', 's2').number}/drain"
    with lab.stream("h1", "h2") as stream, ThreadPoolExecutor(1) as thread:
        eventually(lambda: path_taken(lab, stream), DIRECT)
        stall(lab, "s1")
        try:
            answer = thread.submit(controller.call, "PUT", url)
            stream.wait_for(500)
            assert not answer.done()
            lab.proxy.mend()
            answer.result().expect(200)
            assert path_taken(lab, stream) == DETOUR
        finally:
            lab.proxy.mend()
            controller.call("DELETE", url).expect(204)


def test_a_switch_that_refuses_meters_forwards_without_them_until_it_takes_them(lab, controller):
    to_h2 = f"table=2,dl_dst={lab.hosts['h2'].mac}"
    lab.proxy.afflict(lab.dpid("s3"), proxy.rejects_meters)
    lab.reboot("s3")
    wait_until(lambda: lab.rules("s3", to_h2), "a rule for h2", PATIENCE)
    with lab.stream("h5", "h2", "5M") as stream:  # far more than the controller would relay
        assert path_taken(lab, stream, "h5", "h2") == ["s3", "s2"]
        assert not lab.meters("s3")
        lab.proxy.mend()
        eventually(lambda: "meter:" in lab.rules("s3", to_h2)[0], True)
    meet_hosts(lab, controller)

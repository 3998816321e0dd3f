"""A policy from a file, and flows that reserve nothing, on Open vSwitch."""

import pytest

from mininet_scenarios import Lab, three_paths
from tests.faults.watching import eventually, path, remove_flows

pytestmark = pytest.mark.lab

M = 10**6
SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]  # 10, 100 and 60M
LONGEST = """
import pathlib

def choose(network, demand):
    while pathlib.Path(__file__).with_name("hang").exists():
        pass
    return network.routes(demand, k=3)[-1]
"""


@pytest.fixture(scope="module")
def running():
    with Lab(three_paths()) as lab:
        (lab.folder / "mine.py").write_text(LONGEST)
        policy = f"{lab.folder}/mine.py:choose"
        lab.start_controller(policy=policy, policy_timeout=3, damping=0.1, hold_down=0.5)
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def lab(running):
    yield running
    remove_flows(controller := running.controllers[0])
    assert "Traceback" not in controller.log()


def test_an_endless_loop_holds_up_no_repair_and_the_policy_gets_its_say_later(lab):
    [controller] = lab.controllers
    assert path(lab, controller.request_flow("h1", "h2", "5M", id="a").expect(201)) == LONG
    (lab.folder / "hang").touch()
    lab.cut("s4", "s5")
    eventually(lambda: path(lab, controller.flow("a")), SHORT)
    eventually(lambda: controller.flow("a")["stand_in"], "the policy gave no answer in 3 s")
    assert "s1 > s2 (the built-in choice, since the policy has not been asked" in controller.log()
    assert lab.trace("h1", "h2") == SHORT
    (lab.folder / "hang").unlink()
    with lab.stream("h1", "h2", "1M") as stream:
        lab.restore("s4", "s5")
        eventually(lambda: path(lab, controller.flow("a")), LONG)
        eventually(lambda: lab.trace("h1", "h2"), LONG)
        assert stream.stop().lost == 0
    assert controller.flow("a")["stand_in"] is None


@pytest.mark.long
def test_a_flow_that_reserves_nothing_overloads_its_link_but_takes_nothing_from_a_reservation(lab):
    [controller] = lab.controllers
    controller.request_flow("h1", "h2", "4M", id="kept", path=SHORT).expect(201)
    controller.request_flow("h3", "h4", "1M", id="free", path=SHORT, reserve=False).expect(201)
    with lab.stream("h3", "h4", "14M") as flood, lab.stream("h1", "h2", "2M") as kept:
        eventually(
            lambda: (controller.flow("free")["measured"] or {}).get("rate_bps", 0) > 9 * M, True
        )
        kept.wait_for(500)
        reserved, unreserved = kept.stop(), flood.stop()
    assert reserved.lost <= 0.01 * reserved.sent
    assert unreserved.lost > 0.2 * unreserved.sent
    flow = controller.flow("free")
    assert (path(lab, flow), flow["measured"]["dropped_packets"]) == (SHORT, 0)
    assert not any(link["shortfall_bps"] for link in controller.topology()["links"])
    assert controller.call("POST", "/v1/flows/free/check").expect(200)["delivers"]


@pytest.mark.long
def test_a_heavy_pair_that_requested_nothing_goes_where_the_policy_says(lab):
    with lab.stream("h3", "h4", "3M") as stream:
        eventually(lambda: lab.trace("h3", "h4"), LONG)
        stream.wait_for(100)
        assert stream.stop().lost == 0

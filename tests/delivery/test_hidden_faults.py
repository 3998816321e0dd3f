"""A fault that no switch reports is found from counters, placed, and avoided."""

import random
import time

import pytest

from mininet_scenarios import Lab, wait_until
from mininet_scenarios.lab.commands import LabError
from tests.delivery import hidden
from tests.delivery.hidden import DETOUR, SHORT, UDP_PORT
from tests.faults.watching import (
    PATIENCE,
    events,
    eventually,
    last_event,
    meet_hosts,
    metric,
    path,
    remove_flows,
    udp,
    wait_for_path,
)
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]


@pytest.fixture(scope="module")
def lab():
    with Lab(hidden.network()) as lab:
        meet_hosts(lab, lab.start_controller())
        yield lab


@pytest.fixture
def controller(lab):
    controller = lab.controllers[0]
    if metric(controller, "fitroute_faults"):  # quicker than to wait for their end
        controller.restart()
        lab.wait_for_discovery(controller)
    eventually(lambda: path(lab, controller.route("h1", "h2", "5M")), SHORT)
    controller.request_flow("h1", "h2", "5M", id="f", match=udp(UDP_PORT)).expect(201)
    yield controller
    remove_flows(controller)
    assert "Traceback" not in controller.log()


def delivery(controller):
    return controller.flow("f")["delivery"]


def wait_for_delivery(controller, *states):
    def found():
        return (shown := delivery(controller))["state"] in states and shown

    return wait_until(found, f"the flow to be {' or '.join(states)}", PATIENCE)


def check(controller):
    return controller.call("POST", "/v1/flows/f/check").expect(200)


def test_a_flow_is_idle_or_ok_and_its_check_reaches_no_host(lab, controller):
    assert wait_for_delivery(controller, "idle")["loss"] is None
    captures = [lab.capture(host) for host in lab.hosts]
    result = check(controller)
    [checked] = result["paths"]
    assert result["delivers"]
    assert (checked["mtu"], checked["reaches_host"]) == (1500, True)
    assert lab.names(x["dpid"] for x in checked["hops"]) == lab.trace("h1", "h2", UDP_PORT)
    assert {(x["sent"], x["arrived"]) for x in checked["hops"]} == {(20, 20)}
    for capture in captures:
        with capture:
            assert not [frame for frame in capture.frames() if b"fitroute" in frame]
    ingress_rule = f"udp,tp_dst={UDP_PORT}"
    eventually(lambda: "n_packets=20," in lab.rules("s1", ingress_rule, stats=True)[0], True)
    with lab.stream("h1", "h2", "8M", port=UDP_PORT):  # what its own meter drops is no loss
        assert wait_for_delivery(controller, "ok")["where"] is None
        eventually(lambda: controller.flow("f")["measured"]["dropped_packets"] > 1000, True)
        assert delivery(controller)["state"] == "ok"
        assert metric(controller, "fitroute_flow_delivery", state="ok") == 1
        result = check(controller)
        assert result["delivers"]
        assert result["measured"]["dropped_packets"] > 100


def play(lab, controller, fault, *, seconds):
    """Plant the fault under traffic. It must be dealt with in so many seconds."""
    seen = last_event(controller)
    with lab.stream("h1", "h2", "4M", port=UDP_PORT) as stream:
        wait_for_delivery(controller, "ok")
        with fault as planted:
            began = time.monotonic()
            if planted.can_be_avoided:
                wait_for_path(lab, controller, "f", DETOUR)
                taken = time.monotonic() - began
                stream.wait_for(100)
                assert check(controller)["delivers"]
                assert lab.trace("h1", "h2", UDP_PORT) == DETOUR
                wait_for_delivery(controller, "ok")
            else:
                shown = wait_for_delivery(controller, "dead", "lossy")
                taken = time.monotonic() - began
                assert shown["where"]["name"] == planted.where
                wait_for_delivery(controller, "dead" if planted.is_total else "lossy")
                if planted.is_total:  # else its link also falls short, and the flow may wait
                    assert path(lab, controller.flow("f")) == SHORT
                    assert planted.where in controller.flow("f")["hint"]
                    check_agrees_with_the_switches(lab, controller, planted)
            print(f"{planted}: dealt with in {taken:.1f} s")
            assert taken < seconds
            losses = [x for x in events(controller, after=seen) if x["type"].endswith(".loss")]
            assert all(planted.where in x["message"] for x in losses)
            assert losses or not planted.is_counted


def check_agrees_with_the_switches(lab, controller, planted):
    result = check(controller)
    [checked] = result["paths"]
    assert not result["delivers"]
    assert result["delivery"]["where"]["name"] == planted.where
    if result["delivery"]["where"]["rule"]:
        assert not checked["reaches_host"]
        with pytest.raises(LabError):
            lab.trace("h1", "h2", UDP_PORT)
    else:
        assert lab.names(x["dpid"] for x in checked["hops"]) == lab.trace("h1", "h2", UDP_PORT)
    if not planted.stops_small_packets:
        assert 1450 <= checked["mtu"] <= 1454  # a veth allows for a VLAN tag


@pytest.mark.parametrize("seed", [0, long(1), 2, long(3), 4])
def test_a_fault_at_a_random_hop_is_avoided_or_else_named(lab, controller, seed):
    play(lab, controller, hidden.FAULTS[seed](lab, random.Random(seed)), seconds=PATIENCE)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "hop"), [(hidden.foreign_drop, 2), (hidden.misdirection, 0), (hidden.small_mtu, 1)]
)
def test_a_fault_at_a_chosen_hop_is_avoided_or_else_named(lab, controller, fault, hop):
    play(lab, controller, fault(lab, random.Random(hop), hop), seconds=PATIENCE)


@pytest.mark.long
@pytest.mark.parametrize("hop", [0, 3])
def test_no_link_is_blamed_for_the_last_packets_of_a_deleted_rule(lab, controller, hop):
    """Open vSwitch credits them to our rules. No later traffic shows that the path is sound."""
    seen = last_event(controller)
    with lab.stream("h1", "h2", "4M", port=UDP_PORT):
        wait_for_delivery(controller, "ok")
        with hidden.misdirection(lab, random.Random(0), hop):
            wait_for_delivery(controller, "dead")
            time.sleep(0.4)
    time.sleep(4)
    assert not events(controller, "link.loss", seen)


@pytest.mark.long
def test_a_flow_on_a_link_that_loses_at_any_rate_comes_to_rest_there(lab, controller):
    with lab.stream("h1", "h2", "4M", port=UDP_PORT), hidden.one_way_loss(lab, None, 1, 0.4):
        time.sleep(14)  # in which it is found to fall short, and a train disproves that
        seen = last_event(controller)
        time.sleep(12)
        assert not events(controller, "flow.", seen)
        assert controller.flow("f")["state"] == "active"
        assert delivery(controller)["state"] == "lossy"
        assert delivery(controller)["loss"] == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("seed", [long(seed) for seed in range(50)])
def test_a_fault_at_a_random_hop_is_dealt_with_in_five_seconds(lab, controller, seed):
    rng = random.Random(seed)
    play(lab, controller, hidden.FAULTS[seed % len(hidden.FAULTS)](lab, rng), seconds=5)

"""A switch that stops forwarding while its neighbours keep their carrier."""

from contextlib import ExitStack

import pytest

from mininet_scenarios import Lab, from_links
from tests.faults import proxy
from tests.faults.watching import (
    events,
    eventually,
    last_event,
    meet_hosts,
    remove_flows,
    switch_states,
    udp,
    wait_for_path,
)
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]

SHORT, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
PORTS = {"plain": 5001, "protected": 5002, "best-effort": 5003}


@pytest.fixture(scope="module")
def lab():
    cables = [(*ends.split(), 100) for ends in ("s1 s3", "s3 s2", "s1 s4", "s4 s5", "s5 s2")]
    with Lab(from_links(cables, {"h1": "s1", "h2": "s2"})) as lab:
        controller = lab.start_controller(connect=False, damping=0.1)
        with proxy.Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            meet_hosts(lab, controller)
            yield lab


@pytest.fixture
def streams(lab, controller):
    # An echo is awaited for longer on a link that has not been timed yet.
    eventually(lambda: None in {x["latency_ms"] for x in controller.topology()["links"]}, False)
    for name in ("plain", "protected"):
        fields = {"match": udp(PORTS[name]), "protect": name == "protected"}
        controller.request_flow("h1", "h2", "10M", id=name, **fields).expect(201)
        wait_for_path(lab, controller, name, SHORT)
    with ExitStack() as stack:
        yield {x: stack.enter_context(lab.stream("h1", "h2", port=n)) for x, n in PORTS.items()}
    remove_flows(controller)
    lab.proxy.mend()
    lab.vsctl("--if-exists", "del-br", "s3")
    lab.ovs.add_bridges(["s3"])
    lab.reconnect("s3")
    for neighbour in ("s1", "s2"):
        lab.restore("s3", neighbour)
    lab.wait_for_discovery(controller)
    assert "Traceback" not in controller.log()


def gaps_once_moved(lab, controller, streams):
    for name in ("plain", "protected"):
        wait_for_path(lab, controller, name, LONG)
    for stream in streams.values():
        stream.wait_for(100)
    gaps = {name: stream.stop().longest_gap for name, stream in streams.items()}
    print("seconds without a packet:", gaps)
    return gaps


@pytest.mark.parametrize("more", [1.2, long(0.3)])
def test_flows_leave_a_deleted_bridge_about_as_soon_as_other_traffic(
    lab, controller, streams, more
):
    lab.vsctl("del-br", "s3")  # as Mininet's `switch s3 stop` does
    gaps = gaps_once_moved(lab, controller, streams)
    assert max(gaps.values()) < gaps["best-effort"] + more
    assert "is down: s3 has stopped forwarding" in controller.log()


def test_flows_stay_on_a_switch_without_a_controller_until_it_stops(lab, controller, streams):
    since = last_event(controller)
    lab.disconnect("s3")
    streams["plain"].wait_for(2000)
    assert switch_states(controller)["s3"] == "disconnected"
    assert events(controller, "link.down", since) + events(controller, "flow.", since) == []
    lab.vsctl("del-br", "s3")
    assert max(gaps_once_moved(lab, controller, streams).values()) < 5


@pytest.mark.long
def test_flows_leave_a_frozen_switch_once_it_counts_as_stalled(lab, controller, streams):
    lab.proxy.afflict(lab.dpid("s3"), proxy.stalls)
    for neighbour in ("s1", "s2"):
        lab.silence("s3", neighbour)
    gaps = gaps_once_moved(lab, controller, streams)
    assert max(gaps.values()) < min(gaps["best-effort"] + 0.4, 5)


@pytest.mark.long
def test_one_cable_of_a_switch_without_a_controller_dies_and_comes_back(lab, controller, streams):
    lab.disconnect("s3")
    eventually(lambda: switch_states(controller)["s3"], "disconnected")
    lab.silence("s3", "s2")
    lab.wait_for_discovery(controller)
    assert max(gaps_once_moved(lab, controller, streams).values()) < 3
    lab.restore("s3", "s2")
    lab.wait_for_discovery(controller)

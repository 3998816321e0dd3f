"""Flows and best-effort traffic on ports that serve flows first, on Open vSwitch.

From s1 to s2 there are two ways, both of 20 Mbit/s: directly, and by s3.
"""

import itertools
import re
import socket

import pytest

from controller.model.queues import DEFAULT_QUEUE, FLOW_LABELS, FLOW_QUEUE, PROBE_ADDRESSES
from controller.queues.setup import set_up, undo
from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.capture import Capture
from mininet_scenarios.lab.commands import run
from tests.faults.watching import events, eventually, last_event, meet_hosts, remove_flows
from tests.long import long
from tests.queues.ports import sent_first

pytestmark = pytest.mark.lab
M = 10**6
OPEN = 10**11
HOSTS = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}
DRAIN = "/v1/switches/s3/drain"
DIRECT, DETOUR = ["s1", "s2"], ["s1", "s3", "s2"]


@pytest.fixture(scope="module")
def running():
    """With s3 drained, so that nothing is steered out of a flow's way."""
    with Lab(from_links([("s1", "s2", 20), ("s1", "s3", 20), ("s3", "s2", 20)], HOSTS)) as lab:
        meet_hosts(lab, controller := lab.start_controller())
        controller.call("PUT", DRAIN).expect(200)
        yield lab


@pytest.fixture
def lab(running):
    yield running
    remove_flows(controller := running.controllers[0])
    assert "Traceback" not in controller.log()


@pytest.fixture
def with_detour(lab):
    lab.controllers[0].call("DELETE", DRAIN).expect(204)
    yield
    lab.controllers[0].call("PUT", DRAIN).expect(200)


def link(lab, src, dst):
    port = {"dpid": lab.dpid(src), "port": lab.port(src, dst).number}
    return next(x for x in lab.controllers[0].topology()["links"] if x["src"] == port)


def meter_rate(lab, src, dst):
    meter_id = 10_000 + 4 * lab.port(src, dst).number + 2
    [meter] = [x for x in lab.meters(src) if x.startswith(f"meter={meter_id} ")]
    return 1000 * int(re.search(r"rate=(\d+)", meter)[1])


def rate_of(stream, packets):
    start, before = stream.progress()
    stream.wait_for(packets, timeout=30)
    end, after = stream.progress()
    return (after - before) / (end - start)


@pytest.mark.parametrize(("borrowed", "most_lost"), [(11 * M, 0.1), long(19 * M, 0)])
def test_a_flood_borrows_an_idle_reservation_and_gives_it_back(lab, borrowed, most_lost):
    controller, port = lab.controllers[0], lab.port("s1", "s2").name
    controller.request_flow("h1", "h2", "10M").expect(201)
    assert (link(lab, "s1", "s2")["isolation"], meter_rate(lab, "s1", "s2")) == ("queue", OPEN)
    with lab.stream("h3", "h4", "30M") as flood:
        assert rate_of(flood, 1500) > borrowed  # a meter would leave it 8.8M
        before = sent_first(port)
        with lab.stream("h1", "h2", "9M") as reserved:
            reserved.wait_for(1000)
    delivery = reserved.stop()
    assert delivery.lost <= most_lost * delivery.sent  # without a reservation, about half
    assert sent_first(port) - before == pytest.approx(delivery.sent - delivery.lost, abs=100)


def test_the_last_hop_keeps_its_meter_on_the_userspace_datapath(lab):
    controller = lab.controllers[0]
    controller.request_flow("h1", "h2", "10M").expect(201)
    assert {host["isolation"] for host in controller.topology()["hosts"]} == {"meter"}
    assert meter_rate(lab, "s2", "h2") < 1000 * M
    shown = run("fitroute", "topology", "--url", controller.url)
    assert re.search(r"s1:3 +s2:3 .* queue ", shown)
    kinds = re.findall(
        r'fitroute_link_isolation{.*isolation="(\w+)".*} 1', controller.get("/metrics")
    )
    assert kinds == ["queue"] * 6


def test_probes_go_with_the_flows(lab):
    port = lab.port("s2", "s3").name
    before = sent_first(port)
    wait_until(lambda: sent_first(port) > before, "a probe")


def test_no_frame_from_a_host_gets_into_the_flows_queue(lab):
    """They have the highest DSCP and VLAN priority. One sender has a flow, and one is unknown."""
    h1, h4 = lab.hosts["h1"], lab.hosts["h4"]
    lab.controllers[0].request_flow("h1", "h2", "1M").expect(201)
    real = {*re.findall(f"{FLOW_LABELS}[0-9a-f:]{{12}}", str(lab.rules("s1")))}
    assert real
    forged = [*real, f"{FLOW_LABELS}:00:00:00:01", *PROBE_ADDRESSES]
    others = [h4.mac, "02:00:00:00:00:77", "ff:ff:ff:ff:ff:ff"]

    def frame(dst, src, tag, text):
        head = bytes.fromhex(f"{dst}{src}{tag}0800 45fc".replace(":", ""))
        return head.ljust(60, b"\0") + text

    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    with Capture(raw, lab.port("s2", "s1").name) as trunk, lab.capture("h4") as host:
        cases = itertools.product(forged + others, [h1.mac, "02:00:00:00:00:66"], ["", "8100e001"])
        h1.send(*(frame(*case, b"mine") for case in cases), frame(h4.mac, h1.mac, "", b"last"))
        wait_until(lambda: any(x.endswith(b"last") for x in host.frames()), "the last frame")
        arrived = {x[:6].hex(":") for x in trunk.frames() + host.frames() if x.endswith(b"mine")}
    assert arrived == set(others)


def test_the_rules_choose_the_queue_whatever_a_socket_asks_for(lab):
    """On this datapath a packet's priority is its queue's number."""
    h1, h2, h4 = (lab.hosts[name] for name in ("h1", "h2", "h4"))
    lab.controllers[0].request_flow("h1", "h2", "1M").expect(201)
    lab.controllers[0].request_flow("h4", "h2", "1M").expect(201)

    def queue(switch, src, dst, asked_for):
        port = lab.port(switch, src.name).number
        packet = f"skb_priority={asked_for},in_port={port},dl_src={src.mac},dl_dst={dst}"
        packet += f",ip,nw_src={src.ip},nw_dst={h2.ip}"
        actions = run("ovs-appctl", "ofproto/trace", switch, packet).rpartition("actions: ")[2]
        return [int(x, 16) for x in re.findall(r"skb_priority\((\w+)\)", actions)]

    assert queue("s1", h1, h2.mac, 0) == queue("s2", h4, h2.mac, 0) == [FLOW_QUEUE]
    for dst in (h4.mac, "ff:ff:ff:ff:ff:ff"):
        assert set(queue("s1", h1, dst, FLOW_QUEUE)) == {DEFAULT_QUEUE}


@pytest.mark.parametrize(("seconds", "most_lost"), [(10, 0.15), long(2, 0.005)])
def test_the_meter_stands_in_for_a_queue_that_vanishes(lab, seconds, most_lost):
    port = lab.port("s1", "s2").name
    lab.controllers[0].request_flow("h1", "h2", "10M").expect(201)
    try:
        with lab.stream("h3", "h4", "30M"):
            undo([port])
            wait_until(lambda: meter_rate(lab, "s1", "s2") < 10 * M, "the meter", seconds)
            assert link(lab, "s1", "s2")["isolation"] == "meter"
            with lab.stream("h1", "h2", "9M") as reserved:
                reserved.wait_for(700)
        assert reserved.stop().lost <= most_lost * reserved.stop().sent
    finally:
        set_up([port])
    eventually(lambda: meter_rate(lab, "s1", "s2"), OPEN)


@pytest.mark.long
@pytest.mark.usefixtures("with_detour")
@pytest.mark.parametrize("metered", [("s1", "s3"), ("s3", "s2")])
def test_a_path_may_have_a_queue_on_one_link_and_a_meter_on_another(lab, metered):
    controller, port = lab.controllers[0], lab.port(*metered).name
    controller.call("PUT", drain := "/v1/ports/s1/3/drain").expect(200)
    undo([port])
    try:
        eventually(lambda: link(lab, *metered)["isolation"], "meter")
        controller.request_flow("h1", "h2", "10M").expect(201)
        for ends in itertools.pairwise(DETOUR):
            assert (meter_rate(lab, *ends) < 10 * M) == (ends == metered)
        with lab.stream("h3", "h4", "30M"), lab.stream("h1", "h2", "9M") as reserved:
            assert lab.trace("h3", "h4") == lab.trace("h1", "h2") == DETOUR
            reserved.wait_for(1500)
        assert reserved.stop().lost <= 0.005 * reserved.stop().sent
    finally:
        set_up([port])
        controller.call("DELETE", drain).expect(204)
        eventually(lambda: link(lab, *metered)["isolation"], "queue")


@pytest.mark.long
def test_a_flood_is_no_shortfall_and_delays_no_probe(lab):
    controller = lab.controllers[0]
    controller.request_flow("h1", "h2", "10M", id="kept").expect(201)
    with lab.stream("h3", "h4", "30M") as flood, lab.stream("h1", "h2", "9M") as reserved:
        reserved.wait_for(6000, timeout=30)
        assert link(lab, "s1", "s2")["latency_ms"] < 10
        assert controller.flow("kept")["delivery"]["state"] == "ok"
    assert flood.stop().delay > 0.03
    assert events(controller, "link.shortfall") == events(controller, "link.loss") == []


@pytest.mark.long
def test_a_queue_that_is_slower_than_its_link_is_said_to_be_shows_as_a_shortfall(lab):
    controller = lab.controllers[0]
    controller.call("PUT", override := "/v1/ports/s1/3/capacity", {"capacity": "30M"}).expect(200)
    try:
        controller.request_flow("h1", "h2", "5M").expect(201)
        with lab.stream("h3", "h4", "40M"):
            eventually(lambda: link(lab, "s1", "s2")["capacity_bps"] < 21 * M, True)
    finally:
        controller.call("DELETE", override).expect(204)


@pytest.mark.long
@pytest.mark.usefixtures("with_detour")
def test_steering_counts_an_idle_reservation_as_room_and_is_best_effort(lab):
    controller, port = lab.controllers[0], lab.port("s1", "s3").name
    controller.request_flow("h1", "h2", "16M", id="idle").expect(201)
    eventually(lambda: (controller.flow("idle")["measured"] or {}).get("rate_bps"), 0)
    # Until it was measured the flow counted as busy, which may have moved an earlier test's pair.
    eventually(lambda: lab.trace("h3", "h4"), DIRECT)
    seen = last_event(controller)
    with lab.stream("h3", "h4", "10M") as heavy:
        heavy.wait_for(4000)
        assert (lab.trace("h3", "h4"), events(controller, "traffic.steered", seen)) == (DIRECT, [])
        with lab.stream("h1", "h2", "15M"):
            eventually(lambda: lab.trace("h3", "h4"), DETOUR)
            before = sent_first(port)
            heavy.wait_for(1000)
            assert sent_first(port) - before < 100

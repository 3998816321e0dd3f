"""Flows and best-effort traffic on a link with queues, on the userspace datapath."""

import time

import pytest

from controller.queues import setup
from mininet_scenarios import Lab, line
from tests.long import long
from tests.queues.ports import shape_as_mininet, tc
from tests.queues.sharing import (
    best_effort_tcp,
    flood,
    flow_alone,
    flow_beside_flood,
    reserve,
    wait_for_link,
)

pytestmark = pytest.mark.lab
M = 10**6


@pytest.fixture(scope="module", params=["tc", long("qos")])
def running(request):
    with Lab(line(2, bw=20), qos=request.param == "qos") as lab:
        lab.start_controller()
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def capacity():
    return 20 * M


@pytest.fixture
def lab(running, capacity):
    running.reshape("s1", "s2", capacity)
    wait_for_link(running, capacity, "queue")
    yield running
    controller = running.controllers[0]
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    assert "Traceback" not in controller.log()


def test_an_idle_reservation_is_lent_and_taken_back_at_once(lab, capacity):
    reserve(lab, 15 * M)
    assert lab.iperf("h3", "h4", tcp=True, seconds=1).bps > 8 * M  # a meter would leave 4
    delivery = flow_beside_flood(lab, capacity, 10 * M, rounds=1)
    assert delivery.lost < 0.05 * delivery.sent  # in one queue it would lose half


def test_the_meter_returns_when_the_queues_go(lab, capacity):
    reserve(lab, 10 * M)
    setup.undo(["s1"])
    wait_for_link(lab, capacity, "meter")
    setup.set_up(["s1"])
    wait_for_link(lab, capacity, "queue")


@pytest.mark.long
@pytest.mark.parametrize("capacity", [2 * M, 20 * M, 100 * M])
def test_best_effort_tcp_gets_all_that_a_flow_does_not_use(lab, capacity):
    alone = best_effort_tcp(lab, 3)
    reserve(lab, capacity // 2)
    idle = best_effort_tcp(lab, 3)
    with lab.stream("h1", "h2", capacity // 2) as stream:
        busy = best_effort_tcp(lab, 3)
    print(f"TCP: {alone / M:.2f} alone, {idle / M:.2f} beside idle, {busy / M:.2f} beside busy")
    assert idle >= 0.95 * alone
    assert busy >= 0.9 * (alone - capacity / 2)
    assert stream.stop().lost == 0


@pytest.mark.long
@pytest.mark.parametrize("capacity", [2 * M, 20 * M, 100 * M])
def test_beside_a_flood_a_flow_loses_nothing_and_waits_for_a_frame_or_so(lab, capacity):
    reserve(lab, capacity // 2)
    alone = flow_alone(lab, capacity // 2)
    beside = flow_beside_flood(lab, capacity, capacity // 2, rounds=12)
    print(
        f"Lost {beside.lost} of {beside.sent}. Delay: {alone.delay * 1000:.2f} ms alone, "
        f"{beside.delay * 1000:.2f} beside the flood, {beside.max_delay * 1000:.1f} at most"
    )
    assert beside.lost == 0
    if capacity <= 20 * M:  # above that, the datapath's wait for a processor is most of the delay
        assert beside.delay - alone.delay < max(0.002, 2 * 1514 * 8 / capacity)


@pytest.mark.long
def test_arp_and_acknowledgements_cross_a_link_that_a_flow_fills(lab, capacity):
    reserve(lab, capacity)
    with lab.stream("h1", "h2", capacity):
        for host in ("h3", "h4"):
            lab.hosts[host].run("ip", "neigh", "flush", "all")
        assert lab.ping("h3", "h4", count=5, interval=0.1) == 5
        back = lab.iperf("h4", "h3", tcp=True, seconds=3, omit=1).bps
    print(f"TCP in the other direction: {back / M:.2f}")
    # Best-effort traffic keeps 1% of the link. At worst each segment needs an ACK of 66 bytes.
    assert back > 0.9 * (0.01 * capacity / 66) * 1448


@pytest.mark.long
def test_a_flow_suffers_for_under_two_seconds_when_its_link_is_shaped_again(lab, capacity):
    """As stock Mininet does it, which removes the queues. This spoils the lab, so it comes last."""
    reserve(lab, capacity // 2)
    port = lab.port("s1", "s2").name
    with flood(lab, capacity), lab.stream("h1", "h2", capacity // 2) as stream:
        tc(port, "qdisc del dev DEV root")
        shape_as_mininet(port, capacity / M)
        start = time.monotonic()
        wait_for_link(lab, capacity, "meter")
        noticed = time.monotonic() - start
        stream.wait_for(2500)
    lost = stream.stop().lost / (capacity / 2 / 8 / 1514)
    print(f"The meter was back after {noticed:.2f} s, and {lost:.2f} s of the flow were lost")
    assert noticed < 1.5
    assert lost < 1

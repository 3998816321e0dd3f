"""Reserved packets beside best-effort ones, on Open vSwitch. Shapers queue 50 ms."""

import itertools
import re
import time

import pytest

from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.commands import run
from tests.long import long

pytestmark = pytest.mark.lab
M = 10**6


@pytest.fixture(scope="module")
def running():
    with Lab(line(2, bw=20), queues=False) as lab:
        lab.start_controller()
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def lab(running):
    yield running
    controller = running.controllers[0]
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    assert "Traceback" not in controller.log()


def best_effort_meter(lab):
    """The rate and the bucket, in bits, that best-effort traffic has from s1 to s2."""
    meter_id = 10_000 + 4 * lab.port("s1", "s2").number + 2
    [meter] = [x for x in lab.meters("s1") if x.startswith(f"meter={meter_id} ")]
    return [1000 * int(x) for x in re.search(r"rate=(\d+) burst_size=(\d+)", meter).groups()]


def wait_for_policer(lab, least, most):
    wait_until(lambda: least <= best_effort_meter(lab)[0] <= most, "the meter to settle")


def wait_until_unpoliced(lab):
    wait_for_policer(lab, 1000 * M, 10**13)


def churn(lab, rates, rounds):
    """Add and remove a flow four times a second."""
    controller, start = lab.controllers[0], time.monotonic()
    for number, rate in zip(range(rounds), itertools.cycle(rates)):
        match = {"proto": "udp", "dst_port": 6000}
        controller.request_flow("h3", "h2", rate, id="other", match=match).expect(201)
        time.sleep(max(start + (number + 0.5) / 4 - time.monotonic(), 0))
        controller.remove_flow("other").expect(204)
        time.sleep(max(start + (number + 1) / 4 - time.monotonic(), 0))


@pytest.mark.parametrize(
    ("rates", "sends", "most_lost"),
    [
        (["1M"], None, 0.15),  # with no reservation, the flood would cost it about half
        long(["1M"], None, 0.005),
        long(["100k", "2M", "4M", "9M", "1M"], None, 0.005),
        long(["5M"], "5M", 0.005),
    ],
)
def test_a_flow_keeps_its_packets_while_another_comes_and_goes(lab, rates, sends, most_lost):
    lab.controllers[0].request_flow("h1", "h2", "10M").expect(201)
    with lab.stream("h3", "h4", "30M") as flood:
        other = sends and lab.stream("h3", "h2", sends, port=6000)
        flood.wait_for(400)
        with lab.stream("h1", "h2", "10M") as reserved:
            before = other and other.progress()
            churn(lab, rates, rounds=12)
            after = other and other.progress()
        if other:  # it is reserved half of the time; without that it would get under 1 Mbit/s
            other.cancel()
            assert (after[1] - before[1]) / (after[0] - before[0]) > 1.5 * M
    delivery = reserved.stop()
    assert delivery.sent > 2000
    assert delivery.lost < most_lost * delivery.sent


@pytest.mark.long
def test_the_meter_leaves_room_for_the_headers_of_super_packets(lab):
    lab.controllers[0].request_flow("h1", "h2", "4M").expect(201)
    wait_for_policer(lab, 14 * M, 16 * M)
    with lab.stream("h3", "h4", "30M") as flood:
        flood.wait_for(600)
        start, before = flood.progress()
        flood.wait_for(1500)
        end, after = flood.progress()
    passed = (after - before) / (end - start)
    # A meter counts 1,448 bytes of each further segment, and the wire carries 1,514.
    assert 14 * M < passed < 15.4 * M
    assert (best_effort_meter(lab)[0] + 4 * M) * 1514 / 1448 <= 20 * M


@pytest.mark.long
def test_best_effort_tcp_gets_most_of_what_a_running_flow_leaves(lab):
    lab.controllers[0].request_flow("h1", "h2", "10M").expect(201)
    wait_for_policer(lab, 8 * M, 10 * M)
    with lab.stream("h1", "h2", "10M") as reserved:
        tcp = lab.iperf("h3", "h4", tcp=True, seconds=3)
    assert tcp.bps > 6 * M
    assert reserved.stop().lost < 0.005 * reserved.stop().sent


@pytest.mark.long
def test_nothing_is_policed_where_nothing_is_reserved(lab):
    def dropped():
        stats = lab.ofctl("meter-stats", "s1") + lab.ofctl("meter-stats", "s2")
        return sum(map(int, re.findall(r"0: packet_count:(\d+)", stats)))

    wait_until_unpoliced(lab)
    before = dropped()
    assert lab.iperf("h3", "h4", "40M", seconds=1).loss > 0.3
    assert dropped() == before


@pytest.mark.long
def test_the_first_flow_on_a_flooded_link_loses_no_packet(lab):
    controller = lab.controllers[0]
    wait_until_unpoliced(lab)
    with lab.stream("h3", "h4", "40M"):
        wait_until(
            lambda: max(x["load_bps"] or 0 for x in controller.topology()["links"]) > 15 * M,
            "the link to be full",
        )
        with lab.stream("h1", "h2", pps=0.001, wait=False) as reserved:
            # The datapath would go on treating the pair as ordinary for some milliseconds.
            run("ovs-appctl", "revalidator/purge")
            controller.request_flow("h1", "h2", "10M").expect(201)
            early = 1 - reserved.received()  # its one packet from before the reservation
            reserved.set_rate("10M")
            reserved.wait_for(1000)
    assert reserved.stop().lost <= early

"""Datagrams and bursts of flows that share a link of 10 Mbit/s, whose plain queue holds 50 ms."""

import json
import re
import socket
import time

import pytest

from mininet_scenarios import Lab, from_links
from mininet_scenarios.lab.commands import run
from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE
from tests.faults.watching import eventually, meet_hosts, remove_flows, udp
from tests.long import long
from tests.queues.ports import tc

pytestmark = pytest.mark.lab
HOSTS = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}
FRAME = 1472  # bytes of UDP


@pytest.fixture(scope="module")
def running(request):
    """With "meters" or "queues". "long fifo" has meters and a queue of 250 ms. "last hop" has
    queues, and the slow link is the one to h2."""
    between, to_host = (1000, 10) if request.param == "last hop" else (10, 1000)
    network = from_links([("s1", "s2", between)], HOSTS, host_bw=1000)
    network.linkInfo("h2", "s2")["bw"] = to_host
    with Lab(network, queues=request.param in ("queues", "last hop")) as lab:
        settings = {}
        if request.param == "long fifo":
            set_fifo(lab, 312_500)
            settings["link_queue"] = 0.25
        meet_hosts(lab, lab.start_controller(**settings))
        yield lab


@pytest.fixture
def lab(running):
    yield running
    remove_flows(running.controllers[0])


def on(*labs):
    return pytest.mark.parametrize("running", labs, indirect=True)


def set_fifo(lab, length):
    tc(lab.port("s1", "s2").name, f"qdisc change dev DEV handle 2: bfifo limit {length}")


def reserve(lab, src, rate, port):
    return (
        lab.controllers[0].request_flow(src, "h2", rate, id=f"f{port}", match=udp(port)).expect(201)
    )


def send(lab, src, ports, size=FRAME):
    """One datagram to each of these ports of h2, at once."""
    with lab.hosts[src].open_socket() as sender:
        for port in ports:
            sender.sendto(bytes(size), (lab.hosts["h2"].ip, port))


def listen(lab, port):
    receiver = lab.hosts["h2"].open_socket()
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
    receiver.bind(("", port))
    receiver.settimeout(5)
    return receiver


def statistic(lab, name):
    """Of the queues on the way to h2."""
    ports = lab.port("s1", "s2").name, lab.port("s2", "h2").name
    shown = (run("tc", "-json", "-stats", "qdisc", "show", "dev", port, "root") for port in ports)
    return sum(json.loads(each)[0][name] for each in shown)


def overflowed(lab):
    return statistic(lab, "drops")


def bucket(lab, kbps):
    """The bytes of the bucket of the flow with this rate."""
    return 125 * int(re.search(rf"rate={kbps} burst_size=(\d+)", "".join(lab.meters("s1")))[1])


@on("meters", long("queues"), long("last hop"))
def test_every_flow_passes_a_datagram_of_250_ms_of_its_rate_or_a_jumbo_frames_size(lab):
    flows = [("10k", 9000)] * 6 + [("1M", 29_000), ("4M", 46_000)]
    for port, (rate, _) in enumerate(flows, 5000):
        reserve(lab, "h1", rate, port)
    for port, (_, size) in enumerate(flows, 5000):
        with listen(lab, port) as receiver:
            send(lab, "h1", [port], size)
            assert len(receiver.recv(size)) == size


@on("meters", long("queues"), long("last hop"))
def test_a_flows_bursts_never_overflow_the_queue_that_it_shares(lab):
    """Each is 200 ms of its rate."""
    reserve(lab, "h1", "3M", 5000)
    reserve(lab, "h3", "6.5M", 9)
    before = overflowed(lab)
    with lab.stream("h1", "h2", "2.7M", port=5000) as steady:
        for _ in range(8):
            send(lab, "h3", [9] * 107)
            time.sleep(0.3)
    delivery = steady.stop()
    assert overflowed(lab) == before
    assert delivery.sent > 400
    assert delivery.lost <= delivery.sent // 10  # to its own meter, if stalled


@pytest.mark.long
@on("long fifo", "queues")
def test_nor_do_they_when_changes_of_rate_refill_its_bucket(lab):
    reserve(lab, "h1", "3M", 5000)
    reserve(lab, "h3", "6.5M", 9)
    before = overflowed(lab)
    with lab.stream("h1", "h2", "2.7M", port=5000) as steady:
        for _ in range(4):
            send(lab, "h3", [9] * 107)
            for rate in ("6.4M", "6.5M"):
                lab.controllers[0].call("PATCH", "/v1/flows/f9", {"rate": rate}).expect(200)
                send(lab, "h3", [9] * 107)
            time.sleep(0.6)
    assert (overflowed(lab), steady.stop().lost) == (before, 0)


@on("meters")
def test_a_second_flow_starts_only_once_the_first_ones_full_bucket_has_drained(lab):
    reserve(lab, "h3", "4M", 9)
    send(lab, "h3", [9] * 80)
    reserve(lab, "h1", "10k", 5000)
    assert statistic(lab, "backlog") < 2 * FRAME
    before = overflowed(lab)
    send(lab, "h3", [9] * 80)  # its bucket has shrunk, and so it is full again
    with listen(lab, 5000) as receiver:
        send(lab, "h1", [5000])
        assert receiver.recv(FRAME)
    assert overflowed(lab) == before


@pytest.mark.long
@on("meters")
def test_buckets_fit_a_queue_that_is_seen_to_be_shorter_than_link_queue(lab):
    reserve(lab, "h1", "3M", 5000)
    reserve(lab, "h3", "6.5M", 9)
    set_fifo(lab, 12_000)
    try:
        eventually(lambda: bucket(lab, 6500), 12_000)
    finally:
        set_fifo(lab, 62_500)


@on(long("queues"), "last hop")
def test_all_flows_may_empty_full_buckets_at_once(lab):
    """With 250 ms, TCP gets its rate. In small frames, which a fifo of packets would not hold."""
    reserve(lab, "h1", "3M", 5000)
    reserve(lab, "h3", "6M", 5001)
    assert (bucket(lab, 3000), bucket(lab, 6000)) == (93_750, 187_500)
    with listen(lab, 5000) as first, listen(lab, 5001) as second:
        send(lab, "h1", [5000] * 170, 500)
        send(lab, "h3", [5001] * 340, 500)
        for receiver in [first] * 170 + [second] * 340:
            assert receiver.recv(500)


@pytest.mark.long
@on("queues")
def test_hundreds_of_small_flows_may_send_their_datagrams_at_once(lab):
    ports = range(5000, 5250)
    for port in ports:
        reserve(lab, "h1", "10k", port)
    before = overflowed(lab)
    with listen(lab, ports[-1]) as last:
        last.settimeout(10)
        for port in ports:
            send(lab, "h1", [port] * 6)
            time.sleep(0.001)  # so that the switch keeps up
        assert all(last.recv(FRAME) for _ in range(6))
    assert overflowed(lab) == before

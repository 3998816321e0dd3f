"""The main scenarios on Open vSwitch's kernel datapath, with the hosts' offloads on."""

import os
import signal
import time
from itertools import pairwise

import pytest

from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import run
from mininet_scenarios.networks import LONG, SHORT, WIDE
from tests.kernel.shapers import WITH_QUEUES

pytestmark = pytest.mark.lab
M = 10**6


def steady_rates(*streams, seconds=2):
    """The rates at which streams arrive, once the meters' buckets are spent."""
    time.sleep(1)
    before = [stream.progress() for stream in streams]
    time.sleep(seconds)
    after = [stream.progress() for stream in streams]
    return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(before, after, strict=True)]


def path_of(lab, stream, src, dst):
    """The switches that a running stream goes through, by the port counters."""
    stream.wait_for(50)
    with lab.watch() as traffic:
        stream.wait_for(200)
    return traffic.path(src, dst)


def test_it_is_the_kernel_that_forwards(lab):
    assert run("ovs-appctl", "dpctl/dump-dps").split() == ["system@ovs-system"]
    with lab.stream("h1", "h2") as stream:
        stream.wait_for(100)
        os.kill(lab.ovs.pid, signal.SIGSTOP)  # which would stop the userspace datapath
        try:
            stream.wait_for(300)
        finally:
            os.kill(lab.ovs.pid, signal.SIGCONT)
    assert stream.stop().lost == 0


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_every_host_reaches_every_other_across_loops(lab, ipv6):
    for host in lab.hosts.values():
        host.run("ip", "neigh", "flush", "all")
    assert lab.pingall(ipv6=ipv6) == []


def test_a_broadcast_reaches_each_host_once(lab):
    request = lab.hosts["h1"].arp_request("10.0.0.99")
    with lab.capture("h2") as far, lab.capture("h3") as near:
        lab.hosts["h1"].send(request)
        wait_until(lambda: request in far.frames() and request in near.frames(), "the broadcast")
        assert lab.ping("h1", "h2", count=20) == 20  # time for a copy to come round a loop
        assert (far.frames().count(request), near.frames().count(request)) == (1, 1)


@pytest.mark.parametrize("shaper", WITH_QUEUES)
def test_each_flow_takes_the_shortest_path_that_fits(lab, controller):
    wanted = [("h1", "h2", 5 * M, SHORT), ("h3", "h4", 12 * M, WIDE), ("h1", "h4", 9 * M, LONG)]
    for src, dst, rate, way in wanted:
        controller.request_flow(src, dst, rate).expect(201)
        with lab.stream(src, dst, rate) as stream:
            assert path_of(lab, stream, src, dst) == way
            [received] = steady_rates(stream, seconds=1)
        print(f"{rate / M:g} Mbit/s along {'-'.join(way)}: {received / rate:.1%} arrived")
        assert received == pytest.approx(rate, rel=0.03)

    refusal = controller.request_flow("h3", "h2", "9M").expect(409)
    assert (refusal["code"], refusal["max_rate_bps"]) == ("no_capacity", 8 * M)


@pytest.mark.parametrize("shaper", [*WITH_QUEUES, "meters"])
def test_a_flow_is_held_to_its_rate(lab, controller):
    controller.request_flow("h1", "h2", "4M").expect(201)
    with lab.stream("h1", "h2", "8M") as greedy:
        [udp] = steady_rates(greedy)
    tcp = lab.iperf("h1", "h2", tcp=True, seconds=4, omit=1).bps
    print(f"Of 4 Mbit/s, UDP sent at 8 got {udp / M:.2f}, and TCP got {tcp / M:.2f}")
    assert udp == pytest.approx(4 * M, rel=0.03)
    assert tcp == pytest.approx(4 * M, rel=0.15)


@pytest.mark.parametrize("shaper", ["meters"])
def test_a_flood_gets_only_what_a_flow_leaves(lab, controller):
    controller.request_flow("h1", "h2", "4M").expect(201)
    with lab.stream("h1", "h2", "4M") as reserved, lab.stream("h3", "h4", "20M") as flood:
        assert path_of(lab, flood, "h3", "h4") == SHORT
        [flooded] = steady_rates(flood)
    delivery = reserved.stop()
    print(
        f"The flow lost {delivery.lost} of {delivery.sent}; the flood got {flooded / M:.2f} Mbit/s"
    )
    assert delivery.lost == 0
    assert 5 * M < flooded < 6 * M


@pytest.mark.parametrize("shaper", WITH_QUEUES)
def test_a_flow_moves_when_its_link_is_cut(lab, controller):
    controller.request_flow("h1", "h2", "12M").expect(201)
    with lab.stream("h1", "h2", size=500) as stream:
        assert path_of(lab, stream, "h1", "h2") == WIDE
        lab.cut("s3", "s2")
        assert path_of(lab, stream, "h1", "h2") == LONG
    gap = stream.stop().longest_gap
    print(f"The cut cost {gap * 1000:.0f} ms of traffic")
    assert gap < 1


def test_a_protected_flow_survives_a_cut_anywhere_with_the_controller_dead(lab, controller):
    flow = controller.request_flow("h1", "h2", "12M", protect=True).expect(201)
    assert lab.names(flow["backup"]["switches"]) == LONG
    controller.kill()
    for ends in pairwise(WIDE):
        with lab.stream("h1", "h2", size=500) as stream:
            wait_until(lambda: path_of(lab, stream, "h1", "h2") == WIDE, "the first path")
            lab.cut(*ends)
            assert path_of(lab, stream, "h1", "h2") == LONG
        gap = stream.stop().longest_gap
        print(f"Cutting {'-'.join(ends)} cost {gap * 1000:.0f} ms of traffic")
        assert gap < 0.1
        lab.restore(*ends)

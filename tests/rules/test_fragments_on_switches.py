"""Datagrams that their sender's kernel has to fragment, in flows matched by port."""

import socket
import time
from contextlib import suppress

import pytest

from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE
from tests.faults.watching import events, holdings, meet_hosts, remove_flows, udp
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]

PORT, SIZE, RATE, COUNT = 5004, 4000, 10**7, 300


@pytest.fixture(scope="module")
def lab():
    with Lab(line(2, bw=20)) as lab:
        meet_hosts(lab, lab.start_controller(audit_interval=0.5))
        assert lab.ping("h1", "h2", ipv6=True)
        yield lab


@pytest.fixture
def controller(lab):
    yield lab.controllers[0]
    remove_flows(lab.controllers[0])


def share_that_arrives(lab, ipv6):
    src, dst = lab.hosts["h1"], lab.hosts["h2"]
    family, address = (socket.AF_INET6, dst.ip6) if ipv6 else (socket.AF_INET, dst.ip)
    with src.open_socket(family) as sender, dst.open_socket(family) as receiver:
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        receiver.bind(("", PORT))
        receiver.settimeout(1)
        for _ in range(COUNT):
            sender.sendto(bytes(SIZE), (address, PORT))
            time.sleep(SIZE * 8 / RATE)
        arrived = 0
        with suppress(TimeoutError):
            while arrived < COUNT:
                arrived += len(receiver.recv(2 * SIZE)) == SIZE
    return arrived / COUNT


def reserve(lab, controller, rate, ipv6=False, **match):
    ends = (lab.hosts[name].ip6 if ipv6 else name for name in ("h1", "h2"))
    return controller.request_flow(*ends, rate, match=match).expect(201)["id"]


@pytest.mark.parametrize(
    ("ipv6", "match", "least"),
    [
        (False, udp(PORT), 0.7),  # as best-effort traffic, about a tenth would arrive
        long(False, udp(PORT), 0.99),
        long(True, udp(PORT), 0.99),
        long(True, {"proto": "udp"}, 0.99),
    ],
)
def test_a_flow_that_leaves_best_effort_traffic_no_room_carries_its_fragments(
    lab, controller, ipv6, match, least
):
    reserve(lab, controller, "19M", ipv6, **match)
    assert share_that_arrives(lab, ipv6) >= least


@pytest.mark.parametrize("least", [0.7, long(0.99)])
def test_the_flow_with_the_highest_rate_carries_them_also_after_a_restart(lab, controller, least):
    def fragment_rules():
        return {each for each in holdings(lab) if "tp_src=0" in each}

    reserve(lab, controller, "1M", **udp(1))
    reserve(lab, controller, "1M", proto="udp")
    assert not fragment_rules()  # the wider flow takes them by its own rule
    first = reserve(lab, controller, "3M", **udp(2))
    second = reserve(lab, controller, "2M", **udp(PORT))
    controller.remove_flow(first).expect(204)
    reserve(lab, controller, "4M", **udp(3))
    controller.change_flow(second, rate="13M").expect(200)
    assert share_that_arrives(lab, ipv6=False) >= least

    assert len(held := fragment_rules()) == 1
    controller.restart()
    wait_until(lambda: controller.flow(second)["confirmed"], "the flows", 30)
    assert fragment_rules() == held
    assert not events(controller, "switch.drift")

"""What the kernel's own meters and connection tracker decide."""

import pytest

from tests.faults.watching import events, udp, wait_for_meters
from tests.rules.datagrams import shares_that_arrive

pytestmark = pytest.mark.lab

M = 10**6


@pytest.mark.parametrize("ipv6", [False, True])
def test_each_ports_fragments_get_their_own_rate(lab, controller, ipv6):
    ends = [lab.hosts[name].ip6 if ipv6 else name for name in ("h1", "h2")]
    for port, rate in ((5001, "4M"), (5002, "500k")):
        controller.request_flow(*ends, rate, match=udp(port)).expect(201)
    wait_for_meters(lab)
    loads = [(5001, 4000, 3 * M), (5002, 4000, 2 * M), (6000, 4000, 3 * M)]
    kept, policed, best_effort = shares_that_arrive(lab, *loads, ipv6=ipv6)
    assert min(kept, best_effort) >= 0.99
    assert 0.2 < policed < 0.5


@pytest.mark.parametrize("shaper", ["meters"])
def test_a_sudden_flood_costs_a_flow_nothing(lab, controller):
    """Before Linux 5.13, a policer would let a second of the flood into the queue."""
    controller.request_flow("h1", "h2", "4M").expect(201)
    wait_for_meters(lab)
    with lab.stream("h1", "h2", "3.5M") as reserved, lab.stream("h3", "h4", "20M", wait=False):
        reserved.wait_for(600)
    assert reserved.stop().lost == 0
    assert not events(controller, "switch.drift")

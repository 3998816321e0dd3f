"""Datagrams that their sender's kernel has to fragment, in flows and beside them."""

import re

import pytest

from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.commands import run
from tests.faults.watching import (
    PATIENCE,
    events,
    eventually,
    holdings,
    meet_hosts,
    remove_flows,
    udp,
)
from tests.long import long
from tests.rules.datagrams import shares_that_arrive

pytestmark = [pytest.mark.lab, pytest.mark.slow]

M = 10**6
OWN, OTHER = 5004, 6000


@pytest.fixture(scope="module")
def lab():
    with Lab(line(2, bw=20), queues=False) as lab:
        meet_hosts(lab, lab.start_controller(audit_interval=0.5, steering=False))
        assert lab.ping("h1", "h2", ipv6=True)
        yield lab


@pytest.fixture
def controller(lab):
    yield (controller := lab.controllers[0])
    remove_flows(controller)
    assert not events(controller, "switch.drift") + events(controller, "switch.refusing")


def reserve(lab, controller, rate, ipv6=False, **match):
    ends = (lab.hosts[name].ip6 if ipv6 else name for name in ("h1", "h2"))
    flow = controller.request_flow(*ends, rate, match=match).expect(201)
    # For some milliseconds, the datapath's cache treats fragments as it did an earlier test's.
    run("ovs-appctl", "revalidator/wait")
    return flow["id"]


def wait_for_best_effort_room(lab):
    """Policers brake after each change, and loosen only seconds after an earlier test's flows."""

    def policers():
        meters = re.findall(
            r"meter=(\d+) .*? rate=(\d+)", "\n".join(lab.meters("s1") + lab.meters("s2"))
        )
        return [int(kbps) for number, kbps in meters if int(number) % 4 == 2]

    wait_until(lambda: min(policers()) > 15_000, "room for best-effort traffic", PATIENCE)


@pytest.mark.parametrize(
    ("ipv6", "least"),
    [
        (False, 0.9),
        (True, 0.9),
        long(False, 0.99),
        long(True, 0.99),
    ],
)
def test_fragments_for_another_port_arrive_and_cost_a_flow_nothing(lab, controller, ipv6, least):
    reserve(lab, controller, "500k", ipv6, **udp(OWN))
    wait_for_best_effort_room(lab)
    shares = shares_that_arrive(lab, (OWN, 1000, 0.4 * M), (OTHER, 4000, 5 * M), ipv6=ipv6)
    assert min(shares) >= least


def test_ipv6_fragments_of_another_protocol_do_not_count_against_a_flow(lab, controller):
    reserve(lab, controller, "100k", ipv6=True, proto="tcp")
    wait_for_best_effort_room(lab)
    assert shares_that_arrive(lab, (OTHER, 4000, 5 * M), ipv6=True)[0] >= 0.9


def test_fragments_that_are_too_small_for_the_tracker_arrive(lab, controller):
    h1 = lab.hosts["h1"]
    reserve(lab, controller, "500k", **udp(OWN))
    wait_for_best_effort_room(lab)
    h1.run("ip", "route", "add", lab.hosts["h2"].ip, "dev", h1.port.name, "mtu", 600)
    try:
        assert shares_that_arrive(lab, (OTHER, 4000, 3 * M))[0] >= 0.7
    finally:
        h1.run("ip", "route", "del", lab.hosts["h2"].ip)
        lab.ofctl("del-flows", "s1", "table=99")


@pytest.mark.parametrize(
    ("ipv6", "least"), [(False, 0.9), (True, 0.9), long(False, 0.99), long(True, 0.99)]
)
def test_of_three_ports_fragments_each_gets_its_own_rate(lab, controller, ipv6, least):
    """One flow keeps to its rate, one sends four times as much, and best-effort has no room.
    Then the second keeps to its rate too."""
    reserve(lab, controller, "18M", ipv6, **udp(OWN))
    reserve(lab, controller, "1M", ipv6, **udp(OWN + 1))
    loads = [(port, 4000, 4 * M) for port in (OWN, OWN + 1, OTHER)]
    kept, policed, best_effort = shares_that_arrive(lab, *loads, ipv6=ipv6)
    assert kept >= least
    assert 0.03 < policed < 0.7
    assert best_effort < 0.3
    assert shares_that_arrive(lab, (OWN + 1, 4000, 0.5 * M), ipv6=ipv6)[0] >= least


@pytest.mark.long
def test_a_flow_that_names_only_a_protocol_carries_its_ipv6_fragments(lab, controller):
    reserve(lab, controller, "19M", ipv6=True, proto="udp")
    assert shares_that_arrive(lab, (OWN, 4000, 10 * M), ipv6=True)[0] >= 0.99


@pytest.mark.long
def test_their_rules_outlast_a_restart_and_go_with_the_last_flow(lab, controller):
    def fragment_rules():
        return {each for each in holdings(lab) if "ct_" in each or "nw_frag" in each}

    eventually(fragment_rules, set())
    flow_id = reserve(lab, controller, "19M", **udp(OWN))
    assert shares_that_arrive(lab, (OWN, 4000, 10 * M))[0] >= 0.99
    held = fragment_rules()
    controller.restart()
    wait_until(lambda: controller.flow(flow_id)["confirmed"], "the flow", 30)
    assert shares_that_arrive(lab, (OWN, 4000, 10 * M))[0] >= 0.99
    assert fragment_rules() == held
    remove_flows(controller)
    eventually(fragment_rules, set())

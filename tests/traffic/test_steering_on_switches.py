"""Best-effort traffic finds a path that fits, on Open vSwitch. The ways carry 10, 100 and 60M."""

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults.watching import (
    events,
    eventually,
    holdings_at_rest,
    last_event,
    metric,
    path,
    path_taken,
    remove_flows,
    wait_for_holdings,
)

pytestmark = [pytest.mark.lab, pytest.mark.long]

M = 10**6
SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]


@pytest.fixture(scope="module")
def running():
    with Lab(three_paths()) as lab:
        lab.start_controller(damping=0.1, startup_grace=2)
        assert lab.pingall() == []
        lab.at_rest = holdings_at_rest(lab)
        yield lab


@pytest.fixture
def lab(running):
    yield running
    remove_flows(controller := running.controllers[0])
    assert "Traceback" not in controller.log()
    assert not events(controller, "switch.refusing") + events(controller, "switch.drift")


def listed(lab, src="h1", dst="h2"):
    pairs = lab.controllers[0].get("/v1/traffic")["pairs"]
    ends = (lab.hosts[src].ip, lab.hosts[dst].ip)
    return next((pair for pair in pairs if (pair["src"], pair["dst"]) == ends), None)


def wait_for_route(lab, switches, src="h1", dst="h2"):
    eventually(lambda: (pair := listed(lab, src, dst)) and path(lab, pair), switches)


def test_one_tcp_stream_fills_the_widest_path_within_five_seconds(lab):
    [controller] = lab.controllers
    moves = metric(controller, "fitroute_steering_moves_total")
    tcp = lab.start_iperf("h1", "h2", tcp=True, seconds=2, omit=5)
    wait_for_route(lab, WIDE)
    assert listed(lab)["steered"]
    assert listed(lab)["reason"].startswith("it had 10 Mbit/s")
    assert controller.get("/v1/flows")["flows"] == []
    assert not any(link["reserved_bps"] for link in controller.topology()["links"])
    assert tcp.result().bps > 85 * M
    assert metric(controller, "fitroute_steering_moves_total") == moves + 1


def test_udp_stays_on_the_shortest_path_that_fits_or_goes_back_to_it_and_loses_nothing(lab):
    since = last_event(controller := lab.controllers[0])
    with lab.stream("h3", "h4", "3M") as stream:
        wait_for_route(lab, SHORT, "h3", "h4")
        stream.wait_for(600)
        assert listed(lab, "h3", "h4")["rate_bps"] == pytest.approx(3 * M, rel=0.15)
        assert not any("10.0.0.3" in x["message"] for x in events(controller, "traffic", since))
        stream.set_rate("8.5M")
        wait_for_route(lab, WIDE, "h3", "h4")
        wait_for_route(lab, SHORT, "h3", "h4")
        since = last_event(controller)
        stream.wait_for(2000)
        assert events(controller, "traffic", since) == []
    assert stream.stop().lost < 0.005 * stream.stop().sent


def test_steered_traffic_yields_to_a_request_at_once_and_then_moves_away(lab):
    with lab.stream("h1", "h2", "30M") as best_effort:
        wait_for_route(lab, WIDE)
        with lab.stream("h3", "h4", pps=0.001, wait=False) as reserved:
            flow = lab.controllers[0].request_flow("h3", "h4", "100M").expect(201)
            reserved.set_rate("85M")
            reserved.wait_for(7000)
        assert path(lab, flow) == WIDE
        wait_for_route(lab, LONG)
        assert path_taken(lab, best_effort) == LONG
    assert reserved.stop().lost < 0.03 * reserved.stop().sent


def test_it_follows_a_cut_outlasts_the_controller_and_leaves_no_rule(lab):
    [controller] = lab.controllers
    with lab.stream("h1", "h2", "15M") as stream:
        wait_for_route(lab, WIDE)
        stream.wait_for(1000)
    with lab.stream("h1", "h2", "15M") as stream:
        lab.cut("s3", "s2")
        wait_for_route(lab, LONG)
        stream.wait_for(200)
        controller.kill()
        assert path_taken(lab, stream) == LONG
    assert stream.stop().longest_gap < 0.3
    lab.restore("s3", "s2")
    with lab.stream("h1", "h2", "15M") as stream:
        controller.start()
        wait_until(lambda: events(controller, "traffic.steered"), "it to be steered again", 20)
        assert path_taken(lab, stream) == WIDE
    wait_for_holdings(lab, lab.at_rest)

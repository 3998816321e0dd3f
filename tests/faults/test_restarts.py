"""kill -9, and what the next start makes of the store and of the rules that it finds."""

import random
import re
import time

import pytest

from mininet_scenarios import Lab, three_paths
from tests.faults.clients import Clients
from tests.faults.watching import (
    QUICK,
    events,
    eventually,
    flows,
    holdings,
    holdings_at_rest,
    lasting,
    meet_hosts,
    path,
    path_taken,
    remove_flows,
    settings_of,
    udp,
    wait_for_holdings,
    wait_for_path,
    wait_until_confirmed,
)
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        meet_hosts(lab, lab.start_controller(**QUICK))
        yield lab


@pytest.fixture(autouse=True)
def tidy(controller):
    yield
    remove_flows(controller)


@pytest.mark.timeout(600)
@pytest.mark.parametrize("kills", [4, long(20)])
def test_kills_lose_no_acknowledged_flow_and_no_packet(lab, controller, kills):
    rng = random.Random(20)
    at_rest = holdings_at_rest(lab)
    controller.request_flow("h1", "h2", "50M", id="established").expect(201)
    with lab.stream("h1", "h2", seconds=600) as stream, lab.watch() as traffic:
        with Clients(lab) as clients:
            for kill in range(kills):
                if kill % 3:  # while it adopts the switches, with requests waiting
                    time.sleep(rng.uniform(0, 1.2))
                else:  # while it serves them
                    clients.wait_for_service()
                    time.sleep(rng.uniform(0, 0.3))
                controller.restart()
            clients.wait_for_service()
        delivery = stream.stop()
    print(f"{clients.acknowledged} requests acknowledged; {delivery}")
    assert (delivery.lost, delivery.duplicated) == (0, 0)
    assert traffic.path("h1", "h2") == WIDE
    # It never ran as best-effort traffic.
    assert traffic.carried("s1", "s2") < delivery.sent * 100 / 4
    clients.check(controller)
    remove_flows(controller)
    wait_for_holdings(lab, at_rest)


@pytest.mark.long
def test_a_restart_keeps_every_field_override_and_drain_and_touches_no_rule(lab, controller):
    h3, h4 = lab.hosts["h3"], lab.hosts["h4"]
    urls = [
        f"/v1/ports/s1/{lab.port('s1', 's3').number}/capacity",
        "/v1/switches/s4/drain",
        f"/v1/ports/s5/{lab.port('s5', 's2').number}/drain",
    ]
    controller.call("PUT", urls[0], {"capacity": "80M"}).expect(200)
    for url in urls[1:]:
        controller.call("PUT", url).expect(200)
    ports = {"proto": "tcp", "src_port": 1, "dst_port": 2}
    subnets = {"proto": 47, "src_prefix": "10.1.0.0/16", "dst_prefix": "10.2.0.0/16"}
    requests = [
        ("h1", "h2", "2M", {"id": "a/é ü", "match": ports, "reverse_rate": "1M", "protect": True}),
        ("h1", "h2", "3M", {"id": "b", "match": subnets, "priority": -7, "duration_s": 600.5}),
        (h3.ip6, h4.ip6, "auto", {"id": "c", "min_rate": "1M", "max_rate": "9M", "max_hops": 2}),
        (h4.mac, h3.mac, "4M", {"id": "d", "avoid": ["s1-s2"], "max_latency_ms": 5000}),
        ("s1", "s2", "20M", {"id": "e", "metric": "latency"}),
        ("h1", "h4", "50M", {"id": "displaced"}),
        ("h3", "h2", "50M", {"id": "strong", "priority": 9}),
    ]
    for src, dst, rate, fields in requests:
        controller.request_flow(src, dst, rate, **fields).expect(201)
    wait_until_confirmed(controller)
    before = list(map(lasting, flows(controller).values()))
    assert [flow["id"] for flow in before if flow["state"] == "waiting"] == ["displaced"]
    configured, held = settings_of(controller), holdings_at_rest(lab)

    killed_at = time.monotonic()
    controller.restart()
    wait_until_confirmed(controller)
    assert list(map(lasting, flows(controller).values())) == before
    assert settings_of(controller) == configured
    for src, dst, rate, fields in requests:
        controller.request_flow(src, dst, rate, **fields).expect(200)
    assert holdings(lab) == held
    for switch in lab.wiring.switches:
        elapsed = time.monotonic() - killed_at
        dump = "\n".join(lab.rules(switch, stats=True)) + lab.ofctl("meter-stats", switch)
        assert min(map(float, re.findall(r"duration[=:]([\d.]+)", dump))) > elapsed, dump
    assert events(controller, "flow.") == []
    for url in urls:
        controller.call("DELETE", url).expect(204)


def test_no_flow_is_judged_before_a_late_switch_has_had_time(lab, controller):
    controller.request_flow("h1", "h2", "50M", id="f").expect(201)
    with lab.stream("h1", "h2") as stream:
        controller.kill()
        lab.disconnect("s3")
        controller.start()
        eventually(lambda: len(controller.topology()["links"]), 8)
        stream.wait_for(1200)  # all is quiet for longer than discovery waits for more
        lab.reconnect("s3")
        wait_until_confirmed(controller)
        assert path_taken(lab, stream) == WIDE
    assert events(controller, "flow.") == []
    assert stream.stop().lost == 0


def test_what_happened_while_it_was_down_is_caught_up_with(lab, controller):
    controller.request_flow("h1", "h2", "50M", id="cut").expect(201)
    controller.request_flow("h3", "h4", "5M", id="moved").expect(201)
    controller.request_flow("h1", "h4", "1M", id="leased", match=udp(7), duration_s=1).expect(201)
    assert controller.stop() == 0
    lab.cut("s1", "s3")
    lab.move_host("h4", "s4", announce=False)
    controller.start()
    wait_for_path(lab, controller, "cut", LONG)
    wait_for_path(lab, controller, "moved", ["s1", "s4"])
    eventually(lambda: list(flows(controller)), ["cut", "moved"])
    eventually(lambda: lab.rules("s1", "udp,tp_dst=7"), [])
    for src, dst, flow_id in (("h1", "h2", "cut"), ("h3", "h4", "moved")):
        assert lab.trace(src, dst) == path(lab, controller.flow(flow_id))

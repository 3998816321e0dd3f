"""Checks of every kind of flow, a link's return, and healthy traffic that raises no alarm."""

import os
import random
import time
from contextlib import ExitStack

import pytest

from mininet_scenarios import Lab, three_paths
from mininet_scenarios.lab.commands import run
from mininet_scenarios.networks import LONG, WIDE
from tests.faults.watching import (
    events,
    eventually,
    flows,
    last_event,
    meet_hosts,
    remove_flows,
    udp,
    wait_for_path,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]

HEALTHY_SECONDS = int(os.environ.get("FITROUTE_HEALTHY_SECONDS", 60))


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        meet_hosts(lab, lab.start_controller(damping=0.1))
        yield lab


@pytest.fixture
def controller(lab):
    yield (controller := lab.controllers[0])
    remove_flows(controller)
    assert "Traceback" not in controller.log()


def test_every_kind_of_flow_can_be_checked_and_no_probe_reaches_a_host(lab, controller):
    h1, h2, h3, h4 = (lab.hosts[f"h{n}"] for n in range(1, 5))
    kinds = {
        "by MAC": (h3.mac, h4.mac, {}),
        "switches": ("s1", "s2", {}),
        "one switch": (h1.ip, h3.ip, {}),
        "IPv6": (h1.ip6, h2.ip6, {"match": {"proto": "tcp", "dst_port": 80, "dscp": 46}}),
        "tagged": (h1.ip, h2.ip, {"match": {"proto": "icmp", "vlan": 10}}),
        "two-way": (h1.ip, h4.ip, {"match": udp(9), "protect": True, "reverse_rate": "1M"}),
    }
    with ExitStack() as stack:
        captures = [stack.enter_context(lab.capture(host)) for host in lab.hosts]
        for name, (src, dst, fields) in kinds.items():
            controller.request_flow(src, dst, "2M", id=name, **fields).expect(201)
            result = controller.call("POST", f"/v1/flows/{name}/check").expect(200)
            assert result["delivers"], result
            assert [x["mtu"] for x in result["paths"]] == [1500] * (1 + (name == "two-way"))
            assert {x["arrived"] for path in result["paths"] for x in path["hops"]} == {20}
        assert not [x for capture in captures for x in capture.frames() if b"fitroute" in x]


UNUSUAL_RULES = [
    "ip,nw_dst=0.0.0.9/0.0.0.255,actions=NORMAL",
    "reg3=5/7,tun_id=9,pkt_mark=4,actions=resubmit(,50)",
    "tcp,ct_state=+trk-new,tcp_flags=+syn,tp_dst=0x100/0xff00,actions=ct(commit)",
    "ipv6,ipv6_dst=::1/::ff,vlan_tci=0x1000/0x1000,actions=pop_vlan,dec_ttl,FLOOD",
    "arp,arp_spa=10.9.0.0/16,actions=learn(table=50,eth_dst=eth_src),write_metadata:1/1",
    "icmp,nw_ttl=7,actions=conjunction(1,1/2)",
]


def test_unusual_rules_of_other_applications_are_named_and_stop_no_check(lab, controller):
    controller.request_flow("h1", "h2", "20M", id="f").expect(201)
    for rule in UNUSUAL_RULES:
        lab.ofctl("add-flow", "s3", f"cookie=7,priority=500,{rule}")
    result = controller.call("POST", "/v1/flows/f/check").expect(200)
    [s3] = [switch for switch in controller.topology()["switches"] if switch["name"] == "s3"]
    lab.ofctl("del-flows", "s3", "cookie=7/-1")
    assert result["delivers"]
    assert len(s3["foreign_rules"]) == len(UNUSUAL_RULES)
    assert len(result["paths"][0]["hops"][1]["foreign_rules"]) == 3, "not those for other packets"


@pytest.mark.long
def test_a_flow_returns_without_loss_once_probes_cross_the_link_again(lab, controller):
    port = lab.port("s3", "s2").name
    controller.request_flow("h1", "h2", "20M", id="f").expect(201)
    with lab.stream("h1", "h2", "10M") as stream:
        drop = ("protocol", "ip", "prio", "1", "bpf", "bytecode", "1,6 0 0 2", "da")
        run("tc", "filter", "add", "dev", port, *drop)
        wait_for_path(lab, controller, "f", LONG)
        stream.wait_for(100)
    with lab.stream("h1", "h2", "10M") as stream:
        seen = last_event(controller)
        time.sleep(20)  # in which it could have come back, and been hurt again
        assert not events(controller, "flow.", seen)
        run("tc", "filter", "del", "dev", port, "prio", "1")
        eventually(lambda: len(events(controller, "link.loss_ended", seen)), 1)
        wait_for_path(lab, controller, "f", WIDE)
        stream.wait_for(100)
        assert stream.stop().lost == 0


@pytest.mark.long
@pytest.mark.timeout(HEALTHY_SECONDS + 120)
def test_moves_bursts_floods_and_a_restart_raise_no_alarm(lab, controller):
    rng, end, states = random.Random(1), time.monotonic() + HEALTHY_SECONDS, set()
    rates, logged = {5001: "4M", 5002: "30M", 5003: "2M"}, len(controller.log())
    for port, rate in rates.items():
        fields = {"match": udp(port), "protect": port == 5003}
        controller.request_flow("h1", "h2", rate, id=str(port), **fields).expect(201)
    controller.request_flow("h3", "h2", "3M", id="tcp", match={"proto": "tcp"}).expect(201)

    def watch(seconds):
        for _ in range(round(seconds / 0.25)):
            time.sleep(0.25)
            states.update(flow["delivery"]["state"] for flow in flows(controller).values())
        assert states <= {"ok", "idle", "unknown"}, controller.log_tail()

    def move():
        avoid = rng.choice([[], ["s3"], ["s4"]])
        controller.change_flow(str(rng.choice([5001, 5002])), avoid=avoid).expect(200, 409)

    def burst():
        stream = rng.choice(streams)
        for rate in ("60M", "10k", "20M", "1M"):
            stream.set_rate(rate)
            watch(rng.choice([0.25, 1]))

    def flood():
        with lab.stream("h3", "h4", "120M", wait=False):
            watch(4)

    def transfer():
        lab.iperf("h3", "h2", seconds=2, tcp=True)

    with ExitStack() as stack:
        seconds = HEALTHY_SECONDS + 60
        streams = [
            stack.enter_context(lab.stream("h1", "h2", "2M", port=port, seconds=seconds))
            for port in rates
        ]
        restart_at = end - HEALTHY_SECONDS / 2
        while (now := time.monotonic()) < end:
            if now > restart_at:
                controller.restart()
                restart_at = end
            rng.choice([move, move, burst, flood, transfer])()
            watch(1)
        watch(4)
        last = {flow["delivery"]["state"] for flow in flows(controller).values()}
    assert last == {"ok", "idle"}
    assert "Flows lose" not in controller.log()[logged:]

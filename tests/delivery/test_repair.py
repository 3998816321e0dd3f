"""Keeping flows away from faults and narrow links, in the simulator. The three paths have one, two
and three hops, and carry 10, 100 and 60 Mbit/s."""

import pytest

from controller.model.elements import OUTSIDE, Link, Port
from controller.rules.items import Rule, match
from mininet_scenarios import three_paths
from mininet_scenarios.networks import LONG, SHORT, WIDE
from simulator.served import Served
from simulator.streams import Stream
from tests.delivery import hidden
from tests.faults.watching import events, metric


@pytest.fixture
def served():
    yield (served := Served(three_paths()))
    served.kill()


def link(served, src, dst):
    dpids = int(src[1:]), int(dst[1:])
    return next(x for x in served.fabric.links() if (x.src.dpid, x.dst.dpid) == dpids)


def paths(served, flow_id="f"):
    flow = served.api.flow(flow_id)
    return [served.names(flow[way]["switches"]) for way in ("route", "backup") if flow[way]]


def send(served, rate="20M", **fields):
    served.api.request_flow("h1", "h2", rate, id="f", **fields).expect(201)
    src, dst = map(served.fabric.host, ("10.0.0.1", "10.0.0.2"))
    header = {"eth_src": src.mac, "eth_dst": dst.mac, "eth_type": 0x0800}
    header |= {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}
    served.streams.running = [Stream(header, src.port, packets_per_second=1000)]
    served.run(4)
    assert served.api.flow("f")["delivery"]["state"] == "ok"


def test_a_link_is_left_for_as_long_as_it_loses_probes_and_then_used_again(served):
    send(served)
    served.fabric.lossy.add(link(served, "s3", "s2"))
    served.run(3)
    assert paths(served) == [LONG]
    assert served.names(served.api.route("h1", "h2", "20M")["route"]["switches"]) == LONG
    assert len(served.api.route("h1", "h2")["frontier"][-1]["links"]) == 3
    assert metric(served.api, "fitroute_faults") == 1
    served.run(120)
    assert len(events(served.api, "flow.moved")) == 1
    served.fabric.lossy.clear()
    served.run(20)
    assert paths(served) == [WIDE]
    assert [x["type"] for x in events(served.api, "link.loss")] == ["link.loss", "link.loss_ended"]


def test_a_link_that_fails_again_must_prove_itself_for_twice_as_long(served):
    send(served)
    lasted = []
    for _ in range(3):
        served.fabric.lossy.add(link(served, "s3", "s2"))
        served.run_until(lambda: served.network.faulty)
        served.fabric.lossy.clear()
        began = served.now
        served.run_until(lambda: not served.network.faulty)
        lasted.append(served.now - began)
        served.run(10)
    assert lasted == pytest.approx([11, 22, 44], rel=0.1)


def test_a_link_that_stays_down_ceases_to_be_a_fault(served):
    send(served)
    served.fabric.lossy.add(link(served, "s3", "s2"))
    served.run(3)
    served.cut("s3", "s2")
    served.run(30)
    assert metric(served.api, "fitroute_faults") == 1
    served.run(35)
    assert metric(served.api, "fitroute_faults") == 0


def test_a_fault_refuses_no_request_and_the_hint_names_it(served):
    send(served, "70M")
    served.fabric.lossy.add(link(served, "s1", "s3"))
    served.run(3)
    assert served.api.flow("f")["delivery"]["where"]["name"] == "s1:4 > s3:1"
    served.api.request_flow("h3", "h4", "45M", id="around").expect(201)
    through = served.api.request_flow("h3", "h2", "25M", id="through").expect(201)
    assert (paths(served, "around"), paths(served, "through")) == ([LONG], [WIDE])
    assert through["hint"] == "Flows have lost packets on link s1:4 > s3:1."
    served.api.remove_flow("around").expect(204)
    served.run(0.5)
    assert paths(served, "through") == [LONG]


def test_a_fault_that_no_path_avoids_keeps_no_flow_on_another():
    served = Served(hidden.network())
    served.api.request_flow("h1", "h2", "5M", id="f").expect(201)
    served.network.set_faulty(frozenset(link(served, *x).src for x in (("s1", "s2"), ("s2", "s3"))))
    served.run(1)
    assert paths(served) == [hidden.DETOUR]
    served.run(30)
    assert len(events(served.api, "flow.moved")) == 1
    served.kill()


def test_a_protected_flow_gives_up_its_backup_sooner_than_its_packets(served):
    send(served, protect=True)
    assert paths(served) == [WIDE, LONG]
    served.fabric.switches[3].foreign = (Rule(3, 0, 1000, match(eth_type=0x0800)),)
    served.run(30)
    assert paths(served) == [LONG]
    assert len(events(served.api, "flow.moved")) == 1
    served.fabric.switches[3].foreign = ()
    served.audit(3)
    served.run(1)
    assert paths(served) == [WIDE, LONG]


def test_the_optimiser_moves_no_flow_back_to_a_fault(served):
    send(served)
    served.fabric.lossy.add(link(served, "s3", "s2"))
    served.run(3)
    assert served.api.call("POST", "/v1/optimize").expect(200)["moved"] == []


def test_an_audit_names_a_foreign_rule_before_it_has_taken_any_packet(served):
    served.api.request_flow("h1", "h2", "20M", id="f", match={"proto": "udp"}).expect(201)
    served.api.request_flow("h1", "h2", "20M", id="other", match={"proto": "tcp"}).expect(201)
    served.fabric.switches[3].foreign = (Rule(3, 0, 1000, match(eth_type=0x0800, ip_proto=17)),)
    served.audit(3)
    served.run(0.1)
    rule = "table=0,priority=1000,eth_type=0x0800,ip_proto=17 actions=drop"
    assert [x["foreign_rules"] for x in served.api.topology()["switches"]][1:3] == [[], [rule]]
    assert events(served.api, "switch.foreign_rules")[0]["message"].endswith(rule)
    assert served.api.flow("f")["hint"].endswith(rule)
    assert served.api.flow("other")["hint"] is None


def test_a_rule_of_ours_that_is_gone_is_restored_and_no_link_is_blamed(served):
    send(served)
    switch = served.fabric.switches[3]
    [rule] = [x for x in switch.rules.values() if x.priority == 20]
    switch.apply(rule, None)
    served.run(1.5)
    assert rule in switch.rules.values()
    served.run(5)
    assert served.api.flow("f")["delivery"]["state"] == "ok"
    assert not events(served.api, "link.loss")


@pytest.mark.parametrize(
    ("hosts", "short", "wide", "expected"),
    [
        (1500, 1450, 1500, WIDE),
        (1500, 1450, 1400, LONG),
        (1450, 1450, 1500, SHORT),
        (9000, 1500, 9000, WIDE),
        (9000, 1500, 1500, SHORT),
    ],
)
def test_a_flow_keeps_off_a_link_narrower_than_its_hosts(served, hosts, short, wide, expected):
    served.api.request_flow("h1", "h2", "5M", id="f").expect(201)
    mtus = dict.fromkeys(served.fabric.links(), 1500)
    mtus |= {link(served, "s1", "s2"): short} | {
        link(served, *x): wide for x in (WIDE[:2], WIDE[1:])
    }
    mtus |= {x.reverse: mtu for x, mtu in mtus.items() if mtu != 1500}
    mtus |= {Link(OUTSIDE, Port(1, 1)): hosts, Link(Port(2, 1), OUTSIDE): hosts}
    for each, mtu in mtus.items():
        served.network.set_mtu(each, mtu)
    served.run(0.1)
    assert paths(served) == [expected]
    assert bool(served.api.flow("f")["hint"]) == (expected == SHORT and short < hosts)

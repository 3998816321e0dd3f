"""Flows on simulated switches that have few meters, or none."""

import pytest

from mininet_scenarios import three_paths
from simulator.served import Served
from tests.faults.watching import udp
from topology.times import format_moment


def served_with(max_meters, **settings):
    served = Served(three_paths(), **settings)
    replace(served, max_meters)
    return served


def replace(served, max_meters):
    served.kill()
    for switch in served.fabric.switches.values():
        if switch.name in max_meters:
            switch.clear()
            switch.max_meter = max_meters[switch.name]
    served.start()
    served.run(3)


def request(served, port, src="h1", dst="h2", **fields):
    return served.api.request_flow(src, dst, "1M", id=f"f{port}", match=udp(port), **fields)


def states(served):
    return [flow["state"] for flow in served.api.get("/v1/flows")["flows"]]


@pytest.mark.parametrize(
    ("without", "settings"),
    [(["s1", "s2", "s3", "s4", "s5"], {}), (["s1"], {"allow_unpoliced": True})],
    ids=["no switch has meters", "it is allowed"],
)
def test_a_flow_runs_unpoliced(without, settings):
    flow = request(served_with(dict.fromkeys(without, 0), **settings), 1).expect(201)
    assert (flow["confirmed"], flow["policed"]) == (True, False)


def test_each_direction_needs_a_meter_at_its_first_switch_only():
    served = served_with({"s2": 0})
    request(served, 1).expect(201)
    for refusal in (
        request(served, 2, reverse_rate="1M"),
        request(served, 3, "h2", "h1", start_at=format_moment(served.now + 3600)),
        served.api.change_flow("f1", reverse_rate="1M"),
    ):
        assert refusal.expect(409)["code"] == "no_meter"
        assert "s2" in refusal.body["detail"]


def test_when_a_switch_with_fewer_meters_comes_the_junior_flows_wait_for_one():
    served = served_with({})
    for port in range(1, 8):
        request(served, port).expect(201)
        request(served, port + 100, "h2", "h1").expect(201)
    replace(served, {"s1": 12})  # five for flows
    assert states(served)[::2] == ["active"] * 5 + ["waiting"] * 2
    served.api.remove_flow("f1").expect(204)
    served.run(1)
    assert states(served)[1::2] == ["active"] * 5 + ["waiting"]
    rules = served.fabric.switches[1].rules.values()
    assert len({rule.meter for rule in rules if "udp_dst" in dict(rule.match)}) == 5


def test_a_meter_is_not_raised_for_one_flow_while_anothers_old_rule_uses_it():
    served = served_with({})
    request(served, 1).expect(201)
    served.api.request_flow("h1", "h2", "20M", id="large", match=udp(2)).expect(201)
    request(served, 3, "h2", "h1").expect(201)  # so that the next start waits for discovery
    replace(served, {"s1": 3})  # one for flows
    served.disconnect(1)
    served.api.remove_flow("f1").expect(204)
    served.kill()
    served.cut_off.clear()
    switch, rates = served.fabric.switches[1], set()

    def watch(*change, apply=switch.apply):
        old = (x for x in switch.rules.values() if ("udp_dst", 1) in x.match)
        rates.update(switch.meters[rule.meter].kbps for rule in old)
        return apply(*change)

    switch.apply = watch
    served.start()
    served.run(5)
    assert states(served) == ["active"] * 2
    assert rates == {1000}


def test_a_booking_that_starts_takes_no_running_flows_meter():
    served = served_with({"s1": 3})
    request(served, 1, priority=5, start_at=format_moment(served.now + 5)).expect(201)
    request(served, 2).expect(201)
    served.run(6)
    assert [served.api.flow(x)["state"] for x in ("f1", "f2")] == ["waiting", "active"]

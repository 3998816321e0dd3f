"""Policies and an agent's fields in the running controller, on simulated switches."""

import pytest

from controller.engine.inbox import PortsConfigured
from controller.routing.policy.policy import Policy
from controller.rules.layout import Priority
from mininet_scenarios import three_paths
from simulator.served import Served
from topology.formats.overrides import PortOverride

SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]  # 10, 100 and 60M


def path(served, flow_id):
    route = served.api.flow(flow_id)["route"]
    return route and served.names(route["switches"])


def request(served, flow_id, rate, **fields):
    match = {"proto": "udp", "dst_port": 1000 + len(served.ledger.flows)}
    return served.api.request_flow("h1", "h2", rate, id=flow_id, match=match, **fields)


def served_by(function):
    """As if the function were in a file, but without a process."""
    served = Served(three_paths())
    served.kill()
    served.policy = Policy("mine", function)
    served.policy.may_hang = True
    served.start()
    return served


def test_a_policy_is_asked_for_a_request_after_a_cut_and_when_the_link_is_back():
    served = served_by(lambda network, demand: network.routes(demand, k=3)[-1])
    assert request(served, "a", "1M").expect(201)["stand_in"] is None
    assert path(served, "a") == LONG
    served.cut("s4", "s5")
    served.run_until(lambda: path(served, "a") == WIDE)
    assert "on s1 > s2 (the built-in choice, since the policy has not been asked" in served.log()
    assert served.api.flow("a")["stand_in"] is None
    served.restore("s4", "s5")
    served.run_until(lambda: path(served, "a") == LONG)


def test_a_flow_says_that_the_built_in_choice_stood_in_also_after_a_restart():
    served = served_by(lambda network, demand: SHORT)
    request(served, "a", "50M").expect(201)
    served.kill()
    served.start()
    flow = served.api.flow("a")
    assert flow["stand_in"] == "the policy chose s1:3 > s2:3, which has no room"
    assert flow["stand_in"] in flow["hint"]
    assert path(served, "a") == WIDE


def test_a_flow_that_the_policy_refuses_after_a_cut_waits_until_it_accepts():
    served = served_by(lambda network, demand: network.route(demand, WIDE))
    request(served, "a", "60M").expect(201)
    assert request(served, "b", "60M").expect(409)["code"] == "policy_refused"
    served.cut("s1", "s3")
    served.run_until(lambda: served.api.flow("a")["reason"] == "policy_refused")
    served.restore("s1", "s3")
    served.run_until(lambda: path(served, "a") == WIDE)


def test_an_agent_lists_routes_and_holds_a_flow_to_one():
    served = Served(three_paths())

    def routes(query):
        found = served.api.get(f"/v1/routes?src=s1&dst=s2&{query}")["routes"]
        return [served.names(route["switches"]) for route in found]

    assert (routes("k=9"), routes("k=1&rate=20M"), routes("k=2&rate=1G")) == (
        [SHORT, WIDE, LONG],
        [WIDE],
        [],
    )
    request(served, "a", "1M", path=LONG).expect(201)
    assert request(served, "b", "60M", path=LONG).expect(409)["constraint"] == "path"
    served.cut("s4", "s5")
    assert served.api.flow("a")["state"] == "waiting"
    served.api.change_flow("a", path=WIDE).expect(200)
    served.run_until(lambda: path(served, "a") == WIDE)
    served.api.change_flow("a", path=["s3", "s2"]).expect(400)
    served.api.change_flow("a", path=None).expect(200)
    served.run_until(lambda: path(served, "a") == SHORT)


def test_flows_that_reserve_nothing_overload_a_link_and_keep_no_reservation_out():
    served = Served(three_paths(), policy="hops")
    for flow_id in "ab":
        flow = request(served, flow_id, "8M", reserve=False).expect(201)
        assert (flow["rate_bps"], flow["policed"], path(served, flow_id)) == (8e6, False, SHORT)
    assert not request(served, "c", "10M", priority=1).expect(201)["displaced"]
    served.cut("s1", "s2")
    assert [path(served, each) for each in "abc"] == [WIDE] * 3


def test_the_rules_of_a_flow_that_reserves_nothing_outlast_the_meter_of_a_cut_link():
    served = Served(three_paths())
    request(served, "a", "1M", reserve=False, avoid=["s1-s2", "s3"]).expect(201)
    transit = set(served.fabric.switches[4].rules.values())
    served.api.change_flow("a", avoid=None, path=WIDE).expect(200)
    served.cut("s4", "s5")
    labelled = {x for x in transit if x.priority == Priority.TUNNEL}
    assert labelled
    assert labelled <= set(served.fabric.switches[4].rules.values())
    assert "reject" not in served.log()


@pytest.mark.parametrize(
    "fields",
    [
        {"reserve": False, "protect": True},
        {"reserve": False, "reverse_rate": "1M"},
        {"path": WIDE, "protect": True},
    ],
)
def test_fields_that_contradict_each_other_are_refused(fields):
    request(Served(three_paths()), "a", "1M", **fields).expect(400)


def test_flows_follow_the_costs_of_the_capacities_file():
    served = Served(three_paths())
    route = request(served, "a", "1M", metric="cost").expect(201)["route"]
    assert (served.names(route["switches"]), route["cost"]) == (WIDE, 2)
    port = route["links"][0]["src"]["port"]
    served.loop.put(PortsConfigured([PortOverride("s1", port, None, None, 1, cost=50)]))
    served.run_until(lambda: path(served, "a") == LONG)
    assert max(link["cost"] for link in served.api.topology()["links"]) == 50


def test_a_policy_cannot_send_an_unreserved_flow_through_a_maintenance_window():
    served = served_by(lambda *_: WIDE)
    served.api.call("PUT", "/v1/switches/s3/drain", {"duration_s": 60}).expect(200)
    assert request(served, "a", "1M", reserve=False).expect(201)["stand_in"]
    assert path(served, "a") == SHORT

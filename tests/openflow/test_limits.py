"""Switches with few meters, no groups or too few tables."""

import re
from collections import Counter

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults.proxy import Proxy
from tests.faults.watching import (
    PATIENCE,
    QUICK,
    events,
    eventually,
    last_event,
    meet_hosts,
    path,
    runs_as_a_flow,
    switch_states,
    udp,
    wait_for_meters,
    wait_until_confirmed,
)
from tests.openflow import messages, quirks

pytestmark = [pytest.mark.lab, pytest.mark.slow]

SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths(), queues=False) as lab:
        controller = lab.start_controller(connect=False, audit_interval=0.5, **QUICK)
        with Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            lab.wait_for_discovery(controller)
            yield lab


def replace(lab, controller, switch, fault):
    """Put an empty switch of another make in its place. Return the event of its arrival."""
    since = last_event(controller)
    lab.proxy.afflict(lab.dpid(switch), fault)
    lab.reboot(switch)
    [arrival] = wait_until(lambda: events(controller, "switch.up", since), switch, PATIENCE)
    lab.wait_for_discovery(controller)
    meet_hosts(lab, controller)
    return arrival


def meter_ids(lab, switch):
    return {int(re.match(r"meter=(\d+)", meter)[1]) for meter in lab.meters(switch)}


def meters_of_flows(lab, switch):
    rules = (rule for rule in lab.rules(switch, "table=1,udp") if "tp_dst" in rule)
    return {re.search(r"meter:(\d+)", rule)[1] for rule in rules}


@pytest.mark.parametrize(
    ("most", "policed", "unpoliced_ports"),
    [(1024, 8, []), (16, 7, [3, 4, 5]), (1, 1, [1, 2, 3, 4, 5])],
)
def test_a_switch_with_few_meters_polices_each_flow_that_it_accepts(
    lab, controller, most, policed, unpoliced_ports
):
    arrival = replace(lab, controller, "s1", quirks.has_few_meters(most))
    assert f"only {most} meters" in arrival["message"]
    added = [controller.request_flow("h1", "h2", "1M", match=udp(5000 + n)) for n in range(8)]
    assert all(reply.expect(201)["policed"] for reply in added[:policed])
    assert [reply.expect(409)["code"] for reply in added[policed:]] == ["no_meter"] * (8 - policed)
    with lab.stream("h1", "h2", port=5000) as stream:
        assert runs_as_a_flow(lab, stream, "s1")
    assert len(meters_of_flows(lab, "s1")) == policed
    s1, s2, *_ = controller.topology()["switches"]
    assert (s1["unpoliced_ports"], s2["unpoliced_ports"]) == (unpoliced_ports, [])
    assert most // 8 < min(meter_ids(lab, "s1")) <= max(meter_ids(lab, "s1")) <= most
    assert min(meter_ids(lab, "s2")) >= 10_000
    assert events(controller, "switch", arrival["id"]) == []


@pytest.mark.long
def test_flows_that_enter_elsewhere_take_none_of_a_switchs_meters(lab, controller):
    def request(src, dst, count):
        ends = {"src": lab.hosts[src].ip, "dst": lab.hosts[dst].ip, "rate": "10k"}
        batch = [ends | {"id": f"{src}-{n}", "match": udp(5000 + n)} for n in range(count)]
        results = controller.call("POST", "/v1/flows/batch", {"flows": batch}).body["results"]
        return Counter(each.get("code", "accepted") for each in results)

    def drops():
        return (controller.flow("h1-446")["measured"] or {}).get("dropped_packets")

    replace(lab, controller, "s1", quirks.has_few_meters(1024))
    assert request("h2", "h1", 300) == {"accepted": 300}
    assert request("h1", "h2", 450) == {"accepted": 447, "no_meter": 3}
    assert len(meters_of_flows(lab, "s1")) == 447
    with lab.stream("h1", "h2", port=5446):
        wait_until(drops, "the last flow's meter to be read", PATIENCE)


@pytest.mark.long
def test_a_restarted_controller_derives_the_same_ids_and_spares_anothers_meter(lab, controller):
    replace(lab, controller, "s1", quirks.has_few_meters(1024))
    lab.ofctl("add-meter", "s1", "meter=128,kbps,band=type=drop,rate=7")
    controller.request_flow("h1", "h2", "5M", reverse_rate="1M").expect(201)
    wait_for_meters(lab)
    rules, ids, sent = lab.rules("s1"), meter_ids(lab, "s1"), []

    def noting(wire, message):
        sent.append(message)
        quirks.has_few_meters(1024)(wire, message)

    lab.proxy.afflict(lab.dpid("s1"), noting)
    controller.restart()
    lab.wait_for_discovery(controller)
    wait_until_confirmed(controller)
    eventually(lambda: sum(quirks.asks_for(x, messages.FLOW_STATS) for x in sent) > 4, True)
    assert (sorted(lab.rules("s1")), meter_ids(lab, "s1")) == (sorted(rules), ids)
    added_or_deleted = {x[12:16] for x in sent if x[1] == quirks.METER_MOD and x[9] != 1}
    assert ids.isdisjoint(map(int.from_bytes, added_or_deleted))  # only the one to try buckets
    assert 128 in ids


def test_meters_that_cannot_count_are_not_used(lab, controller):
    arrival = replace(lab, controller, "s1", quirks.has_few_meters(10**5, flags=0b0101))
    assert "no meters" in arrival["message"]
    assert controller.request_flow("h1", "h2", "5M").expect(409)["code"] == "no_meter"


def test_a_protected_flows_main_path_keeps_off_a_switch_without_groups(lab, controller):
    replace(lab, controller, "s1", quirks.has_few_meters(10**5))
    arrival = replace(lab, controller, "s3", quirks.has_no_groups)
    assert "no fast-failover groups" in arrival["message"]
    flow = controller.request_flow("h1", "h2", "50M", protect=True).expect(201)
    assert (path(lab, flow), lab.names(flow["backup"]["switches"])) == (LONG, WIDE)
    controller.remove_flow(flow["id"]).expect(204)
    assert events(controller, "switch", arrival["id"]) == []

    replace(lab, controller, "s2", quirks.has_no_groups)
    refusal = controller.request_flow("h1", "h2", "5M", protect=True).expect(409)
    assert "cannot use s2, s3: no fast-failover groups" in refusal["detail"]
    assert path(lab, controller.request_flow("h1", "h2", "5M").expect(201)) == SHORT


def test_a_switch_with_too_few_tables_is_named_and_left_alone(lab, controller):
    with quirks.Caller(controller) as caller:
        caller.introduce(messages.features(0xF00, tables=2))
        line = "switch 0000000000000f00: fitroute needs 3 tables, and it has 2"
        wait_until(lambda: line in controller.log(), "the line")
        assert caller.is_served()
        assert len(switch_states(controller)) == 5

"""Many clients at once, on switches whose names read differently in decimal and hexadecimal."""

import pytest

from mininet_scenarios import Lab, from_links
from tests.faults.clients import race, statuses
from tests.faults.watching import (
    check_reservations,
    events,
    flows,
    meet_hosts,
    metric,
    remove_flows,
    udp,
)

pytestmark = pytest.mark.lab

S10, S16 = "000000000000000a", "0000000000000010"


@pytest.fixture(scope="module")
def lab():
    with Lab(from_links([("s10", "s16", 10)], {"h1": "s10", "h2": "s16"})) as lab:
        meet_hosts(lab, lab.start_controller())
        yield lab


@pytest.fixture(autouse=True)
def tidy(controller):
    yield
    remove_flows(controller)


def test_50_clients_racing_for_room_for_10_get_exactly_10(lab, controller):
    replies = race(50, lambda n: controller.request_flow("h1", "h2", "1M", match=udp(5000 + n)))
    assert statuses(replies) == {201: 10, 409: 40}
    assert {reply.body["code"] for reply in replies if reply.status == 409} == {"no_capacity"}
    winners = {reply.body["id"]: reply.body for reply in replies if reply.status == 201}
    assert flows(controller).keys() == winners.keys()
    assert sum("tp_dst=" in rule for rule in lab.rules("s10", "table=1,udp")) == 10
    for flow in winners.values():
        assert lab.rules("s10", f"udp,tp_dst={flow['match']['dst_port']}")
    check_reservations(controller)


def test_s10_and_s16_are_named_alike_in_all_that_the_controller_says(lab, controller):
    topology = controller.topology()
    assert [(x["dpid"], x["name"]) for x in topology["switches"]] == [(S10, "s10"), (S16, "s16")]
    assert [host["dpid"] for host in topology["hosts"]] == [S10, S16]
    for switch, dpid in (("s10", S10), ("s16", S16)):
        assert f"dpid:{dpid}" in lab.ofctl("show", switch)
        assert f"Switch {switch} ({dpid}) is connected" in controller.log()
    assert {event["dpid"] for event in events(controller, "switch.up")} == {S10, S16}
    [up] = [x for x in events(controller, "link.up") if x["link"]["src"]["dpid"] == S10]
    assert up["message"].startswith("Link s10:2 > s16:2")

    controller.request_flow("h1", "h2", "6M").expect(201)
    assert lab.trace("h1", "h2") == ["s10", "s16"]
    ends = {"src_dpid": S10, "src_port": "2", "dst_dpid": S16, "dst_port": "2"}
    assert metric(controller, "fitroute_link_reserved_bps", **ends) == 6e6
    [limit] = controller.request_flow("h1", "h2", "6M", match=udp(1)).expect(409)["limiting_links"]
    assert (limit["src"]["dpid"], limit["dst"]["dpid"]) == (S10, S16)

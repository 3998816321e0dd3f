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
from tests.long import long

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
    assert sum("tp_src=0" not in rule for rule in lab.rules("s10", "table=1,udp")) == 10
    for flow in winners.values():
        assert lab.rules("s10", f"udp,tp_dst={flow['match']['dst_port']}")
    check_reservations(controller)


def test_racing_with_one_id_makes_one_flow(controller):
    replies = race(20, lambda _: controller.request_flow("h1", "h2", "6M", id="same"))
    assert statuses(replies) == {201: 1, 200: 19}
    assert all(reply.body["confirmed"] for reply in replies)
    assert statuses(race(20, lambda _: controller.remove_flow("same"))) == {204: 1, 404: 19}
    check_reservations(controller)


def test_racing_to_grow_shares_out_no_more_than_there_is(controller):
    for n in range(10):
        controller.request_flow("h1", "h2", "500k", id=f"f{n}", match=udp(n)).expect(201)
    replies = race(10, lambda n: controller.change_flow(f"f{n}", rate="1500k"))
    assert statuses(replies) == {200: 5, 409: 5}
    rates = [flow["rate_bps"] for flow in flows(controller).values()]
    assert rates == [1_500_000 if reply.status == 200 else 500_000 for reply in replies]
    check_reservations(controller)


@pytest.mark.parametrize(
    ("s10", "s16"),
    [
        long("s10", "s16"),
        ("10", "16"),
        long("0xa", "0x10"),
        long(S10, S16),
        long(f"of:{S10}", f"of:{S16}"),
        long("00:00:00:00:00:00:00:0a", "00:00:00:00:00:00:00:10"),
    ],
)
def test_every_spelling_of_s10_and_s16_means_the_same_switch(controller, s10, s16):
    assert controller.route(s10, s16)["route"]["switches"] == [S10, S16]
    assert controller.request_flow(s16, s10, "1M").expect(201)["route"]["switches"] == [S16, S10]
    for name, dpid in ((s10, S10), (s16, S16)):
        url = f"/v1/ports/{name}/1/capacity"
        assert controller.call("PUT", url, {"capacity": "7M"}).expect(200)["dpid"] == dpid
        [host] = [x for x in controller.topology()["hosts"] if x["capacity_source"] == "override"]
        assert host["dpid"] == dpid
        controller.call("DELETE", url).expect(204)

        controller.call("PUT", f"/v1/switches/{name}/drain").expect(200)
        assert [x["dpid"] for x in controller.topology()["switches"] if x["drained"]] == [dpid]
        controller.call("DELETE", f"/v1/switches/{name}/drain").expect(204)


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

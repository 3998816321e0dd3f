"""Many clients at once in the simulator, on switches whose names differ in hexadecimal."""

from functools import partial

import pytest

from mininet_scenarios import from_links
from simulator.served import Served
from tests.faults.clients import statuses
from tests.faults.watching import check_reservations, flows, udp

S10, S16 = "000000000000000a", "0000000000000010"


@pytest.fixture
def served():
    served = Served(from_links([("s10", "s16", 10)], {"h1": "s10", "h2": "s16"}))
    yield served
    served.kill()


@pytest.fixture
def api(served):
    return served.api


def race(served, clients, ask):
    """All have asked before the switches confirm the first."""
    return served.call_together(partial(ask, number) for number in range(clients))


def test_racing_with_one_id_makes_one_flow(served, api):
    replies = race(served, 20, lambda _: api.request_flow("h1", "h2", "6M", id="same"))
    assert statuses(replies) == {201: 1, 200: 19}
    assert all(reply.body["confirmed"] for reply in replies)
    assert statuses(race(served, 20, lambda _: api.remove_flow("same"))) == {204: 1, 404: 19}
    check_reservations(api)


def test_racing_to_grow_shares_out_no_more_than_there_is(served, api):
    for n in range(10):
        api.request_flow("h1", "h2", "500k", id=f"f{n}", match=udp(n)).expect(201)
    replies = race(served, 10, lambda n: api.change_flow(f"f{n}", rate="1500k"))
    assert statuses(replies) == {200: 5, 409: 5}
    rates = [flow["rate_bps"] for flow in flows(api).values()]
    assert rates == [1_500_000 if reply.status == 200 else 500_000 for reply in replies]
    check_reservations(api)


@pytest.mark.parametrize(
    ("s10", "s16"),
    [
        ("s10", "s16"),
        ("10", "16"),
        ("0xa", "0x10"),
        (S10, S16),
        (f"of:{S10}", f"of:{S16}"),
        ("00:00:00:00:00:00:00:0a", "00:00:00:00:00:00:00:10"),
    ],
)
def test_every_spelling_of_s10_and_s16_means_the_same_switch(api, s10, s16):
    assert api.route(s10, s16)["route"]["switches"] == [S10, S16]
    assert api.request_flow(s16, s10, "1M").expect(201)["route"]["switches"] == [S16, S10]
    for name, dpid in ((s10, S10), (s16, S16)):
        url = f"/v1/ports/{name}/1/capacity"
        assert api.call("PUT", url, {"capacity": "7M"}).expect(200)["dpid"] == dpid
        [host] = [x for x in api.topology()["hosts"] if x["capacity_source"] == "override"]
        assert host["dpid"] == dpid
        api.call("DELETE", url).expect(204)

        api.call("PUT", f"/v1/switches/{name}/drain").expect(200)
        assert [x["dpid"] for x in api.topology()["switches"] if x["drained"]] == [dpid]
        api.call("DELETE", f"/v1/switches/{name}/drain").expect(204)

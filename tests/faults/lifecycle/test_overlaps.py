"""Requests about one flow that overlap, because a switch keeps the first one waiting."""

import pytest

from tests.faults.lifecycle.overlapping import begin
from tests.faults.lifecycle.triangle import M, add, body, mend, stall
from tests.faults.watching import flows, runs_as_a_flow, wait_until_confirmed
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def rates(controller):
    return {flow_id: flow["rate_bps"] for flow_id, flow in flows(controller).items()}


def request_twice(lab, controller):
    stall(lab, "s1")
    return [begin(controller, "POST", "/v1/flows", body(lab, "f", "10M", 5001)) for _ in range(2)]


def test_a_repeated_request_is_not_told_of_a_flow_that_never_came_to_be(lab, controller):
    assert [each.reply().status for each in request_twice(lab, controller)] == [503, 503]
    assert flows(controller) == {}


def test_a_repeated_request_waits_for_the_first_and_shares_its_success(lab, controller):
    requests = request_twice(lab, controller)
    assert [each.is_answered() for each in requests] == [False, False]
    lab.proxy.mend()
    replies = [each.reply() for each in requests]
    assert [(each.status, each.body["confirmed"]) for each in replies] == [(201, True), (200, True)]
    assert rates(controller) == {"f": 10 * M}


@pytest.mark.parametrize(
    ("change", "shown_as", "value"),
    [({"rate": "30M"}, "rate_bps", 30 * M), long({"priority": 1}, "priority", 1)],
    ids=["rate", "priority"],
)
def test_a_change_behind_one_that_fails_is_kept_if_it_is_acknowledged(
    lab, controller, change, shown_as, value
):
    add(controller, "f", "10M", 5001, priority=5)
    stall(lab, "s1")
    first = begin(controller, "PATCH", "/v1/flows/f", {"rate": "20M"})
    second = begin(controller, "PATCH", "/v1/flows/f", change)
    first.reply().expect(503)
    answer = second.reply()
    answer.expect(200, 503)
    mend(lab, controller)
    expected = {"rate_bps": 10 * M, "priority": 5}
    if answer.status == 200:
        expected[shown_as] = value
    assert {name: controller.flow("f")[name] for name in expected} == expected


def test_changes_that_overlap_take_effect_in_order_and_reading_does_not_wait(lab, controller):
    add(controller, "f", "10M", 5001)
    stall(lab, "s1")
    changes = [{"rate": "20M", "priority": 2}, {"rate": "30M"}]
    requests = [begin(controller, "PATCH", "/v1/flows/f", change) for change in changes]
    assert not controller.flow("f")["confirmed"]
    assert [each.is_answered() for each in requests] == [False, False]
    lab.proxy.mend()
    shown = [*(each.reply().expect(200) for each in requests), controller.flow("f")]
    assert [flow["rate_bps"] for flow in shown] == [20 * M, 30 * M, 30 * M]
    assert [flow["priority"] for flow in shown] == [2, 2, 2]


@pytest.mark.long
def test_the_store_opens_after_an_id_was_used_again_during_its_change(lab, controller):
    add(controller, "f", "10M", 5001)
    stall(lab, "s1")
    requests = [
        begin(controller, "PATCH", "/v1/flows/f", {"rate": "20M"}),
        begin(controller, "DELETE", "/v1/flows/f"),
        begin(controller, "POST", "/v1/flows", body(lab, "g", "3M", 5002, src="h5")),
        begin(controller, "POST", "/v1/flows", body(lab, "f", "5M", 5003)),
    ]
    assert [each.reply().status for each in requests] == [503, 204, 201, 503]
    mend(lab, controller)
    add(controller, "h", "7M", 5004, src="h5")
    controller.restart()
    wait_until_confirmed(controller)
    assert rates(controller) == {"g": 3 * M, "h": 7 * M}
    for port in (5002, 5004):
        with lab.stream("h5", "h2", port=port) as stream:
            assert runs_as_a_flow(lab, stream, "s3")

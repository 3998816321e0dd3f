"""Changes that need no new path, and refusals, which leave every flow as it was."""

import pytest

from tests.faults import proxy as faults
from tests.faults.lifecycle.triangle import (
    DETOUR,
    DIRECT,
    M,
    add,
    body,
    cut,
    mend,
    paths,
    put_out_of_reach,
)
from tests.faults.watching import (
    check_reservations,
    eventually,
    flows,
    lasting,
    runs_as_a_flow,
    wait_for_path,
    wait_until_confirmed,
)
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def one_runs_and_one_waits(lab, controller):
    add(controller, "b", "80M", 5002, priority=3, max_hops=1)
    add(controller, "a", "80M", 5001, priority=5, max_hops=1)
    assert paths(lab, controller) == {"a": DIRECT, "b": None}


def test_a_priority_can_be_lowered_below_that_of_a_waiting_flow(lab, controller):
    one_runs_and_one_waits(lab, controller)
    foreseen = controller.call("PATCH", "/v1/flows/a?dry_run=true", {"priority": 1}).expect(200)
    assert paths(lab, controller) == {"a": DIRECT, "b": None}
    changed = controller.change_flow("a", priority=1).expect(200)
    assert (changed["priority"], changed["state"]) == (1, foreseen["state"])
    wait_for_path(lab, controller, "b", DIRECT)
    assert [controller.flow("a")[name] for name in ("priority", "state")] == [1, "waiting"]
    with lab.stream("h1", "h2", port=5002) as stream:
        assert runs_as_a_flow(lab, stream, "s1")
    check_reservations(controller)


def test_a_waiting_flow_cannot_be_told_to_avoid_what_does_not_exist(lab, controller):
    one_runs_and_one_waits(lab, controller)
    assert controller.change_flow("b", avoid=["s9"]).expect(404)["code"] == "unknown_endpoint"
    assert controller.flow("b")["avoid"] == []
    assert controller.change_flow("b", avoid=["s3"]).expect(200)["avoid"] == ["s3"]


@pytest.mark.parametrize("end", ["s1", long("s2")])
def test_a_lease_is_renewed_while_an_end_switch_is_out_of_reach(lab, controller, end):
    with lab.stream("h1", "h2", port=5001) as stream:
        add(controller, "renewed", "10M", 5001, duration_s=3)
        add(controller, "left to end", "10M", 5002, duration_s=3)
        put_out_of_reach(lab, controller, end)
        controller.change_flow("renewed", duration_s=600).expect(200)
        eventually(lambda: paths(lab, controller), {"renewed": DIRECT})
        mend(lab, controller)
        wait_for_path(lab, controller, "renewed", DIRECT)
        assert runs_as_a_flow(lab, stream, "s1")


@pytest.mark.parametrize("change", [{"duration_s": 900}, {"priority": 1}], ids=str)
def test_a_change_that_needs_no_new_path_waits_for_hold_down(lab, controller, change):
    cut(lab, controller, "s1", "s2")
    add(controller, "f", "10M", 5001, duration_s=600, priority=5)
    mend(lab, controller)
    controller.change_flow("f", **change).expect(200)
    assert paths(lab, controller) == {"f": DETOUR}
    assert lab.trace("h1", "h2", port=5001) == DETOUR


@pytest.mark.parametrize("asking", ["a change", long("a request")])
@pytest.mark.parametrize(
    ("fault", "status"),
    [(faults.stalls, 503), (faults.rejects_meters, 502)],
    ids=["stalls", "rejects"],
)
def test_a_refusal_gives_a_displaced_flow_its_room_back(lab, controller, fault, status, asking):
    add(controller, "older", "60M", 5001, max_hops=1)
    add(controller, "passing", "45M", 5000, max_hops=1, priority=9)
    add(controller, "bystander", "50M", 5002, max_hops=1)
    controller.remove_flow("passing").expect(204)
    through_s1 = {"src": "h5", "avoid": ["s3-s2"], "priority": 5}
    add(controller, "strong", "10M", 5003, **through_s1)
    expected = {"older": None, "bystander": DIRECT, "strong": ["s3", "s1", "s2"]}
    assert paths(lab, controller) == expected
    before = list(map(lasting, flows(controller).values()))

    if asking == "a change":
        method, url, asked = "PATCH", "/v1/flows/strong", {"rate": "60M"}
    else:
        method, url, asked = "POST", "/v1/flows", body(lab, "new", "45M", 5004, **through_s1)
    foreseen = controller.call(method, f"{url}?dry_run=true", asked).expect(200, 201)
    assert [flow["id"] for flow in foreseen["displaced"]] == ["bystander"]
    lab.proxy.afflict(lab.dpid("s3"), fault)
    controller.call(method, url, asked).expect(status)
    assert paths(lab, controller) == expected

    mend(lab, controller)
    wait_until_confirmed(controller)
    assert list(map(lasting, flows(controller).values())) == before
    with lab.stream("h1", "h2", port=5002) as stream:
        assert runs_as_a_flow(lab, stream, "s1")


def test_a_batch_lists_as_displaced_only_flows_that_exist(lab, controller):
    add(controller, "earlier", "30M", 5000, max_hops=1)
    weak = body(lab, "weak", "60M", 5001, max_hops=1)
    strong = body(lab, "strong", "90M", 5002, max_hops=1, priority=5)
    answer = controller.call("POST", "/v1/flows/batch", {"flows": [weak, strong]}).expect(200)
    refused, accepted = answer["results"]
    assert (refused["code"], accepted["rate_bps"]) == ("constraint", 90 * M)
    assert paths(lab, controller) == {"earlier": None, "strong": DIRECT}
    assert [(flow["id"], flow["state"]) for flow in accepted["displaced"]] == [
        ("earlier", "waiting")
    ]

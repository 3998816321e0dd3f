"""What a cut leaves a flow: its surviving leg, a lower rate, and the room that it still uses."""

import pytest

from tests.faults.lifecycle import saboteur
from tests.faults.lifecycle.triangle import (
    DETOUR,
    DIRECT,
    M,
    add,
    cut,
    mend,
    narrow_the_detour,
    paths,
    put_out_of_reach,
)
from tests.faults.watching import (
    check_reservations,
    eventually,
    link,
    links_taken,
    path_taken,
    runs_as_a_flow,
    udp,
    wait_for_path,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]


def test_a_backup_is_not_given_to_an_older_flow_that_the_same_cut_broke(lab, controller):
    narrow_the_detour(lab, controller, "50M")
    add(controller, "older", "40M", 5001)
    add(controller, "protected", "40M", 5002, protect=True)
    assert paths(lab, controller) == {"older": DIRECT, "protected": DIRECT}
    with lab.stream("h1", "h2", port=5002) as stream:
        cut(lab, controller, "s1", "s2")
        eventually(lambda: controller.flow("protected")["protected"], False)
        assert paths(lab, controller) == {"older": None, "protected": DETOUR}
        assert path_taken(lab, stream) == DETOUR
        assert runs_as_a_flow(lab, stream, "s1")
    check_reservations(controller)


def test_a_cut_backup_does_not_cost_a_flow_its_main_path(lab, controller):
    add(controller, "filler", "80M", 5000)
    add(controller, "older", "30M", 5001)
    add(controller, "protected", "20M", 5002, protect=True)
    controller.change_flow("filler", rate="60M").expect(200)  # older would fit in protected's place
    assert paths(lab, controller) == {"filler": DIRECT, "older": DETOUR, "protected": DIRECT}
    with lab.stream("h1", "h2", port=5002) as stream:
        cut(lab, controller, "s1", "s3")
        eventually(lambda: controller.flow("protected")["protected"], False)
        assert paths(lab, controller) == {"filler": DIRECT, "older": None, "protected": DIRECT}
        assert runs_as_a_flow(lab, stream, "s1")
    check_reservations(controller)


def room_from_s3_to_s2(controller):
    """The most that a request for the whole link is offered."""
    reply = controller.request_flow("h5", "h4", "100M", id="rival", match=udp(5009))
    assert (reply.status, reply.body.get("code")) == (409, "no_capacity")
    return reply.body["max_rate_bps"]


@pytest.fixture
def short_grace(lab, controller):
    def restart():
        controller.restart()
        lab.wait_for_discovery(controller)

    controller.settings["switch_grace"] = 1
    restart()
    yield
    lab.proxy.mend()
    del controller.settings["switch_grace"]
    restart()


def test_a_backup_in_use_stays_reserved_while_the_ingress_is_out_of_reach(lab, controller):
    add(controller, "f", "80M", 5001, protect=True)
    with lab.stream("h1", "h2", port=5001) as stream:
        put_out_of_reach(lab, controller, "s1")
        cut(lab, controller, "s1", "s2")
        assert path_taken(lab, stream) == DETOUR
        assert room_from_s3_to_s2(controller) == 20 * M
        assert paths(lab, controller) == {"f": DETOUR}

        lab.proxy.mend()
        wait_for_path(lab, controller, "f", DETOUR)
        assert runs_as_a_flow(lab, stream, "s1")
    assert room_from_s3_to_s2(controller) == 20 * M


@pytest.mark.usefixtures("short_grace")
@pytest.mark.long
def test_a_backup_in_use_stays_reserved_beyond_the_ingress_grace(lab, controller):
    add(controller, "f", "80M", 5001, protect=True)
    with lab.stream("h1", "h2", port=5001) as stream:
        put_out_of_reach(lab, controller, "s1")
        cut(lab, controller, "s1", "s2")
        stream.wait_for(2000)  # twice the grace
        assert room_from_s3_to_s2(controller) == 20 * M
        assert path_taken(lab, stream) == DETOUR


def test_a_removed_flow_keeps_its_room_until_its_ingress_has_stopped_sending(lab, controller):
    add(controller, "f", "80M", 5001, avoid=["s1-s2"])
    with lab.stream("h1", "h2", port=5001) as stream:
        put_out_of_reach(lab, controller, "s1")
        controller.remove_flow("f").expect(204)
        assert paths(lab, controller) == {}
        assert path_taken(lab, stream) == DETOUR
        # More than 20M fits only round by s1.
        problem = controller.request_flow("h5", "h4", 20 * M + 1).expect(503)
        assert (problem["code"], "s1" in problem["detail"]) == ("switch_unavailable", True)
        assert link(lab, controller, "s3", "s2")["held_bps"] == 80 * M
        add(controller, "modest", "20M", 5008, "h5", "h4")
        controller.remove_flow("modest").expect(204)

        mend(lab, controller)
        eventually(lambda: links_taken(controller), [])
        assert path_taken(lab, stream) == DIRECT
    add(controller, "rival", "100M", 5009, "h5", "h4")


def test_a_cut_backup_leaves_a_flow_running_while_its_egress_is_out_of_reach(lab, controller):
    add(controller, "f", "80M", 5001, protect=True)
    with lab.stream("h1", "h2", port=5001) as stream:
        put_out_of_reach(lab, controller, "s2")
        cut(lab, controller, "s1", "s3")
        eventually(lambda: controller.flow("f")["protected"], False)
        assert paths(lab, controller) == {"f": DIRECT}
        assert runs_as_a_flow(lab, stream, "s1")
        assert link(lab, controller, "s1", "s2")["reserved_bps"] == 80 * M

        mend(lab, controller)
        eventually(lambda: controller.flow("f")["protected"], True)
        assert runs_as_a_flow(lab, stream, "s1")


def test_an_auto_flow_whose_peak_no_longer_fits_takes_what_there_is(lab, controller):
    def rate():
        return controller.flow("f")["rate_bps"]

    narrow_the_detour(lab, controller, "20M")
    add(controller, "f", "auto", 5001, min_rate="1M", max_rate="50M")
    with lab.stream("h1", "h2", "48M", port=5001) as stream:
        eventually(rate, 50 * M)
        cut(lab, controller, "s1", "s2")
        wait_for_path(lab, controller, "f", DETOUR)
        eventually(rate, 20 * M)
        assert runs_as_a_flow(lab, stream, "s1")

        mend(lab, controller)
        eventually(lambda: (rate(), paths(lab, controller)), (50 * M, {"f": DIRECT}))


@pytest.mark.parametrize("failing", ["repair.py", "router.py", "pipeline.py"])
def test_a_cut_is_repaired_though_the_step_that_took_it_up_failed(lab, controller, failing):
    add(controller, "f", "40M", 5001)
    struck = controller.log().count(f"RuntimeError: {saboteur.ERROR}")
    saboteur.arm(controller, failing)
    cut(lab, controller, "s1", "s2")
    eventually(lambda: controller.log().count(f"RuntimeError: {saboteur.ERROR}"), struck + 1)
    wait_for_path(lab, controller, "f", DETOUR)
    with lab.stream("h1", "h2", port=5001) as stream:
        assert path_taken(lab, stream) == DETOUR
        assert runs_as_a_flow(lab, stream, "s1")
    assert lab.ping("h3", "h4") == 1  # best-effort traffic has left the link too
    check_reservations(controller)

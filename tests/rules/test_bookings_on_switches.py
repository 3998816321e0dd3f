"""Bookings start and end on time beside a flood."""

import time

import pytest

from mininet_scenarios import Lab, line, wait_until
from tests.faults.watching import wait_for_meters
from topology.times import format_moment

pytestmark = pytest.mark.lab
M = 10**6
PORT, MARGIN, LENGTH = 6000, 0.2, 1.0


def sleep_until(moment):
    time.sleep(max(moment - time.time(), 0))


def rates_between(start, end, *streams):
    """What each stream delivers in that time."""
    sleep_until(start)
    before = [stream.progress() for stream in streams]
    sleep_until(end)
    after = [stream.progress() for stream in streams]
    return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(before, after, strict=True)]


@pytest.fixture(scope="module")
def lab():
    with Lab(line(3, bw=10), queues=False) as lab:
        lab.start_controller()
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controllers[0].log()


def book(lab, src, dst, rate, start, **fields):
    window = {"start_at": format_moment(start), "duration_s": LENGTH} | fields
    match = {"proto": "udp", "dst_port": PORT}
    flow = lab.controllers[0].request_flow(src, dst, rate, match=match, **window).expect(201)
    assert flow["state"] == "scheduled"
    return flow


@pytest.mark.long
@pytest.mark.parametrize("is_killed", [False, True], ids=["undisturbed", "killed beforehand"])
def test_bookings_of_a_full_link_hand_over_on_time_beside_a_flood(lab, is_killed, record_property):
    """h1 books the link twice with one match, and h3 then has it once. Both send all along."""
    controller = lab.controllers[0]
    first = round(time.time() + (12 if is_killed else 2.5), 3)
    starts = [round(first + n * LENGTH, 3) for n in range(4)]
    for start, (src, dst) in zip(starts, [("h1", "h2"), ("h1", "h2"), ("h3", "h4")], strict=False):
        book(lab, src, dst, "10M", start)
    if is_killed:
        controller.kill()
        controller.start()
        assert controller.get("/v1/flows", state="scheduled")["total"] == 3
    sleep_until(first - 2)
    with (
        lab.stream("h1", "h2", "9M", port=PORT) as one,
        lab.stream("h3", "h4", "9M", port=PORT) as other,
        lab.stream("h3", "h2", "20M") as flood,
    ):
        streams = one, other, flood
        before = rates_between(first - 0.6, first - 0.02, *streams)
        turns = [rates_between(x + MARGIN, x + LENGTH - 0.02, *streams) for x in starts]
    record_property("Mbit/s", [[round(x / M, 2) for x in rates] for rates in (before, *turns)])
    for free in (before, turns[3]):
        assert sum(free) > 9 * M
        assert free[2] > 0.7 * M, "the flood is held back outside the windows"
    assert min(turns[0][0], turns[1][0], turns[2][1]) > 8.7 * M
    assert max(turns[0][1], turns[1][1], turns[2][0]) < 1 * M
    assert controller.get("/v1/flows")["total"] == 0


def test_a_booking_has_its_ingress_rule_from_its_start_to_its_end(lab):
    def has_rule():
        return bool(lab.rules("s1", f"table=1,udp,tp_dst={PORT}"))

    start = round(time.time() + 2, 3)
    book(lab, "h1", "h2", "5M", start, duration_s=2)
    wait_until(has_rule, "the booking to start")
    assert time.time() >= start
    wait_until(lambda: not has_rule(), "the booking to end")
    assert time.time() >= start + 2
    assert lab.controllers[0].get("/v1/flows")["total"] == 0


@pytest.mark.long
def test_only_transit_rules_go_in_ahead_and_a_cancellation_removes_them(lab):
    def labels(switch):
        return [rule for rule in lab.rules(switch) if "priority=20,in_port" in rule]

    wait_until(lambda: not labels("s2"), "earlier paths to go")
    wait_for_meters(lab)
    ingress = lab.rules("s1", "table=1"), lab.meters("s1")
    book(lab, "h1", "h2", "5M", time.time() + 4.5, id="soon")
    wait_until(lambda: labels("s2") and labels("s3"), "the transit rules", 3)
    assert (lab.rules("s1", "table=1"), lab.meters("s1")) == ingress
    lab.controllers[0].remove_flow("soon").expect(204)
    wait_until(lambda: not labels("s2") and not labels("s3"), "them to go")

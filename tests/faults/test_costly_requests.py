"""A cut is repaired while a legal request that takes much searching is still being answered."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.controller.costly import CUT, bookings, costly_requests, grid
from benchmarks.controller.workload import cpu_seconds
from mininet_scenarios import Lab
from tests.faults.watching import eventually, meet_hosts, path

pytestmark = pytest.mark.lab

REQUESTS = costly_requests()
AS_A_READER = {"Authorization": "Bearer only-for-reading"}


@pytest.fixture(scope="module")
def lab():
    with Lab(grid(None), patch=True) as lab:
        controller = lab.start_controller(token="for-writing-too", read_token="only-for-reading")
        meet_hosts(lab, controller)
        controller.call("POST", "/v1/flows/batch", {"flows": bookings(1000)}).expect(200)
        controller.request_flow("h1", "h2", "1M", id="kept").expect(201)
        yield lab


def test_a_backup_that_cannot_exist_is_refused_with_nothing_left_out(controller):
    reply = controller.call(*REQUESTS["a backup through a corner"], headers=AS_A_READER)
    [refusal] = reply.expect(200)["results"]
    assert (refusal["code"], refusal["constraint"]) == ("constraint", "protect")
    assert (refusal["earliest_start_at"], refusal.get("omitted")) == (None, None)


def test_a_cut_is_repaired_and_a_flow_accepted_during_a_dry_run_of_thousands(lab, controller):
    def confirmed_hops():
        flow = controller.flow("kept")
        return flow["confirmed"] and len(path(lab, flow)) - 1

    request = REQUESTS["a dry run of 10,000 with `via` and `protect`"]
    with ThreadPoolExecutor() as pool:
        dry_run = pool.submit(controller.call, *request, headers=AS_A_READER, timeout=None)
        busy_since = cpu_seconds(controller.pid)
        eventually(lambda: cpu_seconds(controller.pid) > busy_since + 1.5, True)
        lab.cut(*CUT)
        try:
            eventually(confirmed_hops, 3)
            controller.request_flow("h2", "h1", "1M").expect(201)
            assert not dry_run.done()
        finally:
            controller.kill()

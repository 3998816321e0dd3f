"""Quotas against brute force over time. ``FITROUTE_DIARIES`` sets how many sequences."""

import os

from controller.model.projects import Project
from tests.flows.bench import Bench
from tests.flows.quotas import play
from topology.times import format_moment

CASES = [
    *("refused for now", "refused for a later moment", "refused for an undo"),
    *("change refused for its quota", "quota reserved in full", "grown", "waiting"),
]


def test_no_quota_is_exceeded_at_any_moment_and_none_refuses_in_vain():
    seen = play(range(int(os.environ.get("FITROUTE_DIARIES", 12))))
    assert not [case for case in CASES if not seen[case]]


def test_a_lease_does_not_follow_the_clock_into_a_booking_s_quota():
    bench = Bench.plain((1, 2, 100))
    bench.ledger.projects.set("a", Project("a", max_rate=10))
    lease = bench.submit(bench.request(1, 2, 10, project="a", duration_s=20))
    bench.submit(bench.request(2, 1, 1, project="a", start_at=format_moment(30)))
    assert bench.admission.prolonged(lease, 10).expires_at == 30
    assert bench.admission.prolonged(lease, 11).expires_at == 20

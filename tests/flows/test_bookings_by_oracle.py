"""Bookings against brute force over time. ``FITROUTE_DIARIES`` sets how many sequences."""

import os
from collections import Counter

from tests.flows.diary import Diary

CASES = [
    "would fit later",
    "would never fit",
    "change refused",
    "displaced",
    "yielding",
    "waiting",
    "booking waiting",
    "started on time",
    "started before the clock was set back",
    "a booking kept a lease from following the clock",
    "frontier changed",
    "diverse",
]


def test_no_moment_is_overbooked_and_every_answer_is_true():
    seen = Counter()
    for seed in range(int(os.environ.get("FITROUTE_DIARIES", 80))):
        try:
            seen += Diary(seed).run(50)
        except Exception as error:
            error.add_note(f"Seed {seed}")
            raise
    assert not [case for case in CASES if not seen[case]]

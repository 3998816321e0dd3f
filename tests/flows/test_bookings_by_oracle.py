"""Bookings against brute force over time. ``FITROUTE_DIARIES`` sets how many sequences."""

import os
from collections import Counter

from tests.flows.diary import Diary
from tests.flows.window_diary import WindowDiary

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


WITH_WINDOWS = [
    *("at once", "a later window", "no window", "foretold exactly", "moved as planned"),
    *("detour reserved", "left early", "will wait", "accepted with moves", "changed with moves"),
]


def play(diary, seeds):
    seen = Counter()
    for seed in range(int(os.environ.get("FITROUTE_DIARIES", seeds))):
        try:
            seen += diary(seed).run(50)
        except Exception as error:
            error.add_note(f"Seed {seed}")
            raise
    return seen


def test_no_moment_is_overbooked_and_every_answer_is_true():
    seen = play(Diary, 80)
    assert not [case for case in CASES if not seen[case]]


def test_flows_go_round_maintenance_and_no_earlier_window_would_keep_every_promise():
    seen = play(WindowDiary, 40)
    assert not [case for case in WITH_WINDOWS if not seen[case]]

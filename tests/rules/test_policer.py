"""One link's meter, against a simulated queue that a flood is always ready to fill."""

import random

import pytest

from controller.rules.policer import HOLD, Policer, open_setting

M = 10**6
STEP = 0.005


class FloodedLink:
    """Flows send all that they reserve. Each change refills the bucket, and empties it at once."""

    def __init__(self, capacity, queue, reserved=0):
        self.capacity, self.room, self.reserved = capacity, capacity * queue, reserved
        self.policer = Policer(queue, 0, open_setting(capacity))
        self.applied = self.policer.setting
        self.now = self.queued = self.most_queued = 0.0
        self.changes = 0

    def run(self, seconds, *, stalled=False):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            policer = self.policer
            is_applied = policer.setting == self.applied
            policer.follow(self.capacity, self.reserved, self.now, applied=is_applied)
            if stalled:
                continue
            if policer.setting != self.applied:
                self.applied = policer.setting
                self.queued += self.applied.bucket
                self.changes += 1
            self.most_queued = max(self.most_queued, self.queued)
            self.queued = max(
                self.queued + (self.reserved + self.applied.rate - self.capacity) * STEP, 0
            )
            assert self.reserved + self.applied.rate <= 0.95 * self.capacity or policer.is_open


@pytest.mark.parametrize("seed", range(40))
def test_no_run_of_changes_overflows_the_queue(seed):
    rng = random.Random(seed)
    capacity = rng.choice([20 * M, 100 * M, 1000 * M])
    link = FloodedLink(capacity, rng.choice([0.05, 0.2]), capacity // 10)
    for _ in range(100):
        step = rng.choice([0.001, 0.02, 0.4]) * capacity * rng.uniform(-0.8, 1)
        link.reserved = round(min(max(link.reserved + step, 0.01 * capacity), 0.9 * capacity))
        link.run(rng.choice([STEP, STEP, 0.05, 0.125, 1]))
    assert 0 < link.most_queued <= link.room
    link.run(5 * HOLD)
    assert link.policer.is_at_rest
    assert 0.94 * capacity <= link.applied.rate + link.reserved <= 0.95 * capacity


def test_a_flow_that_comes_and_goes_leaves_the_meter_alone():
    link = FloodedLink(20 * M, 0.05, 10 * M)
    for second in range(20):
        if second == 6:
            link.changes = 0
        for link.reserved in [11 * M, 10 * M] * 4:
            link.run(0.125)
    assert link.changes == 0


def test_the_brake_lasts_until_the_switch_has_taken_it_and_a_full_queue_has_drained():
    link = FloodedLink(20 * M, 0.05, 10 * M)
    link.queued = link.room
    link.run(5, stalled=True)
    while link.policer.is_braking:
        link.run(STEP)
    assert link.queued <= link.applied.bucket < link.room


@pytest.mark.parametrize(("capacity", "passes"), [(10 * M, False), (17 * M, True), (100 * M, True)])
def test_a_brake_passes_jumbo_frames_where_the_queue_has_room_for_one_more(capacity, passes):
    link = FloodedLink(capacity, 0.05, capacity * 9 // 10)
    link.run(STEP)
    assert link.policer.is_braking
    assert (link.applied.bucket >= 9018 * 8) == passes


def test_the_link_is_policed_for_a_while_after_its_last_flow_has_left():
    link = FloodedLink(20 * M, 0.05, 10 * M)
    link.run(1)
    link.reserved = 0
    link.run(HOLD - 0.1)
    assert link.applied.rate == 8.8 * M
    link.run(0.2)
    assert link.applied.rate > 1000 * M


@pytest.mark.parametrize("reserved", [10_000, 10 * M, 500 * M, 505 * M])
def test_small_flows_beside_another_leave_the_meter_alone(reserved):
    link = FloodedLink(1000 * M, 0.05, reserved)
    link.run(1)
    link.changes = 0
    for _ in range(100):
        link.reserved += 10_000
        link.run(STEP)
    link.reserved = reserved
    link.run(2 * HOLD)
    assert (link.changes, link.policer.is_at_rest) == (0, True)

"""A simulated link with a queue, a flow and best-effort traffic, read through imperfect
counters.
"""

import bisect
import random

from controller.model.elements import Link, Port
from controller.rules.policer import Policer, open_setting
from controller.traffic import delivery
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.shortfall import Estimate

LINK = Link(Port(1, 2), Port(2, 1))
QUEUE, STEP, FRAME = 0.05, 0.01, 12_000


class SimulatedLink:
    """The estimate sets the real meter logic, which in turn decides what the link is given."""

    def __init__(self, seed, capacity, reserved):
        self.rng = random.Random(seed)
        self.capacity = self.carries = capacity
        self.reserved = reserved
        self.flow = lambda now: reserved  # bit/s at its first switch
        self.best_effort = lambda now: 3 * capacity
        self.earlier_loss = 0.0  # of the flow, on its way here
        self.random_loss = 0.0
        self.on_wire = False  # whether the bottleneck lies beyond the sending port
        self.skew = 0.0  # the most seconds between a question and the reading of a counter
        self.estimate = Estimate(capacity, QUEUE)
        self.policer = Policer(QUEUE, reserved, open_setting(capacity))
        self.now = self.queued = self.tokens = self.overflow = self.given = 0.0
        self.ceilings = []  # with the time of each
        self._times, self._totals = [0.0], [(0.0,) * 5]
        self._last, self._ask_at = None, self.rng.uniform(0.2, 1.2)

    def run(self, seconds):
        """Return the share of what the link was given that its queue dropped."""
        self.overflow = self.given = 0.0
        self.ceilings = []
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            self._police()
            self._carry()
            if self.now >= self._ask_at + self.skew:
                self._read()
            self.ceilings.append(self.estimate.ceiling)
        return self.overflow / max(self.given, 1)

    def _police(self):
        before, estimate = self.policer.setting, self.estimate
        if estimate.trial:
            self.policer.begin_trial(estimate.trial)
        else:
            self.policer.end_trial()
        self.policer.follow(estimate.ceiling, self.reserved, self.now, applied=True)
        rate, bucket = self.policer.setting
        refilled = self.policer.setting != before
        self.tokens = (bucket if refilled else min(self.tokens, bucket)) + rate * STEP

    def _carry(self):
        offered = self.best_effort(self.now) * STEP
        passed = min(offered, self.tokens)
        self.tokens -= passed
        flow = self.flow(self.now) * STEP * (1 - self.earlier_loss)
        self.given += flow + passed
        waiting = self.queued + flow + passed
        sent = min(waiting, self.carries * STEP)
        self.queued = min(waiting - sent, self.capacity * QUEUE)
        self.overflow += waiting - sent - self.queued
        frames = round(sent / FRAME) if self.random_loss else 0
        lost = sum(self.rng.random() < self.random_loss for _ in range(frames))
        arrived = sent * (1 - lost / max(frames, 1))
        counted = flow + passed if self.on_wire else sent
        gains = (flow + offered, counted, offered, offered - passed, arrived)
        self._times.append(self.now)
        self._totals.append(tuple(x + y / 8 for x, y in zip(self._totals[-1], gains, strict=True)))

    def _totals_at(self, when):
        after = min(bisect.bisect(self._times, when), len(self._times) - 1)
        share = (when - self._times[after - 1]) / STEP
        pairs = zip(self._totals[after - 1], self._totals[after], strict=True)
        return [old + share * (new - old) for old, new in pairs]

    def _read(self):
        near, far = (self._ask_at + self.rng.uniform(0, self.skew) for _ in range(2))
        received, sent, offered, dropped, _ = self._totals_at(near)
        reading = delivery.Reading(
            [LINK],
            self._ask_at,
            max(near, far),
            {1: PortCounters(0, received, 0, 0), 2: PortCounters(sent, 0, 0, 0)},
            {2: MeterCounters(offered, dropped, 0)},
            {LINK: PortCounters(0, self._totals_at(far)[-1], 0, 0)},
        )
        if self._last is None:
            self._last = reading
        elif delivery.are_far_enough_apart(self._last, reading, in_look=self.estimate.is_looking):
            steps = range(100)
            flow = sum(self.flow(self.now - x * STEP) for x in steps) / len(steps)
            [(_, sample)] = delivery.samples(self._last, reading, [LINK], int, lambda _: flow)
            self.estimate.add(sample, self.reserved, self.now)
            self._last = reading
        self._ask_at += 0.1 if self.estimate.is_looking else 1

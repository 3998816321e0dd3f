"""How one link's best-effort policer is set, and how it moves between settings.

Best-effort and reserved packets share the link's queue, so whatever overflows it costs both. A
switch refills a meter's bucket whenever the meter is changed, and a flood pours that into the
queue. So:

- the bucket is its share of the queue: see ``queue_shares.py``;
- it is refilled only when the queue is empty. Before each new setting the meter *brakes*: it passes
  half the rate, with a bucket of about one frame, for as long as a full queue needs to drain;
- changes are rare. The meter tightens at once, but loosens only after a while.
"""

import math
from typing import NamedTuple

from controller.rules.layout import BURST_SECONDS, JUMBO_FRAME, least_bucket
from controller.rules.queue_shares import BY_RATE, Shares

USABLE = 0.95
"""The share of a link that meters hand out. The kernel's meters count the headers of an offloaded
super-packet once, and the wire carries them with every segment: up to 4.6% more."""
FLOOR = 0.01
"""The share of a link that best-effort traffic keeps however much is reserved, so that
ACKs pass."""
STEPS = 100
"""Reservations count in so many steps of a link's capacity, so that small flows change no meter."""
HOLD = 2.0
"""The least seconds for which bandwidth that flows have freed is kept from best-effort traffic."""
AHEAD = 0.1
"""While reservations keep growing, this share of the residual bandwidth is set aside for more."""
UNDIVIDED = 0.9
"""Best-effort traffic's part of a queue that is not divided. Of a deep one it gets no more than of
a short one, since flows wait behind its bursts."""
KEPT = 0.3
"""The part of a queue that flows' datagrams do not take from it, or its TCP would all but stop."""

_TRIAL_BUCKET = 0.25  # of the steady one
_PROMPT = 0.5  # seconds, for the rules of a flow that has ended to go
_OPEN_RATE = 10**11


class Setting(NamedTuple):
    rate: float  # bit/s
    bucket: float  # bits


def open_setting(capacity: int) -> Setting:
    """A meter that drops nothing. It stays in the rules, so that one message can tighten it."""
    rate = max(_OPEN_RATE, 2 * capacity)
    return Setting(rate, least_bucket(rate))


def _rounded_up(capacity: int, reserved: int) -> float:
    """To the next step, even from a whole one: round rates are the most common, and a small flow
    beside one should change no meter either."""
    if not reserved or not capacity:
        return reserved
    return (reserved * STEPS // capacity + 1) * capacity / STEPS


def best_effort_rate(capacity: int, reserved: int) -> float:
    """The bit/s that best-effort traffic can have of a link."""
    if not reserved:
        return capacity
    return max(capacity * USABLE - _rounded_up(capacity, reserved), capacity * FLOOR)


def steady_setting(capacity: int, reserved: int, shares: Shares) -> Setting:
    if not reserved:
        return open_setting(capacity)
    rate = best_effort_rate(capacity, reserved)
    bucket = UNDIVIDED * shares.short * capacity
    if shares.is_divided:
        by_rate = BY_RATE * shares.whole * (capacity - _rounded_up(capacity, reserved))
        bucket = min(bucket, by_rate, max(by_rate * shares.left, KEPT * shares.whole * capacity))
    return Setting(rate, max(min(round(bucket), rate * BURST_SECONDS), JUMBO_FRAME))


class _Plan:
    """The bandwidth to keep free: never less than is reserved, and slow to fall."""

    def __init__(self, reserved: int) -> None:
        self.amount = reserved
        self._raised_at = -math.inf
        self._too_high_since: float | None = None
        self._peak = 0  # of the reservations since then
        self.prompt_until = -math.inf  # till then it falls at once

    def follow(self, capacity: int, reserved: int, now: float) -> None:
        if now < self.prompt_until:
            self.amount = reserved
        if _rounded_up(capacity, reserved) > _rounded_up(capacity, self.amount):
            keeps_growing = now < self._raised_at + HOLD
            self.amount = reserved + keeps_growing * round(max(capacity - reserved, 0) * AHEAD)
            self._raised_at, self._too_high_since = now, None
        self.amount = max(self.amount, reserved)
        if self._too_high_since is not None:
            self._peak = max(self._peak, reserved)
            if now >= self._too_high_since + HOLD:
                self.amount, self._too_high_since = self._peak, None
        if reserved == self.amount:
            self._too_high_since = None
        elif self._too_high_since is None:
            self._too_high_since, self._peak = now, reserved


class Policer:
    """One link's meter. Call ``follow`` after every change, and often until it is at rest."""

    def __init__(self, queue: float, reserved: int, setting: Setting) -> None:
        self.setting = self._target = setting
        self.is_at_rest = True
        self.is_braking = False
        self.braked_for = 0.0  # seconds since the switch took the brake
        self.shares = Shares(0, queue, queue)  # set it before ``follow``
        self._queue = queue
        self._found = 0.0  # seconds of traffic that were queued before the brake, if more
        self._plan = _Plan(reserved)
        self._on_trial = False
        self._bucket_before = 0.0  # of the setting before the brake, if that was a share
        self._backlog = 0.0  # the most bits that the queue can still hold
        self._spare = 0.0  # the bits that the buckets of further brakes may pour into the queue
        self._draining: tuple[float, float] | None = None  # since when, and at what rate at least

    @property
    def planned(self) -> int:
        """The reserved bit/s that the policer leaves free."""
        return self._plan.amount

    @property
    def is_open(self) -> bool:
        return not self._plan.amount

    @property
    def given_up(self) -> float:
        return max(self._bucket_before - self._target.bucket, 0) if self.is_braking else 0

    def expect_full_queue(self, seconds: float) -> None:
        """Traffic that was not policed may have filled a queue of this length."""
        self._found = seconds

    def follow(self, capacity: int, reserved: int, now: float, *, applied: bool) -> None:
        """``applied`` says whether the switch has confirmed the present setting."""
        self._drain(capacity, now)
        self._plan.follow(capacity, reserved, now)
        before, target = self.setting, steady_setting(capacity, self._plan.amount, self.shares)
        self._on_trial &= target == self._target
        self._target = target
        if self.is_open or (self.is_braking and not self._backlog and before.rate <= target.rate):
            self.setting, self.is_braking = target, False
        elif self.is_braking:
            if before.rate > target.rate:
                self._brake(capacity)
        elif before != target and not self._on_trial:
            self._brake(capacity)
        if self.is_braking and applied and self.setting == before:
            self._draining = now, max(capacity - reserved - before.rate, capacity * FLOOR)
        if not self.is_braking:
            self._found = 0.0
        self.is_at_rest = not self.is_braking and self._plan.amount == reserved

    def loosen_soon(self, now: float) -> None:
        """Skip the hold-down for bandwidth that is released in the next half second."""
        self._plan.prompt_until = now + _PROMPT

    def _drain(self, capacity: int, now: float) -> None:
        if self._draining:
            (since, rate), self._draining = self._draining, None
            most = capacity * max(self._queue, self._found) + self.setting.bucket
            backlog = min(self._backlog, most)
            self._backlog = max(backlog - rate * (now - since), 0)
            self.braked_for += now - since

    def _brake(self, capacity: int) -> None:
        """A frame larger than the bucket never passes. So that holds a jumbo frame, as long as the
        queue has room for one beside a full bucket of the setting before."""
        rate, full_queue = self._target.rate / 2, capacity * self._queue
        if not self.is_braking:
            self.is_braking, self.braked_for = True, 0.0
            old = self.setting
            was_share = old.rate <= capacity and old.bucket <= BY_RATE * full_queue
            self._bucket_before = old.bucket if was_share else 0
            self._spare = full_queue * (1 - UNDIVIDED)
        bucket = max(least_bucket(rate), JUMBO_FRAME if self._spare >= JUMBO_FRAME else 0)
        self.setting = Setting(rate, bucket)
        self._backlog = max(full_queue, capacity * self._found) + bucket
        self._spare -= bucket

    def begin_trial(self, capacity: int) -> None:
        """Pass what a link of this capacity could take, until the trial ends or anything changes.
        A trial may overfill the link, so its bucket leaves most of the queue free for that."""
        if self.is_at_rest and not self.is_open and not self._on_trial:
            rate, _ = steady_setting(capacity, self._plan.amount, self.shares)
            self.setting = Setting(rate, self._target.bucket * _TRIAL_BUCKET)
            self._on_trial = True

    def end_trial(self) -> None:
        self._on_trial = False

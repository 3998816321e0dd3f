"""Whether one link carries less than it says, judged from what it was given and what arrived.

Loss alone proves nothing. Bursts overflow the queue of a sound link, and a bad cable drops frames
at any rate. So a ceiling is believed in steps:

1. A sample with loss starts a *look*, a run of short samples. Bursts leave most of them clean.
2. If nearly all show loss, the ceiling is what arrived, but at least what is reserved. That cuts
   best-effort traffic only.
3. If light loss goes on and less arrives now, it is random: the cut is undone, and that much loss
   is expected from then on. Otherwise the ceiling holds for the reservations too.

A ceiling stands until the link carries more. So now and then a *trial* gives a full link a little
more best-effort traffic, and stops before the queue overflows.

None is found on a host's link, or on a switch that takes over about 50 ms to report its counters.
Without meters, only loss on the wire is seen.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

NOTICEABLE = 0.02
"""The least share of loss that is looked into."""
HEAVY = 0.1
"""A share of loss that always counts as a ceiling, since no flow gets its rate there. Less counts
as random loss, if there is no best-effort traffic to cut in order to tell the two apart."""
SOUND = 0.95
"""A link that carries this share of its capacity is sound: meters leave the rest free."""
ALIVE = 100_000
"""Bit/s. Whether a link that carries less works at all is for the probes to say."""
LOOK, CLEAN_IN_LOOK, PAUSE = 10, 2, 2.0
"""The samples in a look, how many may be free of loss, and the pause after a look finds none."""
SHORT_SAMPLE, TOO_LONG = 0.1, 0.25
"""Seconds that a sample in a look should take, and the length at which it could hide a burst."""
TRIAL, TRIAL_GAIN, TRIAL_EVERY = 15, 1.15, 8.0
"""A trial's samples, its capacity as a multiple of the ceiling, and the seconds between trials."""

_FULL = 0.85  # of the ceiling
_TAKES_EFFECT, _STANDS = 1.5, 6.0  # seconds after a cut
_GLANCE = 0.75  # seconds: over less, a shaper's burst can carry a link above its rate
_FALLEN = 1.1  # a rate so many times the one that follows has fallen meanwhile
_CLEARLY = 0.04  # a smaller change of rate may be an error of timing


class Sample(NamedTuple):
    """The bits that a link was given in so many seconds, and those that arrived."""

    seconds: float
    given: float
    arrived: float

    @property
    def rate(self) -> float:
        return self.arrived / self.seconds

    @property
    def loss(self) -> float:
        return 1 - self.arrived / self.given if self.given > 0 else 0.0


_NO_SAMPLE = Sample(0, 0, 0)


def _total(samples: Sequence[Sample]) -> Sample:
    return Sample(*map(sum, zip(*samples, strict=True)))


class _Cut(NamedTuple):
    """A lowering of the ceiling whose effect has yet to be seen."""

    cause: Sample
    ceiling_before: int
    at: float
    is_second: bool  # the first cut showed that the loss is not random
    effect: list[Sample]

    @property
    def was_in_vain(self) -> bool:
        """Whether the loss is random, and so kept its share after the cut. A real ceiling would
        have passed the same rate as before."""
        before, after = self.cause, _total(self.effect)
        if not before.loss / 4 < after.loss < min(before.loss * 2, HEAVY):
            return False
        given_less = 1 - (after.given / after.seconds) / (before.given / before.seconds)
        if given_less < _CLEARLY:
            return not self.is_second
        return 1 - after.rate / before.rate > given_less * 2 / 3


class Estimate:
    """``capacity`` is the link's stated rate, and ``ceiling`` what it is believed to carry."""

    def __init__(self, capacity: int, queue: float, shortfall: int = 0) -> None:
        self.capacity, self.ceiling = capacity, capacity - shortfall
        self.trial: int | None = None  # the capacity that best-effort traffic should try now
        self._queue = queue
        self._look: list[Sample] | None = None
        self._pending = _NO_SAMPLE
        self._cut: _Cut | None = None
        self._random_loss = 0.0
        self._look_after = self._trial_after = -math.inf

    @property
    def shortfall(self) -> int:
        return self.capacity - self.ceiling

    @property
    def is_looking(self) -> bool:
        """Whether it wants short samples."""
        return self._look is not None

    def add(self, sample: Sample, reserved: int, now: float) -> None:
        """With nothing reserved nothing is policed, so that loss says nothing about the link."""
        if not reserved:
            self._look = self._cut = self.trial = None
        if self._cut:
            self._watch_effect(self._cut, sample, now)
        if self._look is None:
            self._pending = _total([self._pending, sample])
            if self._pending.seconds >= _GLANCE:
                sample, self._pending = self._pending, _NO_SAMPLE
                self._glance(sample, reserved, now)
            return
        self._look.append(sample)
        if self.trial:
            self._go_on_trying(self._look, now)
        else:
            self._go_on_looking(self._look, reserved, now)

    def _watch_effect(self, cut: _Cut, sample: Sample, now: float) -> None:
        cut.effect.append(sample)
        if now >= cut.at + _STANDS:  # checked first: samples after a gap show no effect
            self._cut = None
        elif now >= cut.at + _TAKES_EFFECT and cut.was_in_vain:
            self.ceiling, self._random_loss = cut.ceiling_before, _total(cut.effect).loss
            self._look = self._cut = None

    def _is_lossy(self, sample: Sample, least: float = NOTICEABLE) -> bool:
        return sample.rate >= ALIVE and sample.loss > 1.5 * self._random_loss + least

    def _glance(self, sample: Sample, reserved: int, now: float) -> None:
        if sample.rate >= ALIVE and sample.loss < self._random_loss / 2:
            self._random_loss *= 0.9
        if self.shortfall and sample.rate > self.ceiling * (1 + _CLEARLY):
            self._exceeded(sample, now)
        elif reserved and self._is_lossy(sample):
            if now >= self._look_after:
                self._look = []
        elif self.shortfall:
            self._seek_recovery(sample, reserved, now)

    def _seek_recovery(self, sample: Sample, reserved: int, now: float) -> None:
        is_full = sample.rate >= self.ceiling * _FULL
        if is_full and reserved and now >= self._trial_after and not self._is_lossy(sample):
            self._look, self.trial = [], min(round(self.ceiling * TRIAL_GAIN), self.capacity)

    def _exceeded(self, sample: Sample, now: float) -> None:
        self._cut = None
        self._set_ceiling(sample.rate if self._is_lossy(sample) else self.capacity, now)

    def _set_ceiling(self, rate: float, now: float, at_least: int = 0) -> None:
        rounded = round(float(f"{rate:.3g}"))
        self.ceiling = self.capacity if rate >= self.capacity * SOUND else max(rounded, at_least)
        self._trial_after = now + TRIAL_EVERY

    def _go_on_trying(self, look: list[Sample], now: float) -> None:
        total = _total(look)
        queued = total.given * (1 - 1.5 * self._random_loss) - total.arrived
        overfills = queued > self.ceiling * self._queue / 2
        if overfills or len(look) == TRIAL:
            self._look = self.trial = None
            self._trial_after = now + TRIAL_EVERY
            if not overfills and total.rate > self.ceiling * (1 + _CLEARLY):
                self._exceeded(total, now)

    def _go_on_looking(self, look: list[Sample], reserved: int, now: float) -> None:
        lossy = [x for x in look if x.seconds < TOO_LONG and self._is_lossy(x, NOTICEABLE / 2)]
        if len(look) - len(lossy) > CLEAN_IN_LOOK:
            self._look, self._look_after = None, now + PAUSE
        elif len(look) == LOOK and _total(look[:2]).rate > _total(look[2:]).rate * _FALLEN:
            del look[0]  # it is from before the link fell short, and would flatter the ceiling
        elif len(look) == LOOK:
            self._look = None
            if self._is_lossy(_total(look)):
                self._lower(_total(look), reserved, now)

    def _lower(self, loss: Sample, reserved: int, now: float) -> None:
        if loss.rate >= min(self.ceiling, self.capacity * SOUND):
            return
        best_effort_was_cut = self._cut is not None and self.ceiling <= reserved
        if self._cut and now < self._cut.at + _TAKES_EFFECT:
            return
        self._cut = _Cut(loss, self.ceiling, now, best_effort_was_cut, [])
        self._set_ceiling(loss.rate, now, 0 if best_effort_was_cut else min(reserved, self.ceiling))

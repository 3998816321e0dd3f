"""Loss from counters, against paths whose true loss is known. Each switch brings its counters up to
date twice a second, at moments of its own."""

import random
from bisect import bisect_right
from itertools import accumulate

import pytest

from controller.traffic.loss import PERIOD, Entering, PathCounts, Reading

SEEDS = range(150)
STEP, SECONDS, HOPS = 0.05, 30, 4


def steady(rng):
    rate = rng.choice([2, 20, 400, 8000])
    return lambda at: rate


def bursts(rng):
    every = rng.uniform(0.3, 4)
    return lambda at: 20_000 * (at % every < 0.1)


def ramp(rng):
    growth = rng.uniform(1.1, 3)
    return lambda at: min(growth**at, 10_000)


def on_and_off(rng):
    changes = sorted(rng.uniform(0, SECONDS) for _ in range(12))
    return lambda at: 500 * (bisect_right(changes, at) % 2)


def watch(rng, rate_at, *, loses=lambda at: 0, hop=0, one_machine=False, excess=0):
    """Yield the time of each reading, and the counts after it. The flow's meter drops ``excess``
    times what it passes, and the first switch's rule counts that too."""
    times = [STEP * number for number in range(round(SECONDS / STEP))]
    sent = [rate_at(at) * STEP for at in times]
    entered = list(accumulate(sent))
    passed = list(accumulate(x * (1 - loses(at)) for at, x in zip(times, sent, strict=True)))
    delay = rng.choice([0, 0.02, 0.1]) / HOPS
    phases = [0] * HOPS if one_machine else [rng.uniform(0, 0.5) for _ in range(HOPS)]

    def count(number, now):
        updated = now - (now - phases[number]) % 0.5
        step = bisect_right(times, updated - number * delay)
        return round((passed if number > hop else entered)[step - 1]) if step else 0

    counts, entering, metered, now = PathCounts(), Entering(), 0, 1.0
    while now < SECONDS:
        hops = [count(number, now) for number in range(HOPS)]
        before, metered = metered, round(entered[bisect_right(times, now) - 1])
        hops[0] *= 1 + excess
        hops[0] = entering.add(hops, metered - before, has_dropped=bool(excess))
        counts.add(Reading(now, hops, hops[-1]))
        yield now, counts
        now += PERIOD + rng.uniform(0, 0.05)


@pytest.mark.parametrize("traffic", [steady, bursts, ramp, on_and_off])
@pytest.mark.parametrize("excess", [0, 9])
def test_a_path_that_loses_nothing_is_never_accused(traffic, excess):
    for seed in SEEDS:
        rng = random.Random(seed)
        for now, counts in watch(rng, traffic(rng), excess=excess):
            assert counts.loss is None, (seed, now)


@pytest.mark.parametrize(
    ("share", "one_machine", "seconds"), [(1, False, 3.2), (0.5, False, 5), (0.1, True, 5)]
)
def test_loss_is_found_soon_at_its_hop_and_ends_with_it(share, one_machine, seconds):
    for seed in SEEDS:
        rng = random.Random(seed)
        start, hop = rng.uniform(5, 8), rng.randrange(HOPS - 1)

        def loses(at, start=start):
            return share * (start <= at < 20)

        readings = watch(rng, lambda _: 400, loses=loses, hop=hop, one_machine=one_machine)
        for now, counts in readings:
            if start + seconds <= now < 20:
                assert counts.loss, (seed, now)
                assert counts.loss.hop == hop, (seed, now)
                if now > start + seconds + 2:
                    assert counts.share_lost == pytest.approx(share, abs=0.2 * (share < 1))
            elif now < start or now > 23:
                assert counts.loss is None, (seed, now)
                assert counts.share_lost < 0.01, (seed, now)


@pytest.mark.parametrize(("share", "seconds"), [(1, 4.5), (0.5, 7)])
def test_loss_on_the_first_link_is_told_from_what_the_meter_drops(share, seconds):
    for seed in SEEDS:
        rng = random.Random(seed)
        readings = watch(rng, lambda _: 400, loses=lambda at: share * (at > 6), excess=9)
        found = [counts.loss for now, counts in readings if now > 6 + seconds]
        assert {loss and loss.hop for loss in found} == {0}, seed
        assert found[-1].share == pytest.approx(share, abs=0.2 * (share < 1))


def test_the_retransmissions_of_tcp_on_a_dead_path_are_enough():
    def rate_at(at):
        is_retry = any(abs(at - 10 - x) < STEP / 2 for x in (0.2, 0.6, 1.4, 3.0, 6.2))
        return 400 if at < 10.05 else is_retry / STEP

    for seed in SEEDS:
        readings = watch(random.Random(seed), rate_at, loses=lambda at: at >= 10, one_machine=True)
        found = [counts.loss for now, counts in readings if now > 17.5]
        assert {loss and loss.share for loss in found} == {1}, seed


def test_counters_that_were_reset_prove_nothing():
    counts = PathCounts()
    for second in range(12):
        left = 100 * (second if second < 5 else second - 5)
        counts.add(Reading(second, [100 * second, left], left))
        assert counts.loss is None

"""The estimate of what a link carries, on simulated links drawn from seeds."""

import random

import pytest

from controller.traffic.shortfall import Estimate, Sample
from tests.long import a_third
from tests.traffic.link import SimulatedLink

M = 10**6
# In 36, the reservations exceed the ceiling by less than a tenth. In 74, the link falls short in
# the middle of a look.
SEEDS = [*a_third(range(20)), 36, 74]


@pytest.fixture(params=SEEDS)
def link(request):
    """A sound link with a flow and a flood."""
    rng = random.Random(request.param)
    capacity = rng.choice([5 * M, 10 * M, 20 * M])
    link = SimulatedLink(request.param, capacity, round(capacity * rng.uniform(0.1, 0.5)))
    link.on_wire, link.skew = rng.random() < 0.5, rng.choice([0, 0.001, 0.004])
    return link


def fall_short(link):
    link.carries = link.capacity * link.rng.uniform(0.55, 0.85)


def in_bursts(rng, mean):
    period, share = rng.uniform(0.3, 2.5), rng.uniform(0.1, 0.4)
    return lambda now: mean / share * (now % period < share * period)


def test_a_ceiling_is_found_within_five_seconds_and_then_costs_no_packets(link):
    link.run(link.rng.uniform(0, 5))
    fall_short(link)
    link.run(5)
    assert link.estimate.ceiling == pytest.approx(link.carries, rel=0.03)
    assert link.run(120) < 0.002
    assert max(link.ceilings) < 1.04 * link.carries


def test_a_full_link_shows_that_it_has_recovered(link):
    fall_short(link)
    link.run(link.rng.uniform(5, 20))
    link.carries = link.capacity
    link.run(13)
    assert link.estimate.shortfall == 0


def test_a_cut_is_not_undone_by_samples_that_come_long_after_it():
    estimate, now = Estimate(10 * M, 0.05), 0
    while not estimate.shortfall:
        estimate.add(Sample(0.1, M, 0.6 * M), 5 * M, now := now + 0.1)
    estimate.add(Sample(1, 6 * M, 4 * M), 5 * M, now + 30)
    assert estimate.ceiling == 6 * M


def test_a_link_that_partly_recovers_gets_its_new_ceiling(link):
    link.carries = 0.6 * link.capacity
    link.run(10)
    link.carries = 0.8 * link.capacity
    link.run(20)
    assert link.estimate.ceiling == pytest.approx(link.carries, rel=0.03)


def test_a_ceiling_stands_while_no_traffic_meets_it(link):
    fall_short(link)
    link.run(6)
    link.flow = link.best_effort = lambda now: 0
    link.run(120)
    assert link.estimate.ceiling == pytest.approx(link.carries, rel=0.03)


def test_best_effort_traffic_pays_before_the_reservations_do(link):
    link.reserved = reserved = round(0.8 * link.capacity)
    link.flow = lambda now: reserved
    link.carries = reserved * link.rng.uniform(0.5, 0.92)
    link.run(10)
    assert list(dict.fromkeys(link.ceilings))[:2] == [link.capacity, reserved]
    assert link.estimate.ceiling == pytest.approx(link.carries, rel=0.03)


@pytest.mark.parametrize("load", [0, 0.2, 3])
def test_random_loss_costs_no_reservation_and_little_else(link, load):
    link.random_loss = link.rng.uniform(0.001, 0.06)
    link.best_effort = lambda now: load * link.capacity
    link.run(60)
    assert min(link.ceilings) >= link.reserved
    assert sum(link.ceilings) / len(link.ceilings) > 0.9 * link.capacity


def test_heavy_loss_counts_although_the_sender_pauses_while_it_is_judged(link):
    link.reserved, link.random_loss = link.capacity // 2, 0.3
    pause = link.rng.uniform(2, 5)
    link.flow = lambda now: 0 if pause < now < pause + 0.15 else link.reserved
    link.best_effort = lambda now: 0
    link.run(15)
    assert min(link.ceilings) < link.reserved


def test_a_ceiling_is_found_on_a_link_that_also_loses_at_random(link):
    link.random_loss = link.rng.uniform(0.001, 0.04)
    link.run(link.rng.uniform(0, 20))
    link.carries = 0.7 * link.capacity
    link.run(20)
    assert 0.85 * link.carries < link.estimate.ceiling < 1.03 * link.carries


def test_bursts_and_late_counters_are_no_shortfall(link):
    link.skew = link.rng.choice([0.004, 0.03, 0.09])
    link.flow = in_bursts(link.rng, link.reserved)
    link.best_effort = in_bursts(link.rng, link.capacity)
    link.run(60)
    assert min(link.ceilings) == link.capacity


def test_loss_on_an_earlier_link_is_not_this_ones(link):
    link.earlier_loss = link.rng.uniform(0.2, 1)
    link.run(15)
    assert min(link.ceilings) == link.capacity


def test_a_dead_link_is_left_to_the_probes(link):
    link.run(link.rng.uniform(2, 4))
    link.carries = 0
    link.run(10)
    assert min(link.ceilings) == link.capacity

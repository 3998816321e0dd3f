"""The searches for a link's rate and MTU, on simulated shapers drawn from seeds."""

import math
import random

import pytest

from controller.discovery.bursts import Arrivals
from controller.discovery.mtu import LARGEST, MtuSearch
from controller.discovery.trains import SOCKET_FRAMES, Beside, RateSearch

M, FRAME, QUEUE = 10**6, 1514, 0.05
SWITCH, CONTROL = 3000 * M, 0.0004  # how fast a switch sends, and the way to or from it


class Shaper:
    """A token bucket with a queue. The controller reads only between its pauses."""

    def __init__(self, seed, rate, *, bucket=0.03, delay=0.0, loss=0.0, pause=0.0):
        self._rng = random.Random(seed)
        self._rate, self._bucket = rate, max(bucket * rate / 8, FRAME)
        self._delay, self._loss, self._pause = delay, loss, pause
        self._now = self._reads_at = 0.0
        self._paid_at = -math.inf  # when the bucket will be empty, having paid for all so far
        self.longest_wait, self.most_queued = 0.0, 0

    def _read(self, at):
        while self._pause and self._reads_at < at:
            self._reads_at += self._rng.uniform(0, self._pause)
        return max(at + self._rng.uniform(0, 0.0001), self._reads_at)

    def carry(self, burst):
        at, markers, departures = self._now + CONTROL, {}, []
        for place, (size, fillers) in enumerate(burst):
            for _ in range(fillers or 1):
                at += size * 8 / SWITCH
                full_since = at - self._bucket * 8 / self._rate
                self._paid_at = max(self._paid_at, full_since) + size * 8 / self._rate
                departures += [max(self._paid_at, at)] * bool(fillers)
            if not fillers and self._rng.random() >= self._loss:
                arrival = self._read(max(self._paid_at, at) + self._delay + CONTROL)
                markers[place] = max([arrival, *markers.values()])
        self.longest_wait = max(self.longest_wait, self._paid_at - at)
        self.most_queued = max(self.most_queued, sum(each > at for each in departures))
        arrivals = Arrivals(self._now, markers, at + CONTROL)
        self._now = max([self._paid_at, at, *markers.values()]) + 0.001
        return arrivals

    def measure(self, beside=Beside.NOTHING):
        search = RateSearch(FRAME, QUEUE)
        while not search.is_over:
            search.add(self.carry(search.burst(beside)))
            self._now += search.pause
        return search


def any_rate(seed):
    return round(10 ** random.Random(seed).uniform(6, 8))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "link", [{}, {"bucket": 0}, {"delay": 0.03}, {"loss": 0.05}, {"pause": 0.008}], ids=str
)
def test_a_rate_is_found_within_five_percent(seed, link):
    search = Shaper(seed, rate := any_rate(seed), **link).measure()
    assert search.rate == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("bucket", [0, 0.03])
def test_beside_flows_a_train_leaves_room_in_the_queue_and_in_the_switchs_socket(seed, bucket):
    shaper = Shaper(seed, rate := any_rate(seed), bucket=bucket)
    assert shaper.measure(Beside.FLOWS).rate == pytest.approx(rate, rel=0.05)
    assert shaper.longest_wait <= QUEUE / 2
    assert shaper.most_queued <= SOCKET_FRAMES


@pytest.mark.parametrize("pause", [0, 0.008])
def test_a_link_on_which_nothing_queues_is_too_fast(pause):
    search = Shaper(0, 10_000 * M, pause=pause).measure()
    assert (search.rate, search.is_sure) == (None, True)


@pytest.mark.parametrize("beside", [Beside.NOTHING, Beside.FLOWS_ELSEWHERE])
def test_a_switch_that_sends_slower_than_its_link_disproves_no_measured_rate(monkeypatch, beside):
    assert not Shaper(0, 10_000 * M).measure().is_inconclusive
    monkeypatch.setitem(globals(), "SWITCH", 80 * M)
    search = Shaper(0, 100 * M).measure(beside)
    assert (search.rate, search.is_inconclusive) == (None, True)


def find_mtu(passes, known=None):
    search = MtuSearch(known)
    while not search.is_over:
        arrived = passes([frames.size for frames in search.burst()])
        search.add(Arrivals(0, {place: 0 for place, it in enumerate(arrived) if it}, None))
    return search.mtu


@pytest.mark.parametrize("mtu", [576, 1450, 1499, 1500, 1504, 9000, 9216, LARGEST])
@pytest.mark.parametrize("known", [None, 1450, 1500])
def test_an_mtu_is_found_exactly_although_some_probes_are_lost(mtu, known):
    rng = random.Random(mtu)

    def passes(sizes):
        return [size <= mtu + 14 and rng.random() > 0.05 for size in sizes]

    assert find_mtu(passes, known) == mtu


def test_a_full_queue_that_has_room_only_for_short_frames_gives_no_mtu():
    def passes(sizes):
        return [
            sum(sizes[: place + 1]) <= 1234 or sizes[place] < 200 for place in range(len(sizes))
        ]

    assert find_mtu(passes, 1500) is None

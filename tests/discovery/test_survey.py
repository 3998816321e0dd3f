"""How many links are measured together, on simulated shapers."""

from itertools import count
from unittest.mock import Mock

import pytest

from controller.discovery.survey import FRAMES_AT_ONCE, TRAINS_AT_ONCE, Survey
from controller.discovery.trains import Beside
from controller.model.elements import Link, Port
from controller.model.network import Network
from tests.discovery.test_trains import QUEUE, M, Shaper


class Rounds:
    """Stands in for ``Bursts``. All trains that are under way arrive in each round."""

    def __init__(self, rates):
        links = (Link(Port(1, n), Port(2, n)) for n in count(1))
        self.shapers = {link: Shaper(0, rate) for rate, link in zip(rates, links, strict=False)}
        self.beside, self.found, self._open = Beside.NOTHING, {}, {}
        ports = Mock(may_get_shaper=lambda _: False, measured=lambda _: None)
        ports.capacity.return_value = 10_000 * M, "port_speed"
        self._survey = Survey(Network(), ports, self, QUEUE, lambda _: self.beside, self._take)
        for link in self.shapers:
            self._survey.measure_rate(link)

    def _take(self, link, search, _now):
        self.found[link] = search.rate

    def send(self, link, burst, done, _now, **_options):
        self._open[link] = burst, done

    def cancel(self, link):
        self._open.pop(link, None)

    def tick(self, _now):
        """No marker is lost, so none is chased."""

    def __iter__(self):
        """The fillers in each of a round's trains."""
        for now in (0.05 * n for n in range(2000)):
            self._survey.tick(now, may_begin=True)
            yield [sum(x.fillers for x in burst) for burst, _ in self._open.values()]
            for link in list(self._open):
                burst, done = self._open.pop(link)
                done(link, self.shapers[link].carry(burst), now)
            if len(self.found) == len(self.shapers):
                return
        raise AssertionError("some links were never measured")


def test_slow_links_are_measured_together_and_fast_ones_only_as_far_as_a_switch_keeps_up():
    rates = [2 * M] * 20 + [100 * M] * 20
    trains = list(rounds := Rounds(rates))
    assert max(map(len, trains)) == TRAINS_AT_ONCE
    assert max(map(sum, trains)) <= 1.5 * FRAMES_AT_ONCE
    assert [rounds.found[x] for x in rounds.shapers] == pytest.approx(rates, rel=0.05)


def test_links_take_turns_from_the_moment_that_there_is_a_flow():
    trains = iter(rounds := Rounds([10 * M] * 12))
    next(each for each in trains if len(each) > 4)
    rounds.beside = Beside.FLOWS_ELSEWHERE
    assert max(map(len, trains)) == 1

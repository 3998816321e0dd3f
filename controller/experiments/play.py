"""The order of events in a run. The model and the lab are both driven by this one loop."""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from controller.experiments import traffic
from controller.experiments.experiment import Experiment
from controller.experiments.figures import Interval
from controller.experiments.traffic import Arrival


class Run(NamedTuple):
    policy: str
    load: float
    seed: int


class Testbed(Protocol):
    """A controller with a network that carries traffic. It writes what it sees into the interval
    that it is ``measuring``."""

    def measuring(self, interval: Interval) -> AbstractContextManager[None]:
        """Entering it also cuts and restores the links as the interval's period has them."""

    def offer(self, flow: Arrival) -> None:
        """Request a flow, and start its traffic if it is accepted."""

    def end(self, flow_id: str) -> None:
        """End a flow, unless it was refused."""

    def advance(self, until: float) -> None:
        """Let time pass. Transfers end by themselves."""

    def carry_matrix(self, demands: Sequence[Arrival]) -> None:
        """Offer the demands to the empty network, carry them for the interval, and end them."""


def runs(experiment: Experiment) -> list[Run]:
    given = experiment.given
    return [
        Run(policy, load, seed)
        for policy in experiment.policies
        for load in given.loads
        for seed in given.seeds
    ]


def play(experiment: Experiment, run: Run, testbed: Testbed) -> Iterator[Arrival | Interval]:
    """Yields each arrival before it is offered, and each interval once it is measured."""
    if experiment.traffic.arrivals:
        yield from _play_arrivals(experiment, run, testbed)
        return
    matrices = traffic.matrices(experiment, run.seed)
    for period in experiment.periods:
        demands = traffic.demands(matrices[period.matrix] * run.load, run.seed)
        with testbed.measuring(interval := Interval.empty(period, experiment.links)):
            testbed.carry_matrix(demands)
        yield interval


def _play_arrivals(
    experiment: Experiment, run: Run, testbed: Testbed
) -> Iterator[Arrival | Interval]:
    arrivals, never = (
        traffic.arrivals(experiment, run.seed, run.load),
        Arrival("", 0, 0, 0, math.inf),
    )
    arrival, ends = next(arrivals, never), [(math.inf, "")]
    for period in experiment.periods:
        with testbed.measuring(interval := Interval.empty(period, experiment.links)):
            while (moment := min(arrival.at, ends[0][0])) < period.end:
                testbed.advance(moment)
                if moment == ends[0][0]:
                    testbed.end(heapq.heappop(ends)[1])
                    continue
                yield arrival
                testbed.offer(arrival)
                if arrival.holding is not None:
                    heapq.heappush(ends, (moment + arrival.holding, arrival.id))
                arrival = next(arrivals, never)
            testbed.advance(period.end)
        yield interval

"""Killing the controller of a large network with thousands of flows, and starting it again.

Open vSwitch tries to reconnect every few seconds, so each round is timed from the first switch's
return. The slowest answer is measured as in ``stalls.py``, until the last rules are tidied up.
"""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.controller.contender import Fitroute
from benchmarks.controller.stalls import slowest_answer
from benchmarks.controller.workload import Figure, flow, flows_between_pods
from mininet_scenarios import Lab, wait_until

ROUNDS, TIDYING = 5, 15


class _Round(NamedTuple):
    accepted: float
    stall: float
    disturbed: int
    megabytes: float


def run(lab: Lab, ours: Fitroute, k: int, thousands: int) -> Iterator[Figure]:
    flows, count = flows_between_pods(lab, k, list(lab.hosts)), thousands * 1000
    while (present := ours.count_flows()) < count:
        ours.add_all(list(itertools.islice(flows, min(count - present, 1000))))
    time.sleep(5)
    rounds = [_round(lab, ours) for _ in range(ROUNDS)]
    accepted, stalls, disturbed, megabytes = zip(*rounds, strict=True)
    yield Figure.of_rounds(f"A restart with {count:,} flows, until one more", "s", accepted)
    yield Figure.of_rounds("Its slowest answer to /healthz", "ms", stalls)
    yield Figure(f"Flows that moved or waited, in {ROUNDS} rounds", "", sum(disturbed))
    yield Figure.of_rounds("Peak memory", "MB", megabytes)


def _round(lab: Lab, ours: Fitroute) -> _Round:
    first, *_, last = lab.hosts
    earlier, accepted = len(ours.process.log()), 0.0
    ours.restart()

    def come_back() -> None:
        nonlocal accepted
        wait_until(lambda: " is connected" in ours.process.log()[earlier:], "a switch", 60, 0.05)
        began = time.perf_counter()
        ours.add_all([flow(lab, first, last, 9001) | {"id": "restarted"}])
        accepted = time.perf_counter() - began
        time.sleep(TIDYING)

    stall = slowest_answer(ours, "/healthz", come_back)
    ours.call("DELETE", "/v1/flows/restarted")
    log = ours.process.log()[earlier:]
    disturbed = log.count(" moved to ") + log.count(" is waiting: ")
    return _Round(accepted, 1000 * stall, disturbed, ours.peak_megabytes())

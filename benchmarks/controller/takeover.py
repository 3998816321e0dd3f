"""How long a standby takes to succeed a killed leader that has many flows.

In each round the leader is killed, and then started again as the next round's standby. All flows
enter at one switch, which is the most for the new leader to read.
"""

import itertools
import os
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from benchmarks.controller.client import Client
from benchmarks.controller.workload import (
    CONTROLLER_CORES,
    Figure,
    cpu_seconds,
    flow,
    on_its_own_cores,
)
from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.etcd import EtcdCluster
from mininet_scenarios.lab.commands import run as run_command
from mininet_scenarios.lab.controller import RYU, Controller

BATCH = 1000
ROUNDS = 7
_ETCD_EXPIRY_SCAN = 0.5


class _Round(NamedTuple):
    accepted: float  # seconds from the death to the answer for a new flow
    elected: float  # and until the standby said that it leads
    stall: float  # the longest that it took to say anything, in milliseconds
    work: float  # its seconds of a processor until that answer
    lost: int


def run(thousands: int, rounds: int = ROUNDS) -> Iterator[Figure]:
    for count in sorted({BATCH, thousands * BATCH}):
        yield from run_with(count, rounds)


def run_with(count: int, rounds: int) -> Iterator[Figure]:
    with EtcdCluster() as etcd, Lab(three_paths()) as lab:
        for _ in range(2):
            lab.start_controller(on_its_own_cores(RYU), store=etcd.location(), discover=False)
        results = list(_take_turns(lab, count, rounds))
    accepted, elected, stalls, work, lost = zip(*results, strict=True)
    yield Figure.of_rounds(f"A standby takes over {count:,} flows", "s", accepted)
    yield Figure.of_rounds("Of that, until it leads", "s", elected)
    yield Figure.of_rounds("Its processor time meanwhile", "s", work)
    yield Figure.of_rounds("Its slowest answer to /healthz", "ms", stalls)
    yield Figure("Packets lost meanwhile", "", sum(lost))


def _take_turns(lab: Lab, count: int, rounds: int) -> Iterator[_Round]:
    leader, standby = lab.controllers
    lab.wait_for_discovery(leader)
    leader.request_flow("h1", "h2", "5M").expect(201)
    flows = (flow(lab, "h3", "h4", port, "1k") for port in itertools.count(1))
    for _ in range(count // BATCH):
        leader.call("POST", "/v1/flows/batch", {"flows": list(itertools.islice(flows, BATCH))})
    for number in range(rounds):
        if number:
            standby.start()
        _wait_until_ready(lab, standby)
        # Or every round might meet etcd's search for expired leases at the same point.
        time.sleep(random.uniform(0, _ETCD_EXPIRY_SCAN))
        yield _take_over(lab, leader, standby, flows)
        leader, standby = standby, leader
        active = leader.get("/v1/flows?state=active&limit=1")["total"]
        if active != count + number + 2:
            raise RuntimeError(f"{active} flows are active, of {count + number + 2}")


def _wait_until_ready(lab: Lab, standby: Controller) -> None:
    def is_ready() -> bool:
        port = f"sport = :{standby.openflow_port}"
        connections = run_command("ss", "-Htn", "state", "established", port).splitlines()
        is_warm = "Standing by" in standby.log().rpartition("serves switches")[2]
        return is_warm and len(connections) == len(lab.wiring.switches)

    wait_until(is_ready, "the standby to have the flows and the switches", 120, 0.2)


def _take_over(
    lab: Lab, leader: Controller, standby: Controller, flows: Iterator[dict[str, Any]]
) -> _Round:
    def accepts() -> bool:
        return standby.call("POST", "/v1/flows", next(flows)).status == 201

    with lab.stream("h1", "h2") as stream, _asking_for_its_role(standby) as answers:
        started, worked = time.perf_counter(), cpu_seconds(standby.pid)
        leader.kill()
        wait_until(accepts, "the standby to accept a flow", 120, 0.05)
        accepted, work = time.perf_counter() - started, cpu_seconds(standby.pid) - worked
        stream.wait_for(3000)  # watch the new leader at work, too
        lost = stream.stop().lost
    elected = next(at for at, _, role in answers if role == "leader") - started
    stall = max(waited for at, waited, _ in answers if at - waited < started + accepted)
    return _Round(accepted, elected, stall * 1000, work, lost)


@contextmanager
def _asking_for_its_role(controller: Controller) -> Iterator[list[tuple[float, float, str]]]:
    """When each question was answered, how long that took, and the answer."""
    answers: list[tuple[float, float, str]] = []
    client, done = Client(controller.rest_port), threading.Event()

    def ask() -> None:
        os.sched_setaffinity(0, CONTROLLER_CORES)  # this thread alone: a pause may stop one core
        while not done.wait(0.02):
            answer, waited = client.timed_get("/healthz")
            answers.append((time.perf_counter(), waited, answer["role"]))

    (thread := threading.Thread(target=ask)).start()
    try:
        yield answers
    finally:
        done.set()
        thread.join()

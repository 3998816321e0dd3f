"""How long the event loop is held up by each kind of work, with thousands of flows.

A second client asks for /healthz every few milliseconds, and each figure is its slowest answer.
Time for which the whole machine was paused is left out.
"""

import gc
import itertools
import multiprocessing
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing.connection import Connection

from benchmarks.controller.client import Client
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import CONTROLLER_CORES, Figure, flows_between_pods
from mininet_scenarios import Lab, wait_until
from topology.times import format_moment

ROUNDS = 5


def run(lab: Lab, ours: Fitroute, k: int, thousands: int) -> Iterator[Figure]:
    answers: dict[str, list[float]] = defaultdict(list)
    for _ in range(ROUNDS):
        for what, work in _work(lab, ours, k, thousands):
            answers[what].append(1000 * slowest_answer(ours, "/healthz", work))
    for what, slowest in answers.items():
        yield Figure.of_rounds(f"Slowest answer during {what}", "ms", slowest)


def _work(
    lab: Lab, ours: Fitroute, k: int, thousands: int
) -> Iterator[tuple[str, Callable[[], object]]]:
    flows, end = flows_between_pods(lab, k, list(lab.hosts)), time.time() + 5 * thousands + 10

    def some(count: int) -> list[dict[str, object]]:
        return [each | {"end_at": format_moment(end)} for each in itertools.islice(flows, count)]

    yield f"one batch of {thousands * 1000:,}", partial(ours.add_all, some(thousands * 1000))
    yield "a batch of 1,000 more", partial(ours.add_all, some(1000))
    dry_run = "/v1/flows/batch?dry_run=true"
    yield "a dry run of 1,000", partial(ours.call, "POST", dry_run, {"flows": some(1000)})
    for path in ("/v1/flows", "/v1/topology", "/metrics"):
        yield f"GET {path}", partial(ours.process.call, "GET", path)
    routes = [each["route"]["switches"] for each in ours.call("GET", "/v1/flows")["flows"]]
    [(core, _)] = Counter(route[2] for route in routes).most_common(1)
    drain = f"/v1/switches/{core}/drain"
    yield "a drain of the busiest core switch", partial(ours.call, "PUT", drain)
    ours.call("DELETE", drain)
    [edge] = lab.names(routes[0][:1])
    yield "a reboot of an edge switch", partial(_reboot, lab, edge)
    yield "5 s of polls and audits", partial(time.sleep, 5)
    time.sleep(max(end - time.time() - 0.5, 0))
    total = ours.count_flows
    if total() != (thousands + 1) * 1000:
        raise RuntimeError("The flows ended too early.")
    yield "the end of all", partial(wait_until, lambda: not total(), "the flows to end", 60, 0.5)
    time.sleep(3)


def _reboot(lab: Lab, switch: str) -> None:
    meters = len(lab.meters(switch))
    lab.reboot(switch)
    wait_until(lambda: len(lab.meters(switch)) >= meters, "the switch's meters", 60, 0.5)


def slowest_answer(ours: Fitroute, path: str, work: Callable[[], object]) -> float:
    """In seconds, while the work is done. The asking is done by a process of its own, on the
    controller's core, so that neither the work's client nor the switches hold it up."""
    near, far = multiprocessing.Pipe()
    asker = multiprocessing.Process(target=_ask_until_told, args=(ours, path, far))
    asker.start()
    try:
        near.recv()
        work()
        near.send(None)
        return float(near.recv())
    finally:
        asker.kill()
        asker.join()


def _ask_until_told(ours: Fitroute, path: str, pipe: Connection) -> None:
    os.sched_setaffinity(0, CONTROLLER_CORES)
    gc.disable()
    client, slowest = Client(ours.process.rest_port), 0.0
    client.call("GET", path)
    pipe.send(None)
    while not pipe.poll(0.005):
        slowest = max(slowest, client.timed_get(path)[1])
    pipe.send(slowest)

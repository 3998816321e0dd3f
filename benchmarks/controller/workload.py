"""The networks and flows that the benchmarks use, and how a result is recorded."""

import itertools
import os
import random
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mininet_scenarios import Lab

CORES = sorted(os.sched_getaffinity(0))
CONTROLLER_CORES = CORES[1:] or CORES
HOSTS = 32
"""On the large fat tree."""


def on_its_own_cores(command: Sequence[str]) -> list[str]:
    """A controller gets the cores that :func:`keep_to_one_core` leaves. Real switches would not
    compete with it for a processor either."""
    return ["taskset", "-c", ",".join(map(str, CONTROLLER_CORES)), *command]


def keep_to_one_core() -> None:
    """For this process and what it starts: Open vSwitch and the hosts."""
    os.sched_setaffinity(0, CORES[:1])


@contextmanager
def beside_the_controller() -> Iterator[None]:
    """For a client's work, the baseline's search above all, which a busy switch would hold up."""
    os.sched_setaffinity(0, CONTROLLER_CORES)
    try:
        yield
    finally:
        keep_to_one_core()


class Figure(NamedTuple):
    what: str
    unit: str
    ours: float
    baseline: float | None = None
    rounds: Sequence["Figure"] = ()

    @classmethod
    def of_rounds(
        cls, what: str, unit: str, ours: Sequence[float], baseline: Sequence[float] = ()
    ) -> "Figure":
        """The medians. The two are paired, round by round."""
        rounds = [cls(what, unit, *pair) for pair in itertools.zip_longest(ours, baseline)]
        theirs = statistics.median(baseline) if baseline else None
        return cls(what, unit, statistics.median(ours), theirs, rounds)

    @property
    def ratio(self) -> float | None:
        """How many times better fitroute did."""
        if self.baseline is None:
            return None
        if self.rounds:
            return statistics.median(each.ratio or 0 for each in self.rounds)
        return self.ours / self.baseline if self.unit == "/s" else self.baseline / self.ours


@beside_the_controller()
def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def cpu_seconds(pid: int) -> float:
    """What a process has used so far, on all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def flow(lab: Lab, src: str, dst: str, port: int, rate: str = "10k") -> dict[str, Any]:
    ends = {"src": lab.hosts[src].ip, "dst": lab.hosts[dst].ip}
    return {**ends, "rate": rate, "match": {"proto": "udp", "dst_port": port}}


def flows_between_pods(lab: Lab, k: int, hosts: list[str]) -> Iterator[dict[str, Any]]:
    """Distinct flows across five switches each, going round all such pairs of hosts."""
    pod = {
        host: (int(lab.dpid(lab.wiring.leaving(host)[0].dst.node), 16) - 1) // (k // 2)
        for host in hosts
    }
    pairs = [(a, b) for a, b in itertools.permutations(hosts, 2) if pod[a] != pod[b]]
    random.Random(1).shuffle(pairs)
    for port, (src, dst) in enumerate(itertools.cycle(pairs), 10_000):
        yield flow(lab, src, dst, port)

"""Idling, lookups and many flows, on a k=16 fat tree of patch ports."""

import itertools
import random
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.controller import bookings, chain
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import (
    HOSTS,
    Figure,
    flow,
    flows_between_pods,
    seconds,
)
from mininet_scenarios import Lab, fat_tree
from mininet_scenarios.lab.commands import hasten

PARTS = ["idle", "lookups", "bookings", "scale"]
LOOKUP_SECONDS, CONNECTIONS, ROUNDS = 10, 8, 21
CHANGING = "/v1/ports/s2/1/capacity"


def run(
    folder: Path, parts: list[str], *, k: int, thousands: int, idle_seconds: float
) -> Iterator[Figure]:
    with Lab(fat_tree(k, bw=None, hosts=HOSTS), patch=True) as lab:
        ours = Fitroute(lab, folder)
        lab.connect(ours.process.target)
        lab.wait_for_discovery(ours.process, timeout=600)
        ours.meet_hosts()
        if "idle" in parts:
            yield from _idle(ours, idle_seconds)
        if "lookups" in parts:
            yield from _lookups(lab, ours, folder)
        if "bookings" in parts:
            yield from bookings.run(lab, ours, k, thousands)
        if "scale" in parts:
            yield from _scale(lab, ours, k, thousands)
            yield from _lookups(lab, ours, folder)


def _idle(ours: Fitroute, duration: float) -> Iterator[Figure]:
    used = ours.cpu_seconds()
    time.sleep(duration)
    share = (ours.cpu_seconds() - used) / duration
    yield Figure(f"CPU over {duration:.0f} idle seconds", "% of a core", 100 * share)
    yield Figure("Links lost meanwhile", "", ours.process.log().count(" is down: "))


def _scale(lab: Lab, ours: Fitroute, k: int, thousands: int) -> Iterator[Figure]:
    """The first and last hosts have one flow to themselves; the rest are unrelated to it."""
    first, *others, last = lab.hosts
    unrelated, present = flows_between_pods(lab, k, others), 0
    for count in sorted({1000, thousands * 1000}):
        while present < count:
            taken = seconds(ours.add_all, list(itertools.islice(unrelated, 1000)))
            present += 1000
        yield Figure(f"The last 1,000 of {count:,} flows", "ms", taken * 1000)
        adds, events = [], []
        for _ in range(ROUNDS):
            adds.append(seconds(ours.add_all, [flow(lab, first, last, 9000, "1M") | {"id": "one"}]))
            port = ours.call("GET", "/v1/flows/one")["route"]["links"][0]["src"]
            capacity = "/v1/ports/{dpid}/{port}/capacity".format_map(port)
            events.append(seconds(ours.call, "PUT", capacity, {"capacity": "999k"}))
            ours.call("DELETE", capacity)
            ours.call("DELETE", "/v1/flows/one")
        yield Figure(f"One more flow beside {count:,}", "ms", statistics.median(adds) * 1000)
        what = f"A link shrinks and its flow moves, beside {count:,}"
        yield Figure(what, "ms", statistics.median(events) * 1000)
        yield from chain.run(lab, ours, count)
    yield Figure(f"Peak memory with {present:,} flows", "MB", ours.peak_megabytes())


def _lookups(lab: Lab, ours: Fitroute, folder: Path) -> Iterator[Figure]:
    """wrk asks for routes between random switches, first in peace, then while a link's capacity
    changes five times a second, so that the table is recomputed as often."""
    names, chance = list(lab.wiring.switches), random.Random(1)
    flows = ours.call("GET", "/v1/flows?limit=1")["total"]
    pairs = [chance.sample(names, 2) for _ in range(5000)]
    paths = ", ".join(f'"/v1/routes?src={a}&dst={b}&rate=50M"' for a, b in pairs)
    script = folder / "lookups.lua"
    script.write_text(
        f"local paths, i = {{{paths}}}, 0\n"
        "function request() i = i % #paths + 1; return wrk.format('GET', paths[i]) end\n"
    )
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{LOOKUP_SECONDS}", "--latency", f"-s{script}"]
    command.append(ours.process.url)
    for changing in (False, True):
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as wrk:
            hasten(wrk.pid)  # it shares a core with Open vSwitch, which would keep it waiting
            for megabits in itertools.cycle((100, 200)):
                if not changing or wrk.poll() is not None:
                    break
                ours.call("PUT", CHANGING, {"capacity": f"{megabits}M"})
                time.sleep(0.2)
            report = wrk.communicate()[0]
        rate, p99 = _read_wrk(report)
        what = f"Route lookups, {flows:,} flows" + (", table changing" if changing else "")
        yield Figure(what, "/s", rate)
        yield Figure("Their 99th percentile", "ms", p99)
    ours.call("DELETE", CHANGING)


def _read_wrk(report: str) -> tuple[float, float]:
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    p99 = re.search(r"99%\s+([\d.]+)(us|ms|s)", report)
    if not rate or not p99 or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"wrk met errors:\n{report}")
    return float(rate[1]), float(p99[1]) * {"us": 0.001, "ms": 1, "s": 1000}[p99[2]]

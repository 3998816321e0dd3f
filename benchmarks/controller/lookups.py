"""Route lookups, on the empty network and beside thousands of flows, in turns.

wrk asks for routes between random switches, first in peace, then while a link's capacity changes
five times a second, so that the table is recomputed as often. The flows are leases, so that they
are gone by the next round.
"""

import itertools
import random
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import Figure, flows_between_pods
from mininet_scenarios import Lab, wait_until
from mininet_scenarios.lab.commands import hasten

ROUNDS, SECONDS, CONNECTIONS = 5, 4, 8
CHANGING = "/v1/ports/s2/1/capacity"


def run(lab: Lab, ours: Fitroute, folder: Path, k: int, thousands: int) -> Iterator[Figure]:
    script = write_script(lab, folder)
    empty, loaded = [], []
    for _ in range(ROUNDS):
        empty.append([measure(ours, script, changing=x) for x in (False, True)])
        flows = flows_between_pods(lab, k, list(lab.hosts))
        lease = {"duration_s": 2 * SECONDS + 1.5 * thousands + 5}
        for _ in range(thousands):
            ours.add_all([each | lease for each in itertools.islice(flows, 1000)])
        time.sleep(2)
        loaded.append([measure(ours, script, changing=x) for x in (False, True)])
        if ours.count_flows() != thousands * 1000:
            raise RuntimeError("The leases ran out during the lookups.")
        wait_until(lambda: not ours.count_flows(), "the leases to run out", 120, 1)
        time.sleep(3)
    for case, words in enumerate(("", ", table changing")):
        (rates, p99s), (more_rates, more_p99s) = (
            zip(*(each[case] for each in rounds), strict=True) for rounds in (empty, loaded)
        )
        yield Figure.of_rounds(f"Route lookups, no flows{words}", "/s", rates)
        yield Figure.of_rounds("Their 99th percentile", "ms", p99s)
        what = f"Beside {thousands * 1000:,} flows{words}, against none"
        yield Figure.of_rounds(what, "/s", more_rates, rates)
        yield Figure.of_rounds("Their 99th percentile", "ms", more_p99s)


def write_script(lab: Lab, folder: Path) -> Path:
    names, chance = list(lab.wiring.switches), random.Random(1)
    pairs = [chance.sample(names, 2) for _ in range(5000)]
    paths = ", ".join(f'"/v1/routes?src={a}&dst={b}&rate=50M"' for a, b in pairs)
    script = folder / "lookups.lua"
    script.write_text(
        f"local paths, i = {{{paths}}}, 0\n"
        "function request() i = i % #paths + 1; return wrk.format('GET', paths[i]) end\n"
    )
    return script


def measure(ours: Fitroute, script: Path, *, changing: bool) -> tuple[float, float]:
    """Lookups a second, and their 99th percentile in milliseconds."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}", "--latency", f"-s{script}"]
    with subprocess.Popen(
        [*command, ours.process.url], stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as wrk:
        hasten(wrk.pid)  # it shares a core with Open vSwitch, which would keep it waiting
        for megabits in itertools.cycle((100, 200)):
            if not changing or wrk.poll() is not None:
                break
            ours.call("PUT", CHANGING, {"capacity": f"{megabits}M"})
            time.sleep(0.2)
        report = wrk.communicate()[0]
    if changing:
        ours.call("DELETE", CHANGING)
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    p99 = re.search(r"99%\s+([\d.]+)(us|ms|s)", report)
    if not rate or not p99 or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"wrk met errors:\n{report}")
    return float(rate[1]), float(p99[1]) * {"us": 0.001, "ms": 1, "s": 1000}[p99[2]]

"""Discovering a fat tree of patch ports: from connecting the switches until every link is shown.

Each round has a new Open vSwitch and a new controller. Open vSwitch runs all switches on one
thread, so its CPU time is what no controller can beat with the same messages. Broken connections
are those that Open vSwitch logs as ended, whichever side ended them, in the handshake too.
"""

import re
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.controller.baseline import Baseline
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import HOSTS, Figure, cpu_seconds
from mininet_scenarios import Lab, fat_tree, wait_until
from mininet_scenarios.lab.openvswitch import LOG

ROUNDS = 5
LARGEST_FOR_BASELINE = 16
"""Ryu sleeps 50 ms for each port: three minutes at this k, and eight times that at twice it."""
_ENDED = "connection (?:timed out|failed|dropped|closed by peer)|no response to inactivity probe"


class _Round(NamedTuple):
    size: str
    seconds: float
    controller_cpu: float
    switch_cpu: float
    broken: int
    links_lost: int


def run(folder: Path, k: int) -> Iterator[Figure]:
    rounds = [_round(folder, k) for _ in range(ROUNDS)]
    yield Figure.of_rounds(f"Discovering {rounds[0].size}", "s", [x.seconds for x in rounds])
    yield Figure("The controller's CPU", "s", statistics.median(x.controller_cpu for x in rounds))
    yield Figure("Open vSwitch's CPU", "s", statistics.median(x.switch_cpu for x in rounds))
    yield Figure(f"Connections broken in {ROUNDS} rounds", "", sum(x.broken for x in rounds))
    yield Figure("Links lost in them", "", sum(x.links_lost for x in rounds))
    if k <= LARGEST_FOR_BASELINE:
        yield Figure("The baseline's discovery, once", "s", _baseline(k))


def _round(folder: Path, k: int) -> _Round:
    with Lab(fat_tree(k, bw=None, hosts=HOSTS), patch=True) as lab:
        ours, links = Fitroute(lab, folder).process, len(lab.live_links())
        started, ours_before = time.perf_counter(), cpu_seconds(ours.pid)
        switch_before = cpu_seconds(lab.ovs.pid)
        lab.connect(ours.target)
        # Showing a large topology again and again would take the time that is being measured.
        wait_until(lambda: ours.log().count(" is up at ") >= links, "the links", 600, links / 10**5)
        lab.wait_for_discovery(ours, timeout=600)
        return _Round(
            f"{len(lab.wiring.switches):,} switches and {links:,} links",
            time.perf_counter() - started,
            cpu_seconds(ours.pid) - ours_before,
            cpu_seconds(lab.ovs.pid) - switch_before,
            len(re.findall(f"{re.escape(ours.target)}: (?:{_ENDED})", LOG.read_text())),
            ours.log().count(" is down: "),
        )


def _baseline(k: int) -> float:
    with Lab(fat_tree(k, bw=None, hosts=HOSTS), patch=True) as lab:
        baseline, links = Baseline(lab), len(lab.live_links())
        started = time.perf_counter()
        lab.connect(baseline.process.target)
        wait_until(lambda: baseline.count_links() == links, "the baseline's discovery", 1200, 2)
        return time.perf_counter() - started

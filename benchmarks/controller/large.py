"""Idling, lookups and many flows, on a k=16 fat tree of patch ports."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.controller import bookings, chain, lookups, restart, stalls
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import (
    HOSTS,
    Figure,
    flow,
    flows_between_pods,
    seconds,
)
from mininet_scenarios import Lab, fat_tree, wait_until

PARTS = ["idle", "lookups", "stalls", "bookings", "scale", "restart"]
ROUNDS, IDLE_ROUNDS = 21, 5


def run(
    folder: Path, parts: list[str], *, k: int, thousands: int, idle_seconds: float
) -> Iterator[Figure]:
    with Lab(fat_tree(k, bw=None, hosts=HOSTS), patch=True) as lab:
        ours = Fitroute(lab, folder)
        lab.connect(ours.process.target)
        lab.wait_for_discovery(ours.process, timeout=600)
        ours.meet_hosts()
        if "idle" in parts:
            wait_until(lambda: _has_every_mtu(ours), "the links' MTUs to be measured", 600, 5)
            yield from _idle(ours, idle_seconds, "no flows")
            flows = flows_between_pods(lab, k, list(lab.hosts))
            lease = {"duration_s": IDLE_ROUNDS * idle_seconds + 3 * thousands + 20}
            for _ in range(thousands):
                ours.add_all([each | lease for each in itertools.islice(flows, 1000)])
            time.sleep(10)  # for the policers to settle
            yield from _idle(ours, idle_seconds, f"{thousands * 1000:,} flows")
            wait_until(lambda: not ours.count_flows(), "the leases to run out", 120, 1)
        if "lookups" in parts:
            yield from lookups.run(lab, ours, folder, k, thousands)
        if "stalls" in parts:
            yield from stalls.run(lab, ours, k, thousands)
        if "bookings" in parts:
            yield from bookings.run(lab, ours, k, thousands)
        if "scale" in parts:
            yield from _scale(lab, ours, k, thousands)
        if "restart" in parts:
            yield from restart.run(lab, ours, k, thousands)


def _has_every_mtu(ours: Fitroute) -> bool:
    return all(link["mtu"] for link in ours.call("GET", "/v1/topology")["links"])


def _idle(ours: Fitroute, duration: float, load: str) -> Iterator[Figure]:
    shares = []
    for _ in range(IDLE_ROUNDS):
        used = ours.cpu_seconds()
        time.sleep(duration)
        shares.append(100 * (ours.cpu_seconds() - used) / duration)
    yield Figure.of_rounds(f"CPU over {duration:.0f} idle seconds, {load}", "% of a core", shares)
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
        yield Figure.of_rounds(f"One more flow beside {count:,}", "ms", [1000 * x for x in adds])
        what = f"A link shrinks and its flow moves, beside {count:,}"
        yield Figure.of_rounds(what, "ms", [1000 * x for x in events])
        yield from chain.run(lab, ours, count)

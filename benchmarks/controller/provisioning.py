"""Setting flows up and repairing them, on a k=4 fat tree of real wires."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.controller.baseline import Baseline
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import Figure, flow, flows_between_pods, seconds
from mininet_scenarios import Lab, fat_tree, wait_until

K, SINGLES, BATCH, ROUNDS = 4, 100, 1000, 3
STREAM_PORT = 9000


def run(folder: Path) -> Iterator[Figure]:
    with Lab(fat_tree(K, bw=1000)) as lab:
        ours = _measure_fitroute(lab, folder)
    with Lab(fat_tree(K, bw=1000)) as lab:
        theirs = _measure_baseline(lab)
    for (what, unit), value in ours.items():
        yield Figure(what, unit, value, theirs[what, unit])


def _measure(
    lab: Lab,
    add_all: Callable[[list[dict[str, Any]]], object],
    clear: Callable[[], None],
    first_link: Callable[[], tuple[str, str]],
    is_whole: Callable[[], bool],
    repair: Callable[[], None],
) -> dict[tuple[str, str], float]:
    """The same steps for both. Each figure is a median."""
    flows = flows_between_pods(lab, K, list(lab.hosts))
    singles, batches = [], []
    for body in itertools.islice(flows, SINGLES):
        singles.append(seconds(add_all, [body]))
        clear()
    for _ in range(ROUNDS):
        batches.append(seconds(add_all, list(itertools.islice(flows, BATCH))))
        clear()

    def restore(ends: tuple[str, str]) -> None:
        lab.restore(*ends)
        wait_until(is_whole, "the link to return", 60)

    def detection() -> float:
        started = time.perf_counter()
        lab.cut("s1", "s9")
        wait_until(lambda: not is_whole(), "the cut to show", 30, 0.001)
        taken = time.perf_counter() - started
        restore(("s1", "s9"))
        return taken

    def outage(count: int) -> float:
        """The gap in the packets of the youngest of the flows, all of which the cut breaks."""
        far = itertools.cycle(itertools.product(("h1", "h2"), list(lab.hosts)[4:]))
        crowd = [flow(lab, *next(far), 10_000 + number) for number in range(count - 1)]
        add_all([*crowd, flow(lab, "h1", "h16", STREAM_PORT, "2M")])
        ends = first_link()
        with lab.stream("h1", "h16", port=STREAM_PORT) as stream:
            stream.wait_for(100)
            lab.cut(*ends)
            repair()
            stream.wait_for(300)
        restore(ends)
        clear()
        return float(stream.stop().longest_gap)

    def median_ms(measure: Callable[[], float]) -> float:
        return statistics.median(measure() for _ in range(ROUNDS)) * 1000

    return {
        ("One flow across 5 switches", "ms"): statistics.median(singles) * 1000,
        (f"{BATCH:,} flows", "ms"): statistics.median(batches) * 1000,
        ("A cut shows in the topology", "ms"): median_ms(detection),
        ("Traffic lost to a cut, 1 flow", "ms"): median_ms(lambda: outage(1)),
        (f"Traffic lost to a cut, last of {BATCH:,} flows", "ms"): median_ms(lambda: outage(BATCH)),
    }


def _measure_fitroute(lab: Lab, folder: Path) -> dict[tuple[str, str], float]:
    ours, links = Fitroute(lab, folder), len(lab.live_links())
    lab.connect(ours.process.target)
    lab.wait_for_discovery(ours.process)
    ours.meet_hosts()

    def first_link() -> tuple[str, str]:
        flows = ours.call("GET", "/v1/flows")["flows"]
        return _shared_link(lab, [each["route"]["switches"][:2] for each in flows])

    return _measure(
        lab,
        lambda bodies: ours.add(*bodies) if len(bodies) == 1 else ours.add_batch(bodies),
        ours.clear,
        first_link,
        lambda: sum(x["state"] == "up" for x in ours.call("GET", "/v1/topology")["links"]) == links,
        repair=lambda: None,
    )


def _measure_baseline(lab: Lab) -> dict[tuple[str, str], float]:
    baseline, links = Baseline(lab), len(lab.live_links())
    lab.connect(baseline.process.target)
    lab.hosts["h1"].run(  # the baseline does not forward ARP
        "ip", "neighbour", "replace", lab.hosts["h16"].ip, "lladdr", lab.hosts["h16"].mac,
        "dev", lab.wiring.leaving("h1")[0].src.name,
    )  # fmt: skip

    def is_whole() -> bool:
        if whole := len(found := baseline.links()) == links:
            baseline.learn(found)
        return whole

    def add_all(bodies: list[dict[str, Any]]) -> None:
        for body in bodies:
            baseline.add(body)

    def first_link() -> tuple[str, str]:
        paths = [each.placement.switches[:2] for each in baseline.flows.values() if each.placement]
        return _shared_link(lab, [[f"{dpid:016x}" for dpid in path] for path in paths])

    def repair() -> None:
        wait_until(lambda: len(baseline.links()) == links - 2, "the cut to show", 30, 0.001)
        baseline.repair(baseline.links())

    wait_until(is_whole, "the baseline's discovery", 60)
    return _measure(lab, add_all, baseline.clear, first_link, is_whole, repair)


def _shared_link(lab: Lab, first_hops: list[list[str]]) -> tuple[str, str]:
    if any(hop != first_hops[0] for hop in first_hops):
        raise RuntimeError("the flows do not all start on one link, so a cut would spare some")
    here, there = lab.names(first_hops[0])
    return here, there

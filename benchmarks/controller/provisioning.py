"""Setting flows up and repairing them, on a k=4 fat tree of real wires."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.controller.baseline import Baseline
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.switches import seconds_to_install
from benchmarks.controller.workload import (
    Figure,
    beside_the_controller,
    flow,
    flows_between_pods,
    seconds,
)
from mininet_scenarios import Lab, fat_tree, wait_until

K, SINGLES, BATCH, ROUNDS = 4, 60, 1000, 5
STREAM_PORT = 9000
UPLINK, OTHER_UPLINK = ("s1", "s9"), ("s1", "s10")  # of h1 and h2
ONE = "One flow across 5 switches, until the switches are known to hold it"
MANY = f"{BATCH:,} flows, likewise"
REPAIR = f"Traffic lost to a cut, by the last of {BATCH:,} flows"


def run(folder: Path) -> Iterator[Figure]:
    """In each round, fitroute and then the baseline start afresh on a network of their own."""
    rounds = [(_of_fitroute(folder), *_of_the_baseline()) for _ in range(ROUNDS)]
    ours, theirs, limits = (
        {what: [1000 * each[what] for each in results] for what in results[0]}
        for results in zip(*rounds, strict=True)
    )
    for what in ours:
        yield Figure.of_rounds(what, "ms", ours[what], theirs[what])
        if what in limits:
            alone = "The switches alone, for the same rules"
            yield Figure.of_rounds(alone, "ms", limits[what], theirs[what])


def _of_fitroute(folder: Path) -> dict[str, float]:
    with Lab(fat_tree(K, bw=1000)) as lab:
        ours = Fitroute(lab, folder)
        lab.connect(ours.process.target)
        lab.wait_for_discovery(ours.process)
        ours.meet_hosts()
        return Trial(lab, ours).results()


def _of_the_baseline() -> tuple[dict[str, float], dict[str, float]]:
    with Lab(fat_tree(K, bw=1000)) as lab:
        baseline = Baseline(lab)
        lab.connect(baseline.process.target)
        far, interface = lab.hosts["h16"], lab.wiring.leaving("h1")[0].src.name
        lab.hosts["h1"].run(  # the baseline does not forward ARP
            "ip", "neighbour", "replace", far.ip, "lladdr", far.mac, "dev", interface
        )
        return Trial(lab, baseline).results(), Trial(lab, baseline).limits(baseline)


class Trial:
    """The same steps for both controllers. Each returns seconds."""

    def __init__(self, lab: Lab, controller: Fitroute | Baseline) -> None:
        self._lab = lab
        self._controller = controller
        self._flows = flows_between_pods(lab, K, list(lab.hosts))

    def results(self) -> dict[str, float]:
        self._catch_up()
        singles = [self._provision(1) for _ in range(SINGLES)]
        return {
            "One flow, until answered": statistics.median(first for first, _ in singles),
            ONE: statistics.median(last for _, last in singles),
            MANY: self._provision(BATCH)[1],
            "A cut shows in the topology": self._detect(),
            "Traffic lost to a cut, 1 flow": self._outage(1),
            REPAIR: self._outage(BATCH),
        }

    def limits(self, baseline: Baseline) -> dict[str, float]:
        """The baseline only works out the rules. The time to notice a cut is not included."""

        def install(work: Callable[[], None]) -> float:
            taken = seconds_to_install(self._lab, baseline.rules_for(work))
            baseline.clear()
            return taken

        def add(count: int) -> float:
            return install(partial(baseline.add_all, list(itertools.islice(self._flows, count))))

        self._catch_up()
        limits = {ONE: statistics.median(add(1) for _ in range(SINGLES)), MANY: add(BATCH)}
        self._crowd_the_uplink(BATCH)
        self._lab.cut(*UPLINK)
        self._await_links()
        return limits | {REPAIR: install(baseline.repair)}

    @beside_the_controller()
    def _catch_up(self) -> None:
        """Wait until the controller sees the links as they are, and has acted on that."""
        self._await_links()
        self._controller.repair()

    def _await_links(self) -> None:
        live = len(self._lab.live_links())
        wait_until(lambda: self._controller.count_links() == live, "discovery", 60, 0.001)

    def _provision(self, count: int) -> tuple[float, float]:
        controller = self._controller
        answered = seconds(controller.add_all, list(itertools.islice(self._flows, count)))
        confirmed = answered + seconds(controller.confirm)
        with beside_the_controller():
            controller.clear()
        return answered, confirmed

    def _detect(self) -> float:
        whole, started = len(self._lab.live_links()), time.perf_counter()
        self._lab.cut(*UPLINK)
        wait_until(lambda: self._controller.count_links() < whole, "the cut to show", 30, 0.001)
        taken = time.perf_counter() - started
        self._restore(UPLINK)
        return taken

    def _crowd_the_uplink(self, count: int) -> None:
        lab = self._lab
        lab.cut(*OTHER_UPLINK)
        self._catch_up()
        far = itertools.cycle(itertools.product(("h1", "h2"), list(lab.hosts)[4:]))
        crowd = [flow(lab, *next(far), 10_000 + number) for number in range(count - 1)]
        self._controller.add_all([*crowd, flow(lab, "h1", "h16", STREAM_PORT, "2M")])
        self._restore(OTHER_UPLINK)

    def _outage(self, count: int) -> float:
        """The gap in the packets of the youngest of the flows, all of which the cut breaks."""
        lab = self._lab
        self._crowd_the_uplink(count)
        with lab.stream("h1", "h16", port=STREAM_PORT) as stream:
            stream.wait_for(1000)
            lab.cut(*UPLINK)
            if isinstance(self._controller, Baseline):  # nobody needs to tell fitroute
                self._catch_up()
            stream.wait_for(500)
        self._restore(UPLINK)
        with beside_the_controller():
            self._controller.clear()
        return float(stream.stop().longest_gap)

    def _restore(self, ends: tuple[str, str]) -> None:
        self._lab.restore(*ends)
        self._catch_up()

"""An auto flow follows its traffic to the wide path and back, with one move each way."""

import time
from itertools import groupby

from mininet_scenarios import three_paths
from mininet_scenarios.experiment import PATIENCE, Experiment
from mininet_scenarios.networks import SHORT, WIDE
from mininet_scenarios.report import show_rate

RAMP_MBPS = (2, 6, 12, 24, 40, 40, 24, 12, 6, 2)
"""A second at each, which is how often the controller reads the meter."""


def run(experiment: Experiment) -> None:
    lab, controller = experiment.start(three_paths())
    experiment.step("Traffic ramps from 2 to 40 Mbit/s and back, on a flow of 3 to 80 Mbit/s")
    experiment.reserve("elastic", "h1", "h2", "auto", min_rate="3M", max_rate="80M")
    seconds: list[tuple[int, int, list[str]]] = []

    def send_for_a_second(mbps: int) -> None:
        stream.set_rate(mbps * 1e6)
        with lab.watch() as traffic:
            time.sleep(1)
        path = max(SHORT, WIDE, key=lambda path: traffic.carried(path[0], path[1]))
        seconds.append((mbps, controller.flow("elastic")["rate_bps"], path))

    with lab.stream("h1", "h2", "2M") as stream:
        for mbps in RAMP_MBPS:
            send_for_a_second(mbps)
        while seconds[-1][2] != SHORT and len(seconds) < len(RAMP_MBPS) + PATIENCE:
            send_for_a_second(2)

    experiment.table(
        ["Second", "Sent", "Reserved", "Path, by the port counters"],
        [
            (number, f"{mbps} Mbit/s", show_rate(reserved), path)
            for number, (mbps, reserved, path) in enumerate(seconds, 1)
        ],
    )
    hops = [len(path) - 1 for path, _ in groupby(path for *_, path in seconds)]
    experiment.equal("Hops, over time", hops, [1, 2, 1])
    experiment.equal("Moves that the controller made", len(experiment.events("flow.moved")), 2)
    experiment.rate("The most it reserved", max(each[1] for each in seconds), "40M", 1, 1.6)

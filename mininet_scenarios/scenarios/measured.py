"""The rates, drops and loads that the controller shows agree with what was sent."""

import time
from contextlib import suppress
from statistics import median

from mininet_scenarios import three_paths, wait_until
from mininet_scenarios.experiment import Experiment

INTERVAL = 0.5


def run(experiment: Experiment) -> None:
    lab, controller = experiment.start(three_paths(), probe_interval=INTERVAL)
    experiment.reserve("metered", "h1", "h2", "20M")

    def shown() -> dict[str, int]:
        flow = controller.flow("metered")["measured"] or {"rate_bps": 0, "dropped_bps": 0}
        return {**flow, **{end: experiment.link("s1", end)["load_bps"] for end in ("s2", "s3")}}

    experiment.step("A flow of 20 Mbit/s sends 35, beside 4 Mbit/s of best-effort traffic")
    with lab.stream("h3", "h4", "4M"), lab.stream("h1", "h2", "35M") as stream:
        time.sleep(2 * INTERVAL)  # until a whole interval lies after the meter's burst
        readings = []
        for _ in range(3):
            time.sleep(INTERVAL)
            readings.append(shown())
    for what, key, sent in (
        ("The flow's rate", "rate_bps", "20M"),
        ("The rate of its drops", "dropped_bps", "15M"),
        ("The load on its link, s1 > s3", "s3", "20M"),
        ("The load on the best-effort link, s1 > s2", "s2", "4M"),
    ):
        experiment.rate(what, median(reading[key] for reading in readings), sent, least=0.9)

    experiment.step("The traffic stops")
    with suppress(TimeoutError):
        wait_until(lambda: shown()["rate_bps"] == 0, "an idle interval")
    last, lost = shown(), stream.stop().lost
    experiment.equal("The flow's rate, in bit/s", last["rate_bps"], 0)
    holds = 0.98 * lost <= last["dropped_packets"] <= lost
    experiment.check(
        "Packets dropped", str(last["dropped_packets"]), holds, f"{lost} never arrived"
    )

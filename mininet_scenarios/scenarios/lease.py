"""A flow with a duration gives its bandwidth back by itself."""

import time

from mininet_scenarios import three_paths, wait_until
from mininet_scenarios.experiment import PATIENCE, Experiment
from mininet_scenarios.networks import SHORT, WIDE

SECONDS = 2


def run(experiment: Experiment) -> None:
    lab, controller = experiment.start(three_paths())
    rules_before = lab.rules("s3")

    experiment.step("80 Mbit/s is leased for a minute, and leaves no room for another")
    experiment.reserve("leased", "h1", "h2", "80M", duration_s=60)
    experiment.expect_path("h1", "h2", WIDE)
    experiment.refused("no_capacity", "h3", "h4", "80M")

    experiment.step(f"The lease is changed to {SECONDS} s from now, and runs out")
    with experiment.lossless("h1", "h2"):
        changed = time.monotonic()
        controller.change_flow("leased", duration_s=SECONDS).expect(200)
        wait_until(lambda: not controller.get("/v1/flows")["flows"], "the lease", PATIENCE)
        lasted = time.monotonic() - changed
        wait_until(lambda: lab.rules("s3") == rules_before, "its rules to go", PATIENCE)
    experiment.check("It lasted", f"{lasted:.1f} s", SECONDS <= lasted < SECONDS + 1)
    experiment.expect_path("h1", "h2", SHORT, "Its packets go as best-effort traffic")

    experiment.step("Now the other fits")
    experiment.reserve("next", "h3", "h4", "80M")
    experiment.expect_path("h3", "h4", WIDE)

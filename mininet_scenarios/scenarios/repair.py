"""A flow leaves a link that shrinks, waits while nothing fits, and comes back by itself."""

import time

from mininet_scenarios import three_paths
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.networks import LONG, SHORT, WIDE

HOLD_DOWN = 2


def run(experiment: Experiment) -> None:
    lab, _ = experiment.start(three_paths(), hold_down=HOLD_DOWN)

    experiment.step("50 Mbit/s is reserved")
    experiment.reserve("video", "h1", "h2", "50M")
    experiment.expect_path("h1", "h2", WIDE)

    experiment.step("The shaper on s1 - s3 is turned down to 20 Mbit/s")
    with experiment.lossless("h1", "h2"):
        lab.reshape("s1", "s3", "20M")
        experiment.wait_for_route("video", LONG)
    experiment.expect_path("h1", "h2", LONG)

    experiment.step("Link s4 - s5 is cut, so the flow fits nowhere")
    lab.cut("s4", "s5")
    flow = experiment.wait_for_route("video", [])
    experiment.equal("It waits", flow["reason"], "no_capacity")
    experiment.note(flow["detail"])
    experiment.expect_path("h1", "h2", SHORT, "Its packets go as best-effort traffic")

    experiment.step("The link is mended")
    lab.restore("s4", "s5")
    experiment.wait_for_route("video", LONG)
    experiment.expect_path("h1", "h2", LONG)

    experiment.step(f"s1 - s3 has 100 Mbit/s again, and must stay so for {HOLD_DOWN} s")
    widened = time.monotonic()
    lab.reshape("s1", "s3", "100M")
    experiment.wait_for_route("video", WIDE)
    waited = time.monotonic() - widened
    experiment.check("It returned after", f"{waited:.1f} s", waited >= HOLD_DOWN)
    experiment.expect_path("h1", "h2", WIDE)

"""A flow keeps to its max_hops and avoid, and a refusal names the one in the way."""

from mininet_scenarios import three_paths
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.networks import LONG, SHORT, WIDE


def run(experiment: Experiment) -> None:
    lab, _ = experiment.start(three_paths())

    experiment.step("5 Mbit/s that avoids the link s1-s2")
    experiment.reserve("off-link", "h1", "h2", "5M", avoid=["s1-s2"])
    experiment.expect_path("h1", "h2", WIDE)

    experiment.step("20 Mbit/s that avoids the switch s3")
    experiment.reserve("off-switch", "h3", "h4", "20M", avoid=["s3"])
    experiment.expect_path("h3", "h4", LONG)

    experiment.step("20 Mbit/s within 1 hop")
    problem = experiment.refused("constraint", "h1", "h4", "20M", max_hops=1)
    experiment.equal("The constraint in the way", problem.get("constraint"), "max_hops")

    experiment.step("80 Mbit/s that avoids s3")
    problem = experiment.refused("constraint", "h1", "h4", "80M", avoid=["s3"])
    experiment.equal("The constraint in the way", problem.get("constraint"), "avoid")

    experiment.step("20 Mbit/s within 2 hops")
    experiment.reserve("near", "h1", "h4", "20M", max_hops=2)
    experiment.expect_path("h1", "h4", WIDE)

    experiment.step("Link s3 - s2 is cut: the constraints bind the repair too")
    lab.cut("s3", "s2")
    experiment.wait_for_route("off-link", LONG)
    experiment.expect_path("h1", "h2", LONG, "Still avoiding s1-s2")
    experiment.note(experiment.wait_for_route("near", [])["detail"])
    experiment.expect_path("h1", "h4", SHORT, "Waiting, so as best-effort traffic")

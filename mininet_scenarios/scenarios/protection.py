"""A protected flow survives a cut anywhere on its path, with the controller dead.

h1 - s1 - s2 - s3 ------------ s4 - h2
      |-- s5 - s6 - s7 --------|
      '-- s8 - s9 - s10 - s11 -'
"""

from itertools import pairwise

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.experiment import PATIENCE, Experiment

FIRST = ["s1", "s2", "s3", "s4"]
SECOND = ["s1", "s5", "s6", "s7", "s4"]
THIRD = ["s1", "s8", "s9", "s10", "s11", "s4"]


def run(experiment: Experiment) -> None:
    links = [(*ends, 100) for path in (FIRST, SECOND, THIRD) for ends in pairwise(path)]
    lab, controller = experiment.start(from_links(links, {"h1": "s1", "h2": "s4"}))

    experiment.step("10 Mbit/s is reserved with protect, and the controller is killed")
    flow = experiment.reserve("vital", "h1", "h2", "10M", protect=True)
    experiment.equal("Backup", experiment.switches(flow["backup"]), SECOND)
    experiment.expect_path("h1", "h2", FIRST)
    controller.kill()

    for ends in pairwise(FIRST):
        cut(experiment, *ends, then=SECOND)
        if ends[1] != FIRST[-1]:
            lab.restore(*ends)
            wait_until(lambda: experiment.path("h1", "h2") == FIRST, "the flow to fall back")

    experiment.step("The controller starts again, and finds a new backup")
    with experiment.lossless("h1", "h2"):
        controller.start()
        experiment.wait_for_route("vital", SECOND)
        wait_until(lambda: controller.flow("vital")["protected"], "a backup", PATIENCE)
        flow = experiment.wait_for_route("vital", SECOND)
    experiment.equal("Backup", experiment.switches(flow["backup"]), THIRD)

    controller.kill()
    cut(experiment, "s6", "s7", then=THIRD)


def cut(experiment: Experiment, one: str, other: str, then: list[str]) -> None:
    experiment.step(f"Link {one} - {other} is cut, with no controller")
    with experiment.lab.stream("h1", "h2", pps=1000, size=500) as stream:
        stream.wait_for(50)
        experiment.lab.cut(one, other)
        path = experiment.path_of(stream, "h1", "h2")
    experiment.at_most("Traffic lost", stream.stop().lost, 50, "ms")  # a packet a millisecond
    experiment.equal("Path, by the port counters", path, then)
    experiment.equal("h1 can renew its ARP entry for h2", renews(experiment.lab), True)


def renews(lab: Lab) -> bool:
    """Linux does this twice a minute, and stops sending if it gets no answer."""
    h1, h2 = lab.hosts["h1"], lab.hosts["h2"]
    h1.run("ip", "neigh", "change", h2.ip, "lladdr", h2.mac, "dev", h1.port.name, "nud", "probe")

    def outcome() -> str | None:
        entry = h1.run("ip", "neigh", "show", h2.ip)
        return None if "PROBE" in entry else entry

    return "REACHABLE" in wait_until(outcome, "the ARP probes to end")

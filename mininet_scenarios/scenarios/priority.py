"""A higher priority displaces no more than it must, and a dry run shows that beforehand."""

from itertools import filterfalse
from typing import Any

from controller.rules.layout import MeterIds, Use
from controller.settings import Settings
from mininet_scenarios import three_paths
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.networks import LONG, WIDE


def _is_still_settling(meter: str) -> bool:
    """The meters on best-effort traffic go on changing for a few seconds after a reservation."""
    meter_id = int(meter.split()[0].removeprefix("meter="))
    return MeterIds(Settings.first_meter_id).parts(meter_id)[1] == Use.BEST_EFFORT


def run(experiment: Experiment) -> None:
    lab, controller = experiment.start(three_paths())

    def switch_contents() -> list[list[str]]:
        switches = lab.wiring.switches
        return [
            lab.rules(x) + list(filterfalse(_is_still_settling, lab.meters(x))) for x in switches
        ]

    def displaced(answer: Any) -> set[str]:
        return {f"{flow['id']} is {flow['state']}" for flow in answer["displaced"]}

    experiment.step("bulk has 55 Mbit/s of the wide path, and sync has 25")
    experiment.reserve("bulk", "h1", "h2", "55M")
    experiment.reserve("sync", "h3", "h4", "25M")
    experiment.expect_path("h1", "h2", WIDE, "bulk, by the port counters")

    experiment.step("70 Mbit/s at the same priority")
    experiment.refused("no_capacity", "h1", "h4", "70M")

    experiment.step("70 Mbit/s at priority 5, as a dry run")
    before = switch_contents()
    request = {"src": lab.hosts["h1"].ip, "dst": lab.hosts["h4"].ip, "rate": "70M", "priority": 5}
    answer = controller.call("POST", "/v1/flows?dry_run=true", request).expect(200)
    experiment.equal("It would displace", displaced(answer), {"bulk is active"})
    experiment.equal("Rules and meters are unchanged", switch_contents() == before, True)

    experiment.step("The same in earnest")
    with experiment.lossless("h1", "h2"):
        answer = experiment.reserve("urgent", "h1", "h4", "70M", priority=5)
        experiment.wait_for_route("bulk", LONG)
    experiment.equal("It displaced", displaced(answer), {"bulk is active"})
    experiment.expect_path("h1", "h4", WIDE, "urgent, by the port counters")
    experiment.expect_path("h3", "h4", WIDE, "sync stays")
    experiment.expect_path("h1", "h2", LONG, "bulk has moved")

    experiment.step("Link s1 - s4 is cut, and bulk cannot displace the others")
    lab.cut("s1", "s4")
    experiment.equal("bulk waits", experiment.wait_for_route("bulk", [])["reason"], "no_capacity")

    experiment.step("urgent ends")
    controller.remove_flow("urgent").expect(204)
    experiment.wait_for_route("bulk", WIDE)
    experiment.expect_path("h1", "h2", WIDE, "bulk is back")

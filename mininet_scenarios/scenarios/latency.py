"""Delays are timed by LLDP or read from a file, and a flow can ask for the quickest path.

h1, h3 - s1 -------- 40 ms -------- s2 - h2, h4
          |-- 4 ms -- s3 -- 4 ms ---|
          '---------- s4 -----------'   no delay, but a file says 25 ms a link
"""

import math
import re
from contextlib import suppress

from mininet_scenarios import from_links, wait_until
from mininet_scenarios.experiment import PATIENCE, Experiment

DELAYS_MS = {("s1", "s2"): 40, ("s1", "s3"): 4, ("s3", "s2"): 4}
TOLERANCE_MS = 2


def run(experiment: Experiment) -> None:
    hosts = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}
    network = from_links([("s1", "s4", 100), ("s4", "s2", 100)], hosts)
    network.addSwitch("s3")
    for ends, delay in DELAYS_MS.items():
        network.addLink(*ends, bw=100, delay=f"{delay}ms")
    lab = experiment.build(network)
    file = lab.folder / "capacities.csv"
    file.write_text("switch,port,delay_ms\ns4,1,25\ns4,2,25\n")
    experiment.start_controller(capacities=file, probe_interval=0.25)
    experiment.announce_hosts()

    experiment.step("The least delays that the controller shows: a busy CPU only adds to them")
    least = dict.fromkeys(DELAYS_MS, math.inf)

    def have_settled() -> bool:
        for ends in least:
            if (shown := experiment.link(*ends)["latency_ms"]) is not None:
                least[ends] = min(least[ends], shown)
        return all(least[ends] < DELAYS_MS[ends] + TOLERANCE_MS for ends in least)

    with suppress(TimeoutError):
        wait_until(have_settled, "undisturbed probes", PATIENCE, interval=0.25)
    for ends, delay in DELAYS_MS.items():
        holds = abs(least[ends] - delay) <= TOLERANCE_MS
        wanted = f"{delay} ms, within {TOLERANCE_MS}"
        experiment.check(f"{' - '.join(ends)}, by LLDP timing", f"{least[ends]} ms", holds, wanted)
    experiment.equal("s1 - s4, from the file, in ms", experiment.link("s1", "s4")["latency_ms"], 25)

    experiment.step("A flow by fewest hops")
    experiment.reserve("plain", "h3", "h4", "5M", reverse_rate="5M")
    experiment.expect_path("h3", "h4", ["s1", "s2"])
    expect_round_trip(experiment, "h3", "h4", 80)

    experiment.step("A flow by least latency")
    experiment.reserve("quick", "h1", "h2", "5M", reverse_rate="5M", metric="latency")
    experiment.expect_path("h1", "h2", ["s1", "s3", "s2"])
    expect_round_trip(experiment, "h1", "h2", 16)

    experiment.step("A flow by fewest hops, within 30 ms")
    experiment.reserve("bounded", "h1", "h4", "5M", max_latency_ms=30)
    experiment.expect_path("h1", "h4", ["s1", "s3", "s2"])

    experiment.step("A flow within 5 ms")
    problem = experiment.refused("constraint", "h3", "h2", "5M", max_latency_ms=5)
    experiment.equal("The constraint in the way", problem.get("constraint"), "max_latency_ms")


def expect_round_trip(experiment: Experiment, src: str, dst: str, cables_ms: int) -> None:
    hosts = experiment.lab.hosts
    summary = hosts[src].run("ping", "-nq", "-c", 10, "-i", 0.02, hosts[dst].ip)
    quickest = float(re.findall(r"= ([\d.]+)/", summary)[0])
    holds, wanted = cables_ms <= quickest < cables_ms + 10, f"{cables_ms} ms is in the cables"
    experiment.check("Round trip, by ping", f"{quickest:.1f} ms", holds, wanted)

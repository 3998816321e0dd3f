"""A flow between two subnets, with their gateways as its ends.

office 192.168.1.2 - h1 - s1 ... s2 - h2 - server 172.16.0.2
guest  192.168.2.2 --'
"""

from mininet_scenarios import three_paths
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.networks import SHORT, WIDE


def run(experiment: Experiment) -> None:
    lab, _ = experiment.start(three_paths())
    lab.add_behind("h1", "office", "192.168.1.2/24")
    lab.add_behind("h1", "guest", "192.168.2.2/24")
    lab.add_behind("h2", "server", "172.16.0.2/24")

    experiment.step("30 Mbit/s from 192.168.1.0/24 behind h1 to 172.16.0.0/24 behind h2")
    match = {"src_prefix": "192.168.1.0/24", "dst_prefix": "172.16.0.0/24"}
    experiment.reserve("sites", "h1", "h2", "30M", match=match)
    with lab.stream("office", "server", "30M") as stream:
        experiment.equal("office to server", experiment.path_of(stream, "h1", "h2"), WIDE)
        experiment.rate("Received", experiment.steady_rates([stream])[0], "30M")

    experiment.step("Everything else between the gateways is best-effort traffic")
    for src, dst in (("guest", "server"), ("office", "h2"), ("h1", "h2")):
        with lab.stream(src, dst) as stream:
            experiment.equal(f"{src} to {dst}", experiment.path_of(stream, "h1", "h2"), SHORT)

"""A flow can reserve the way back too, and a narrower match inside it gets a path of its own."""

from mininet_scenarios import three_paths
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.networks import LONG, SHORT, WIDE


def run(experiment: Experiment) -> None:
    lab, _ = experiment.start(three_paths())

    experiment.step("50 Mbit/s from h1 to h2, and 12 back")
    experiment.reserve("all", "h1", "h2", "50M", reverse_rate="12M")
    experiment.expect_path("h1", "h2", WIDE, "There, by the port counters")
    experiment.expect_path("h2", "h1", WIDE[::-1], "Back")

    experiment.step("Inside it, 55 Mbit/s for UDP, and inside that, 4 Mbit/s for port 5004")
    experiment.reserve("udp", "h1", "h2", "55M", match={"proto": "udp"})
    experiment.reserve("voice", "h1", "h2", "4M", match={"proto": "udp", "dst_port": 5004})
    experiment.expect_path("h1", "h2", SHORT, "UDP to port 5004", port=5004)
    experiment.expect_path("h1", "h2", LONG, "UDP to another port", port=5005)
    with lab.watch() as traffic:
        lab.iperf("h1", "h2", "10M", tcp=True, seconds=1)
    experiment.equal("TCP", traffic.path("h1", "h2"), WIDE)

    experiment.step("Each is held to its own rate when it sends double")
    with lab.stream("h1", "h2", "8M", port=5004) as voice, lab.stream("h2", "h1", "24M") as back:
        received = experiment.steady_rates([voice, back])
    experiment.rate("UDP to port 5004", received[0], "4M", least=0.9)
    experiment.rate("The way back", received[1], "12M", least=0.9)

    experiment.step("A match that only partly overlaps another")
    experiment.refused("overlap", "h1", "h2", "1M", match={"proto": "udp", "src_port": 7000})

    experiment.step("A flow between the hosts' IPv6 addresses")
    experiment.reserve("six", lab.hosts["h3"].ip6, lab.hosts["h4"].ip6, "20M")
    experiment.expect_path("h3", "h4", WIDE, "IPv6", ipv6=True)
    experiment.expect_path("h3", "h4", SHORT, "IPv4 stays best-effort traffic")

"""A reservation holds beside a flood, and holds its own flow to the rate."""

from mininet_scenarios import line, wait_until
from mininet_scenarios.experiment import PATIENCE, Experiment
from topology import format_rate


def run(experiment: Experiment) -> None:
    for queues in (True, False):
        experiment.build(line(2, bw=10), queues=queues)
        experiment.start_controller()
        experiment.announce_hosts()
        try_link(experiment, capacity=10_000_000, rate=4_000_000, flood=30_000_000)
        try_link(experiment, capacity=100_000_000, rate=40_000_000, flood=150_000_000)


def try_link(experiment: Experiment, capacity: int, rate: int, flood: int) -> None:
    lab = experiment.lab
    lab.reshape("s1", "s2", capacity)
    wait_until(
        lambda: experiment.link("s1", "s2")["capacity_bps"] == capacity, "the shaper", PATIENCE
    )
    isolation = experiment.link("s1", "s2")["isolation"]
    link = f"a link of {format_rate(capacity)} with a {isolation}"
    experiment.step(f"{format_rate(rate)} is reserved on {link}")
    experiment.reserve("kept", "h1", "h2", rate)

    with lab.stream("h1", "h2", rate) as reserved:
        reserved.wait_for(100)
        with lab.watch() as traffic:
            lab.iperf("h3", "h4", flood, seconds=2)
    beside = f"UDP, as a flood of {format_rate(flood)} starts"
    experiment.rate(beside, reserved.stop().bps, rate)
    flood_bps = traffic.carried("s2", "h4") * 8 / 2
    experiment.rate("The flood gets what is left", flood_bps, capacity - rate, 0.8, 1.2)

    with lab.stream("h1", "h2", 2 * rate) as greedy:
        [received] = experiment.steady_rates([greedy])
    experiment.rate("UDP, sent at double the rate", received, rate, least=0.9)

    experiment.rate("TCP", lab.iperf("h1", "h2", tcp=True, seconds=3).bps, rate, 0.85, 1.15)
    if isolation == "queue":
        lent = lab.iperf("h3", "h4", tcp=True, seconds=2, omit=1).bps
        experiment.rate("Other TCP, while the flow is idle", lent, capacity)
    experiment.controller.remove_flow("kept").expect(204)

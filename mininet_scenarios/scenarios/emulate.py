"""A network file, scaled down, is discovered as the file has it.

This is the scenario that runs when a file is named in place of a scenario.
"""

from collections import Counter
from itertools import permutations

import topology
from mininet_scenarios.emulation import NARROWEST, Emulation
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.report import Report
from topology import Node, format_rate
from topology.examples import EXAMPLES


def run(
    experiment: Experiment,
    emulation: Emulation | None = None,
    ends: tuple[Node, Node] | None = None,
) -> None:
    emulation = emulation or Emulation(topology.load(EXAMPLES["campus.gml"]))
    describe(experiment, emulation)
    lab = experiment.build(emulation.topo())
    controller = experiment.start_controller()
    experiment.announce_hosts()

    experiment.step("The controller discovers it")
    found: Counter[object] = Counter(
        (*lab.names([link["src"]["dpid"], link["dst"]["dpid"]]), link["capacity_bps"])
        for link in controller.topology()["links"]
    )
    edges: Counter[object] = Counter((e.src, e.dst, e.capacity) for e in emulation.network.edges)
    right = f"{(found & edges).total()} of {edges.total()}"
    experiment.check("Directions with the file's capacity, scaled", right, found == edges)

    table = topology.all_pairs(emulation.original)
    pairs = [ends] if ends else list(permutations(emulation.original.nodes, 2))
    src, dst = max(pairs, key=lambda pair: len(table.frontier(*pair)))
    hosts = emulation.host(src), emulation.host(dst)
    names = [emulation.label(emulation.switch(end)) for end in (src, dst)]

    experiment.step(f"The frontier from {names[0]} to {names[1]} ({hosts[0]} to {hosts[1]})")
    routes = controller.route(*hosts)["frontier"]
    in_file = dict(table.frontier(src, dst))
    experiment.table(
        ["Hops", "In the file", "Discovered", "Route"],
        [
            (
                route["hops"],
                format_rate(round(in_file[route["hops"]])) if route["hops"] in in_file else "none",
                format_rate(route["bottleneck_bps"]),
                [emulation.label(switch) for switch in experiment.switches(route)],
            )
            for route in routes
        ],
    )
    # Where scaling makes two capacities equal, the shorter route stands for both.
    scaled = {emulation.scale(rate): hops for hops, rate in reversed(in_file.items())}
    discovered = {route["bottleneck_bps"]: route["hops"] for route in routes}
    experiment.equal("The same as the file's, scaled", discovered == scaled, True)

    for route in routes:
        rate = route["bottleneck_bps"]
        experiment.step(f"A flow of {format_rate(rate)} gets the {route['hops']}-hop route")
        flow = experiment.reserve("probe", *hosts, rate)
        path = experiment.path(*hosts, pps=min(rate / 5000, 1000))
        experiment.equal("Path, by the port counters", path, experiment.switches(flow["route"]))
        experiment.equal("Hops", len(path) - 1, route["hops"])
        controller.remove_flow("probe").expect(204)


def describe(report: Report, emulation: Emulation) -> None:
    switches = [str(switch) for switch in emulation.network.nodes]
    scale = f"rates divided by {emulation.divisor:,}" if emulation.divisor > 1 else "rates unscaled"
    report.step(f"{len(switches)} switches, with host hN on switch sN, and {scale}")
    report.columns(f"{switch} {emulation.label(switch)}" for switch in switches)
    edges = emulation.original.edges
    if raised := sum(edge.capacity < NARROWEST * emulation.divisor for edge in edges):
        report.note(f"{raised} directions of links are raised to {format_rate(NARROWEST)}.")

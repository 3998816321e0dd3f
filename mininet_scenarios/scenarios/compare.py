"""The same demands, sent on fewest-hop paths as best-effort traffic, and then as placed flows."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import topology
from mininet_scenarios.emulation import Emulation
from mininet_scenarios.experiment import Experiment
from mininet_scenarios.lab.stream import Stream
from mininet_scenarios.report import show_rate
from mininet_scenarios.scenarios.emulate import describe
from topology.examples import EXAMPLES
from topology.names import find_node

FRAME = 300
"""Bytes: so few that the slowest demand sends enough frames to count."""


class Demand(NamedTuple):
    id: str
    src: str
    dst: str
    rate: int
    port: int


def run(experiment: Experiment) -> None:
    coast = topology.load(EXAMPLES["coast.json"])
    emulation = Emulation(coast, widest=10_000_000)
    demands = [
        Demand(
            str(row.options["id"]),
            emulation.host(find_node(coast, row.src)),
            emulation.host(find_node(coast, row.dst)),
            emulation.scale(row.rate),
            port,
        )
        for port, row in enumerate(topology.load_demands(EXAMPLES["coast-demands.csv"]), 6000)
    ]
    describe(experiment, emulation)
    _, controller = experiment.start(emulation.topo(), steering=False)

    experiment.step(f"{len(demands)} demands are sent all at once, without and with reservations")
    ordinary = send(experiment, demands)
    hops = {}
    for demand in demands:
        match = {"proto": "udp", "dst_port": demand.port}
        reply = controller.request_flow(demand.src, demand.dst, demand.rate, match=match)
        if "route" in (answer := reply.expect(201, 409)):
            hops[demand] = answer["route"]["hops"]
    placed = send(experiment, demands)

    def outcome(demand: Demand, received: float, hops: int | None) -> str:
        return f"{received / demand.rate:4.0%} " + (f"in {hops} hops" if hops else "refused")

    def fewest_hops(demand: Demand) -> int:
        return int(controller.route(demand.src, demand.dst, view="capacity")["route"]["hops"])

    experiment.table(
        ["Demand", "Rate", "Received on fewest hops", "Received when placed"],
        [
            (
                each.id,
                show_rate(each.rate),
                outcome(each, ordinary[each], fewest_hops(each)),
                outcome(each, placed[each], hops.get(each)),
            )
            for each in demands
        ],
    )
    offered = sum(demand.rate for demand in demands)
    experiment.rate("In all, on fewest hops", sum(ordinary.values()), offered, 0.1, 0.5)
    experiment.rate("In all, when placed", sum(placed.values()), offered, 0.85, 1.05)
    worst = min(hops, key=lambda demand: placed[demand] / demand.rate)
    experiment.rate(f"The placed flow that got least, {worst.id}", placed[worst], worst.rate)
    experiment.equal("Refused", {each.id for each in demands if each not in hops}, {"archive"})


def send(experiment: Experiment, demands: list[Demand]) -> dict[Demand, float]:
    """The rate at which each demand arrives."""

    def start(demand: Demand) -> Stream:
        _, src, dst, rate, port = demand
        return experiment.lab.stream(src, dst, rate, size=FRAME, port=port)

    with ThreadPoolExecutor(len(demands)) as pool:
        streams = list(pool.map(start, demands))
    received = experiment.steady_rates(streams)
    for stream in streams:
        stream.cancel()
    return dict(zip(demands, received, strict=True))

"""An experiment's network at a scale that one machine can carry.

Dpids and port numbers are those of the offline run, since they decide between equal paths.
"""

import math
import socket
import statistics

from mininet.topo import Topo

from controller.experiments import Experiment, ExperimentError, traffic
from controller.planning.offline import OfflineNetwork
from fitroute_mininet.file_topo import SilentIntf
from mininet_scenarios.emulation import NARROWEST, WIDEST, shaper
from mininet_scenarios.lab.wiring import NODE_NAME
from topology import format_rate

MOST_TRAFFIC = 20_000_000
"""Bit/s from all hosts together, which Open vSwitch and one sender carry on two cores."""
PACKETS_PER_SECOND, SMALLEST_FRAME, LARGEST_FRAME = 1000, 200, 1514


class Replica:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._network = network = OfflineNetwork(experiment.net)
        capacity, offered = experiment.links.capacity, _most_traffic(experiment)
        self.divisor = 1
        while capacity.max() > WIDEST * self.divisor or offered > MOST_TRAFFIC * self.divisor:
            self.divisor *= 10
        scale = f"Rates were divided by {self.divisor:,}" if self.divisor > 1 else "Rates were kept"
        if capacity.min() < NARROWEST * self.divisor:
            raise ExperimentError(
                f"For one machine, rates must be divided by {self.divisor:,}. That leaves a link "
                f"less than {format_rate(NARROWEST)}, so this experiment runs only offline."
            )
        # Small frames, so that slow flows send enough of them to count.
        wanted = round(offered / self.divisor / 8 / PACKETS_PER_SECOND)
        self.frame = min(max(wanted, SMALLEST_FRAME), LARGEST_FRAME)
        if experiment.traffic.size:
            self.frame = LARGEST_FRAME
        self.notes = [
            f"Measured in Mininet, with frames of {self.frame} bytes. {scale}, and are given at "
            "the file's scale. Delays and completion times are as measured."
        ]
        names = [network.name(dpid) for dpid in experiment.links.dpids]
        in_use = {name for _, name in socket.if_nameindex()}
        taken = in_use | set(names)
        self.switches = [
            name
            if NODE_NAME.fullmatch(name) and name not in in_use
            else _unused(f"s{number}", taken)
            for number, name in enumerate(names, 1)
        ]
        self.hosts = [_unused(f"h{number}", taken) for number in range(1, len(names) + 1)]
        if renamed := [f"{a} as {b}" for a, b in zip(names, self.switches, strict=True) if a != b]:
            self.notes.append(
                f"No bridge can have some names, so policies saw {', '.join(renamed)}."
            )

    def scale(self, amount: int) -> int:
        """Rates round down and capacities up, so that what just fits still does."""
        return max(amount // self.divisor, 1)

    def _capacity(self, capacity: int) -> int:
        return 8 * math.ceil(capacity / self.divisor / 8)

    def switch(self, dpid: int) -> str:
        return self.switches[self.experiment.links.nodes[dpid]]

    def topo(self) -> Topo:
        topo, network = Topo(), self._network
        for dpid, host in zip(self.experiment.links.dpids, self.hosts, strict=True):
            ports = [end.port for x in network.links_of([dpid]) for end in x if end.dpid == dpid]
            switch = topo.addSwitch(self.switch(dpid), dpid=f"{dpid:x}")
            topo.addLink(topo.addHost(host), switch, port2=max(ports, default=0) + 1)
        for link in self.experiment.links.all:
            is_two_way = link.reverse in network.capacity
            if link < link.reverse or not is_two_way:
                near, far = (
                    shaper(self._capacity(network.capacity[x]), network.known_latency(x))
                    for x in (link, link.reverse if is_two_way else link)
                )
                ends = (*(self.switch(end.dpid) for end in link), *(end.port for end in link))
                one_way = {} if is_two_way else {"cls2": SilentIntf}
                topo.addLink(*ends, params1=near, params2=far, **one_way)
        return topo

    def capacities(self) -> str:
        """The controller's file, so that policies see the network's delays and costs."""
        network, lines = self._network, ["switch,port,cost,delay_ms"]
        for link in self.experiment.links.all:
            delay = network.known_latency(link) or ""
            lines.append(
                f"{self.switch(link.src.dpid)},{link.src.port},{network.cost(link)},{delay}"
            )
        return "\n".join(lines)


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _most_traffic(experiment: Experiment) -> float:
    given, asked = experiment.given, experiment.traffic
    if asked.arrivals and asked.rate:
        each = statistics.mean(asked.size or asked.rate) * (asked.holding or 8)
        offered = asked.arrivals * each
    else:
        offered = max(traffic.matrices(experiment, x).sum(axis=(1, 2)).max() for x in given.seeds)
    is_bounded = asked.is_reserved or asked.size
    return float(
        min(offered * max(given.loads), experiment.links.capacity.sum() if is_bounded else math.inf)
    )

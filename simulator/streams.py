"""Steady streams of packets, and the counters of the ports, meters and rules that they pass."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from controller.engine import inbox
from controller.engine.engine import Polls
from controller.model.elements import Port
from controller.rules.items import Item
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.loss import PathPoll
from simulator.switch import Header

if TYPE_CHECKING:
    from simulator.simulation import Simulation

FRAME = 100  # bytes


class Stream(NamedTuple):
    header: Header
    port: Port
    packets_per_second: int = 100


class Streams:
    """Nothing is counted, and no poll is answered, until some stream is ``running``."""

    def __init__(self, simulation: "Simulation") -> None:
        self._simulation, self._fabric = simulation, simulation.fabric
        self.running: list[Stream] = []
        self.packets: Counter[Item | Port] = Counter()  # for a port, those that a host sent it

    def send(self, seconds: float) -> None:
        for header, port, rate in self.running:
            for counter in (port, *self._fabric.trace(header, port).used):
                self.packets[counter] += round(rate * seconds)

    def answer(self, polls: Polls) -> None:
        order = self._simulation.order
        for poll in polls.rounds if self.running else ():
            if poll.is_round:
                order(poll.dpid, partial(self._read_ports_and_meters, poll.dpid))
        for paths in polls.paths if self.running else ():
            order(paths.dpid, partial(self._read_paths, paths))

    def _meters(self, dpid: int) -> dict[int, MeterCounters]:
        meters = self._fabric.switches[dpid].meters.items()
        counts = ((number, self.packets[meter]) for number, meter in meters)
        return {number: MeterCounters(FRAME * count, 0, 0, count) for number, count in counts}

    def _read_ports_and_meters(self, dpid: int) -> None:
        tell, packets = self._simulation.tell, self.packets
        ports = {x: PortCounters(0, FRAME * packets[x], 0, 0) for x in self._fabric.ports[dpid]}
        tell(dpid, inbox.PortStats(ports))
        tell(dpid, inbox.MeterStats(dpid, self._meters(dpid)))

    def _read_paths(self, poll: PathPoll) -> None:
        stats = inbox.PathStats(poll, {}, self._meters(poll.dpid))
        for label, switches in poll.labels.items():
            for dpid in switches:
                table, rules = 2 * (dpid == poll.dpid), self._fabric.switches[dpid].rules.values()
                ours = (x for x in rules if x.table == table and ("eth_dst", label) in x.match)
                counts = {dict(rule.match).get("in_port"): self.packets[rule] for rule in ours}
                stats.packets.setdefault(label, {})[dpid] = counts
        self._simulation.tell(poll.dpid, stats)

"""The networks that sequences are played on."""

from simulator.fabric import Fabric, M
from simulator.switch import Switch
from tests.sequences.routers import RandomRouters

SPEEDS = (10 * M, 10 * M, 20 * M, 50 * M)
HOST_SPEEDS = (20 * M, 100 * M, 100 * M, 100 * M)


def _max_meter(draw):
    """A tenth of the switches have no meters, and a fifth have few."""
    few = (3, 8, 12, 16, 24, 1024)
    return 0 if draw <= 0.1 else few[int(draw * 1000) % len(few)] if draw <= 0.3 else 200_000


def _tables(rng):
    """Some have room for few steps of a flood, and a few for no flood rules at all."""
    return rng.choices([254, 9, 3], [90, 9, 1])[0]


class RandomFabric(Fabric):
    """A connected network, with parallel cables and a spare edge port."""

    def __init__(self, rng):
        super().__init__()
        self.lately_queued = set()  # the ports that may have served flows first since the last rest
        dpids = rng.sample([1, 2, 3, 4, 10, 16], rng.choice([2, 3, 3, 4, 4, 4, 5, 5, 6]))
        for dpid in dpids:
            self.add_switch(Switch(dpid, max_meter=_max_meter(rng.random()), tables=_tables(rng)))
            self.switches[dpid].has_extensions = self.switches[dpid].tables != 9 or dpid % 2 == 0
        pairs = [(dpid, rng.choice(dpids[:i][-2:])) for i, dpid in enumerate(dpids) if i]
        pairs += [rng.sample(dpids, 2) for _ in range(rng.randint(1, 4))]
        for pair in pairs:
            self.add_cable(*pair, rng.choice(SPEEDS), rng.choice([1.0, 1.0, 2.0, 5.0]))
        if len(pairs) % 3 == 0:  # a bridge is inside one of the cables
            self.bridged.update(list(self.peer.items())[sum(dpids) % len(self.peer)])
        for dpid in [dpids[0], dpids[-1], *rng.choices(dpids, k=rng.randint(0, 2))]:
            self._plug_in(dpid, rng)
        self.routers = RandomRouters(self, rng, lambda: self._plug_in(rng.choice(dpids), rng))
        self.add_port(rng.choice(dpids), rng.choice(HOST_SPEEDS))

    def _plug_in(self, dpid, rng):
        host = self.add_host(self.add_port(dpid, rng.choice(HOST_SPEEDS)))
        host.ips.append(f"fd00::{len(self.hosts)}")
        return host

"""The trials without packets: each stream gets its max-min fair share of its path.

fitroute's paths come from the controller's own trees and planner. The planner is told at once who
sends to whom, so this shows where steering ends up, and not how long it takes to find the pairs.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence

from benchmarks.steering import baselines
from benchmarks.steering.patterns import Pair, layout_of, pairs_of
from benchmarks.steering.trials import YARDSTICK, Trial
from controller.model.budget import Limits
from controller.model.elements import OUTSIDE, Host, Link, Path, Port, Switch
from controller.model.flow import host_links
from controller.model.ledger import Ledger
from controller.model.names import end_at
from controller.model.network import Network
from controller.routing.router import Router
from controller.rules.trees import Trees
from controller.traffic.demand import fair_shares
from controller.traffic.steering import TRIES, Planner, Sender
from mininet_scenarios.lab import wiring as lab


class _Model:
    """A lab's network as the controller would know it."""

    def __init__(self, wiring: lab.Wiring) -> None:
        self._wiring = wiring
        self._network, ledger = Network(), Ledger()
        self._router = Router(self._network, ledger)
        self._trees = Trees(self._network, ledger, Limits())
        self._room = {self._link(x): wiring.capacities[x.src] for x in wiring.links.values()}
        self._homes = {
            x.src.node: x.dst for x in wiring.links.values() if x.src.node in wiring.hosts
        }
        for name, switch in wiring.switches.items():
            self._network.put_switch(Switch(int(switch.dpid, 16), name))
        for link in map(self._link, wiring.trunks()):
            self._network.put_link(link, self._room[link], 0)
        for name in wiring.hosts:
            self._network.put_host(self._host(name))

    def _port(self, port: lab.Port) -> Port:
        switch = self._wiring.switches.get(port.node)
        return Port(int(switch.dpid, 16), port.number) if switch else OUTSIDE

    def _link(self, link: lab.Link) -> Link:
        return Link(self._port(link.src), self._port(link.dst))

    def _host(self, name: str) -> Host:
        return Host(self._wiring.hosts[name].mac, self._port(self._homes[name]))

    def _sender(self, pair: Pair, path: Path | None) -> Sender:
        if path is None:
            raise ValueError(f"no path leads from {pair[0]} to {pair[1]}")
        return Sender(end_at(self._host(pair[0])), end_at(self._host(pair[1])), path, math.inf)

    def hash(self, pair: Pair, hops: baselines.NextHops, chance: random.Random) -> Sender:
        src, dst = (self._homes[name].node for name in pair)
        return self._sender(
            pair, tuple(map(self._link, baselines.draw_path(hops, src, dst, chance)))
        )

    def spread(self, pair: Pair) -> Sender:
        while self._network.changes or self._trees.can_improve:
            self._trees.tick()
            self._trees.update(self._network.take_changes())
        src, dst = map(self._host, pair)
        return self._sender(pair, self._trees.path(src.port.dpid, dst.mac))

    def steer(self, senders: dict[Pair, Sender], chance: random.Random) -> int:
        """Move the senders until the controller would rest. Return the number of moves."""
        moved = in_vain = 0
        while in_vain <= TRIES:
            planner = Planner(self._router, senders, self._room.__getitem__)
            moves = planner.moves(chance, chains=in_vain < TRIES)
            senders |= {key: senders[key]._replace(path=move.path) for key, move in moves.items()}
            moved, in_vain = moved + len(moves), 0 if moves else in_vain + 1
        return moved

    def rates(self, senders: dict[Pair, Sender]) -> list[float]:
        paths = {key: (*x.path, *host_links(x.src, x.dst)) for key, x in senders.items()}
        shares = fair_shares(paths, self._room.__getitem__, dict.fromkeys(paths, math.inf))
        return [shares[key] for key in senders]


def simulate(
    contender: str, patterns: Sequence[str], seeds: Sequence[int], k: int
) -> Iterator[Trial]:
    for layout, group in itertools.groupby(patterns, lambda pattern: layout_of(pattern, k)):
        wiring = (layout.as_one_switch() if contender == YARDSTICK else layout).wire()
        model, hops = _Model(wiring), baselines.next_hops(contender, wiring)
        for pattern, seed in itertools.product(group, seeds):
            pairs = pairs_of(pattern, k, seed)
            chance = random.Random(f"{pairs} {seed}")
            senders = {x: model.hash(x, hops, chance) if hops else model.spread(x) for x in pairs}
            moves = model.steer(senders, chance) if contender == "steering" else 0
            yield Trial(True, k, contender, pattern, seed, model.rates(senders), moves)

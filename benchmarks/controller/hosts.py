"""``python -m benchmarks.controller.hosts``: what thousands of hosts cost the controller.

The controller runs in the simulator, on a fat tree whose switches answer at once. Hosts
have random MACs, announce themselves one at a time, and take the edge ports in turn. A change is
one rule or meter added, replaced or deleted. Times are the controller's CPU time, and the longest
step is what the event loop would stall for, less the encoding of its messages.
"""

import argparse
import gc
import itertools
import random
import resource
import statistics
from collections.abc import Callable
from contextlib import nullcontext

from greenlet import greenlet

from benchmarks.growth.costs import Stopwatch
from controller.discovery.frame import Frame
from controller.engine import inbox
from controller.model.elements import Address, Port
from controller.model.vlans import UNTAGGED
from controller.rules.items import Item, Rule
from controller.runtime.loop import TICK
from controller.settings import Settings
from simulator.fabric import fat_tree
from simulator.simulation import Change, Simulation
from simulator.wires import BROADCAST

ROUNDS, EVENTS_PER_ROUND = 7, 20


class FatTree(Simulation):
    """A controller that has discovered a fat tree of k pods, and the hosts that are then added."""

    def __init__(self, k: int) -> None:
        super().__init__(fat_tree(k), Settings(max_hosts=10**6))
        self.changes, self.stopwatch = 0, Stopwatch()
        self._chance, self._addresses = random.Random(k), itertools.count(1)
        ports = sorted(self.fabric.edge_ports, key=lambda port: port.port)
        self._edge_ports = itertools.cycle(ports)
        self.start()
        while len(self.network.edges) < len(ports):
            self.rest()

    def put(self, event: inbox.Event) -> None:
        with self.stopwatch:
            super().put(event)

    def run_thread(self, thread: greenlet) -> None:
        with nullcontext() if thread in self.threads.computing else self.stopwatch:
            super().run_thread(thread)

    def apply(self, dpid: int, changes: list[Change]) -> None:
        """The switches keep only what probes need, so that the memory used is the controller's."""
        self.changes += len(changes)
        super().apply(dpid, [(old, new) for old, new in changes if _serves_probes(new or old)])

    def rest(self) -> None:
        """Let time pass until what was put off has been done."""
        calm = 0
        while calm < 10:
            before = self.changes
            self.run(TICK)
            calm = calm + 1 if self.changes == before else 0

    def _show(self, frame: Frame, port: Port) -> None:
        self.tell(port.dpid, inbox.PacketIn(frame, port, is_copy=True))
        self.deliver()

    def _announce(self, mac: str, port: Port, address: Address) -> None:
        self._show(Frame(mac, BROADCAST, address, self._chance.randbytes(60)), port)

    def _new_address(self) -> Address:
        return Address("10.{}.{}.{}".format(*next(self._addresses).to_bytes(3)), UNTAGGED)

    def some_hosts(self, count: int) -> list[str]:
        return self._chance.sample(sorted(self.network.hosts), count)

    def add_host(self, *_: str) -> None:
        mac = (b"\x02" + self._chance.randbytes(5)).hex(":")
        self._announce(mac, next(self._edge_ports), self._new_address())

    def add_address(self, mac: str) -> None:
        self._announce(mac, self.network.hosts[mac].port, self._new_address())

    def move(self, mac: str) -> None:
        host = self.network.hosts[mac]
        port = next(x for x in self._edge_ports if x.dpid != host.port.dpid)
        self._announce(mac, port, host.addresses[0])

    def talk(self, src: str, dst: str) -> None:
        """The copy of a first frame."""
        self._show(Frame(src, dst, None, b""), self.network.hosts[src].port)

    def fill(self, count: int) -> None:
        while len(self.network.hosts) < count:
            self.add_host()
        self.rest()


def _serves_probes(item: Item | None) -> bool:
    return not isinstance(item, Rule) or item.table == 0


EVENTS: dict[str, Callable[[FatTree, str], None]] = {
    "A new host": FatTree.add_host,
    "A new address": FatTree.add_address,
    "A move": FatTree.move,
}


def _seconds_each(tree: FatTree, event: Callable[[FatTree, str], None]) -> float:
    macs, tree.stopwatch = tree.some_hosts(EVENTS_PER_ROUND), Stopwatch()
    for mac in macs:
        event(tree, mac)
    return tree.stopwatch.cost.total / len(macs)


def _growth(few: FatTree, many: FatTree) -> None:
    """New hosts come last, since they change the sizes."""
    print(f"With {len(few.network.hosts):,} hosts and with {len(many.network.hosts):,}:")
    for what, event in reversed(EVENTS.items()):
        rounds = [[_seconds_each(x, event) for x in (few, many)] for _ in range(ROUNDS)]
        small, large = (statistics.median(x) * 1000 for x in zip(*rounds, strict=True))
        ratios = sorted(b / a for a, b in rounds)
        spread = f"{statistics.median(ratios):.2f} times ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"  {what}: {small:.2f} ms and {large:.2f} ms, {spread}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.controller.hosts")
    parser.add_argument("-k", type=int, default=16, help="the fat tree's number of pods")
    parser.add_argument("--hosts", type=int, default=4096)
    options = parser.parse_args()
    gc.disable()  # the controller freezes what has lasted, so its collections are short

    many = FatTree(options.k)
    print(f"{len(many.network.switches)} switches without hosts: {many.changes:,} changes")
    many.changes, many.stopwatch = 0, Stopwatch()
    many.fill(options.hosts)
    seconds, longest = many.stopwatch.cost
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{options.hosts:,} hosts: {many.changes:,} changes, {seconds:.1f} s, {megabytes:.0f} MB")
    print(f"The longest step: {longest * 1000:.0f} ms", flush=True)

    few = FatTree(options.k)
    few.fill(options.hosts // 10)
    _growth(few, many)

    many.changes, macs = 0, many.some_hosts(options.hosts)
    for src, dst in itertools.pairwise(macs):
        many.talk(src, dst)
    print(f"Each host then talks to two others: {many.changes:,} changes")


if __name__ == "__main__":
    main()

"""``python -m benchmarks.controller.hosts``: what thousands of hosts cost the engine alone.

The switches of a fat tree are stand-ins that confirm each update at once and pass probes on. Hosts
have random MACs, announce themselves one at a time, and take the edge ports in turn. A change is
one rule or meter added, replaced or deleted. Times are CPU time, and the longest step is what the
event loop would stall for, less the encoding of its messages.
"""

import argparse
import gc
import itertools
import random
import resource
import statistics
import time
from collections.abc import Callable

from controller.discovery import lldp
from controller.discovery.frame import Frame
from controller.discovery.ports import PortState
from controller.engine import inbox
from controller.engine.engine import Engine
from controller.model.events import Events
from controller.model.network import UNTAGGED, Address, Port, Switch
from controller.settings import Settings

BROADCAST = "ff:ff:ff:ff:ff:ff"
TICK, ROUNDS, EVENTS_PER_ROUND = 0.05, 7, 20
_READDRESSED = {lldp.FRESH: lldp.SPENT, lldp.KNOCK: lldp.SPENT_KNOCK}


class FatTree:
    """An engine that has discovered a fat tree of k pods, and the hosts that are then added."""

    def __init__(self, k: int) -> None:
        self.now, self.changes, self.longest_step = 1000.0, 0, 0.0
        self.engine = Engine(Settings(max_hosts=10**6), Events(), self.now)
        self.network = self.engine.reports.network
        self._chance, self._addresses = random.Random(k), itertools.count(1)
        self._peer: dict[Port, Port] = {}
        half = k // 2
        for pod, low, high in itertools.product(range(k), range(half), range(half)):
            edge, above = 1 + pod * half + low, 10_000 + pod * half + high
            self._join(Port(edge, half + 1 + high), Port(above, 1 + low))
            self._join(Port(above, half + 1 + low), Port(20_000 + high * half + low, 1 + pod))
        ports = [Port(1 + x, 1 + number) for number in range(half) for x in range(k * half)]
        self._edge_ports = itertools.cycle(ports)
        for dpid in sorted({port.dpid for port in self._peer}):
            states = {
                x: PortState(f"s{dpid}-eth{x}", (dpid << 8 | x).to_bytes(6).hex(":"), True, 10**9)
                for x in range(1, k + 1)
            }
            self.engine.handle(inbox.SwitchUp(Switch(dpid, f"s{dpid}"), states, []), self.now)
        self.run()
        while len(self.network.edges) < len(ports):
            self.rest()

    def _join(self, one: Port, other: Port) -> None:
        self._peer |= {one: other, other: one}

    def run(self, *, is_tick: bool = False) -> None:
        """Until the engine has nothing more to send."""
        engine, is_busy = self.engine, True
        while is_busy:
            start = time.thread_time()
            output, is_tick = engine.step(self.now, is_tick=is_tick), False
            self.longest_step = max(self.longest_step, time.thread_time() - start)
            for update in output.updates:
                self.changes += len(update.changes)
                engine.handle(inbox.BarrierReply(update.dpid), self.now)
            for dpid, numbers, data in output.outbox.frames:
                for far in filter(None, (self._peer.get(Port(dpid, x)) for x in numbers)):
                    address = bytes.fromhex(_READDRESSED[data[:6].hex(":")].replace(":", ""))
                    engine.handle(inbox.LldpIn(address + data[6:], far), self.now)
            is_busy = engine.has_work

    def rest(self) -> None:
        """Let time pass until what was put off has been done."""
        calm = 0
        while calm < 10:
            before, self.now = self.changes, self.now + TICK
            self.run(is_tick=True)
            calm = calm + 1 if self.changes == before else 0

    def _announce(self, mac: str, port: Port, address: Address) -> None:
        frame = Frame(mac, BROADCAST, address, self._chance.randbytes(60))
        self.engine.handle(inbox.PacketIn(frame, port, is_copy=True), self.now)
        self.run()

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
        port = self.network.hosts[src].port
        self.engine.handle(inbox.PacketIn(Frame(src, dst, None, b""), port, is_copy=True), self.now)
        self.run()

    def fill(self, count: int) -> None:
        while len(self.network.hosts) < count:
            self.add_host()
        self.rest()


EVENTS: dict[str, Callable[[FatTree, str], None]] = {
    "A new host": FatTree.add_host,
    "A new address": FatTree.add_address,
    "A move": FatTree.move,
}


def _seconds_each(tree: FatTree, event: Callable[[FatTree, str], None]) -> float:
    macs, start = tree.some_hosts(EVENTS_PER_ROUND), time.thread_time()
    for mac in macs:
        event(tree, mac)
    return (time.thread_time() - start) / len(macs)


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
    many.changes, many.longest_step, start = 0, 0.0, time.thread_time()
    many.fill(options.hosts)
    seconds = time.thread_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{options.hosts:,} hosts: {many.changes:,} changes, {seconds:.1f} s, {megabytes:.0f} MB")
    print(f"The longest step: {many.longest_step * 1000:.0f} ms", flush=True)

    few = FatTree(options.k)
    few.fill(options.hosts // 10)
    _growth(few, many)

    many.changes, macs = 0, many.some_hosts(options.hosts)
    for src, dst in itertools.pairwise(macs):
        many.talk(src, dst)
    print(f"Each host then talks to two others: {many.changes:,} changes")


if __name__ == "__main__":
    main()

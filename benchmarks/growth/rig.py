"""The simulator on a fat tree, with counters, and with a meter around the controller's work."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from greenlet import getcurrent, greenlet

from controller.engine import inbox
from controller.engine.engine import Output
from controller.model.budget import Limits
from controller.model.elements import Port
from controller.model.events import Events
from controller.model.request import FlowRequest
from controller.runtime.operations import request_flows
from controller.settings import Settings
from controller.traffic.counters import MeterCounters, PortCounters
from controller.traffic.pairs import Count
from simulator.fabric import fat_tree, mac
from simulator.simulation import START, Simulation
from simulator.threads import Threads

SPEED = 10**9


class _Metered(Threads):
    def __init__(self, rig: "Rig") -> None:
        super().__init__(START)
        self._rig = rig

    def share_time(self) -> None:
        """A real controller can turn to other work here, so the meter starts a new lap."""
        if self.is_in_a_thread and getcurrent() not in self.computing:
            self._rig.counted.__exit__(None, None, None)
            self._rig.counted.__enter__()


class Rig(Simulation):
    """Each edge switch has one host, which bears the switch's number, and a free port."""

    def __init__(
        self, k: int, limits: Limits | None = None, settings: Settings | None = None
    ) -> None:
        super().__init__(fat_tree(k, SPEED), settings, limits, threads=_Metered(self))
        self.k = k
        self.counted: AbstractContextManager[Any] = nullcontext()  # for work on the event loop
        self.counted_apart: AbstractContextManager[Any] = nullcontext()  # on another thread
        self.loads: dict[Port, float] = {}  # bit/s that come in
        self.talks: dict[tuple[int, int], float] = {}  # best-effort bit/s, from host to host
        self.edges = range(1, k * k // 2 + 1)
        self.events = Events(size=100_000)
        self.start()
        self.run(1)
        for edge in self.edges:
            self.wires.announce(self.fabric.add_host(self.host_port(edge)))
        self.run(3)

    def host_port(self, edge: int, *, is_free: bool = False) -> Port:
        return Port(edge, self.k // 2 + 1 + is_free)

    def put(self, event: inbox.Event) -> None:
        with self.counted:
            super().put(event)

    def run_thread(self, thread: greenlet) -> None:
        with self.counted_apart if thread in self.threads.computing else self.counted:
            super().run_thread(thread)

    # What users do.

    def add(self, requests: Sequence[FlowRequest]) -> None:
        for outcome in self.call(partial(request_flows, self.leadership, requests)):
            if isinstance(outcome, Exception):
                raise outcome

    def commit(self) -> None:
        """Store what has changed now, which the controller would do a moment later."""

        def save() -> None:
            with self.leadership.deciding():
                self.leadership.commit()

        self.deliver()
        self.call(save)

    # Counters.

    def answer_polls(self, output: Output) -> None:
        for poll in (x for x in output.polls.rounds if x.is_round):
            self.order(poll.dpid, partial(self._read_ports, poll.dpid))
            if poll.meters:
                self.order(poll.dpid, partial(self._read_meters, poll.dpid))
        for stats_poll in output.polls.pairs:
            self.order(stats_poll.dpid, partial(self._read_rules, stats_poll.dpid))

    def _so_far(self, rate: float) -> int:
        return round(rate * (self.now - START) / 8)

    def _read_ports(self, dpid: int) -> None:
        ports = self.fabric.ports[dpid]
        counts = {x: PortCounters(0, self._so_far(self.loads.get(x, 0)), 0, 0) for x in ports}
        self.tell(dpid, inbox.PortStats(counts))

    def _read_meters(self, dpid: int) -> None:
        readings = dict.fromkeys(self.fabric.switches[dpid].meters, MeterCounters(0, 0, 0))
        self.tell(dpid, inbox.MeterStats(dpid, readings))

    def _read_rules(self, dpid: int) -> None:
        """A pair's rule counts as if it had always been there."""
        count = Count(self.now)
        count.ports = {x.port: self._so_far(n) for x, n in self.loads.items() if x.dpid == dpid}
        for (src, dst), rate in self.talks.items():
            if src == dpid:
                sent = count.senders[mac(src)] = self._so_far(rate)
                count.receivers[mac(dst)] = count.pairs[mac(src), mac(dst)] = sent
        self.tell(dpid, inbox.FlowStats(dpid, count))

"""One run in the lab: the real controller, asked over REST, and real packets.

Requests and faults go in the order of the offline run, each after the controller is done with the
one before. So both make the same decisions. If that takes long, the experiment's clock waits.

Decisions can still differ for transfers, which end when TCP is done, and for a policy that goes by
chance or by measured loads. Behind an overloaded link, utilisation is lower than offline, which
counts traffic on its whole path.
"""

import itertools
import json
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from controller.experiments import ecmp
from controller.experiments.figures import Interval
from controller.experiments.play import Run
from controller.experiments.traffic import Arrival
from controller.model.elements import Link, format_dpid
from controller.model.ledger import Ledger
from controller.planning.offline import OfflineNetwork
from controller.routing.policy.chooser import NOT_ASKED
from controller.routing.policy.layout import Layout
from controller.routing.router import Router
from mininet_scenarios import Lab, LabError, wait_until
from mininet_scenarios.lab import commands, wiring
from mininet_scenarios.lab.controller import Controller
from mininet_scenarios.replay.replica import Replica
from mininet_scenarios.replay.traffic import PORT, Sender, Tally, Traffic
from topology.paths.kernels import Array

DRAIN = 0.5
"""Seconds after which a packet that has not arrived counts as lost."""
PATIENCE = 60
_SERVE = (sys.executable, "-Pm", "controller.cli", "serve")
_REFUSALS = ("no_capacity", "unreachable", "policy_refused")


@contextmanager
def started(replica: Replica, run: Run) -> Iterator["LabTestbed"]:
    with Lab(replica.topo()) as lab:
        (capacities := lab.folder / "capacities.csv").write_text(replica.capacities())
        controller = lab.start_controller(
            _SERVE,
            policy=replica.experiment.policies[run.policy],
            capacities=capacities,
            # Each of these would move flows at moments that the offline run cannot know.
            steering=False,
            hold_down=10**9,
            damping=0.001,
        )
        hosts = [lab.hosts[name] for name in replica.hosts]
        for host in hosts:  # so that no flow waits for ARP
            lines = (f"neigh replace {x.ip} lladdr {x.mac} dev {host.port.name}\n" for x in hosts)
            host.run("ip", "-batch", "-", stdin="".join(lines))

        def knows_hosts() -> bool:
            for host in hosts:
                host.announce()
            known = {ip for each in controller.topology()["hosts"] for ip in each["ips"]}
            return known >= {host.ip for host in hosts}

        wait_until(knows_hosts, "the controller to learn the hosts", PATIENCE, 0.1)
        with Traffic(hosts, replica.frame) as traffic:
            yield LabTestbed(replica, run, lab, controller, traffic)


class LabTestbed:
    _interval: Interval

    def __init__(
        self, replica: Replica, run: Run, lab: Lab, controller: Controller, traffic: Traffic
    ) -> None:
        self._replica, self._lab, self._controller, self._traffic = (
            replica,
            lab,
            controller,
            traffic,
        )
        self._links, self._asked = replica.experiment.links, replica.experiment.traffic
        self._splits = run.policy == "ecmp" and not self._asked.is_reserved
        self._senders: dict[str, Sender] = {}
        self._routes: dict[str, Any] = {}  # the links of each flow, or None while it waits
        self._ports = itertools.cycle(range(10_000, 30_000))
        self._down = frozenset[int]()
        self._closed: deque[tuple[float, float, int, Interval]] = deque()
        self._clock = traffic.clock
        self._mark()

    # Measuring.

    def _mark(self) -> None:
        self._traffic.tallies.append(Tally())
        self._marked_at, self._counted = self._clock.now(), self._offered_bits()

    def _offered_bits(self) -> Array:
        """What has come to each link's shaper, whether it was sent or dropped."""
        shown = json.loads(commands.run("tc", "-statistics", "-json", "qdisc", "show"))
        roots = {each["dev"]: each for each in shown if each.get("root")}
        shapers = (roots[self._wire(link).src.name] for link in self._links.all)
        return np.array([8.0 * (x["bytes"] + x["drops"] * self._replica.frame) for x in shapers])

    def _wire(self, link: Link) -> wiring.Link:
        return self._lab.wiring.links[
            wiring.Port(self._replica.switch(link.src.dpid), link.src.port)
        ]

    @contextmanager
    def measuring(self, interval: Interval) -> Iterator[None]:
        self._interval = interval
        if interval.period.down != self._down:
            self._set_down(interval.period.down)
        yield
        since, counted, tally = self._marked_at, self._counted, len(self._traffic.tallies) - 1
        self._mark()
        if self._traffic.has_failed:
            raise LabError("the hosts' traffic has stopped")
        factor = self._replica.divisor / max(self._marked_at - since, 1e-3)
        interval.load = factor * (self._counted - counted)
        interval.unfinished = len(self._senders) if self._asked.size else None
        self._closed.append((time.monotonic() + DRAIN, factor, tally, interval))
        if not self._asked.arrivals:
            self.stop_traffic()
            while self._senders:
                self._controller.remove_flow(self._senders.popitem()[0]).expect(204)

    def take_intervals(self) -> Iterator[Interval]:
        while self._closed and self._closed[0][0] <= time.monotonic():
            _, factor, number, interval = self._closed.popleft()
            tally = self._traffic.tallies[number]
            for ends, bits in tally.sent.items():
                interval.sent[ends] = factor * bits
            interval.delivered = factor * tally.received
            if not self._asked.size:
                interval.lost = factor * (tally.sent.total() + tally.withheld - tally.received)
                interval.delayed = factor * tally.delayed
            yield interval

    def stop_traffic(self) -> None:
        for sender in self._senders.values():
            self._traffic.stop(sender)

    # Faults.

    def _set_down(self, down: frozenset[int]) -> None:
        for number in sorted(down ^ self._down):
            link = self._links.all[number]
            if link < link.reverse or link.reverse not in self._links.numbers:
                wire = self._wire(link)
                ends = wire.src.node, wire.dst.node
                parallel = [x for x in self._lab.wiring.leaving(ends[0]) if x.dst.node == ends[1]]
                (self._lab.cut if number in down else self._lab.restore)(
                    *ends, parallel.index(wire)
                )
        self._down = down
        self._lab.wait_for_discovery(self._controller, PATIENCE)
        self._follow_repair()

    def _follow_repair(self) -> None:
        """Wait until no flow is about to move. A waiting flow then sends nothing, as offline."""
        last = None

        def at_rest() -> Any:
            nonlocal last
            before, last = last, self._flows()
            is_busy = any(reason in (NOT_ASKED, "busy") for _, reason in last.values())
            return last == before and not is_busy

        wait_until(at_rest, "the repair to end", PATIENCE, 0.1)
        for flow_id, (links, reason) in (last or {}).items():
            if links != self._routes[flow_id]:
                self._routes[flow_id], self._senders[flow_id].is_waiting = links, links is None
                self._interval.rerouted += links is not None
                self._interval.note_stand_in(reason if links else None)

    def _flows(self) -> dict[str, tuple[Any, str | None]]:
        """Each flow's links, with why it waits or why they are not the policy's choice."""
        found, after = {}, -1
        while after is not None:
            page = self._controller.get("/v1/flows", after=after)
            for flow in page["flows"]:
                route, reason = flow["route"], flow["stand_in"] or flow["reason"]
                found[flow["id"]] = route and route["links"], reason
            after = page["next"]
        return found

    # Flows.

    def _request(self, flow: Arrival, **fields: Any) -> int | None:
        """Return its hops, unless it is refused."""
        rate, size = self._replica.scale(flow.rate), flow.size and self._replica.scale(flow.size)
        sender = Sender((flow.src, flow.dst), next(self._ports), rate, size)
        match = {"proto": "tcp" if size else "udp", "src_port": sender.port, "dst_port": PORT}
        fields |= {"id": flow.id, "match": match, "reserve": self._asked.is_reserved}
        hosts = (self._replica.hosts[node] for node in sender.ends)
        reply = self._controller.request_flow(next(hosts), next(hosts), rate, **fields)
        if reply.status == 409 and reply.body["code"] in _REFUSALS:
            return None
        route = reply.expect(201)["route"]
        self._senders[flow.id], self._routes[flow.id] = sender, route["links"]
        self._interval.note_stand_in(reply.body["stand_in"])
        return int(route["hops"])

    def offer(self, flow: Arrival) -> None:
        self._interval.count(flow.rate, self._request(flow))
        if sender := self._senders.get(flow.id):
            self._traffic.start(sender)

    def end(self, flow_id: str) -> None:
        if sender := self._senders.pop(flow_id, None):
            self._traffic.stop(sender)
            self._controller.remove_flow(flow_id).expect(204)
            del self._routes[flow_id]
            if None in self._routes.values():
                self._follow_repair()

    def advance(self, until: float) -> None:
        self._clock.run_to(until)
        while True:
            for flow_id, sender in list(self._senders.items()) if self._asked.size else ():
                if sender.seconds is not None:
                    self._interval.completions.append(sender.seconds)
                    self.end(flow_id)
            if (left := until - self._clock.now()) <= 0:
                return
            time.sleep(min(left, 0.01))

    def carry_matrix(self, demands: Sequence[Arrival]) -> None:
        network = OfflineNetwork(self._replica.experiment.net)
        network.cut(self._links.all[number] for number in self._down)
        layout = Layout(Router(network, Ledger()))
        for demand in demands:
            hops = self._request_split(demand, layout) if self._splits else self._request(demand)
            self._interval.count(demand.rate, hops)
        for sender in self._senders.values():
            self._traffic.start(sender)
        self._mark()
        self.advance(self._clock.now() + self._interval.seconds)

    def _request_split(self, demand: Arrival, layout: Layout) -> float | None:
        src, dst, hops = self._links.dpids[demand.src], self._links.dpids[demand.dst], 0.0
        for number, (path, share) in enumerate(ecmp.split(layout, src, dst)):
            part = demand._replace(id=f"{demand.id}-{number}", rate=round(share * demand.rate))
            switches = [format_dpid(each) for each in (src, *(link.dst.dpid for link in path))]
            hops += share * (self._request(part, path=switches) or 0)
        return hops or None

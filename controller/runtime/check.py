"""Checking one flow hop by hop, with probes that bear its own headers.

Its switches are audited first. Then probes go through its ingress rule and come back with the
label that the rule gave them. With that label, others go along the path to each switch in turn.
None is sent past another application's rule that would take it, since that might lead to a host.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.engine.delivery import Delivery
from controller.engine.faults import Place
from controller.model.elements import Port
from controller.model.flow import Direction, Flow
from controller.model.problems import Problem
from controller.routing.flaws import hosts_mtu
from controller.rules import foreign
from controller.rules.items import TABLE, Rule, match
from controller.rules.layout import PORTS
from controller.rules.tunnels import Tunnel, rules_passed, tunnels_of
from controller.runtime.leadership import Leadership, Turn
from controller.traffic import probes

PROBES, TRIES = 20, 3
"""Small probes to each switch, and tries of each larger size."""
AT_ONCE = 5
"""Small probes on their way together. They are less than one full frame, so no queue overflows."""
SHORTEST_WAIT, LONGEST_WAIT = 0.2, 1.5
"""Seconds after which a probe counts as lost. A full queue can take the longer time."""


@dataclass
class Hop:
    dpid: int
    in_port: int | None
    out_port: int | None
    arrived: int | None = None  # of ``PROBES``. None if none were sent, or it cannot tell us.
    foreign_rules: list[Rule] = field(default_factory=list)  # that can take some of the packets


class PathCheck(NamedTuple):
    direction: Direction
    hops: list[Hop]
    delivery: Delivery
    mtu: int | None  # None if no probe gets to the last switch
    hosts_mtu: int


def check(leadership: Leadership, flow_id: str) -> tuple[Flow, list[PathCheck]]:
    """One check at a time, since each adds probes to links that may be fully reserved."""
    with leadership.taking_turn([Turn.CHECK]):
        leadership.wait_until_settled()
        for _ in range(TRIES):
            leadership.wait_for_switches([leadership.reading().flow(flow_id)])
            flow = leadership.reading().flow(flow_id)
            if (reservation := flow.reservation) is None:
                detail = f"Flow {flow_id} is {flow.state}, so it has no path to check."
                raise Problem("not_active", detail)
            checks = [
                _Check(leadership, direction, tunnel).run()
                for direction in reservation.directions
                for tunnel in tunnels_of(
                    direction.placement, leadership.reports.network, is_reserved=bool(flow.rate)
                )[:1]
            ]
            if (latest := leadership.reading().flow(flow_id)).placement == flow.placement:
                return latest, checks
    raise Problem("busy", f"Flow {flow_id} keeps moving while it is checked. Try again.")


class _Check:
    def __init__(self, leadership: Leadership, direction: Direction, tunnel: Tunnel) -> None:
        self._loop, self._watch = leadership.loop, leadership.engine.delivery
        self._network = leadership.reports.network
        self._direction, self._tunnel = direction, tunnel
        self._rules = next(rules_passed(direction, tunnel))
        self._header = probes.sample_header(dict(self._rules[0].match))
        self._wait = LONGEST_WAIT

    def run(self) -> PathCheck:
        tunnel, placement = self._tunnel, self._direction.placement
        self._audit()
        exits = [*(link.src.port for link in tunnel.links), tunnel.target.port]
        hops = [
            Hop(dpid, port or placement.src.port, out, None, self._shadows(dpid))
            for (dpid, port), out in zip(tunnel.arrivals, exits, strict=True)
        ]
        delivery, wanted = self._follow(hops), hosts_mtu(self._network, placement)
        mtu = self._mtu(len(hops) - 1, wanted) if hops[-1].arrived and tunnel.links else None
        if mtu and mtu < wanted and delivery.state == "ok":
            reached = (x for x in range(1, len(hops)) if not self._crosses(x, mtu + 1))
            link = tunnel.links[next(reached, len(hops) - 1) - 1]
            delivery = delivery._replace(state="lossy", where=link)
        mtu = mtu if tunnel.links else wanted
        return PathCheck(self._direction, hops, delivery._replace(at=self._loop.now()), mtu, wanted)

    def _shadows(self, dpid: int) -> list[Rule]:
        return list(dict.fromkeys(self._watch.shadows(self._direction, self._tunnel, dpid)))

    def _audit(self) -> None:
        """This restores any rule of ours that is missing, and finds other applications' rules."""
        rules, began = self._watch.foreign, self._loop.now()
        switches = [x for x in self._tunnel.switches if not self._network.is_silent(x)]
        for dpid in switches:
            rules.doubt(dpid, is_urgent=True)
        self._loop.wait_until(
            lambda: all(rules.audited_at.get(x, 0.0) >= began for x in switches), 2 * LONGEST_WAIT
        )
        self._loop.step()

    def _follow(self, hops: Sequence[Hop]) -> Delivery:
        if any(self._network.is_silent(hops[end].dpid) for end in (0, -1)):
            return Delivery("unknown")
        where: Place | None = None
        for number, hop in enumerate(hops):
            taker = self._taker(hop.dpid)
            if number and not self._network.is_silent(hop.dpid):
                hop.arrived = self._count(number)
            elif not number and not taker:
                hop.arrived = self._count(0)
            if number and hop.arrived is not None and hop.arrived < PROBES:
                where = where or self._tunnel.links[number - 1]
            if hop.arrived == 0:
                return Delivery("dead" if number else "unknown", 1 if number else None, where)
            if taker:
                return Delivery("dead", 1, taker)
        loss = 1 - (hops[-1].arrived or 0) / PROBES if len(hops) > 1 else 0
        return Delivery("lossy", loss, where) if loss else Delivery("ok", 0)

    def _taker(self, dpid: int) -> Rule | None:
        """The rule of another application that would keep the probe from going on."""
        for ours in (rule for rule in self._rules if rule.dpid == dpid):
            exact = ours._replace(match=match(**self._header | dict(ours.match) | self._addresses))
            rules = self._watch.foreign.shadowing(exact)
            taker = next((rule for rule in rules if foreign.takes(rule, exact)), None)
            # One that also sends it on its way, as a mirror does, is no obstacle.
            if taker and not (ours.table == PORTS and set(ours.actions) & set(taker.actions)):
                return taker
        return None

    @property
    def _addresses(self) -> probes.Header:
        return {name: value for name, value in self._header.items() if name.startswith("ipv")}

    def _send(self, hop: int, size: int = probes.SMALLEST) -> bytes:
        tunnel, prober = self._tunnel, self._watch.probes
        if not hop:
            return prober.send(Port(tunnel.switches[0], TABLE), self._header, size)
        marks = {"eth_src": probes.source_mac(tunnel.switches[hop]), "eth_dst": tunnel.label}
        return prober.send(tunnel.links[0].src, self._header | marks, size)

    def _has_arrived(self, hop: int, token: bytes) -> bool:
        arrival, tunnel = self._watch.probes.arrival(token), self._tunnel
        if arrival is None or arrival.dst != tunnel.label:
            return False
        return not hop or arrival.port == tunnel.links[hop - 1].dst

    def _await(self, hop: int, token: bytes) -> None:
        """Once a probe has crossed the path, the others get a few times as long as it took."""
        began = self._loop.now()
        self._loop.step()
        if self._loop.wait_until(lambda: self._has_arrived(hop, token), self._wait):
            self._wait = min(SHORTEST_WAIT + 3 * (self._loop.now() - began), LONGEST_WAIT)
        else:
            self._wait = max(self._wait / 2, SHORTEST_WAIT)

    def _count(self, hop: int) -> int:
        tokens: list[bytes] = []
        self._wait = LONGEST_WAIT
        while len(tokens) < PROBES:
            tokens += [self._send(hop) for _ in range(AT_ONCE)]
            self._await(hop, tokens[-1])
        return sum(self._has_arrived(hop, token) for token in tokens)

    def _crosses(self, hop: int, size: int) -> bool:
        """A small probe follows each large one, so that no time passes waiting for that in vain."""
        if self._network.is_silent(self._tunnel.switches[hop]):
            return True
        for _ in range(TRIES):
            token = self._send(hop, size)
            self._await(hop, self._send(hop))
            if self._has_arrived(hop, token):
                return True
        return False

    def _mtu(self, hop: int, wanted: int) -> int:
        if self._crosses(hop, wanted):
            return wanted
        fits, too_long = probes.SMALLEST, wanted
        while too_long - fits > 1:
            size = (fits + too_long) // 2
            fits, too_long = (size, too_long) if self._crosses(hop, size) else (fits, size)
        return fits

"""Whether flows are delivered, and if not, where their packets are lost."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from controller.engine import faults, inbox
from controller.engine.faults import Faults, Place
from controller.engine.foreign_rules import ForeignRules
from controller.engine.network_stage import NetworkStage
from controller.engine.path_reader import PathReader, WatchedPath
from controller.engine.polling import Poll
from controller.engine.prober import Prober
from controller.model.flow import Direction, Flow
from controller.model.ledger import Ledger
from controller.model.network import Changes
from controller.routing.flaws import narrow_links
from controller.rules import foreign
from controller.rules.items import Rule
from controller.rules.layout import MeterIds
from controller.rules.tunnels import Tunnel, rules_passed
from controller.traffic.counters import FlowTraffic
from controller.traffic.loss import Loss, PathPoll

AUDIT_WAIT = 1.0
"""Seconds to wait for the audits that may explain a loss, before its link is blamed."""
LATELY = 3.0
"""Seconds for which a rule that has taken packets is a suspect."""

State = Literal["dead", "lossy", "ok", "unknown", "idle"]
STATES: tuple[State, ...] = ("dead", "lossy", "ok", "unknown", "idle")
"""A flow has the first of these that any of its directions has."""


class Delivery(NamedTuple):
    state: State
    loss: float | None = None
    where: Place | None = None
    at: float | None = None


UNKNOWN = Delivery("unknown")


def _losing(share: float, where: Place, at: float | None) -> Delivery:
    return Delivery("dead" if share == 1 else "lossy", share, where, at)


def _has_met(path: WatchedPath, place: Place) -> bool:
    """Open vSwitch credits the last packets of a deleted rule to the rules that it hid. So they
    seem to be lost on the next link, even if the path had seen no loss before."""
    return place.dpid in path.tunnel.switches if isinstance(place, Rule) else path.where == place


def worst(deliveries: Iterable[Delivery]) -> Delivery:
    return min(deliveries, key=lambda x: (STATES.index(x.state), -(x.loss or 0)), default=UNKNOWN)


class DeliveryWatch:
    def __init__(self, stage: NetworkStage, ledger: Ledger, meter_ids: MeterIds) -> None:
        self._network, self._ledger, self._traffic = stage.network, ledger, stage.counters.traffic
        self._discovery, events = stage.discovery, stage.discovery.events
        self.reader = PathReader(stage.network, ledger, meter_ids)
        self.foreign = ForeignRules(stage.network, events)
        self.probes = Prober(stage.outbox)
        self.faults = Faults(stage.network, events, self.foreign, self.probes)
        self._paths, self._tunnels = self.reader.paths, self.reader.tunnels
        self._unplaced: dict[WatchedPath, float] = {}  # whose loss awaits audits, and since when

    # What has happened.

    def note_starved(
        self, flow: Flow, traffic: FlowTraffic, now: float, *, is_reverse: bool
    ) -> None:
        """Its host sends, but nothing reaches its meter. Another rule may be taking the packets."""
        direction, tunnel = next(self._tunnels(flow, is_reverse), (None, None))
        if direction is None or tunnel is None:
            return
        dpid = direction.ingress
        if traffic.starved == 1 or any(self.shadows(direction, tunnel, dpid)):
            self.foreign.doubt(dpid)
        if rule := self._taken_at_ingress(direction, tunnel):
            self.faults.add(rule, 1, [flow.id], now)

    def note_network(self, changes: Changes) -> None:
        """What a path has lost to a link that went down needs no other explanation."""
        network = self._network
        for dpid in (x for x in changes.switches if x not in network.switches):
            self.foreign.forget(dpid)
        if gone := {link for link in changes.links if link not in network.capacity}:
            self._drop(x for x in self._paths.values() if not gone.isdisjoint(x.tunnel.links))

    def note_drift(self, dpid: int) -> None:
        """The switch's own rules were wrong, and are being corrected."""
        self._drop(x for x in self._unplaced if dpid in x.tunnel.switches)

    def _users(self, path: WatchedPath) -> Iterator[Direction]:
        for flow in filter(None, map(self._ledger.flows.get, path.senders)):
            both = (*self._tunnels(flow, False), *self._tunnels(flow, True))
            yield from (direction for direction, tunnel in both if tunnel == path.tunnel)

    def _drop(self, paths: Iterable[WatchedPath]) -> None:
        for path in list(paths):
            self._unplaced.pop(path, None)
            if self._paths.get((path.tunnel.switches[0], path.tunnel.label)) is path:
                self.reader.drop(path)

    def tick(self, rounds: Iterable[Poll], now: float) -> list[PathPoll]:
        for poll in rounds:
            if poll.is_round and not self._network.switches[poll.dpid].has_meters:
                self.reader.note_unmetered(poll.dpid, now)
        for place in self.faults.tick(now):  # its paths' readings are from before its end
            self._drop(x for x in self._paths.values() if _has_met(x, place))
        for path, since in list(self._unplaced.items()):
            self._place(path, since, now)
        return self.reader.tick(now)

    def note_stats(self, stats: inbox.PathStats, now: float) -> None:
        for path in self.reader.read(stats, now):
            if path.lacking:
                for dpid in path.lacking if any(self._users(path)) else ():
                    self.foreign.doubt(dpid)  # the audit restores the rule
                self._drop([path])
            elif (loss := path.counts.loss) is None:
                path.where = None
                self._unplaced.pop(path, None)
            elif path not in self._unplaced and not (path.where and self._is_placed(path, loss)):
                self._unplaced[path] = now
                for end in path.tunnel.links[loss.hop]:
                    self.foreign.doubt(end.dpid)

    # Placing a loss.

    def _is_placed(self, path: WatchedPath, loss: Loss) -> bool:
        link, where = path.tunnel.links[loss.hop], path.where
        is_there = where.dpid == link.dst.dpid if isinstance(where, Rule) else where == link
        return is_there or not path.counts.is_losing

    def _place(self, path: WatchedPath, since: float, now: float) -> None:
        """Blame a rule that has taken packets in the switch at the link's end, or else the link."""
        loss = path.counts.loss
        assert loss
        link = path.tunnel.links[loss.hop]
        is_audited = all(self.foreign.audited_at.get(x.dpid, 0.0) >= since for x in link)
        if not is_audited and now < since + AUDIT_WAIT:
            return
        del self._unplaced[path]
        shadows = (
            rule
            for direction in (self._users(path) if link.dst.dpid in self.foreign.on else ())
            for rule in self.shadows(direction, path.tunnel, link.dst.dpid, since - LATELY)
        )
        path.where = next(shadows, link)
        if path.where == link and link not in self.faults.places:
            self._discovery.measure_again(link, now)
        self.faults.add(path.where, loss.share, path.senders, now)

    def shadows(
        self, direction: Direction, tunnel: Tunnel, dpid: int, used_since: float | None = None
    ) -> Iterator[Rule]:
        for rules in rules_passed(direction, tunnel) if dpid in self.foreign.on else ():
            for ours in (each for each in rules if each.dpid == dpid):
                yield from self.foreign.shadowing(ours, used_since)

    def _taken_at_ingress(self, direction: Direction, tunnel: Tunnel) -> Rule | None:
        lately = self.foreign.audited_at.get(direction.ingress, 0.0) - LATELY
        return next(self.shadows(direction, tunnel, direction.ingress, lately), None)

    # Answers.

    def of(self, flow: Flow) -> Delivery:
        if flow.placement is None:  # a lossy link may have been found to fall short as well
            lost = ((x[flow.id], place) for place, x in self.faults.places.items() if flow.id in x)
            return worst(_losing(*each, None) for each in lost)
        if not self._paths and (flow.id, False) not in self._traffic:
            return UNKNOWN
        found = [
            self._on(flow.id, direction, tunnel)
            for is_reverse in (False, True)
            for direction, tunnel in self._tunnels(flow, is_reverse)
        ]
        return worst(found)

    def _on(self, flow_id: str, direction: Direction, tunnel: Tunnel) -> Delivery:
        traffic = self._traffic.get((flow_id, direction.is_reverse))
        path = self._paths.get((direction.ingress, tunnel.label))
        sent_at = path.senders.get(flow_id) if path else None
        if path and sent_at and (at := path.counts.at):
            loss = path.counts.loss
            if loss and path.where and at < sent_at + self.reader.patience:
                return _losing(loss.share, path.where, at)
            if path.counts.delivers and (not traffic or any(traffic.offered)):
                return Delivery("ok", path.counts.share_lost, None, at)
        if not traffic or not traffic.offered:
            return UNKNOWN
        if traffic.offered[-1]:
            return UNKNOWN if tunnel.links else Delivery("ok", 0, None, traffic.read_at)
        if traffic.starved and (rule := self._taken_at_ingress(direction, tunnel)):
            return _losing(1, rule, traffic.read_at)
        return Delivery("idle", at=traffic.read_at)

    def hint(self, flow: Flow) -> str | None:
        """What is known to be wrong on the flow's path, whether or not it has lost packets yet."""
        network, placement = self._network, flow.placement
        if placement is None:
            return None
        for link in filter(self.faults.places.__contains__, placement.links):
            return f"Flows have lost packets {faults.describe(network, link)}."
        for is_reverse in (False, True) if self.foreign.on else ():
            for direction, tunnel in self._tunnels(flow, is_reverse):
                for dpid in tunnel.switches:
                    if rule := next(self.shadows(direction, tunnel, dpid), None):
                        return (
                            f"Another application's rule in switch {network.name(dpid)} can take "
                            f"its packets: {foreign.describe(rule)}"
                        )
        for link in narrow_links(network, placement, placement.links):
            return (
                f"Link {network.describe(link)} has an MTU of {network.mtu[link]}, which is less "
                "than its hosts'. Longer packets are lost."
            )
        return None

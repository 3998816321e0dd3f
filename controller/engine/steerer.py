"""Steering heavy best-effort traffic: from counters, to a plan, to rules."""

import functools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from controller.model.elements import OUTSIDE, Host, Link, Path, Port, format_dpid
from controller.model.events import Events
from controller.model.flow import host_links
from controller.model.names import end_at
from controller.model.network import Changes
from controller.model.queues import STEERED_LABELS
from controller.routing.policy.chooser import Choice, Chooser
from controller.routing.policy.policy import FIT
from controller.routing.spec import touches
from controller.rules.isolation import is_queued
from controller.rules.items import NOTHING, RuleChanges
from controller.rules.labels import Labels
from controller.rules.layout import MeterIds, Use
from controller.rules.policer import FLOOR, best_effort_rate
from controller.rules.trees import Trees
from controller.rules.tunnels import Tunnel, pair_rules
from controller.rules.vlans import confined
from controller.traffic.counters import Counters
from controller.traffic.pair_policy import PairPolicy
from controller.traffic.pairs import INTERVAL, Count, FlowStatsPoll, Key, Pair, Pairs
from controller.traffic.steering import TRIES, Move, Planner, Sender

HEAVY, LIGHTEST = 0.05, 32_000
"""A pair is heavy from this share of the narrowest link's residual bandwidth, and this
many bit/s."""
BUSY, BUSY_IF_POLICED, FULL = 0.75, 0.35, 0.97
"""Shares of the residual bandwidth from which a link may limit TCP. A policer does so sooner."""
MOUSE = 0.2
"""On a busy link, a pair below this share of the heaviest one's rate is not being held back."""
BARRED_FOR = 30.0
"""Seconds for which a switch that has rejected any rule gets none for steering."""


class Talk(NamedTuple):
    """One pair's best-effort traffic."""

    src: Host
    dst: Host
    rate: float
    demand: float | None
    path: Path | None  # None if there is none
    is_steered: bool
    why: str | None


class Steerer:
    def __init__(
        self,
        chooser: Chooser,
        trees: Trees,
        counters: Counters,
        meter_ids: MeterIds,
        labels: Labels,
        events: Events,
        *,
        steers: bool,
    ) -> None:
        """If ``steers`` is off, it polls no counters and returns no rules."""
        self._chooser, self.by_policy = chooser, PairPolicy()
        self._router = router = chooser.router
        self._network = router.network
        self._trees = trees
        self._counters = counters
        self._ids = meter_ids
        self._labels = labels
        self._events = events
        self._steers = steers
        self._pairs = Pairs(router.network, counters.load, self._requested)
        self._steered: dict[Key, Pair] = {}
        self._demands: dict[Key, float] = {}
        self.barred: dict[int, float] = {}  # until when
        self._measured: dict[Key, Pair] = {}  # since the last plan
        self._must_check = False
        self._planned_at = self._gauged_at = -math.inf
        self._situation: object = None
        self._plans_in_vain = 0
        self._rng = random.Random(0)
        self.moves = 0

    # Questions.

    def talks(self) -> Iterator[Talk]:
        for pair in self._pairs:
            if pair.rate:
                demand, is_steered = self._demands.get(pair.key), pair.path is not None
                yield Talk(
                    pair.src, pair.dst, pair.rate, demand, self._path(pair), is_steered, pair.why
                )

    def _path(self, pair: Pair) -> Path | None:
        return pair.path or self._trees.path(pair.src.port.dpid, pair.dst.mac)

    def _unreserved(self, link: Link) -> float:
        return best_effort_rate(self._router.capacity(link), self._router.ledger.taken(link))

    def _usable(self, link: Link) -> float:
        """A queue lends best-effort traffic whatever flows do not use."""
        if not is_queued(self._network, link):
            return self._unreserved(link)
        capacity = self._router.capacity(link)
        used = self._counters.flows_rate(self._router.ledger, link)
        return max(capacity - used, capacity * FLOOR)

    def _requested(self, host: Host) -> float:
        ledger, total = self._router.ledger, 0
        for end in (host.mac, format_dpid(host.port.dpid)):
            for flow_id in ledger.at_end.get(end, ()):
                is_reverse = ledger.flows[flow_id].selector.src != end
                if (
                    traffic := self._counters.traffic.get((flow_id, is_reverse))
                ) and traffic.offered:
                    total += traffic.offered[-1]
        return total

    # What has happened.

    def note_loads(self, dpid: int, now: float) -> None:
        """The switch's ports have been read."""
        if not self._steers or dpid in self.barred:
            return
        if now >= self._gauged_at + 1:
            network, self._gauged_at = self._network, now
            reserved = self._router.ledger.reserved
            rooms = (*network.capacity.values(), *map(self._unreserved, reserved))
            self._pairs.heavy = max(HEAVY * min(rooms, default=0), LIGHTEST)
        self._pairs.note_loads(dpid)

    def count(self, dpid: int, count: Count) -> None:
        self._measured |= {pair.key: pair for pair in self._pairs.count(dpid, count)}

    def note_choices(self, choices: Mapping[Key, Choice], now: float) -> None:
        """The policy has answered. A pair that it refuses goes as other best-effort traffic."""
        for pair in [x for x in self._pairs if x.key in choices]:
            at, stand_in = choices[pair.key]
            path = at.links if at else None
            if at and not (
                at[:2] == (end_at(pair.src), end_at(pair.dst)) and self._is_open(pair, at.links)
            ):
                self.by_policy.forget(pair.key)
            elif path and path != self._path(pair):
                why = (
                    f"the built-in choice, since {stand_in}" if stand_in else "the policy chose it"
                )
                self._move(pair, Move(path, why), now)
            elif pair.path and not path:
                self._put(pair, None, "the policy has no path for it", now)

    def note_rejection(self, dpid: int, now: float) -> None:
        """Stop steering through this switch: its table may be full, and flows need the space."""
        self.barred[dpid], self._must_check = now + BARRED_FOR, True

    def tick(self, elapsed: float, now: float) -> list[FlowStatsPoll]:
        """Return the counters to poll now."""
        self.barred = {dpid: until for dpid, until in self.barred.items() if until > now}
        due = self._pairs.take_due(elapsed, now)
        return [x for x in due if not self._network.is_silent(x.dpid)]

    # What follows.

    def update(self, changes: Changes, now: float) -> RuleChanges:
        """Call it after the trees have followed the changes."""
        is_hit = self._check(changes, now) if changes or self._must_check else False
        if is_hit or (self._measured and now >= self._planned_at + INTERVAL / 2):
            self._plan(now)
        changed = self._pairs.changed
        for key, pair in list(changed.items()):
            if pair is None and (gone := self._steered.get(key)):
                self._tell(gone, "released", "is no longer steered: it is quiet or gone", now)
                del self._steered[key]
            rules = NOTHING
            if pair:
                rules = pair_rules(
                    end_at(pair.src), end_at(pair.dst), self._tunnel(pair), self._meter_of
                )
            yield ("pair", key), confined(rules, self._network)
            del changed[key]

    def _tunnel(self, pair: Pair) -> Tunnel | None:
        if pair.path is None:
            return None
        tunnel = Tunnel(pair.path, (), end_at(pair.dst), STEERED_LABELS)
        self._labels.claim([tunnel.salted(self._network)])
        return tunnel.salted(self._network)

    def _meter_of(self, port: Port) -> int | None:
        return self._ids.on(self._network.switches[port.dpid]).of_port(port.port, Use.BEST_EFFORT)

    def _check(self, changes: Changes, now: float) -> bool:
        """Release the pairs whose path is cut, drained or faulty. Return whether there were any."""
        network, is_hit = self._network, False
        for pair in self._concerned(changes):
            ends = {pair.src.port.dpid, pair.dst.port.dpid}
            hosts = [(x, network.hosts.get(x.mac)) for x in (pair.src, pair.dst)]
            moved = (not new or new.port != x.port or x.mac in network.places for x, new in hosts)
            if ends & self.barred.keys() or any(moved):
                self._pairs.drop(pair)
            elif pair.path:
                if not self._is_open(pair, pair.path):
                    self._put(pair, None, "its path is cut, drained or out of reach", now)
                    is_hit = True
                elif changes.switches:
                    self._pairs.changed[pair.key] = pair
        for dpid in (changes.switches - network.switches.keys()) | self.barred.keys():
            self._pairs.forget_switch(dpid)
        self._must_check = False
        return is_hit

    def _is_open(self, pair: Pair, path: Path) -> bool:
        network, ends = self._network, {pair.src.port.dpid, pair.dst.port.dpid}
        closed = {*network.bypassed, *network.faulty, *network.trouble, *self.barred}
        barred = frozenset(closed - ends)
        return all(x in network.capacity and not touches(x, barred) for x in path)

    def _concerned(self, changes: Changes) -> list[Pair]:
        """The pairs to check: all if the topology has changed, else those of hosts that moved."""
        is_rewired = any(link.joins_switches for link in changes.links)
        if self._must_check or is_rewired or changes.switches or changes.detours:
            return list(self._pairs)
        hosts = self._network.hosts
        left = {x.mac for x in changes.hosts if x.mac not in hosts or hosts[x.mac].port != x.port}
        return [pair for pair in self._pairs if not left.isdisjoint(pair.key)] if left else []

    def _plan(self, now: float) -> None:
        pairs = {pair.key: pair for pair in self._pairs if pair.rate}
        paths = {key: path for key, x in pairs.items() if (path := self._path(x)) is not None}
        usable = functools.cache(self._usable)
        self._observe(pairs, paths, usable)
        senders = {
            key: Sender(end_at(pairs[key].src), end_at(pairs[key].dst), path, limit)
            for key, path in paths.items()
            if (limit := pairs[key].appetite.limit)
        }
        greedy = {key: x.path for key, x in senders.items() if x.limit == math.inf}
        situation = (self._network.version, len(self._router.ledger.flows), greedy)
        if situation != self._situation:
            self._situation, self._plans_in_vain = situation, 0
        planner = Planner(self._router, senders, usable, frozenset(self.barred))
        self._demands, self._planned_at = planner.demands, now
        if self._chooser.policy is not FIT:
            rates = {key: round(pair.rate or 0) for key, pair in pairs.items()}
            self.by_policy.plan(planner, paths, rates, self._router, now)
            return
        moves = planner.moves(self._rng, chains=self._plans_in_vain < TRIES)
        self._plans_in_vain += not moves
        for key, move in moves.items():
            self._move(pairs[key], move, now)

    def _observe(
        self, pairs: dict[Key, Pair], paths: dict[Key, Path], usable: Callable[[Link], float]
    ) -> None:
        """Judge from the new readings which pairs the network may be holding back."""
        links = {
            key: (*path, *host_links(end_at(pairs[key].src), end_at(pairs[key].dst)))
            for key, path in paths.items()
        }
        rates: dict[Link, list[float]] = {}
        for key, path in links.items():
            for link in path:
                rates.setdefault(link, []).append(pairs[key].rate or 0)
        fill, busy = {}, {}
        for link, on in rates.items():
            if is_queued(self._network, link):
                for_flows, is_policed = self._router.capacity(link) - usable(link), False
            else:
                for_flows = self._router.ledger.taken(link)
                is_policed = bool(for_flows) and link.src != OUTSIDE
            # The link's own counter also shows the traffic that we do not count by pairs.
            fill[link] = max(sum(on), (self._counters.load(link) or 0) - for_flows) / usable(link)
            if fill[link] >= (BUSY_IF_POLICED if is_policed else BUSY):
                busy[link] = max(on)
        for key in self._measured.keys() & links.keys():
            pair = pairs[key]
            rate = pair.rate or 0
            tight = [fill[x] for x in links[key] if rate >= MOUSE * busy.get(x, math.inf)]
            if not pair.is_between_paths:
                is_full = max(tight, default=0) >= FULL
                pair.appetite.observe(rate, is_squeezed=bool(tight), is_full=is_full)
            pair.is_between_paths = False
        self._measured = {}

    def _move(self, pair: Pair, move: Move, now: float) -> None:
        is_default = move.path == self._trees.path(pair.src.port.dpid, pair.dst.mac)
        self._put(pair, None if is_default else move.path, move.why, now)

    def _put(self, pair: Pair, path: Path | None, why: str, now: float) -> None:
        pair.path, pair.why, pair.is_between_paths = path, why, True
        self._pairs.changed[pair.key] = pair
        self.moves += 1
        if path:
            self._steered[pair.key] = pair
            stops = (pair.src.port.dpid, *(link.dst.dpid for link in path))
            route = " > ".join(map(self._network.name, stops))
            self._tell(pair, "steered", f"now goes by {route}: {why}", now)
        else:
            self._steered.pop(pair.key, None)
            self._tell(pair, "released", f"is no longer steered: {why}", now)

    def _tell(self, pair: Pair, what: str, words: str, now: float) -> None:
        src, dst = (self._network.hosts.get(x.mac, x).address for x in (pair.src, pair.dst))
        message = f"Traffic from {src} to {dst} {words}"
        self._events.add(now, f"traffic.{what}", message, host=pair.src.mac)

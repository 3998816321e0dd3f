"""Finding the host pairs with heavy best-effort traffic, from the switches' counters.

When a host port receives more than we can account for, we poll the counters of its switch's rules
for each destination. A destination with much traffic may be the one that the port's host sends to,
so that pair gets a counting rule. The rule is removed if the pair proves to be quiet.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.model.elements import OUTSIDE, Host, Link, Path
from controller.model.network import Network
from controller.traffic.demand import Appetite

INTERVAL = 0.7
"""Seconds between a switch's polls. Open vSwitch updates its rule counters every half second."""
SEARCH_AGAIN = 2.0
"""Seconds before the receivers are read again, if that has found no pair."""
READS_PER_SECOND = 120
"""Requests for counters in all. Where more switches are busy, each is read less often."""
RECEIVERS_AT_ONCE, WHOLE_TABLE = 16, 64
"""With more than ``WHOLE_TABLE`` hosts, one poll reads only this many busy receivers' rules."""
PER_SWITCH, PER_PORT = 64, 16
"""The most pairs that are counted. Further traffic is spread over paths, but never steered."""
QUIET, UNREAD = 5.0, 60.0
"""Seconds after which a pair is forgotten if it is light, or if its switch is not read."""
NOISE = 0.05
"""The share of a port's traffic that counters read at different moments may leave unexplained."""

Key = tuple[str, str]
"""The MACs of a sender and a receiver."""


class FlowStatsPoll(NamedTuple):
    """What to read on a switch, besides its ports' counters and those of its pairs."""

    dpid: int
    ports: Sequence[int]  # the rules of the hosts on these
    receivers: Sequence[str] | None  # the rules that lead to these hosts; with None, to all


@dataclass(slots=True)
class Count:
    """The byte counters that a flow-stats poll returned."""

    at: float = 0.0
    ports: dict[int, float] = field(default_factory=dict)  # received
    senders: dict[str, int] = field(default_factory=dict)
    receivers: dict[str, int] = field(default_factory=dict)
    pairs: dict[Key, int] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Pair:
    src: Host
    dst: Host
    heavy_at: float
    rate: float | None = None  # None until it has been read
    path: Path | None = None  # where it is steered
    why: str | None = None  # the cause of its last move
    appetite: Appetite = field(default_factory=Appetite)
    is_between_paths: bool = False  # it has moved since the last reading

    @property
    def key(self) -> Key:
        return self.src.mac, self.dst.mac


@dataclass(slots=True)
class _Watch:
    pairs: dict[Key, Pair] = field(default_factory=dict)
    unexplained: dict[int, float] = field(default_factory=dict)  # bit/s, by port
    last: Count = field(default_factory=Count)
    receivers: Counter[str] = field(default_factory=Counter)  # the bytes that we have accounted for
    asked_at: float = 0.0
    search_at: float = 0.0
    turn: int = 0


class Pairs:
    def __init__(
        self,
        network: Network,
        load: Callable[[Link], int | None],
        requested: Callable[[Host], float],
    ) -> None:
        """``requested`` is what a host sends in flows."""
        self._network = network
        self._load = load
        self._requested = requested
        self._watches: dict[int, _Watch] = {}
        self._busy: dict[int, None] = {}  # the switches to read, next first
        self._receiving: dict[int, list[str]] = {}  # the busy receivers, by switch
        self._credit = 0.0
        self.heavy = 0.0  # bit/s from which a pair counts as heavy
        self.changed: dict[Key, Pair | None] = {}  # those that have come, or gone

    def __iter__(self) -> Iterator[Pair]:
        return (pair for dpid in self._busy for pair in self._watches[dpid].pairs.values())

    def note_loads(self, dpid: int) -> None:
        """The switch's ports have been read."""
        hosts = self._network.hosts_on.get(dpid, {}).values()
        self._receiving[dpid] = [
            host.mac for host in hosts if (self._load(Link(host.port, OUTSIDE)) or 0) >= self.heavy
        ]
        if dpid not in self._busy:
            loads = {x.port.port: self._load(Link(OUTSIDE, x.port)) or 0 for x in hosts}
            if unexplained := self._unexplained(dpid, loads):
                self._watches.setdefault(dpid, _Watch()).unexplained = unexplained
                self._busy = {dpid: None, **self._busy}

    def _unexplained(self, dpid: int, loads: Mapping[int, float]) -> dict[int, float]:
        left = {port: load for port, load in loads.items() if load >= self.heavy}
        for host in self._network.hosts_on.get(dpid, {}).values() if left else ():
            if host.port.port in left:
                left[host.port.port] -= self._requested(host)
        for pair in self._watches[dpid].pairs.values() if dpid in self._watches else ():
            if pair.src.port.port in left:
                left[pair.src.port.port] -= pair.rate or 0
        return {x: rest for x, rest in left.items() if rest >= max(self.heavy, NOISE * loads[x])}

    def take_due(self, elapsed: float, now: float) -> list[FlowStatsPoll]:
        self._credit = min(self._credit + elapsed * READS_PER_SECOND, READS_PER_SECOND / 2)
        due = []
        for dpid in list(self._busy):
            watch = self._watches[dpid]
            if self._credit > 0 and now >= watch.asked_at + INTERVAL:
                for pair in [x for x in watch.pairs.values() if now > x.heavy_at + UNREAD]:
                    self.drop(pair)
                watch.asked_at = now
                self._busy[dpid] = self._busy.pop(dpid)
                due.append(stats_poll := self._stats_poll(dpid, watch, now))
                self._credit -= 2 + len(stats_poll.ports) + len(stats_poll.receivers or [None])
        return due

    def _stats_poll(self, dpid: int, watch: _Watch, now: float) -> FlowStatsPoll:
        ports = sorted({*watch.unexplained, *(x.src.port.port for x in watch.pairs.values())})
        if not watch.unexplained or now < watch.search_at:
            return FlowStatsPoll(dpid, ports, ())
        if len(self._network.hosts) <= WHOLE_TABLE:
            return FlowStatsPoll(dpid, ports, None)
        busy = [mac for macs in self._receiving.values() for mac in macs]
        watch.turn = (
            watch.turn + RECEIVERS_AT_ONCE if watch.turn + RECEIVERS_AT_ONCE < len(busy) else 0
        )
        return FlowStatsPoll(dpid, ports, busy[watch.turn : watch.turn + RECEIVERS_AT_ONCE])

    def count(self, dpid: int, count: Count) -> list[Pair]:
        """Take in the reply to a poll, and return the pairs that have a new rate."""
        if dpid not in self._busy:
            return []
        watch, hosts = self._watches[dpid], self._network.hosts_on.get(dpid, {})
        last, measured = watch.last, []
        if count.at > last.at and last.ports:
            seconds = count.at - last.at
            ports = (
                {host.port.port for host in hosts.values()} & count.ports.keys() & last.ports.keys()
            )
            loads = {x: max(count.ports[x] - last.ports[x], 0) * 8 / seconds for x in ports}
            credited: Counter[int] = Counter()
            for mac in count.senders.keys() & last.senders.keys() & hosts.keys():
                credited[hosts[mac].port.port] += max(count.senders[mac] - last.senders[mac], 0)
            for pair in list(watch.pairs.values()):
                if pair.key in count.pairs and pair.src.mac in last.senders:
                    port = pair.src.port.port
                    self._measure(pair, watch, count, loads.get(port, 0), credited[port])
                    measured.append(pair)
            watch.unexplained = self._unexplained(dpid, loads)
        if count.receivers:
            self._search(dpid, watch, count)
        watch.last = count
        if not watch.pairs and not watch.unexplained:
            watch.last = Count()
            del self._busy[dpid]
        return [pair for pair in measured if watch.pairs.get(pair.key) is pair]

    def _measure(self, pair: Pair, watch: _Watch, count: Count, load: float, whole: int) -> None:
        """Rule counters lag by an unknown time, but all alike, and port counters do not. So the
        pair's rate is the port's load, times the pair's share of what that port's rules counted."""
        before = watch.last.pairs.get(pair.key, 0)
        gain = count.pairs[pair.key] - before if count.pairs[pair.key] >= before else 0
        if pair.path is None:
            watch.receivers[pair.dst.mac] += gain
        if not whole and load >= self.heavy:
            return  # the switch has not updated its rule counters yet
        is_new, pair.rate = pair.rate is None, load * min(gain / whole, 1) if whole else 0.0
        if pair.rate >= self.heavy / 2:
            pair.heavy_at = count.at
        elif is_new or count.at >= pair.heavy_at + QUIET:
            self.drop(pair)

    def _search(self, dpid: int, watch: _Watch, count: Count) -> None:
        hosts = self._network.hosts
        gains = {mac: total - watch.receivers[mac] for mac, total in count.receivers.items()}
        counted = {**watch.receivers, **count.receivers}
        watch.receivers = Counter({mac: x for mac, x in counted.items() if mac in hosts})
        least = self.heavy * INTERVAL / 16
        receivers = [
            hosts[x]
            for x in sorted(gains, key=gains.__getitem__, reverse=True)
            if x in hosts and gains[x] >= least
        ]
        senders = [
            host
            for host in self._network.hosts_on.get(dpid, {}).values()
            if host.port.port in watch.unexplained
            and count.senders.get(host.mac, 0) - watch.last.senders.get(host.mac, 0) >= least
        ]
        found = [
            self._add(watch, src, dst, count.at)
            for dst in receivers[:PER_PORT]
            for src in senders[:PER_SWITCH]
            if self._network.places.keys().isdisjoint((src.mac, dst.mac))  # a pair has no VLAN
            if src.port != dst.port and (src.mac, dst.mac) not in watch.pairs
        ]
        if not any(found) and watch.last.ports and len(hosts) <= WHOLE_TABLE:
            watch.search_at = count.at + SEARCH_AGAIN

    def _add(self, watch: _Watch, src: Host, dst: Host, now: float) -> bool:
        """Start counting a pair. At a limit, it replaces one with far less traffic, if any."""
        rivals = [pair for pair in watch.pairs.values() if pair.src.port == src.port]
        if len(rivals) >= PER_PORT or len(watch.pairs) >= PER_SWITCH:
            rivals = rivals if len(rivals) >= PER_PORT else list(watch.pairs.values())
            most = watch.unexplained[src.port.port] / PER_PORT
            light = [pair for pair in rivals if pair.rate is not None and pair.rate < most]
            if not light:
                return False
            self.drop(min(light, key=lambda pair: pair.rate or 0))
        pair = Pair(src, dst, now)
        watch.pairs[pair.key] = self.changed[pair.key] = pair
        return True

    def drop(self, pair: Pair) -> None:
        del self._watches[pair.src.port.dpid].pairs[pair.key]
        self.changed[pair.key] = None

    def forget_switch(self, dpid: int) -> None:
        """Its pairs must have been dropped."""
        self._busy.pop(dpid, None)
        self._watches.pop(dpid, None)
        self._receiving.pop(dpid, None)

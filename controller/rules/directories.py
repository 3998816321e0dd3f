"""Which switches need a route to which host.

In a small network, every switch with hosts has a route to every host. In a *large* one that would
take too many rules, so only two kinds of switch have one:

- The host's *callers*: those with a host that has exchanged a frame with it.
- Its *directory*. Hosts fall into *buckets* by their MAC's last digit, and each bucket has one.

Any other switch sends the host's frames to the directory, by ``default_routes.py``, and a copy to
the controller. That makes the switch a caller.

While the controller is down, hosts that have not talked stay on the path through their directory,
and cannot reach each other if that fails. Unknown unicast is flooded by its directory, where all
senders share one ``broadcast_limit``.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from controller.model.elements import FEWEST_FLOOD_TABLES
from controller.model.network import Changes, Network
from controller.model.vlans import host_key, parse_host_key
from controller.rules.spanning import loses_marks

LARGE = 4096
"""A network is large once its hosts, times the switches that they are on, are more than this."""
BUCKETS = 16
SWITCHES_PER_TICK = 8
"""Switches converted to a large network's rules each tick, so that the loop never stalls."""

Target = str | int
"""What a tree leads to: a host by its key, or a bucket's directory by the bucket's number."""


def is_in_one_vlan(target: Target) -> bool:
    """Whether it is a MAC's place in one VLAN. A switch without its rule would use the MAC's
    ordinary one, and send the frames elsewhere."""
    return isinstance(target, str) and parse_host_key(target)[1] is not None


def bucket_of(mac: str) -> int:
    return int(mac[-2:], 16) % BUCKETS


def macs_in(bucket: int) -> tuple[str, str]:
    """The MACs in a bucket, as a value and a mask."""
    return f"00:00:00:00:00:{bucket:02x}", f"01:00:00:00:00:{BUCKETS - 1:02x}"


class Legacy(NamedTuple):
    """What an earlier controller's rules on one switch show."""

    is_large: bool
    buckets: list[int]  # those that it is the directory of
    called: list[str]  # the MACs that it has a route to, if it has hosts


class Directories:
    """A network stays large, and a switch stays a caller, since removing rules would gain nothing
    for the traffic that uses them. A directory stays for as long as it works."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.are_used = False  # the network is large, and frames can be marked
        self.can_mark = True  # every switch can, and marked frames get everywhere
        self._loses_marks = False
        self._is_large = False
        self._small: set[int] = set()  # the switches that cannot hold default routes
        self._callers: dict[str, set[int]] = {}
        self._awaited_until = -math.inf  # an earlier controller's directories may yet connect
        self._has_turn = True
        self.of: dict[int, int] = {}  # each bucket's directory
        self.enlarged: set[int] = set()  # the switches that are to have a large network's rules
        # Pending work. Each item is removed only when it is done, so an exception loses none.
        self.to_enlarge: set[int] = set()
        # The targets whose root or sources have changed, and any switches with a new role for them.
        self.changed: dict[Target, set[int]] = {}

    @property
    def has_work_left(self) -> bool:
        return bool(self._not_enlarged()) or self._due_bucket() is not None

    def root(self, target: Target) -> int | None:
        if isinstance(target, int):
            return self.of.get(target)
        host = self._network.hosts.get(target)
        return host.port.dpid if host else None

    def sources(self, target: Target) -> Iterable[int]:
        """The switches that need a route to the target."""
        if isinstance(target, int) or not self.are_used or is_in_one_vlan(target):
            return self._network.hosts_on
        callers, directory = self._callers.get(target, ()), self.of.get(bucket_of(target))
        return callers if directory is None else (*callers, directory)

    def for_all_switches(self) -> list[Target]:
        """The targets that every switch with hosts has a route to, even in a large network."""
        places = self._network.places.items()
        return [*self.of, *(host_key(mac, vlan) for mac, vlans in places for vlan in sorted(vlans))]

    def note_frame(self, src: str, dst: str, dpid: int) -> None:
        """A unicast frame entered at this switch. A reply is likely, so both hosts get routes."""
        hosts = self._network.hosts
        if self.are_used and dst in hosts:
            self._add_caller(dst, dpid)
            if src in hosts:
                self._add_caller(src, hosts[dst].port.dpid)

    def _add_caller(self, mac: str, dpid: int) -> None:
        if dpid not in (callers := self._callers.setdefault(mac, set())):
            callers.add(dpid)
            self.changed.setdefault(mac, set())

    def inherit(self, dpid: int, legacy: Legacy, until: float) -> None:
        """Adopt a new switch's old roles. Appoint no directory ``until`` the others are due."""
        for mac in legacy.called:
            self._add_caller(mac, dpid)
        if legacy.is_large and not self._is_large:
            self._is_large, self._awaited_until = True, until
        for bucket in legacy.buckets:
            if bucket not in self.of:
                self._appoint(bucket, dpid)

    def tick(self) -> None:
        self._has_turn = True

    def follow(
        self, changes: Changes, served: Iterable[Target], sources: Collection[int], *, settled: bool
    ) -> None:
        """When the network turns large, the ``sources`` become callers of every host ``served``,
        so that they keep the routes that they have. Until discovery has settled, the cables round a
        link that drops marks may yet be found, so the directories stay."""
        network = self._network
        for host in changes.hosts:
            if host.key not in network.hosts:
                self._callers.pop(host.key, None)
        for dpid in changes.switches:
            self.enlarged.discard(dpid)
            self._small.discard(dpid)
            switch = network.switches.get(dpid)
            if switch and (switch.tables < FEWEST_FLOOD_TABLES or not switch.has_extensions):
                self._small.add(dpid)
        if changes.links or changes.detours:
            self._loses_marks = loses_marks(network)
        self.can_mark = not (self._small or self._loses_marks)
        self._is_large |= len(network.hosts) * len(network.hosts_on) > LARGE and self.can_mark
        is_barred = not self.can_mark if settled else bool(self._small)
        if self._is_large:
            self.enlarged |= (changes.switches & network.switches.keys()) - self._small
        if is_barred and (self.are_used or self.of):
            for bucket in list(self.of):
                self._appoint(bucket, None)
            self.changed = {mac: set() for mac in network.hosts} | self.changed
        were_used, self.are_used = self.are_used, self._is_large and not is_barred
        for target in served if self.are_used and not were_used else ():
            if isinstance(target, str) and target in network.hosts:
                self._callers.setdefault(target, set()).update(sources)

    def advance(self, distances: Callable[[], Collection[Mapping[int, int]]], now: float) -> None:
        """Convert a few switches, or else appoint one directory, once in each tick. ``distances``
        gives the hops to each switch with hosts."""
        if not self._is_large or not self._has_turn:
            return
        self._has_turn = False
        if waiting := sorted(self._not_enlarged())[:SWITCHES_PER_TICK]:
            self.enlarged.update(waiting)
            self.to_enlarge.update(waiting)
        elif now >= self._awaited_until and (bucket := self._due_bucket()) is not None:
            self._appoint(bucket, self._most_central(distances()))

    def _not_enlarged(self) -> set[int]:
        return (
            self._network.switches.keys() - self.enlarged - self._small if self._is_large else set()
        )

    def _due_bucket(self) -> int | None:
        """The next bucket to get a directory: first one whose own is down, cut off or drained."""
        if not self.are_used:
            return None
        for bucket, dpid in self.of.items():
            if not self._is_fit(dpid):
                return bucket
        if len(self.of) < BUCKETS and any(map(self._is_fit, self._network.switches)):
            return min(set(range(BUCKETS)) - self.of.keys())
        return None

    def _is_fit(self, dpid: int) -> bool:
        network = self._network
        is_linked = bool(network.out.get(dpid)) and bool(network.into.get(dpid))
        return is_linked and not network.is_silent(dpid) and dpid not in network.bypassed

    def _most_central(self, distances: Collection[Mapping[int, int]]) -> int | None:
        """The best switch for a directory. In a fat tree it is a core switch, so that default
        routes between pods are shortest."""
        buckets = Counter(self.of.values())

        def rank(dpid: int) -> tuple[int, int, int, int]:
            reached = [each[dpid] for each in distances if dpid in each]
            return -len(reached), max(reached, default=0), buckets[dpid], hash((dpid, len(buckets)))

        return min(filter(self._is_fit, self._network.switches), key=rank, default=None)

    def _appoint(self, bucket: int, dpid: int | None) -> None:
        concerned = {dpid, self.of.get(bucket)}
        if dpid is None:
            del self.of[bucket]
        else:
            self.of[bucket] = dpid
        macs: list[Target] = [mac for mac in self._network.hosts if bucket_of(mac) == bucket]
        for target in [bucket, *macs]:
            self.changed.setdefault(target, set()).update(x for x in concerned if x is not None)

"""Which ports want which multicast groups, from IGMP and MLD (RFC 4541).

Hosts repeat a report only when queried, so we query them, whether or not a router does too.
"""

import functools
import ipaddress
import math
from collections.abc import Collection

from controller.discovery.frame import Signal
from controller.discovery.outbox import Outbox, Query
from controller.model.elements import Port
from controller.model.events import Events
from controller.model.network import EVERY_GROUP, Network

QUERY_INTERVAL, QUERY_ANSWER = 125.0, 10.0
MEMBERSHIP = 2 * QUERY_INTERVAL + QUERY_ANSWER
"""Seconds that a report, or a sign of a router, stays valid. These are RFC 3376's defaults."""
QUICK_ANSWER = 0.3
"""Seconds that hosts get to answer when a port is new, has a new host, or one has left a group."""
LEAVE = 1.0
"""Seconds after a leave in which the port is asked twice whether anybody is left."""
MAX_GROUPS, MAX_PER_PORT = 1024, 256
"""A port that joins beyond these gets every group."""

_FLOODED = [
    ipaddress.ip_network(prefix)
    for prefix in ("224.0.0.0/24", "ff02::/120", "ff02::1:0/112", "ff02::1:ff00:0/104")
]
"""The groups that hosts need in order to find each other. They go to all, whoever has joined."""


_Membership = tuple[str, int | None]  # a group, and the VLAN if we know it


@functools.lru_cache(maxsize=4096)
def is_snooped(group: str) -> bool:
    ip = ipaddress.ip_address(group)
    return ip.is_multicast and not any(ip in prefix for prefix in _FLOODED)


class Snooping:
    def __init__(
        self, network: Network, events: Events, outbox: Outbox, vlans: Collection[int]
    ) -> None:
        """``vlans`` is a live view of the VLANs in use."""
        self._network = network
        self._events = events
        self._vlans = vlans
        self._ends: dict[Port, dict[_Membership, float]] = {}
        self._kept: dict[Port, dict[str, float]] = {}  # until when no leave ends a group there
        self._query_at: dict[Port, tuple[float, float]] = {}  # and how soon hosts must answer
        self._asked_at: dict[Port, float] = {}
        self._repeats: list[tuple[float, Query]] = []
        self._due = math.inf  # the earliest time at which a tick has work
        self._outbox = outbox

    def hear(self, signal: Signal, port: Port, vlan: int, now: float) -> None:
        if signal.is_from_router:
            self.join(EVERY_GROUP, port, None, now)
        for group in filter(is_snooped, signal.leaves):
            self._leave(group, port, vlan, now)
        for group in filter(is_snooped, signal.joins):
            self.join(group, port, vlan, now)
            if signal.is_version_1 and (group, vlan) in self._ends[port]:
                # An IGMPv1 host answers no query for one group (RFC 2236, sections 4 and 5).
                self._kept.setdefault(port, {})[group] = now + MEMBERSHIP

    def join(self, group: str, port: Port, vlan: int | None, now: float) -> None:
        """Without a VLAN, it is a router's membership, or one that an earlier controller knew."""
        ends, members = self._ends.setdefault(port, {}), self._network.members
        is_full = len(ends) >= MAX_PER_PORT or (group not in members and len(members) >= MAX_GROUPS)
        if is_full and group != EVERY_GROUP and (group, vlan) not in ends:
            group, vlan = EVERY_GROUP, None
            if (group, vlan) not in ends:
                name = self._network.name_port(port)
                message = f"Port {name} has joined too many multicast groups, so it gets them all"
                self._events.add(now, "multicast.overflow", message, dpid=port.dpid)
        if vlan is None and "." in group:  # it may be an IGMPv1 host's, which is slow to answer
            self._kept.setdefault(port, {})[group] = now + QUERY_ANSWER + LEAVE
        ends.pop((group, None), None)
        ends[group, vlan] = now + MEMBERSHIP
        self._due = min(self._due, now + MEMBERSHIP)
        self._network.set_member(group, port, True)

    def _leave(self, group: str, port: Port, vlan: int, now: float) -> None:
        """Query the port before dropping the group, since another host on it may still listen."""
        ends = self._ends.get(port, {})
        end = max(now + LEAVE, self._kept.get(port, {}).get(group, 0.0))
        for key in ((group, vlan), (group, None)):
            if ends.get(key, 0.0) > end:
                ends[key] = end
                self._outbox.queries.append(query := Query(port, vlan, group, QUICK_ANSWER))
                self._repeats.append((now + LEAVE / 2, query))
                self._due = min(self._due, now + LEAVE / 2)

    def ask_soon(self, port: Port, now: float) -> None:
        """The port may have members that we have not heard of."""
        when = max(now, self._asked_at.get(port, -math.inf) + 2 * QUICK_ANSWER)
        self._query_at[port] = when, QUICK_ANSWER
        self._due = min(self._due, when)

    def forget_port(self, port: Port) -> None:
        self._query_at.pop(port, None)
        self._asked_at.pop(port, None)
        self._kept.pop(port, None)
        for group, _ in self._ends.pop(port, {}):
            self._network.set_member(group, port, False)

    def tick(self, now: float) -> None:
        if now < self._due:
            return
        self._outbox.queries += [query for when, query in self._repeats if when <= now]
        self._repeats = [repeat for repeat in self._repeats if repeat[0] > now]
        for port, (when, within) in self._query_at.items():
            if when <= now:
                self._query(port, within)
                self._asked_at[port] = now
                self._query_at[port] = now + QUERY_INTERVAL, QUERY_ANSWER
        for port, ends in self._ends.items():
            for group, vlan in [key for key, end in ends.items() if end <= now]:
                del ends[group, vlan]
                if all(key[0] != group for key in ends):
                    self._network.set_member(group, port, False)
                    self._kept.get(port, {}).pop(group, None)
        times = [when for when, _ in (*self._repeats, *self._query_at.values())]
        times += [end for ends in self._ends.values() for end in ends.values()]
        self._due = min(times, default=math.inf)

    def _query(self, port: Port, within: float) -> None:
        joined_in = {vlan for _, vlan in self._ends.get(port, ()) if vlan}
        own = self._network.vlans_of(port)
        vlans = sorted(own.carried & {own.native, *self._vlans, *joined_in})
        self._outbox.queries += [Query(port, vlan, None, within) for vlan in vlans]

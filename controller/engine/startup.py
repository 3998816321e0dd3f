"""Taking over from an earlier controller: when to judge its flows, and when to clear up."""

import math
from collections.abc import Hashable, Iterable

from controller.discovery.discovery import Discovery
from controller.discovery.health import Health
from controller.discovery.links import RETRIES
from controller.model.elements import Address
from controller.model.flow import Flow
from controller.rules.sync import LINGER

QUIET = RETRIES[-1] + 0.2
"""Seconds without a new switch or link after which discovery counts as finished."""
LONGEST_EXTENSION = 120.0
"""Seconds of waiting for first probes that do not count towards ``startup_grace``."""


def one_of_each_kind(flows: Iterable[Flow]) -> list[Flow]:
    """One flow for each combination of ends and path, which is all that start-up needs. Flows
    without a placement come first, so that the L3 paths of placed flows override theirs."""
    kinds: dict[Hashable, Flow] = {}
    for flow in flows:
        request, selector = flow.request, flow.selector
        ends = request.src, request.dst, request.match.vlan, selector.src, selector.dst
        kind = ends, flow.placement, request.max_latency_ms is None
        kinds.pop(kind, None)
        kinds[kind] = flow
    return sorted(kinds.values(), key=lambda flow: flow.placement is not None)


class Startup:
    """Time in which we were too busy to probe and listen does not count as waiting."""

    def __init__(self, discovery: Discovery, health: Health, grace: float) -> None:
        self._discovery = discovery
        self._network = discovery.network
        self._links = discovery.links
        self._health = health
        self._grace = grace
        self._awaited: set[int] = set()  # the switches that stored flows use
        self.addresses: set[Address] = set()  # the addresses that stored flows name
        self.expected: set[int] = set()  # all the switches that there are, if we know that
        self._needs_latencies = False
        self.settled = True
        self._waited = self._quiet = self._last_connect = self._last_news = 0.0
        self._extended = 0.0
        self._sweeps_from = math.inf
        self._sweep_at: dict[int, float] = {}  # when each switch's stale rules may go

    def await_flow(self, flow: Flow) -> None:
        """Do not judge until discovery has had the chance to find what this stored flow needs."""
        addresses = flow.request.addresses
        self.addresses.update(addresses)
        self._needs_latencies |= flow.request.max_latency_ms is not None
        if flow.placement is None:
            return  # it may be waiting because its address has left the host
        self.settled = False
        self._awaited |= flow.placement.all_switches
        for address, mac in zip(addresses, flow.selector.ends, strict=False):
            if address.text != mac:
                self._discovery.hosts.remembered.setdefault(mac, set()).add(address)

    def connected(self, dpid: int, now: float, *, is_new: bool) -> None:
        self._last_connect = now
        if is_new:
            self._sweep_at[dpid] = now + self._grace + 2 * QUIET
        self.sweep_soon(dpid, now)

    def sweep_soon(self, dpid: int, now: float) -> None:
        self._sweep_at.setdefault(dpid, now)

    def forget(self, dpid: int) -> None:
        self._sweep_at.pop(dpid, None)

    def tick(self, elapsed: float) -> None:
        if self._links.is_probing and self._extended < LONGEST_EXTENSION:
            self._extended += elapsed
        else:
            self._waited += elapsed
        self._quiet = 0.0 if self._has_news() else self._quiet + elapsed
        self._last_news = max(self._last_connect, self._links.last_found)

    def _has_news(self) -> bool:
        return max(self._last_connect, self._links.last_found) > self._last_news

    def settle(self) -> bool:
        """Return True once: when discovery has just finished, or has had its time."""
        if self.settled:
            return False
        is_over = self._waited >= self._grace + QUIET
        self.settled = is_over or self.has_found_everything() or self._discovery_has_finished()
        return self.settled

    def has_found_everything(self) -> bool:
        """Whether waiting could show nothing more. Every port that is up has a link that works
        both ways, or is known to lead to no switch, and every host that a flow names is found."""
        network, links = self._network, self._links
        if not self.expected or not self.expected | self._awaited <= network.switches.keys():
            return False
        if network.trouble or not network.is_measured(latencies=self._needs_latencies):
            return False
        return all(
            links.leaving.get(port) in network.capacity
            and links.arriving.get(port) in network.capacity
            for port in self._discovery.ports.up_since.keys() - network.edges
        ) and not any(map(self._discovery.hosts.is_missing, self.addresses))

    def _discovery_has_finished(self) -> bool:
        switches = self._network.switches.keys()
        if self._quiet < QUIET or self._has_news() or not self._awaited <= switches:
            return False
        if not self._network.is_measured(latencies=self._needs_latencies):
            return False
        # A slow switch may still have probes in its queue, until it answers something later.
        last_probe = self._last_news + RETRIES[-1]
        lagging = [x for x in switches if not self._health.has_answered(x, last_probe)]
        return all(map(self._network.is_silent, lagging))

    @property
    def has_sweeps_left(self) -> bool:
        return bool(self._sweep_at)

    def put_off_sweeps(self, now: float) -> None:
        """Packets are still being sent into stale paths."""
        self._sweeps_from = now + LINGER

    def due_sweeps(self, now: float) -> list[int]:
        """The switches whose stale rules may now be deleted."""
        # The paths that flows left when they were first judged may still have packets on them.
        self._sweeps_from = min(self._sweeps_from, now + LINGER if self._awaited else now)
        if now < self._sweeps_from or self._links.is_probing:
            return []
        due = [dpid for dpid, when in self._sweep_at.items() if when <= now]
        for dpid in due:
            del self._sweep_at[dpid]
        return due

"""Taking over from an earlier controller: when to judge its flows, and when to clear up."""

import math
from collections.abc import Sequence

from controller.discovery.health import Health
from controller.discovery.links import RETRIES, Links
from controller.model.flow import Flow
from controller.model.network import Network
from controller.rules.sync import LINGER

QUIET = RETRIES[-1] + 0.2
"""Seconds without a new switch or link after which discovery counts as finished."""


class Startup:
    """Time in which we were too busy to probe and listen does not count as waiting."""

    def __init__(
        self, network: Network, links: Links, health: Health, flows: Sequence[Flow], grace: float
    ) -> None:
        self._network = network
        self._links = links
        self._health = health
        self._grace = grace
        placements = [flow.placement for flow in flows if flow.placement]
        self._awaited = {dpid for each in placements for dpid in each.all_switches}
        self._needs_latencies = any(flow.request.max_latency_ms is not None for flow in flows)
        self.settled = not placements
        self._waited = self._quiet = self._last_connect = self._last_news = 0.0
        self._sweeps_from = math.inf
        self._new: list[int] = []
        self._sweep_at: dict[int, float] = {}  # until then, what a switch holds may yet be wanted

    def connected(self, dpid: int, now: float, *, is_new: bool) -> None:
        self._last_connect = now
        if is_new:
            self._new.append(dpid)
            self._sweep_at[dpid] = now + self._grace + 2 * QUIET
        self.sweep_soon(dpid, now)

    def sweep_soon(self, dpid: int, now: float) -> None:
        self._sweep_at.setdefault(dpid, now)

    def forget(self, dpid: int) -> None:
        self._sweep_at.pop(dpid, None)

    def tick(self, elapsed: float) -> None:
        self._waited += elapsed
        self._quiet = 0.0 if self._has_news() else self._quiet + elapsed
        self._last_news = max(self._last_connect, self._links.last_found)

    def _has_news(self) -> bool:
        return max(self._last_connect, self._links.last_found) > self._last_news

    def settle(self) -> bool:
        """Return True once: when discovery has just finished, or has had its time."""
        if self.settled:
            return False
        self.settled = self._waited >= self._grace + QUIET or self._discovery_has_finished()
        return self.settled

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

    def take_new_switches(self) -> list[int]:
        """Those that may still send flows that are gone, into room that is free in the ledger."""
        new, self._new = self._new, []
        return new

    def take_sweeps(self, now: float) -> list[int]:
        """The switches on which whatever nobody wants may now be deleted."""
        # The paths that flows left when they were first judged may still have packets on them.
        self._sweeps_from = min(self._sweeps_from, now + LINGER if self._awaited else now)
        if now < self._sweeps_from:
            return []
        due = [dpid for dpid, when in self._sweep_at.items() if when <= now]
        for dpid in due:
            del self._sweep_at[dpid]
        return due

"""Telling a flow that is idle from one whose rule misses the packets that it was meant for."""

from controller.model.elements import End, Link
from controller.model.flow import host_links
from controller.model.ledger import Ledger
from controller.traffic.counters import IDLE_BPS, Counters, FlowTraffic

DOUBT = 0.1
"""Meters and ports are not read at the same instant, so this share of the flows' traffic may look
like best-effort traffic."""
HINT_AFTER = 3
"""Suspicious readings in a row after which the user gets a hint."""


class HostPorts:
    """The best-effort traffic on hosts' ports, at one reading."""

    def __init__(self, ledger: Ledger, counters: Counters) -> None:
        self._ledger = ledger
        self._counters = counters
        self._busy: dict[Link, bool] = {}

    def are_busy(self, src: End, dst: End) -> tuple[bool, bool]:
        """Whether ``src`` sends best-effort traffic, and whether ``dst`` receives some."""
        links = host_links(src, dst)
        return (self._is_busy(links[0]), self._is_busy(links[1])) if links else (False, False)

    def _is_busy(self, link: Link) -> bool:
        if link not in self._busy:
            unaccounted = (self._counters.load(link) or 0) - IDLE_BPS
            self._busy[link] = unaccounted > 0 and unaccounted > self._in_flows(link) * (1 + DOUBT)
        return self._busy[link]

    def _in_flows(self, link: Link) -> int:
        total = 0
        for flow_id in self._ledger.on_link.get(link, ()):
            reservation = self._ledger.flows[flow_id].reservation
            for each in reservation.directions if reservation else ():
                if link in (ports := host_links(each.placement.src, each.placement.dst)):
                    traffic = self._counters.traffic.get((flow_id, each.is_reverse))
                    if traffic is None or traffic.rate is None:
                        total += each.rate
                    else:
                        total += traffic.rate + (traffic.dropped_rate or 0) * (link == ports[0])
        return total


def hint(forward: FlowTraffic | None, back: FlowTraffic | None) -> str | None:
    directions = (forward, "It", "src to dst"), (back, "Its reverse direction", "dst to src")
    for traffic, what, ends in directions:
        if traffic and traffic.misses >= HINT_AFTER:
            return (
                f"{what} carries nothing, while best-effort traffic seems to go from {ends}. If "
                "that is meant for this flow, compare its addresses, IP version and match."
            )
    return None

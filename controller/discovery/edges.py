"""Finding the edge ports: those that lead to no switch, so that flooding to them cannot loop.

Unanswered probes do not prove that of a port that had a link: its cable may be dead for now, or
work one way only. Such a port stays *dormant* until a host is learned on it. Meanwhile only the
controller sends it frames, which is enough to find a host there.
"""

from collections.abc import Container

from controller.discovery.health import Health
from controller.discovery.links import RETRIES, Links
from controller.discovery.ports import Ports
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.network import Network

PROOF = RETRIES[0]
"""Seconds for which a port's probe must go unanswered before it counts as an edge port."""
LONGEST_PROOF = 3.0
"""The longest such wait. It grows while links are still being found, as this port's may be next."""
RECHECK = 0.5
"""Seconds between looks at the ports that have, or had, a switch on them."""


class Edges:
    def __init__(self, network: Network, ports: Ports, links: Links, health: Health) -> None:
        self._network = network
        self._ports = ports
        self._links = links
        self._health = health
        self.ready: Container[int] = ()  # the switches that report an echo, and can flood
        self._knocked_at: dict[Port, float | None] = {}  # the ports that may prove to be edges
        self.unproved = self._knocked_at.keys()
        self.dormant: set[Port] = set()  # those of them whose probes have gone unanswered
        self._recheck_at = 0.0
        self._were_shared: set[Port] = set()

    def note(self, port: Port) -> None:
        """The port's state has changed, or a probe has arrived at it."""
        if port not in self._ports.up_since or self._links.has_switch(port):
            self._network.set_edge(port, False)
            self._knocked_at.pop(port, None)
            self.dormant.discard(port)
        elif port not in self._network.edges and port.dpid not in self._links.pacing.waiting:
            self._knocked_at.setdefault(port, None)

    def note_first_probe(self, port: Port, now: float) -> None:
        """The port's delayed first probe went out. If its switch is ready, the wait begins with
        the first retry, which has both EtherTypes."""
        self.note(port)
        if port in self._knocked_at and self.can_tell(port, now):
            self._knocked_at[port] = now + RETRIES[0]

    def knock_again(self) -> None:
        """The probes so far may go out too late to count, so their silence proves nothing."""
        self._knocked_at.update(dict.fromkeys(self._knocked_at))

    def tick(self, now: float) -> list[Port]:
        """Return the ports that have just proved to be edges."""
        if now >= self._recheck_at:
            self._recheck_at = now + RECHECK
            links, shared = self._links, set(self._links.shared_segments.of)
            for port in sorted((links.vacated | shared | self._were_shared) - links.trunks):
                self.note(port)
            links.vacated, self._were_shared = set(), shared
        self.dormant.update([port for port in self._knocked_at if self._is_proved(port, now)])
        proved = sorted(port for port in self.dormant if not self._may_be_cable(port))
        for port in proved:
            self.accept(port)
        return proved

    def _may_be_cable(self, port: Port) -> bool:
        return self._links.had_link(port) and Link(port, OUTSIDE) not in self._network.capacity

    def accept(self, port: Port) -> None:
        self.dormant.discard(port)
        self._knocked_at.pop(port, None)
        self._network.set_edge(port, True)

    def _is_proved(self, port: Port, now: float) -> bool:
        knocked_at = self._knocked_at[port]
        if not self.can_tell(port, now):
            self._knocked_at[port] = None
        elif knocked_at is None:
            self._links.probe(port, now, both=True)
            self._knocked_at[port] = now
        elif now >= min(
            max(knocked_at, self._links.last_found) + PROOF, knocked_at + LONGEST_PROOF
        ):
            return self._health.has_answered(port.dpid, knocked_at + PROOF)
        return False

    def can_tell(self, port: Port, now: float) -> bool:
        """Whether an unanswered probe would prove anything. The other ports of a shared segment
        must be blocked first. So must the far end of an earlier link, which may be back in one
        direction."""
        if (
            port in self.dormant
            or port.dpid in self._network.trouble
            or port.dpid not in self.ready
        ):
            return False
        segment = self._links.shared_segments.of.get(port, [port])
        ends = (*segment, *(end for link in self._links.at(port) for end in link))
        in_order = self._network.trouble.keys().isdisjoint(end.dpid for end in ends)
        return in_order and not self._links.is_trunk(port, now)

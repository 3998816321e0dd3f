"""Waiting for capacities that are not known yet: those that are being measured, and the shapers of
a network that Mininet has only just started.

Open vSwitch removes a port's shaper when it takes the port. Mininet puts the shapers back one at a
time, once all switches run. Until then each port claims a veth's 10 Gbit/s.
"""

from controller.discovery.ports import PENDING, Interface, Interfaces, Ports
from controller.model.elements import OUTSIDE, Link, Port
from controller.model.network import Network

QUIET = 1.0
"""Seconds without a new switch or shaper, after which a port that has none is taken as unshaped."""
WITHOUT_READINGS = 6.0
"""The same, if no reading of the shapers arrives meanwhile."""


class Shaping:
    """``read`` and ``tick`` return the ports whose capacity may have changed."""

    def __init__(self, network: Network, ports: Ports) -> None:
        self._network = network
        self._ports = ports
        self._last_news = 0.0
        self._pending: set[Port] = set()  # may include ports shaped since the last reading
        self._pending_links: set[Link] = set()

    def expect(self, dpid: int, now: float) -> None:
        """A new switch has connected with empty tables, so Mininet may be about to shape it."""
        if any(state.looks_like_mininets for state in self._ports.of[dpid].values()):
            self._ports.fresh.add(dpid)
            self._last_news = now
            for number in self._ports.of[dpid]:
                self.note_port(Port(dpid, number))

    def note_port(self, port: Port) -> None:
        """The port is new or has changed, and may have to wait for its shaper too."""
        if self._is_pending(port):
            self._pending.add(port)
            self._show()

    def note_link(self, link: Link, *, is_pending: bool) -> None:
        (self._pending_links.add if is_pending else self._pending_links.discard)(link)
        self._show()

    def _show(self) -> None:
        self._network.awaits_shapers = bool(self._pending or self._pending_links)

    def read(self, new: Interfaces, now: float) -> list[Port]:
        ports = self._ports
        old, ports.interfaces = ports.interfaces, new
        differing = () if new == old else {key for key, _ in new.items() ^ old.items()}
        changed = {port: key for key in differing for port in ports.known_as.get(key, ())}
        for port, key in changed.items():
            was_shaped = old.get(key, Interface()).sends
            if port.dpid in ports.fresh and ports.interface(port).sends and not was_shaped:
                self._last_news = now
        self._pending = set(filter(self._is_pending, {*self._pending, *changed}))
        self._show()
        return sorted({*changed, *self._end_after(QUIET, now)})

    def tick(self, now: float) -> list[Port]:
        return self._end_after(WITHOUT_READINGS, now)

    def _end_after(self, quiet: float, now: float) -> list[Port]:
        ports = self._ports
        if not ports.fresh or now < self._last_news + quiet:
            return []
        ended = [Port(dpid, n) for dpid in sorted(ports.fresh) for n in ports.of.get(dpid, ())]
        ports.fresh.clear()
        self._pending.clear()
        self._show()
        return ended

    def _is_pending(self, port: Port) -> bool:
        is_fresh = port.dpid in self._ports.fresh
        return is_fresh and self._ports.capacity(Link(port, OUTSIDE))[1] == PENDING

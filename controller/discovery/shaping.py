"""Waiting for the shapers of a network that Mininet has only just started.

Open vSwitch removes a port's shaper when it takes the port. Mininet puts the shapers back one at a
time, once all switches run. Until then each port claims a veth's 10 Gbit/s.
"""

from controller.discovery.ports import PENDING, Ports, Shapers
from controller.model.network import OUTSIDE, Link, Network, Port

QUIET = 1.0
"""Seconds without a new switch or shaper, after which a port that has none is taken as unshaped."""
WITHOUT_READINGS = 6.0
"""The same, if the shapers are not read meanwhile."""


class Shaping:
    """``read`` and ``tick`` return whether any capacity may have changed."""

    def __init__(self, network: Network, ports: Ports) -> None:
        self._network = network
        self._ports = ports
        self._last_news = 0.0

    def expect(self, dpid: int, now: float) -> None:
        """This switch is new, and so are its tables."""
        if any(state.looks_like_mininets for state in self._ports.of[dpid].values()):
            self._ports.fresh.add(dpid)
            self._last_news = now
            self.note_ports(dpid)

    def note_ports(self, dpid: int) -> None:
        """The switch has got a port, which may have to wait for its shaper like the others."""
        if dpid in self._ports.fresh:
            self._network.awaits_shapers |= self._is_pending(dpid)

    def read(self, shapers: Shapers, now: float) -> bool:
        ports = self._ports
        old, ports.shapers = ports.shapers, shapers
        states = (state for dpid in ports.fresh for state in ports.of.get(dpid, {}).values())
        new = shapers.keys() - old.keys() if ports.fresh else set()
        if new and any((state.name, state.mac) in new for state in states):
            self._last_news = now
        has_ended = self._end_after(QUIET, now)
        self._network.awaits_shapers = any(map(self._is_pending, ports.fresh))
        return has_ended or shapers != old

    def tick(self, now: float) -> bool:
        return self._end_after(WITHOUT_READINGS, now)

    def _end_after(self, quiet: float, now: float) -> bool:
        if not self._ports.fresh or now < self._last_news + quiet:
            return False
        self._ports.fresh.clear()
        self._network.awaits_shapers = False
        return True

    def _is_pending(self, dpid: int) -> bool:
        links = (Link(Port(dpid, number), OUTSIDE) for number in self._ports.of.get(dpid, ()))
        return any(self._ports.capacity(link)[1] == PENDING for link in links)

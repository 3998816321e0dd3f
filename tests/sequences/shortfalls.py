"""A flooded link that carries less than it says, and the counters that show it."""

from controller.engine import inbox
from controller.runtime import operations
from controller.traffic.counters import PortCounters
from controller.traffic.delivery import Reading
from tests.routing.oracle import total_load
from tests.sequences.best_effort import meter_on

STEP = 0.125


class Shortfall:
    """The bottleneck lies on the wire, and flows send all that they reserve."""

    def __init__(self, world, link):
        self._world, self._link = world, link
        self._said = world.fabric.capacity(link)
        self._carries = round(self._said * 0.6)
        self._sent = self._arrived = 0.0

    def _reserved(self):
        flows = self._world.ledger.flows.values()
        return total_load([flow for flow in flows if flow.placement])[self._link]

    def is_noticeable(self):
        """It takes a reservation, and an overload of more than a few frames."""
        return self._reserved() and not 1 < self._reserved() / self._carries < 1.15

    def begin(self):
        self._world.note("falls short", self._link)
        self._flood_until_known(seconds=7)
        self._world.fabric.carried[self._link] = self._carries

    def end(self):
        self._world.note("recovers", self._link)
        self._carries = self._said
        del self._world.fabric.carried[self._link]
        self._flood_until_known(seconds=15)

    def _flood_until_known(self, seconds):
        world, link = self._world, self._link
        world.answer_poll = self._answer
        for _ in range(round(seconds / STEP)):
            meter = meter_on(world, link.src)
            given = min(self._reserved() + (meter.kbps * 1000 if meter else self._said), self._said)
            self._sent += given * STEP / 8
            self._arrived += min(given, self._carries) * STEP / 8
            world.tick(STEP)
            world.deliver()
            if world.network.capacity[link] == self._carries:
                break
        if self._carries == self._said and self._reserved() >= 0.85 * self._said:
            # No best-effort traffic can try out the rest of the link, so its operator says so.
            world.call(lambda: operations.forget_link(world.leadership, link.src))
            world.deliver()
        world.answer_poll = None
        assert world.network.capacity[link] == self._carries, f"{link} carries {self._carries}"
        self._check_stored()

    def _check_stored(self):
        """A restart would find the link as it is now."""
        world = self._world
        world.store.mend()
        for _ in range(round(10 / STEP)):
            if world.engine.unsaved or world.store.is_writing:
                world.tick(STEP)
                world.deliver()
        learned = world.store.saved.links.get(self._link)
        stored = learned.shortfall.carries if learned and learned.shortfall else self._said
        assert stored == self._carries, f"{self._link} is stored as carrying {stored}"

    def _answer(self, poll):
        link, now = self._link, self._world.now
        if link in poll.links:
            ports = {link.src.port: PortCounters(self._sent, self._sent, 0, 0)}
            far_ends = {link: PortCounters(0, self._arrived, 0, 0)}
            reading = Reading([link], now, now, ports, {}, far_ends)
            # In a large network, it waits behind more readings than a step takes.
            for dpid in range(100, self._world.pauses.choice([100, 120])):
                self._world.put(inbox.LinkStats(dpid, Reading([], now, now, {}, {}, {})))
            self._world.put(inbox.LinkStats(poll.dpid, reading))

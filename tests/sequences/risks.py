"""Links that fail together, and backups that keep off them."""

import random

from controller.engine.inbox import PortsConfigured
from tests.routing.oracle import survives_any_risk


class Risks:
    """A third of the sequences name risks. Those have their own source of chance, so that they
    leave the other seeds their stories."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric
        self._rng = random.Random(hash(world.rng.getstate()[1]) + 3)
        if self._rng.random() < 1 / 3:
            self._name()

    def _name(self):
        ports, self._fabric.risks = sorted(self._fabric.peer), {}
        for name in ("duct", "river")[: self._rng.randint(1, 2)]:
            for port in self._rng.sample(ports, self._rng.randint(2, 3)):
                self._fabric.risks[port] = (*self._fabric.risks.get(port, ()), name)

    def change(self):
        """Now and then the file is read again, with other groups. One may hold both legs of a
        running flow. Return whether it was."""
        if not self._fabric.risks or self._rng.random() > 0.3:
            return False
        self._name()
        for at in (flow.placement for flow in self._protected()[:1]):
            for port in (self._rng.choice(at.links).src, self._rng.choice(at.backup).dst):
                self._fabric.risks[port] = (*self._fabric.risks.get(port, ()), "tunnel")
        self._world.note("risks", self._fabric.risks)
        self._world.put(PortsConfigured(self._world.configured()))
        return True

    def _protected(self):
        asking = (x for x in self._world.ledger.flows.values() if x.request.disjoint == "risks")
        return [flow for flow in asking if flow.placement and flow.placement.backup]

    def check_at_rest(self):
        for flow in self._protected():
            for _, _, links, backup, _ in flow.placement.segments:
                is_safe = survives_any_risk(self._fabric.risks, links, backup)
                assert is_safe, f"one risk can cut both legs of {flow.id}"
            self._world.seen["backup kept off a risk"] += 1

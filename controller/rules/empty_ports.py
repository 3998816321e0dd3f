"""Keeping floods from looping over a cable that no probe has crossed yet.

A cable that was dead when it was probed looks like two edge ports without hosts, and may start to
work with no change of carrier. Such *empty* ports must let a new host in even while the controller
is down. But a frame that returns over a cable is from a host that we know to be elsewhere. So that
goes to the controller alone, which probes the port before it believes that the host has moved.
"""

import itertools

from controller.model.network import OUTSIDE, Changes, Link, Network, Port
from controller.rules.items import CONTROLLER, NOTHING, Rule, RuleChanges, RuleSet, match, outputs
from controller.rules.layout import PORTS, MeterIds, Priority

MOST_RULES = 2048
"""It takes a rule for each empty port and host. A network that needs more than this gets none."""


class EmptyPorts:
    def __init__(self, network: Network, ids: MeterIds) -> None:
        self._network = network
        self._ids = ids
        self._ports: set[Port] = set()
        self._held: set[tuple[Port, str]] = set()

    def update(self, changes: Changes) -> RuleChanges:
        """Call it before the flood rules are derived, so that these go in before a port opens."""
        network = self._network
        if not (changes.edges or changes.hosts or changes.switches):
            return
        for port in changes.edges | {host.port for host in changes.hosts}:
            is_empty = port in network.edges and Link(port, OUTSIDE) not in network.capacity
            (self._ports.add if is_empty else self._ports.discard)(port)
        fits = 0 < len(self._ports) * len(network.hosts) <= MOST_RULES
        wanted = set(itertools.product(self._ports, network.hosts)) if fits else set()
        due = wanted ^ self._held
        if changes.switches:  # their meters may differ now
            due.update(x for x in wanted if x[0].dpid in changes.switches)
        for pair in sorted(due):
            yield ("empty port", *pair), self._rules(*pair) if pair in wanted else NOTHING
            (self._held.add if pair in wanted else self._held.discard)(pair)

    def _rules(self, port: Port, mac: str) -> RuleSet:
        limit = self._ids.on(self._network.switches[port.dpid]).packet_in_limit(port)
        fields, meter = match(in_port=port.port, eth_src=mac), limit.id if limit else None
        rule = Rule(port.dpid, PORTS, Priority.NOT_FORWARDED, fields, meter, outputs([CONTROLLER]))
        return RuleSet((rule, limit) if limit else (rule,))

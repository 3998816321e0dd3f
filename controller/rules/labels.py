"""Keeping two paths from taking each other's packets when their labels' hashes are equal.

That matters only where both need a rule with the same match, for different next hops. The path that
comes later then hashes again with a salt. No salt is stored: after a restart the other path's rules
are still in the switches, so the same path gives way.
"""

from collections.abc import Hashable, Iterable

from controller.model.network import Network
from controller.rules.items import Action, Rule
from controller.rules.layout import PORTS, Priority
from controller.rules.tunnels import Tunnel, path_rules
from controller.rules.view import SwitchView

_PRIORITIES = (int(Priority.TUNNEL), int(Priority.STEERED))


def _next_hop(rule: Rule) -> tuple[Action, ...]:
    """The host that it addresses the packet to, or else its output."""
    return tuple(x for x in rule.actions if x[0] == "eth_dst") or rule.actions[-1:]


class Labels:
    def __init__(self, network: Network, switches: SwitchView) -> None:
        self._network = network
        self._switches = switches
        # Since the last tick. Their rules may have been derived, and not yet asked for.
        self._claimed: set[Tunnel] = set()
        self._claimed_rules: dict[tuple[int, Hashable], Rule] = {}

    def tick(self) -> None:
        self._claimed, self._claimed_rules = set(), {}

    def claim(self, tunnels: Iterable[Tunnel]) -> None:
        """Call it before their rules are derived."""
        for tunnel in (x for x in tunnels if x not in self._claimed):
            while any(map(self._is_taken, rules := path_rules(tunnel, self._network))):
                tunnel = tunnel._replace(salt=tunnel.salt + 1)
                self._network.label_salts[tunnel._replace(salt=0)] = tunnel.salt
            self._claimed.add(tunnel)
            self._claimed_rules.update(((x.dpid, x.key), x) for x in rules)

    def _is_taken(self, rule: Rule) -> bool:
        dpid, table, priority, match = rule[:4]
        shadow = self._switches.shadows.get(dpid)
        for key in [(table, x, match) for x in (_PRIORITIES if table == PORTS else [priority])]:
            other = self._claimed_rules.get((dpid, key))
            found = other or (shadow and (shadow.wanted.get(key) or shadow.held.get(key)))
            if isinstance(found, Rule) and _next_hop(found) != _next_hop(rule):
                return True
        return False

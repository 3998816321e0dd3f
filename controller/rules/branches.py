"""The rules that forward best-effort unicast along the trees, changed in a loop-free order.

A switch gets a new next hop for a target only when no switch further along the new path may still
send that target's traffic elsewhere. Until then it keeps its old link. So a change spreads outwards
from the root, and a switch that is slow to apply it holds up only those behind it.

No frame is lost to a change from a path that still works. A switch leaves such a path only when the
new one is complete, and the old path's rules go only when no neighbour sends to them any more.

In a large network, frames that match no rule at their first switch still arrive, through a
directory. So there a new path is used only once it is complete.
"""

from controller.model.elements import Link, Port
from controller.model.network import Changes, Network
from controller.model.vlans import parse_host_key
from controller.rules import default_routes, vlans
from controller.rules.directories import Target, bucket_of, is_in_one_vlan
from controller.rules.items import Item, Match, Rule, RuleChanges, RuleSet, match, outputs
from controller.rules.layout import HOSTS, PORTS, MeterIds, Priority, Use
from controller.rules.trees import Trees
from controller.rules.view import SwitchView


def _key(target: Target) -> tuple[int, int, Match]:
    """The table, priority and match of the target's rule, which are the same on every switch."""
    if isinstance(target, str):
        mac, vlan = parse_host_key(target)
        if vlan is None:
            return HOSTS, Priority.KNOWN, (("eth_dst", mac),)
        return HOSTS, Priority.KNOWN_IN_VLAN, match(eth_dst=mac, vlan_vid=vlans.tags_of(vlan))
    return PORTS, Priority.MARKED, default_routes.marked(target)


def _sends_by(rule: Item | None, link: Link) -> bool:
    return isinstance(rule, Rule) and rule.actions == (("output", link.src.port),)


class Branches:
    """A *branch* is where one switch sends the traffic for one target."""

    def __init__(
        self, network: Network, trees: Trees, switches: SwitchView, meter_ids: MeterIds
    ) -> None:
        self._network = network
        self._trees = trees
        self._directories = trees.directories
        self._switches = switches
        self._ids = meter_ids
        self._held_up: dict[Target, set[int]] = {}  # the switches that wait for another
        # For each awaited switch: how many updates it had confirmed, and the targets that wait.
        self._awaited: dict[int, tuple[int, set[Target]]] = {}

    def update(self, changes: Changes) -> RuleChanges:
        """Call it after the trees have changed, and after a switch has confirmed an update."""
        stale, shadows = self._trees.stale, self._switches.shadows
        for node in [x for x, (was, _) in self._awaited.items() if shadows[x].confirmed != was]:
            for target in self._awaited.pop(node)[1]:
                stale.setdefault(target, set())
        # A waiting switch may have lost its old link and that link's meter, or its neighbour.
        if cut := {end.dpid for link in changes.links if link.joins_switches for end in link}:
            for target in (x for x, dpids in self._held_up.items() if not cut.isdisjoint(dpids)):
                stale.setdefault(target, set())
        for target, dpids in stale.items():
            dpids.update(self._held_up.pop(target, ()))
            for dpid in dpids:
                yield ("branch", target, dpid), RuleSet(self._rules(target, dpid))
            dpids.clear()
        stale.clear()

    def _rules(self, target: Target, dpid: int) -> tuple[Rule, ...]:
        if dpid == self._trees.roots.get(target):
            return (self._last_rule(target, dpid),)
        old = self._switches.shadows[dpid].wanted.get(_key(target))
        if (link := self._trees.of(target).get(dpid)) is None:
            return self._kept(target, old) if old and self._is_sent_to(target, dpid) else ()
        rule = self._rule(target, link.src)
        if rule == old or self._is_clear(target, rule, is_first=old is None):
            return self._with_extras(target, rule)
        return self._kept(target, old)

    def _kept(self, target: Target, old: Item | None) -> tuple[Rule, ...]:
        """The old rules, for as long as their link works."""
        if isinstance(target, int) and isinstance(old, Rule) and old.goto:  # it was the directory
            return (old,)
        if (link := self._link_of(old)) is None:
            # Frames that fell through to the MAC's ordinary rules might be sent back, and loop.
            return (Rule(old.dpid, *_key(target)),) if old and is_in_one_vlan(target) else ()
        rule = self._rule(target, link.src)
        # The default route may now lead nowhere, so no frames enter it. They are flooded.
        return self._with_extras(target, rule) if isinstance(target, str) else (rule,)

    def _link_of(self, rule: Item | None) -> Link | None:
        """The working link to another switch by which a rule sends its frames out."""
        links = self._network.out.get(rule.dpid, ()) if rule else ()
        return next((link for link in links if _sends_by(rule, link)), None)

    def _rule(self, target: Target, port: Port) -> Rule:
        meter = self._ids.on(self._network.switches[port.dpid]).of_port(port.port, Use.BEST_EFFORT)
        return Rule(port.dpid, *_key(target), meter, (("output", port.port),))

    def _last_rule(self, target: Target, root: int) -> Rule:
        if isinstance(target, str):
            rule = self._rule(target, self._network.hosts[target].port)
            return vlans.leaving(rule, self._network.switches[root])
        return default_routes.arrival(root, target)

    def _with_extras(self, target: Target, rule: Rule) -> tuple[Rule, ...]:
        [(_, port)] = rule.actions
        if isinstance(target, int):
            switch = self._network.switches[rule.dpid]
            return rule, default_routes.ingress(switch, target, port, rule.meter)
        if self._is_directory(target, rule.dpid):
            return rule, default_routes.turn_back(rule, port)
        return (rule,)

    def _is_directory(self, mac: str, dpid: int) -> bool:
        return self._directories.of.get(bucket_of(mac)) == dpid and not is_in_one_vlan(mac)

    def _is_clear(self, target: Target, rule: Rule, *, is_first: bool) -> bool:
        """Whether the rule can go in: each switch downstream has confirmed its new rule. One
        without any rule will do if the frames have no working path now. Otherwise, wait."""
        tree, key, node = self._trees.of(target), rule.key, rule.dpid
        must_be_complete = (
            isinstance(target, int)
            or is_in_one_vlan(target)
            or (
                is_first
                and self._directories.are_used
                and (node in self._network.hosts_on or self._is_directory(target, node))
            )
        )
        while node in tree:
            node = tree[node].dst.dpid
            shadow = self._switches.shadows[node]
            if isinstance(held := shadow.held.get(key), Rule):
                is_right = held.actions == (
                    outputs([tree[node].src.port])
                    if node in tree
                    else self._last_rule(target, node).actions
                )
            else:
                is_right = not must_be_complete and not self._arrives(target, rule.dpid)
            if not is_right or shadow.is_in_flight(key):
                self._wait(target, rule.dpid, node)
                return False
        return True

    def _arrives(self, target: Target, dpid: int) -> bool:
        """Whether the rules that were sent so far lead from this switch to the target's."""
        key, passed = _key(target), set[int]()
        while link := self._link_of(self._switches.shadows[dpid].held.get(key)):
            if dpid in passed:
                return False
            passed.add(dpid)
            dpid = link.dst.dpid
        return dpid == self._trees.roots[target]

    def _is_sent_to(self, target: Target, dpid: int) -> bool:
        """Whether a neighbour may still send a host's frames here. If so, wait for it."""
        if isinstance(target, int) or not (target in self._trees.roots or is_in_one_vlan(target)):
            return False
        key = _key(target)
        for link, neighbour in self._network.into.get(dpid, {}).items():
            shadow = self._switches.shadows[neighbour]
            if shadow.is_in_flight(key) or _sends_by(shadow.held.get(key), link):
                self._wait(target, dpid, neighbour)
                return True
        return False

    def _wait(self, target: Target, dpid: int, awaited: int) -> None:
        """Look at this switch again when the awaited one next confirms an update."""
        self._held_up.setdefault(target, set()).add(dpid)
        confirmed = self._switches.shadows[awaited].confirmed
        self._awaited.setdefault(awaited, (confirmed, set()))[1].add(target)

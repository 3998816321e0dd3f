"""The other applications' rules that audits have found, and when each last took packets."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from controller.model.events import Events
from controller.model.network import Network
from controller.rules import foreign
from controller.rules.items import Rule

KEPT_PER_SWITCH, NAMED_PER_EVENT = 64, 3
AUDIT_PAUSE, ITEMS_PER_SECOND = 0.5, 200
"""The least seconds between two audits of a switch that are asked for here. A switch with many
rules gets as long as these take at that rate."""


class _Use(NamedTuple):
    packets: int
    at: float  # of the last audit that found more packets than the one before


class ForeignRules:
    def __init__(self, network: Network, events: Events) -> None:
        self._network = network
        self._events = events
        self.on: dict[int, dict[Rule, _Use]] = {}  # by switch, the highest priority first
        self.audited_at: dict[int, float] = {}
        self._next_audit: dict[int, float] = {}
        self._doubted: set[int] = set()

    def note_audit(self, dpid: int, packets: Mapping[Rule, int], now: float) -> None:
        known, uses = self.on.pop(dpid, {}), {}
        for rule, count in packets.items():
            old = known.get(rule, _Use(0, -math.inf))
            uses[rule] = _Use(count, now if count not in (0, old.packets) else old.at)
        kept = sorted(uses, key=lambda rule: (-uses[rule].at, -rule.priority))[:KEPT_PER_SWITCH]
        if kept:
            self.on[dpid] = {x: uses[x] for x in sorted(kept, key=lambda x: (x.table, -x.priority))}
        self.audited_at[dpid] = now
        if new := [foreign.describe(rule) for rule in kept if rule not in known]:
            more = f"; and {len(new) - NAMED_PER_EVENT} more" * (len(new) > NAMED_PER_EVENT)
            message = (
                f"Switch {self._network.name(dpid)} has another application's rules, which take "
                f"precedence over ours: {'; '.join(new[:NAMED_PER_EVENT])}{more}"
            )
            self._events.add(now, "switch.foreign_rules", message, dpid=dpid)

    def forget(self, dpid: int) -> None:
        for by_switch in (self.on, self.audited_at, self._next_audit):
            by_switch.pop(dpid, None)

    def shadowing(self, ours: Rule, used_since: float | None = None) -> Iterator[Rule]:
        """The rules that can take IP packets that it matches, before they reach it."""
        for rule, use in self.on.get(ours.dpid, {}).items():
            if (used_since is None or use.at >= used_since) and foreign.shadows(rule, ours):
                yield rule

    def doubt(self, dpid: int, *, is_urgent: bool = False) -> None:
        """Have the switch audited soon, or else at the next tick."""
        if is_urgent:
            self._next_audit.pop(dpid, None)
        self._doubted.add(dpid)

    def due_audits(self, items_on: Callable[[int], int], now: float) -> list[int]:
        self._doubted &= self._network.switches.keys()
        due = [x for x in sorted(self._doubted) if self._next_audit.get(x, now) <= now]
        for dpid in due:
            self._next_audit[dpid] = now + max(AUDIT_PAUSE, items_on(dpid) / ITEMS_PER_SECOND)
        self._doubted.difference_update(due)
        return due

"""A switch's shadow table: what it should hold, what we believe it holds, and the difference."""

from collections import Counter, deque
from collections.abc import Hashable, Iterable

from controller.rules.items import Item, Meter, Rule, Update
from controller.rules.layout import Priority, is_for_steering, is_step
from controller.rules.tunnels import is_flow_ingress

RETRY = 5.0
"""Seconds before something that the switch rejected is sent again."""

Change = tuple[Item | None, Item | None]

_BORROWERS = frozenset({Priority.PAIR, Priority.STEERED, Priority.ENTRY, Priority.TUNNEL})
"""The priorities of the rules that steer a pair, or carry a flow that reserves nothing."""


def stage(change: Change) -> int:
    """The order of a change within an update. A rule needs its meter and group to exist, and
    deleting those deletes the rule. Rules are deleted before others are added, which helps when a
    table is full. But a flood's steps must exist for as long as a rule leads to them."""
    old, new = change
    if new is None:
        return 4 if is_step(old) else 2 if isinstance(old, Rule) else 5
    return 1 if is_step(new) else 3 if isinstance(new, Rule) else 0


class ShadowTable:
    """Updates are numbered from 1, and the switch confirms them in order."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.online = False
        self.wanted: dict[Hashable, Item] = {}
        self.held: dict[Hashable, Item] = {}  # once everything sent has been applied
        self.dirty: dict[Hashable, None] = {}
        self.stale: set[Hashable] = set()  # found on the switch, and not wanted so far
        self.rejected: dict[Hashable, float] = {}  # when to try again
        self.retried: set[Hashable] = set()  # rejected, sent again, and not yet confirmed
        self.sent = self.confirmed = 0
        self.barrier_due = False
        self._users: Counter[Hashable] = Counter()  # how many held rules use each meter and group
        self._holders: dict[Hashable, int] = {}
        self._lent: Counter[Hashable] = Counter()  # port meters, by the rules that borrow them
        self._steering: set[Hashable] = set()  # the held rules that are steering's
        self._steered_until = 0  # the last update that deletes any of them
        self._evicted: set[Hashable] = set()  # steering's rules that stay out, although wanted
        self._unconfirmed: dict[Hashable, int] = {}
        self._in_flight: deque[list[Hashable]] = deque()
        self._refused: dict[Item, Item | None] = {}  # each rejected item, and what stayed instead
        self._refused_meters: set[Hashable] = set()  # those that the switch lacks altogether
        self._sent_during_audit: set[Hashable] | None = None

    def acquire(self, item: Item, times: int = 1) -> None:
        """Count a reference to the item's key. The value that was acquired last is wanted."""
        key = item.key
        self._holders[key] = self._holders.get(key, 0) + times
        self.wanted[key] = item
        if isinstance(item, Rule) and item.priority in _BORROWERS:
            if item.meter:
                self._lend(item, times)
            self._evicted.discard(key)
        if self.stale:
            self.stale.discard(key)
        if self.held.get(key) != item:
            self.dirty[key] = None
        elif self.rejected:
            self.rejected.pop(key, None)

    def release(self, item: Item) -> None:
        key = item.key
        self._holders[key] = holders = self._holders[key] - 1
        if not holders:
            self._drop_if_unwanted(key)
        if self._lent and isinstance(item, Rule) and item.meter and item.priority in _BORROWERS:
            self._lend(item, -1)

    def _lend(self, rule: Rule, times: int) -> None:
        """Count a rule's use of a port meter. The rule may outlast the port's link, and deleting
        the meter would delete the rule too."""
        for key in rule.depends_on:
            self._lent[key] += times
            if not self._lent[key]:
                del self._lent[key]
                self._drop_if_unwanted(key)

    def _drop_if_unwanted(self, key: Hashable) -> None:
        if self._holders.get(key) == 0 and key not in self._lent:
            del self._holders[key], self.wanted[key]
            self.rejected.pop(key, None)
            self._evicted.discard(key)
            if key in self.held:
                self.dirty[key] = None

    def owes(self, key: Hashable) -> bool:
        """Whether a change to the item has yet to be sent or confirmed."""
        return key in self.dirty or key in self._unconfirmed

    def may_lack(self, key: Hashable) -> bool:
        """Whether the item was rejected, and has not been accepted since."""
        return key in self.rejected or key in self.retried

    def last_update(self) -> int | None:
        """The number of the update that completes all pending changes. None if there are none."""
        if self.dirty or not self.online:
            self.barrier_due = True
            return self.sent + 1
        return self.sent if self.sent > self.confirmed else None

    def is_in_flight(self, key: Hashable) -> bool:
        """Whether the switch may not yet hold what ``held`` says."""
        return key in self._unconfirmed

    def _to_hold(self, key: Hashable) -> Item | None:
        """The item to send. Best-effort rules go in without a meter that the switch refuses."""
        item = None if key in self._evicted else self.wanted.get(key)
        if not self._refused_meters or not isinstance(item, Rule):
            return item
        needs_meter = is_flow_ingress(item) or is_for_steering(item)
        if needs_meter or ("meter", item.meter) not in self._refused_meters:
            return item
        return item._replace(meter=None)

    def _note_meters_taken(self) -> None:
        taken = {x for x in self._refused_meters if not self.may_lack(x) and not self.owes(x)}
        self._refused_meters -= taken
        for key, item in self.wanted.items() if taken else ():
            if isinstance(item, Rule) and ("meter", item.meter) in taken:
                self.dirty[key] = None

    def take_update(self) -> Update:
        changes: dict[Hashable, Change] = {}
        for key in self.dirty:
            old, new = self.held.get(key), self._to_hold(key)
            was_rejected = self.rejected and self.rejected.pop(key, None) is not None
            if old != new and key not in self.stale:
                changes[key] = (old, new)
                if was_rejected:
                    self.retried.add(key)
                self._hold(key, new)
        self.dirty, self.barrier_due = {}, False
        if in_use := {key for key, (_, new) in changes.items() if not new and self._users[key]}:
            self._drop_rules_using(in_use)
        self.sent += 1
        self._unconfirmed.update(dict.fromkeys(changes, self.sent))
        self._in_flight.append(list(changes))
        return Update(self.dpid, sorted(changes.values(), key=stage))

    def _hold(self, key: Hashable, item: Item | None) -> None:
        if isinstance(old := self.held.get(key), Rule):
            self._count_uses(old, -1)
            if key in self._steering:
                self._steering.remove(key)
                self._steered_until = self.sent + 1
        if isinstance(item, Rule):
            self._count_uses(item, +1)
            if is_for_steering(item):
                self._steering.add(key)
        if item is None:
            self.held.pop(key, None)
        else:
            self.held[key] = item
        if self._sent_during_audit is not None:
            self._sent_during_audit.add(key)

    def _count_uses(self, rule: Rule, sign: int) -> None:
        for key in rule.depends_on:
            self._users[key] = users = self._users.get(key, 0) + sign
            if not users:
                del self._users[key]

    def _drop_rules_using(self, deleted: set[Hashable]) -> None:
        """A switch deletes a rule along with its meter or group."""
        for key, rule in list(self.held.items()):
            if isinstance(rule, Rule) and not deleted.isdisjoint(rule.depends_on):
                self.stale.discard(key)
                self._hold(key, None)
                if key in self.wanted and key not in self.rejected:
                    self.dirty[key] = None

    def confirm(self) -> None:
        self.confirmed += 1
        for key in self._in_flight.popleft():
            if self._unconfirmed.get(key) == self.confirmed:
                del self._unconfirmed[key]
        if self.retried:
            self.retried = set(filter(self.is_in_flight, self.retried))
        if self._refused_meters:
            self._note_meters_taken()
        if self._refused:
            self._refused = {x: old for x, old in self._refused.items() if self.is_in_flight(x.key)}

    def reject(self, old: Item | None, new: Item, now: float) -> None:
        """The switch refused to replace old with new."""
        key, old = new.key, old and self._refused.get(old, old)
        self._refused[new] = old
        if self.held.get(key) == new:
            is_gone = isinstance(old, Rule) and not all(x in self.held for x in old.depends_on)
            self._hold(key, None if is_gone else old)
            self.rejected[key] = now + RETRY
            if isinstance(new, Meter) and old is None:
                self._refused_meters.add(key)
            if self._to_hold(key) != new:
                self.dirty[key] = None

    @property
    def had_steering_rules(self) -> bool:
        """Whether the switch may have held any while it applied the oldest update in flight."""
        return bool(self._steering) or self.confirmed + 1 < self._steered_until

    def evict_steering(self, rejected: Item) -> None:
        """Delete steering's rules without letting them linger, and then send the item again."""
        self._evicted |= self._steering & self.wanted.keys()
        self.sweep(self._steering)
        self.dirty[rejected.key] = None

    def retry(self, now: float) -> None:
        self.dirty.update({key: None for key, when in self.rejected.items() if when <= now})

    def connect(self, found: Iterable[Item]) -> None:
        """Start from what the switch really holds. Whatever was in flight is settled by that."""
        self.online = self.barrier_due = True
        self._in_flight.clear()
        self._unconfirmed.clear()
        self._refused.clear()
        self._refused_meters.clear()
        self.rejected.clear()
        self.retried.clear()
        self.confirmed = self.sent
        self._sent_during_audit = None
        self._compare({item.key: item for item in found})

    def begin_audit(self) -> None:
        self._sent_during_audit = set()

    def finish_audit(self, found: Iterable[Item]) -> int:
        """Take in what the switch reported. Return how many items were not as we believed."""
        actual = {item.key: item for item in found}
        for key in self._sent_during_audit or ():
            actual.pop(key, None)
            if key in self.held:
                actual[key] = self.held[key]
        self._sent_during_audit = None
        if actual == self.held:
            return 0
        drift = sum(actual.get(key) != self.held.get(key) for key in actual.keys() | self.held)
        self._compare(actual)
        return drift

    def _compare(self, actual: dict[Hashable, Item]) -> None:
        leaving = {key for key in self.dirty if key not in self.stale}
        self.held = held = self.wanted.copy()  # shares the wanted objects, to save memory
        for key, item in self.wanted.items():
            if (found := actual.pop(key, None)) != item:
                if found is None:
                    del held[key]
                else:
                    held[key] = found
                if key not in self.rejected:
                    self.dirty[key] = None
        held |= actual
        self.stale = actual.keys() - leaving
        rules = [item for item in held.values() if isinstance(item, Rule)]
        self._users = Counter(key for rule in rules for key in rule.depends_on)
        self._steering = {rule.key for rule in rules if is_for_steering(rule)}

    def sweep(self, stale: set[Hashable]) -> None:
        """Delete these stale items."""
        self.dirty.update(dict.fromkeys(stale))
        self.stale = self.stale - stale

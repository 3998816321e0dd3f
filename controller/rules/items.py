"""Rules, meters and groups as plain values. Two items with one key replace each other."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

IN_PORT = 0xFFFFFFF8
TABLE = 0xFFFFFFF9
CONTROLLER = 0xFFFFFFFD

Match = tuple[tuple[str, Any], ...]
"""OpenFlow fields in alphabetical order. An IP field's value is a prefix: ``10.0.0.1/32``.
Another's may be a pair: a value and a mask."""
Action = tuple[str, Any]
"""``("output", port)``, ``("group", id)``, ``("set_queue", id)``, or a field and the value to set
it to. Open vSwitch also has ``("clone", table)``, and takes a value with a mask."""


class Rule(NamedTuple):
    dpid: int
    table: int
    priority: int
    match: Match
    meter: int | None = None
    actions: tuple[Action, ...] = ()
    goto: int | None = None
    metadata: int | None = None  # passed on to the next table

    @property
    def key(self) -> Hashable:
        return self.table, self.priority, self.match

    @property
    def depends_on(self) -> list[Hashable]:
        """The keys of its meter and its groups."""
        groups: list[Hashable] = [action for action in self.actions if action[0] == "group"]
        return groups if self.meter is None else [*groups, ("meter", self.meter)]


class Meter(NamedTuple):
    dpid: int
    id: int
    kbps: int
    burst_kbit: int

    @property
    def key(self) -> Hashable:
        return "meter", self.id


class Group(NamedTuple):
    """Fast failover: the first bucket whose watched port is up sends the packet out."""

    dpid: int
    id: int
    buckets: tuple[tuple[int, int], ...]  # the port to watch, and the port to send to

    @property
    def key(self) -> Hashable:
        return "group", self.id


Item = Rule | Meter | Group


class RuleSet(NamedTuple):
    """The rules of one flow, host or link. The ``ingress`` rules send packets into the ``transit``
    rules, so those are confirmed first. A set that needs no such order has only ``ingress``.
    ``extra`` is installed and removed with the ingress rules, but it is no failure if a switch
    rejects it."""

    ingress: tuple[Item, ...] = ()
    transit: tuple[Item, ...] = ()
    extra: tuple[Item, ...] = ()


NOTHING = RuleSet()

Owner = tuple[Any, ...]
"""What a rule set is for, such as ``("host", mac)``. An owner's new rule set replaces its old."""

RuleChanges = Iterator[tuple[Owner, RuleSet]]
"""What a rule module returns: the rule sets that may have changed, in the order to apply them.

They are derived one at a time, as the caller takes them, and a module counts one as done only when
the caller asks for the next. So if either side raises, the next call returns what was left."""


class Update(NamedTuple):
    """Changes for one switch, in a safe order, and then a barrier. Each is what the switch
    holds and what it should hold, with None for nothing."""

    dpid: int
    changes: list[tuple[Item | None, Item | None]]


def outputs(ports: Iterable[int]) -> tuple[Action, ...]:
    return tuple(("output", port) for port in ports)


def match(**fields: Any) -> Match:
    return tuple(sorted([field for field in fields.items() if field[1] is not None]))

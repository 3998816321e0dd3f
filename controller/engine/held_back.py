"""Holding a flow's new rules back until other traffic has left the bandwidth that they need.

The ledger gives bandwidth away as soon as a flow gives it up, but the switches take a moment. Until
they confirm a change they may act on the old rules or on the new, so both count.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.model.account import Amounts, Paths, excess, load_of, paths_of
from controller.model.elements import Link
from controller.model.flow import Direction, Flow, Reservation
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.policing import Policing


class Overload(NamedTuple):
    link: Link
    shares: dict[str, int]  # of the flows that can be taken off it
    excess: int


def safe_step(target: Reservation, installed: Sequence[Direction]) -> Reservation:
    """The target, at no more than the rate of any path that it has yet to leave. A meter is
    changed before the rule that uses it, so a flow that grows and moves must move first."""
    rates = [target.rate, target.reverse_rate]
    if not (slower := [old for old in installed if old.rate < rates[old.is_reverse]]):
        return target
    directions = target.directions
    meters = {(new.is_reverse, new.ingress) for new in directions}
    staying = {(new.is_reverse, new.placement) for new in directions}
    for old in slower:
        shares_meter = (old.is_reverse, old.ingress) in meters
        if shares_meter and (old.is_reverse, old.placement) not in staying:
            rates[old.is_reverse] = min(rates[old.is_reverse], old.rate)
    return target._replace(rate=rates[False], reverse_rate=rates[True])


def growth(old: Paths, new: Paths) -> Amounts:
    """How much more a flow can send once its new rules have joined the old."""
    return excess(load_of(old + new), load_of(old)) if old else load_of(new)


class HeldBack:
    def __init__(self, network: Network, ledger: Ledger, policing: Policing) -> None:
        self._network = network
        self._ledger = ledger
        self._policing = policing
        self.links: dict[int, list[Link]] = {}  # the links that each flow waits for
        self._unpoliced: dict[Link, set[int]] = {}  # the flows that wait for a policer

    def without_room(self, more: Amounts) -> list[Link]:
        """The links that other flows' rules must leave before so much more may be sent."""
        load, capacity = self._ledger.installed_load(), self._network.capacity
        return [x for x, amount in more.items() if load.get(x, 0) + amount > capacity.get(x, 0)]

    def await_policers(self, indexes: list[int], unready: list[Link]) -> list[Link]:
        """Return those of the links on which best-effort traffic must make room before any rule
        goes in. The flows all have the same installed paths."""
        links = []
        for link in unready:
            # A new link's policer goes with the transit rules, and the ingress rule waits for both.
            is_new = link not in self._ledger.installed_by(indexes[0])
            # If the old path is cut, reroute without waiting for the link's queue to drain.
            must_drain = link in self._policing.crowded and not self._is_cut_off(indexes[0])
            if not is_new or self._network.is_silent(link.src.dpid) or must_drain:
                links.append(link)
                self._unpoliced.setdefault(link, set()).update(indexes)
        return links

    def newly_policed(self) -> list[int]:
        """The flows for which best-effort traffic has made room since the last call."""
        links = sorted(self._unpoliced.keys() - self._policing.without_room(self._unpoliced))
        return [
            index for x in links for index in sorted(self._unpoliced.pop(x) & self.links.keys())
        ]

    def awaited_policers(self, index: int) -> list[int]:
        """The switches whose policers it waits for."""
        return [x.src.dpid for x in self.links.get(index, ()) if x in self._unpoliced]

    def blocker_of(self, index: int) -> int | None:
        """Another flow whose rules, pending teardown, take the bandwidth that this one
        waits for."""
        ledger, capacity = self._ledger, self._network.capacity
        full = {x for x in self.links.get(index, ()) if ledger.taken(x) > capacity.get(x, 0)}
        others = ledger.pending_teardown - {index} if full else ()
        return next((x for x in sorted(others) if not full.isdisjoint(self._leaving(x))), None)

    def _leaving(self, index: int) -> Amounts:
        """How much less the flow can send once it has only its intended rules."""
        return excess(self._ledger.installed_by(index), self._ledger.intended.get(index, {}))

    def _is_cut_off(self, index: int) -> bool:
        """Whether it has rules, and all of them lead over a link that is down."""
        legs = [
            x.links for each in self._ledger.installed.get(index, ()) for x in each.placement.legs
        ]
        return bool(legs) and not any(self._network.capacity.keys() >= set(leg) for leg in legs)

    def to_pause(
        self, others: Iterable[int], is_stuck: Callable[[int], bool], is_idle: Callable[[int], bool]
    ) -> list[Flow]:
        """Flows that each need the bandwidth of another cannot all go second. The rules of one must
        come out first; or of all whose old path is cut, since they lose nothing by it. The
        ``others`` have changes under way, and a meter index ``is_idle`` if it has none."""
        wanting = {index: links for index, links in self.links.items() if is_idle(index)}
        alone = {x for x in wanting if not is_stuck(x) and self._is_in_its_own_way(x)}
        moving = {*self.links, *others} - wanting.keys()
        indexes = alone or deadlocked(
            wanting, moving, lambda x: () if is_stuck(x) else self._leaving(x)
        )
        locked = self._ledger.in_order(self._ledger.by_meter_index[index].id for index in indexes)
        return [x for x in locked if self._is_cut_off(x.meter_index)] or locked[-1:]

    def _is_in_its_own_way(self, index: int) -> bool:
        """Whether one of its L2 segments needs bandwidth that another of them has yet to leave."""
        installed, flow = (
            self._ledger.installed.get(index, ()),
            self._ledger.by_meter_index.get(index),
        )
        if not (target := flow and flow.reservation):
            return False
        old, new = paths_of(installed), paths_of(safe_step(target, installed).directions)
        full = self.without_room(growth(old, new))
        return any(load_of(old + new)[x] > load_of(new).get(x, 0) for x in full)


def overloads(network: Network, ledger: Ledger) -> Iterator[Overload]:
    """The links that running flows and rules pending teardown overload between them."""
    for link in list(ledger.held):
        capacity = network.capacity.get(link)
        if capacity is None or ledger.installed_load().get(link, 0) <= capacity:
            continue
        shares = {
            flow_id: running
            for flow_id, share in ledger.on_link.get(link, {}).items()
            if (index := ledger.flows[flow_id].meter_index) not in ledger.pending_teardown
            and (running := min(share, ledger.installed_by(index).get(link, 0)))
        }
        stuck = sum(ledger.installed_by(index).get(link, 0) for index in ledger.pending_teardown)
        if shares and (too_much := stuck + sum(shares.values()) - capacity) > 0:
            yield Overload(link, shares, too_much)


def deadlocked(
    wanting: Mapping[int, Collection[Link]],
    others: Iterable[int],
    leaving: Callable[[int], Iterable[Link]],
) -> set[int]:
    """The flows that block others, among those that wait only for each other.

    Flows go by meter index. Each in ``wanting`` can do nothing until others have left one of its
    links. The ``others`` are moving, and wait for nobody.
    """
    waiters: dict[Link, set[int]] = {}
    for index, links in wanting.items():
        for link in links:
            waiters.setdefault(link, set()).add(index)
    locked = set(wanting)

    def let_go(indexes: Iterable[int]) -> None:
        for index in indexes:
            moving = [index]
            while moving and locked:
                freed = {x for link in leaving(moving.pop()) for x in waiters.pop(link, ())}
                moving += freed & locked
                locked.difference_update(freed)
            if not locked:
                return

    let_go(others)
    left = {index: set(leaving(index)) for index in locked}
    leavers = Counter(link for links in left.values() for link in links)
    waiting_for_nobody = [
        x for x in locked if all(leavers[y] == (y in left[x]) for y in wanting[x])
    ]
    locked.difference_update(waiting_for_nobody)
    let_go(waiting_for_nobody)
    wanted = Counter(link for index in locked for link in wanting[index])
    return {x for x in locked if any(wanted[link] > (link in wanting[x]) for link in left[x])}

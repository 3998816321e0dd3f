"""What the rules in the switches can put on each link.

The ledger says what each flow should have. Until the switches confirm a change they may act on
the old rules or on the new, so a flow's *footprint* is the most that any of them sends over each
link. Footprints go by slot, since rules can outlast their flow.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.model.flow import Direction, Reservation
from controller.model.ledger import Ledger
from controller.model.network import Link, Network


class Overload(NamedTuple):
    link: Link
    shares: dict[str, int]  # of the flows that can be taken off it
    excess: int


class Footprints:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._live: dict[int, list[Direction]] = {}
        self._amounts: dict[int, dict[Link, int]] = {}
        self._entering: dict[int, dict[int, None]] = {}  # the slots, by ingress switch
        self.load: dict[Link, int] = {}  # the sum of all footprints
        self.changed: set[int] = set()  # the slots, since the last commit

    def of(self, slot: int) -> Mapping[Link, int]:
        return self._amounts.get(slot, {})

    def live(self, slot: int) -> Sequence[Direction]:
        """The directions whose rules may be in the switches."""
        return self._live.get(slot, ())

    def all_live(self) -> Iterator[Direction]:
        return (each for live in self._live.values() for each in live)

    def entering(self, dpid: int) -> Collection[int]:
        """The slots whose rules may take packets in at this switch."""
        return self._entering.get(dpid, ())

    def safe_step(self, target: Reservation, live: Sequence[Direction]) -> Reservation:
        """The target, at no more than the rate of any path that it has yet to leave. A meter is
        changed before the rule that uses it, so a flow that grows and moves must move first."""
        rates = [target.rate, target.reverse_rate]
        if all(old.rate >= rates[old.is_reverse] for old in live):
            return target
        directions = target.directions
        meters = {(new.is_reverse, new.ingress) for new in directions}
        staying = {(new.is_reverse, new.placement) for new in directions}
        for old in live:
            if (old.is_reverse, old.ingress) in meters and (
                old.is_reverse,
                old.placement,
            ) not in staying:
                rates[old.is_reverse] = min(rates[old.is_reverse], old.rate)
        return target._replace(rate=rates[False], reverse_rate=rates[True])

    def growth(self, step: Reservation) -> dict[Link, int]:
        """What these rules would add to the slot's footprint."""
        own, during = self.of(step.slot), self.during(step)
        if not own:
            return during
        return {
            link: more for link, need in during.items() if (more := need - own.get(link, 0)) > 0
        }

    def without_room(self, growth: Mapping[Link, int]) -> list[Link]:
        """The links that other footprints must leave before one may grow so."""
        load, capacity = self.load, self._network.capacity
        return [x for x, more in growth.items() if load.get(x, 0) + more > capacity.get(x, 0)]

    def during(self, step: Reservation) -> dict[Link, int]:
        """What the slot can send on the step's links, while its old and new rules are both in."""
        needs = _amounts(step.directions)
        if not self.has_stretches(step):
            return needs
        together = _amounts([*self.live(step.slot), *step.directions])
        return {link: together[link] for link in needs}

    def has_stretches(self, step: Reservation) -> bool:
        return bool(step.placement.gateways) or any(each.stretch for each in self.live(step.slot))

    def is_in_its_own_way(self, step: Reservation) -> bool:
        """Whether one of its stretches lacks room on a link that another has yet to leave."""
        own, needs, during = self.of(step.slot), _amounts(step.directions), self.during(step)
        full = self.without_room(self.growth(step))
        return any(during[x] > max(own.get(x, 0), needs[x]) for x in full)

    def beyond(self, slot: int, target: Reservation | None) -> list[Link]:
        """The links on which the footprint will shrink once the target is reached."""
        needs = _amounts(target.directions) if target else {}
        return [link for link, amount in self.of(slot).items() if amount > needs.get(link, 0)]

    def is_cut_off(self, slot: int) -> bool:
        """Whether it has rules, and all of them lead over a link that is down."""
        legs = [leg.links for each in self.live(slot) for leg in each.placement.legs]
        return bool(legs) and not any(self._network.capacity.keys() >= set(leg) for leg in legs)

    def overloads(self, ledger: Ledger) -> Iterator[Overload]:
        """The links that running flows and stranded footprints overload between them."""
        for link in list(ledger.held):
            capacity = self._network.capacity.get(link)
            if capacity is None or self.load.get(link, 0) <= capacity:
                continue
            shares = {
                flow_id: running
                for flow_id, share in ledger.on_link.get(link, {}).items()
                if (slot := ledger.flows[flow_id].slot) not in ledger.stranded
                and (running := min(share, self.of(slot).get(link, 0)))
            }
            stranded = sum(amounts.get(link, 0) for amounts in ledger.stranded.values())
            if shares and (excess := stranded + sum(shares.values()) - capacity) > 0:
                yield Overload(link, shares, excess)

    def keep(self, slot: int, is_live: Callable[[Direction], bool]) -> bool:
        """Forget the other directions. Return whether there were any."""
        live = self.live(slot)
        if len(kept := list(filter(is_live, live))) < len(live):
            self.put(slot, kept)
        return len(kept) < len(live)

    def put(self, slot: int, live: list[Direction]) -> None:
        load = self.load
        self.changed.add(slot)
        for link, amount in self._amounts.pop(slot, {}).items():
            load[link] = left = load[link] - amount
            if not left:
                del load[link]
        for each in self._live.pop(slot, ()):
            self._entering[each.ingress].pop(slot, None)
        for each in live:
            self._entering.setdefault(each.ingress, {})[slot] = None
        if live:
            self._live[slot], self._amounts[slot] = live, _amounts(live)
            for link, amount in self._amounts[slot].items():
                load[link] = load.get(link, 0) + amount


def deadlocked(
    wanting: Mapping[int, Collection[Link]],
    others: Iterable[int],
    leaving: Callable[[int], Iterable[Link]],
) -> set[int]:
    """The slots that are in the way of others, among those that wait only for each other.

    Each slot in ``wanting`` can do nothing until others have left one of those links. The
    ``others`` are on the move, and wait for no room.
    """
    waiters: dict[Link, set[int]] = {}
    for slot, links in wanting.items():
        for link in links:
            waiters.setdefault(link, set()).add(slot)
    locked = set(wanting)

    def let_go(slots: Iterable[int]) -> None:
        for slot in slots:
            moving = [slot]
            while moving and locked:
                freed = {x for link in leaving(moving.pop()) for x in waiters.pop(link, ())}
                moving += freed & locked
                locked.difference_update(freed)
            if not locked:
                return

    let_go(others)
    left = {slot: set(leaving(slot)) for slot in locked}
    leavers = Counter(link for links in left.values() for link in links)
    waiting_for_nobody = [
        x for x in locked if all(leavers[y] == (y in left[x]) for y in wanting[x])
    ]
    locked.difference_update(waiting_for_nobody)
    let_go(waiting_for_nobody)
    wanted = Counter(link for slot in locked for link in wanting[slot])
    return {x for x in locked if any(wanted[link] > (link in wanting[x]) for link in left[x])}


def _amounts(directions: Sequence[Direction]) -> dict[Link, int]:
    """A packet takes one of the paths of each stretch, and every stretch in turn."""
    if len(directions) == 1:
        return directions[0].placement.needs(directions[0].rate)
    stretches: dict[int, dict[Link, int]] = {}
    for each in directions:
        needs = each.placement.needs(each.rate)
        if (most := stretches.setdefault(each.stretch, needs)) is not needs:
            for link, amount in needs.items():
                most[link] = max(most.get(link, 0), amount)
    total, *others = stretches.values()
    for needs in others:
        for link, amount in needs.items():
            total[link] = total.get(link, 0) + amount
    return total

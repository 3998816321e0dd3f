"""The residual bandwidth of each link over time, as one flow sees it."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from controller.model.budget import Budget
from controller.model.elements import Link
from controller.model.flow import Flow
from controller.model.ledger import Ledger, needs_of
from controller.model.network import Network
from controller.model.timeline import BEGUN, NEVER, Timeline, Window
from controller.routing.search import Residual

STEPS_PER_UNIT = 32
"""So many steps of a timeline are copied or compared for one unit of a budget."""


class PreemptibleFlows(Protocol):
    """The flows that could be preempted."""

    def on(self, link: Link) -> Iterable[tuple[Flow, int]]:
        """Each such flow on the link, with the bit/s that it reserves there."""

    def running_on(self, link: Link) -> int:
        """The bit/s that the running ones reserve on the link together."""


class ResidualOverTime:
    """The flow's own reservation counts as free, and so do those of the ``preemptible`` flows. It
    is valid only until the ledger changes."""

    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        budget: Budget,
        flow_id: str | None = None,
        preemptible: PreemptibleFlows | None = None,
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._budget = budget
        self._flow = ledger.flows.get(flow_id or "")
        self._own = ledger.own(flow_id or "")
        moves = self._flow.later_bookings if self._flow and self._flow.moves else ()
        self._own_moves = [(x, needs_of(x)) for x in moves]
        self._preemptible = preemptible
        # What is set aside for later may be for the flow's own operation.
        self._aside = {} if flow_id in ledger.undecided else ledger.held_ahead
        self._ahead: dict[Link, Timeline | None] = {}

    def during(self, window: Window) -> Residual:
        """The least that is free at any moment of the window."""
        free, ahead = self._free_now(), self.ahead
        is_planned = self._ledger.booked_on or self._aside or self._network.calendar
        if window.start == BEGUN and not is_planned:
            return free  # flows only end, so the present is the worst
        capacity, later = self._network.capacity, self._capacity_later
        is_later, spend = window.start != BEGUN, self._budget.spend

        def residual(link: Link) -> int:
            amount = free(link) + (later(link) if is_later and link not in capacity else 0)
            if (timeline := ahead(link)) is None:
                spend(1)
                return amount
            is_long = len(timeline.times) > STEPS_PER_UNIT
            spend(2 + timeline.steps_read(window) / STEPS_PER_UNIT if is_long else 2)
            return amount - timeline.peak(window)

        return residual

    def _capacity_later(self, link: Link) -> int:
        """A link that is down for maintenance keeps what is booked on it, and takes no more."""
        is_down = link.joins_switches and link not in self._network.capacity
        if is_down and not (self._flow and link in self._ledger.links_of(self._flow.id)):
            return 0
        return self._network.capacity_later(link)

    def _free_now(self) -> Residual:
        capacity, taken = self._network.capacity, self._ledger.taken
        own, preemptible = self._own, self._preemptible

        def free(link: Link) -> int:
            return capacity.get(link, 0) - taken(link) + (own.get(link, 0) if own else 0)

        if preemptible is None:
            return free
        return lambda link: free(link) + preemptible.running_on(link)

    def ahead(self, link: Link) -> Timeline | None:
        """How much more of the link is taken at each later time than now, by flows and by
        maintenance. Do not change it."""
        timeline = self._ledger.changes_ahead.get(link)
        if not (self._flow or self._preemptible or self._aside or self._network.calendar):
            return timeline
        if link not in self._ahead:
            self._ahead[link] = self._adjusted(link, timeline)
        return self._ahead[link]

    def _adjusted(self, link: Link, timeline: Timeline | None) -> Timeline | None:
        leaving = list(self._preemptible.on(link)) if self._preemptible else []
        if self._flow and (share := self._ledger.needs(self._flow.id).get(link)):
            leaving.append((self._flow, share))
        for each, needs in self._own_moves:
            leaving += [(each, needs[link])] if link in needs else ()
        more = self._network.calendar.taken(link)
        more += [self._aside[link]] if link in self._aside else ()
        if not leaving and not more:
            return timeline
        timeline = timeline.copy() if timeline else Timeline()
        per_flow = 3 + len(timeline.times) / 2000  # a step that goes moves all later ones
        for flow, share in leaving:
            self._budget.spend(per_flow)
            timeline.add(flow.window, -share)
            timeline.step(BEGUN, share if flow.has_started else 0)
        for other in more:
            self._budget.spend(len(other.times))
            timeline.include(other)
        return timeline

    def lack(self, link: Link, need: int, *, is_later: bool) -> Timeline:
        """By how much the link falls short of the need, at each time. ``is_later`` says that the
        flow has not started, and so can count on a host that is switched off."""
        free = self._free_now()(link)
        if is_later and link not in self._network.capacity:
            free += self._capacity_later(link)
        return self._read_whole(link).copy(plus=need - free)

    def _read_whole(self, link: Link) -> Timeline:
        """The link's timeline, charged for one pass over its steps."""
        timeline = self.ahead(link) or Timeline()
        self._budget.spend(4 + 3 * len(timeline.times) / STEPS_PER_UNIT)
        return timeline

    def fits_until(self, needs: Mapping[Link, int]) -> float:
        """The first moment at which a running flow with these needs would lack room."""
        lacks = (self.lack(link, need, is_later=False) for link, need in needs.items())
        return min((first[0] for x in lacks if (first := x.first_above(0))), default=NEVER)

    def next_fit(self, link: Link, need: int, start: float, length: float) -> float:
        """The first moment from ``start`` on at which the link has ``need`` free for ``length``."""
        free = self._free_now()(link) - self._network.capacity.get(link, 0)
        residual = free + self._capacity_later(link) - need
        timeline = self.ahead(link) or Timeline()
        unsummed = timeline.steps_read(Window(start, start))
        moment = timeline.first_gap(start, length, residual)
        passed = len(timeline.within(Window(start, moment + length))[0])
        self._budget.spend(5 + passed / 2 + unsummed / STEPS_PER_UNIT)
        return moment

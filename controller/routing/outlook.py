"""What one flow could have of each link, over time."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol

from controller.model.flow import Flow
from controller.model.network import Link
from controller.model.timeline import BEGUN, NEVER, Timeline, Window
from controller.routing.search import Room

if TYPE_CHECKING:
    from controller.routing.router import Router


class GivingWay(Protocol):
    """The flows that would make way."""

    def on(self, link: Link) -> Iterable[tuple[Flow, int]]:
        """Each with its share."""

    def running_on(self, link: Link) -> int:
        """What those that run take together."""


class Outlook:
    """It counts as free what the flow has itself, and what others would give up. It holds only
    until the ledger changes."""

    def __init__(
        self, router: "Router", flow_id: str | None = None, giving_way: GivingWay | None = None
    ) -> None:
        self._router = router
        self._network = router.network
        self._ledger = ledger = router.ledger
        self._flow = ledger.flows.get(flow_id or "")
        self._own = ledger.own(flow_id or "")
        self._giving_way = giving_way
        # What is set aside for later may be for the flow's own operation.
        self._aside = {} if flow_id in ledger.undecided else ledger.aside_ahead
        self._ahead: dict[Link, Timeline | None] = {}

    def room(self, window: Window) -> Room:
        """The least that is free at any moment of the window."""
        free, ahead = self._free_now(), self.ahead
        if window.start == BEGUN and not self._ledger.booked_on and not self._aside:
            return free  # flows only end, so the present is the worst
        capacity, later = self._network.capacity, self._network.capacity_later
        is_later = window.start != BEGUN

        def room(link: Link) -> int:
            amount = free(link) + (later(link) if is_later and link not in capacity else 0)
            timeline = ahead(link)
            return amount if timeline is None else amount - timeline.peak(window)

        return room

    def _free_now(self) -> Room:
        available, own, giving_way = self._router.available, self._own, self._giving_way
        free: Room = (lambda link: available(link) + own.get(link, 0)) if own else available
        if giving_way is None:
            return free
        return lambda link: free(link) + giving_way.running_on(link)

    def ahead(self, link: Link) -> Timeline | None:
        """How much less than now is free at each later time. Do not change it."""
        timeline = self._ledger.changes_ahead.get(link)
        if not (self._flow or self._giving_way or self._aside):
            return timeline
        if link not in self._ahead:
            self._ahead[link] = self._adjusted(link, timeline)
        return self._ahead[link]

    def _adjusted(self, link: Link, timeline: Timeline | None) -> Timeline | None:
        leaving = list(self._giving_way.on(link)) if self._giving_way else []
        if self._flow and (share := self._ledger.needs(self._flow.id).get(link)):
            leaving.append((self._flow, share))
        if not leaving and link not in self._aside:
            return timeline
        timeline = timeline.copy() if timeline else Timeline()
        for flow, share in leaving:
            timeline.add(flow.window, -share)
            timeline.step(BEGUN, share if flow.has_started else 0)
        if link in self._aside:
            timeline.include(self._aside[link])
        return timeline

    def lack(self, link: Link, need: int, *, is_later: bool) -> Timeline:
        """By how much the link falls short of the need, at each time. ``is_later`` says that the
        flow has not started, and so can count on a host that is switched off."""
        free = self._free_now()(link)
        if is_later and link not in self._network.capacity:
            free += self._network.capacity_later(link)
        return (self.ahead(link) or Timeline()).copy(plus=need - free)

    def room_until(self, needs: Mapping[Link, int]) -> float:
        """The first moment at which a running flow with these needs would lack room."""
        lacks = (self.lack(link, need, is_later=False) for link, need in needs.items())
        return min((first[0] for x in lacks if (first := x.first_above(0))), default=NEVER)

    def next_room(self, link: Link, need: int, start: float, length: float) -> float:
        """The first moment from ``start`` on after which the link has this free for so long."""
        free = self._free_now()(link) - self._router.capacity(link)
        spare = free + self._network.capacity_later(link) - need
        return (self.ahead(link) or Timeline()).first_gap(start, length, spare)

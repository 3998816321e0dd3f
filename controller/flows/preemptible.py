"""The flows that a request of higher priority may preempt."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

from controller.model.elements import Link
from controller.model.flow import Flow
from controller.model.ledger import needs_of
from controller.model.ranking import Ranking, Share
from controller.routing.router import Router

Key = tuple[str, float | None]
"""Tells a flow from each of its planned moves, which are preempted as bookings of their own."""


def key_of(flow: Flow) -> Key:
    return flow.id, flow.starts_at


class Preemptible:
    """Answers from the ledger's ranking of each link, which it first brings up to date."""

    def __init__(self, router: Router, flow_id: str, priority: int) -> None:
        self._ledger, network = router.ledger, router.network
        self._budget = router.budget
        self._flow_id, self._priority = flow_id, priority
        self._silent = frozenset(filter(network.is_silent, network.trouble))

    def on(self, link: Link) -> Iterator[Share]:
        ranking = self._ranking(link)
        self._budget.spend(3 + len(ranking) / 4)
        placed = (x for x in ranking.below(self._priority) if x[0].id != self._flow_id)
        return chain(placed, self._moves_onto(link))

    def _moves_onto(self, link: Link) -> Iterator[Share]:
        ledger = self._ledger
        moving = ledger.moving.intersection(ledger.booked_on.get(link, ())) if ledger.moving else ()
        for flow in reversed(ledger.in_order(moving)):
            self._budget.spend(2 + 3 * len(flow.moves))
            is_lower = flow.request.priority < self._priority and flow.id != self._flow_id
            for each in flow.later_bookings if is_lower and flow.id not in ledger.undecided else ():
                if share := needs_of(each).get(link):
                    yield each, share

    def running_on(self, link: Link) -> int:
        if link not in self._ledger.on_link:
            return 0
        ranking = self._ranking(link)
        self._budget.spend(2 + min(len(ranking), len(self._ledger.priorities)) / 16)
        return ranking.running_below(self._priority, but=self._flow_id)

    def best_fit(self, link: Link, deficit: int, moment: float, gone: set[Key]) -> Share | None:
        def may_go(flow: Flow) -> bool:
            self._budget.spend(1)
            is_there = key_of(flow) not in gone and flow.window.holds(moment)
            return is_there and flow.id != self._flow_id

        self._budget.spend(5)
        placed = self._ranking(link).best_fit(self._priority, deficit, may_go)
        move = next((each for each in self._moves_onto(link) if may_go(each[0])), None)
        return min(filter(None, (placed, move)), key=lambda x: x[0].request.priority, default=None)

    def _ranking(self, link: Link) -> Ranking:
        ledger = self._ledger
        ranking = ledger.rankings.get(link)
        if ranking is None or ranking.silent != self._silent:
            ranking = ledger.rankings[link] = Ranking(ledger.shares(link), self._silent)
        if ranking.stale:
            ranking.refresh(partial(self._if_displaceable, link), self._budget)
        return ranking

    def _if_displaceable(self, link: Link, flow_id: str) -> Share | None:
        ledger = self._ledger
        if not (share := ledger.needs(flow_id).get(link)) or flow_id in ledger.undecided:
            return None
        flow = ledger.flows[flow_id]
        if flow.meter_index in ledger.pending_teardown or (
            self._silent and self._would_keep_sending(flow)
        ):
            return None
        return flow, share

    def _would_keep_sending(self, flow: Flow) -> bool:
        ends = flow.placement.ends if flow.placement and flow.has_started else ()
        return any(end.dpid in self._silent for end in ends)

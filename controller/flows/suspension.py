"""Taking flows off paths that no longer carry them.

All that must move are suspended before any is placed again, so that none blocks another. The work
is kept in queues, which are served in this order:

0. Flows make the planned moves that are due. One may need the room that another is leaving.
1. Flows that a change may concern are checked, and the broken ones suspended. Each gives up the
   times at which its links are under maintenance.
2. On each link that has shrunk, the most junior flows are suspended until the rest fit.
3. The same is done for each later moment at which bookings overfill the link.

After each of these, a suspended flow gets back its main path or its backup (a *leg*), if it fits.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial

from controller.flows import detours
from controller.flows.kinds import by_kind, speaks_for_its_kind
from controller.flows.lifecycle import Lifecycle
from controller.model.elements import Link, format_dpid
from controller.model.flow import Flow
from controller.model.ledger import needs_of
from controller.model.network import Changes
from controller.model.problems import Problem
from controller.model.timeline import BEGUN, Window
from controller.routing.search import Residual
from controller.routing.spec import touches

_NEW_L3_PATH = "its packets take another way"


class Suspension:
    """No other part may move a flow while it ``has_work``. Queues are served from their ends."""

    def __init__(self, lifecycle: Lifecycle) -> None:
        self._lifecycle = lifecycle
        self._router = lifecycle.router
        self._ledger, self._meters = lifecycle.ledger, lifecycle.admission.meters
        self._network = lifecycle.router.network
        self.suspended: set[str] = set()  # repair empties it
        self._first: set[str] = set()  # these give way before any other
        self.due_to_move: list[str] = []
        self._suspects: list[str] = []
        self._shrunk: list[Link] = []
        self._booked: list[Link] = []
        self._arrived_on: set[Link] = set()  # to be checked once all due moves are made
        # The flows that each of the three steps has suspended, as they were.
        self._broken: list[Flow] = []
        self._shed: list[Flow] = []
        self._shed_later: list[Flow] = []

    @property
    def has_work(self) -> bool:
        flows = self._suspects or self._broken or self._shed or self._shed_later
        return bool(flows or self._shrunk or self._booked or self.due_to_move)

    def concerned_by(self, changes: Changes) -> set[str]:
        ledger = self._ledger
        if changes.switches and self._meters.are_scarce:
            return set(ledger.flows)
        ends = {host.mac for host in changes.hosts} | set(map(format_dpid, changes.switches))
        gone = [link for link in changes.links if link not in self._network.capacity]
        flow_ids = {each for end in ends for each in ledger.at_end.get(end, ())}
        flow_ids.update(*map(ledger.shares, (*gone, *changes.risks)))
        if parts := frozenset(changes.maintenance):
            flow_ids.update(ledger.using(parts))
        flow_ids.update(*(ledger.pairs.get(pair, ()) for pair in changes.l3_paths))
        for link in changes.latencies if ledger.timed else ():
            flow_ids.update(ledger.shares(link).keys() & ledger.timed)
        return flow_ids

    def check(
        self, flow_ids: Collection[str], links: Collection[Link] = (), first: Collection[str] = ()
    ) -> None:
        """Have these flows checked, and whether those links are overfull."""
        ledger = self._ledger
        self._first = {*first, *(self._first if self.has_work else ())}
        if flow_ids:
            self._suspects = [x.id for x in reversed(ledger.in_order({*self._suspects, *flow_ids}))]
        if links:
            self._shrunk = sorted({*self._shrunk, *links}, reverse=True)
            self._booked = sorted({*self._booked, *links}, reverse=True)

    def work(self, count: int) -> None:
        """Serve about so many flows from each queue."""
        router = self._router
        steps: list[tuple[Collection[object], Callable[[int], None]]] = [
            (self.due_to_move, self._move_on),
            (self._suspects, self._suspend_broken),
            # A leg that is kept competes for a shrunk link like any other flow, by seniority.
            (self._broken, partial(self._keep_legs, self._broken, self._capacity_for)),
            (self._shrunk, self._shed_now),
            (self._shed, partial(self._keep_legs, self._shed, lambda _: router.unreserved)),
            (self._booked, self._shed_ahead),
            (self._shed_later, partial(self._keep_legs, self._shed_later, router.available_to)),
        ]
        for queue, serve in steps:
            if queue:
                serve(count)
            if queue:
                return

    def _suspend(self, flow: Flow, cause: str, queue: list[Flow]) -> None:
        self._lifecycle.suspend(flow, cause)
        self.suspended.add(flow.id)
        legs = flow.placement.legs if flow.placement else ()
        if any(self._network.capacity.keys() >= set(leg.links) for leg in legs):
            queue.append(flow)

    def _keep_legs(
        self, queue: list[Flow], residual: Callable[[Flow], Residual], count: int
    ) -> None:
        queue.sort(key=lambda flow: flow.seniority, reverse=True)
        self._lifecycle.keep_legs(queue[-count:], residual)
        del queue[-count:]

    def _capacity_for(self, flow: Flow) -> Residual:
        return self._router.capacity if flow.has_started else self._network.capacity_later

    def _move_on(self, count: int) -> None:
        """A flow whose next path has gone, or leads through a faulty switch, is placed afresh."""
        ledger, network = self._ledger, self._network
        for flow in ledger.in_order(self.due_to_move[-count:]):
            if not (move := flow.move_at(ledger.present)):
                continue
            moved = detours.moved_on(flow, move)
            inner = move.placement.all_switches - {end.dpid for end in move.placement.ends}
            if self.fault(moved) or not inner.isdisjoint(network.trouble):
                self._lifecycle.suspend(flow, "the path that it was to move to does not work")
                self.suspended.add(flow.id)
            else:
                self._lifecycle.move_on(flow, move)
                self._arrived_on.update(needs_of(moved))
        del self.due_to_move[-count:]
        if not self.due_to_move:
            self.check((), self._arrived_on)
            self._arrived_on = set()

    def _check_plans(self, flow: Flow) -> None:
        """A planned move is judged as a booking is, but the flow loses only that move's time."""
        lifecycle, flows = self._lifecycle, self._ledger.flows
        for booking in flow.later_bookings:
            if cause := self.fault(booking):
                lifecycle.vacate(flows[flow.id], booking.window, cause)
        lifecycle.clear_windows(flows[flow.id])
        if flows[flow.id] is not flow:
            self.suspended.add(flow.id)

    def _suspend_broken(self, count: int) -> None:
        for flow in self._ledger.in_order(self._without_sound_kinds(self._suspects[-count:])):
            if cause := self.fault(flow):
                self._suspend(flow, cause, self._broken)
        for flow_id in self._suspects[-count:] if self._meters.are_scarce else ():
            while flow_id in self._ledger.flows and (
                junior := self._meters.fault(self._ledger.flows[flow_id])
            ):
                self._suspend(junior, "its switch has no meter for it", self._broken)
        if self._network.calendar or self._ledger.moving:
            for flow in self._ledger.in_order(self._suspects[-count:]):
                self._check_plans(flow)
        del self._suspects[-count:]

    def _without_sound_kinds(self, suspects: Iterable[str]) -> Iterator[str]:
        for first, *others in by_kind(self._ledger, suspects):
            if not others or not speaks_for_its_kind(self._network, first) or self.fault(first):
                yield from (flow.id for flow in (first, *others))

    def fault(self, flow: Flow) -> str | None:
        """What is wrong with a flow's placement, if anything."""
        if (placement := flow.placement) is None:
            return None
        for link in needs_of(flow):
            is_down = link not in self._network.capacity and link.joins_switches
            if is_down and (flow.has_started or not self._network.capacity_later(link)):
                return f"link {self._network.describe(link)} is down"
        try:
            spec = self._router.resolve_flow(flow)
        except Problem as problem:
            if problem.code in ("untraceable", "asymmetric_way") and not problem.facts:
                return _NEW_L3_PATH
            return f"{problem.facts.get('endpoint', 'an end')} is gone"
        if (spec.src, spec.dst, spec.keys) != (placement.src, placement.dst, flow.selector.ends):
            return "a host moved"
        if spec.gateways != placement.gateways:
            return _NEW_L3_PATH
        if spec.off_path and any(touches(x, spec.off_path) for x in placement.links):
            return "it is no longer on its path"
        if not self._router.is_within_bounds(spec, placement):
            return "its path exceeds max_latency_ms"
        if spec.share_no_risk and (risks := self._router.shared_risks(placement)):
            return f"its path and its backup share the risk {min(risks)}"
        if spec.apart and any(
            touches(x, spec.apart) for x in (*placement.links, *placement.backup)
        ):
            return "it shares a link with a flow that it must be diverse from"
        return None

    def _juniors_last(self, flow_ids: Iterable[str]) -> list[Flow]:
        reserving = (flow for flow in self._ledger.in_order(flow_ids) if flow.rate)
        return sorted(reserving, key=lambda flow: flow.id in self._first)

    def _cause(self, link: Link) -> str:
        return f"{self._network.describe(link)} lost capacity"

    def _shed_now(self, count: int) -> None:
        while self._shrunk and count:
            link = self._shrunk[-1]
            is_overfull = self._router.unreserved(link) < 0
            crowd = self._juniors_last(self._ledger.on_link[link]) if is_overfull else []
            while self._router.unreserved(link) < 0 and count:
                self._suspend(crowd.pop(), self._cause(link), self._shed)
                count -= 1
            if count:
                self._shrunk.pop()

    def _shed_ahead(self, count: int) -> None:
        """At each later moment at which a link is overbooked, the most junior flow yields. A
        running flow keeps its place until that moment."""
        while self._booked and count:
            link, crowd = self._booked[-1], list[Flow]()
            while count and (moment := self._first_overbooked(link)) is not None:
                crowd = crowd or self._juniors_last(self._ledger.shares(link))
                flow, part = next(self._reserving(reversed(crowd), link, moment))
                count -= 1
                if flow.has_started or flow.moves:
                    lost = Window(moment, part.window.end)
                    self._lifecycle.vacate(flow, lost, self._cause(link))
                    self.suspended.add(flow.id)
                else:
                    self._suspend(flow, self._cause(link), self._shed_later)
            if count:
                self._booked.pop()

    def _reserving(
        self, crowd: Iterable[Flow], link: Link, moment: float
    ) -> Iterator[tuple[Flow, Flow]]:
        """Each flow that has the link at that moment, and again or as the booking of that move."""
        for flow in (self._ledger.flows[each.id] for each in crowd):
            for part in (flow, *flow.later_bookings):
                if part.window.holds(moment) and link in needs_of(part):
                    yield flow, part

    def _first_overbooked(self, link: Link) -> float | None:
        residual = self._network.capacity_later(link) - self._ledger.reserved.get(link, 0)
        over = (ahead := self._ledger.changes_ahead.get(link)) and ahead.first_above(residual)
        return over[0] if over and over[0] != BEGUN else None

    def relieve(self, link: Link, shares: Mapping[str, int], excess: int) -> None:
        """A link has shrunk under rules that cannot be changed, so these flows must give way."""
        crowd, shed = self._ledger.in_order(shares), list[Flow]()
        while crowd and excess > 0:
            excess -= shares[crowd[-1].id]
            self._suspend(crowd.pop(), self._cause(link), shed)

        def residual(other: Link) -> int:
            return 0 if other == link else self._router.unreserved(other)

        self._lifecycle.keep_legs(shed, lambda _: residual)

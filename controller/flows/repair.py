"""Keeping every flow on a path that works, and then on the best one, as the network changes."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from controller.flows.admission import Admission
from controller.flows.kinds import by_kind, speaks_for_its_kind
from controller.flows.lifecycle import Lifecycle
from controller.model.flow import Flow, Reservation
from controller.model.network import Changes, Link, SwitchState, format_dpid
from controller.model.problems import Problem
from controller.model.timeline import BEGUN
from controller.routing.refusals import unavailable
from controller.routing.search import Room
from controller.routing.spec import PathSpec, touches

RETRY_REJECTED = 5.0
"""Seconds before a flow is offered again to an end switch that rejected it."""
REVIEWS_PER_TICK, SEARCHES_PER_TICK = 100, 5
"""Most flows are on a path as short as the table's, and their review needs no search."""
_NEW_WAY = "its packets take another way"


def _likeness(flow: Flow, spec: PathSpec) -> tuple[object, ...]:
    """Whether a flow fits depends on this and its rate. One that has started fails only if nothing
    fits now, whenever it is to end."""
    return spec._replace(rate=0), flow.request.priority, flow.has_started or flow.window


class Repair:
    def __init__(self, lifecycle: Lifecycle, admission: Admission, hold_down: float) -> None:
        self._lifecycle = lifecycle
        self._admission = admission
        self._router = admission.router
        self._ledger = admission.router.ledger
        self._network = admission.router.network
        self._paced = lifecycle.pace.over
        self._hold_down = hold_down
        self._rejected: dict[str, tuple[float, Problem]] = {}
        self._just_broken: set[str] = set()
        self._improvable: set[str] = set()  # lacking a backup or time, or on something closed
        self._to_review: list[str] = []
        self._review_at = math.inf
        self._last_opening = -math.inf

    def why_waiting(self, flow: Flow) -> Problem:
        rejected = self._rejected.get(flow.id)
        return rejected[1] if rejected else self._admission.why_waiting(flow)

    def note_flows(self, flow_ids: Iterable[str]) -> None:
        """These have changed, so they may lack a backup now, or be on something drained."""
        flows, is_anything_closed = self._ledger.flows, self._is_anything_closed()
        for flow in filter(None, map(flows.get, flow_ids)):
            if is_anything_closed or flow.yields_at or flow.lacks_backup:
                self._improvable.add(flow.id)

    def _is_anything_closed(self) -> bool:
        return bool(self._network.drained) or SwitchState.LOST in self._network.trouble.values()

    def run(
        self,
        changes: Changes,
        now: float,
        *,
        put_back: Collection[str] = (),
        everything: bool = False,
    ) -> None:
        """Afterwards no link is over-reserved, and no flow that would fit is waiting.

        Of the flows that the changes do not concern, only those just ``put_back`` are checked,
        or with ``everything``, all.
        """
        ledger, lifecycle = self._ledger, self._lifecycle
        suspects = set(ledger.flows) if everything else {*self._concerned(changes), *put_back}
        links = {*ledger.reserved, *ledger.booked_on} if everything else set(changes.links)
        links.update(*map(ledger.needs, put_back))
        if suspects or links:
            self._suspend_broken(suspects, links, put_back)
        if self._just_broken or not lifecycle.is_rearranging:
            lifecycle.give_back()
        if everything:
            self.note_flows(ledger.flows)
        elif changes.detours:
            self._improvable.update(*map(ledger.shares, self._links_to_leave()))
        lifecycle.room_freed |= bool(changes or everything or (changes.latencies and ledger.timed))
        while lifecycle.room_freed:
            lifecycle.room_freed = False
            self._note_opening(now)
            self.resume_waiting()
            self.note_flows(lifecycle.changed())
            self._improve()
        self._just_broken.clear()

    def advance(self, now: float) -> list[Flow]:
        """End and start what is due. Return the flows whose windows have ended."""
        over = self._lifecycle.end_windows(now)
        self._just_broken.update(flow.id for flow in over if flow.id in self._ledger.flows)
        if started := self._lifecycle.start_windows(now):
            self._suspend_broken(set(started), set(), ())  # a host may still be off
        return over

    # Taking flows off what no longer carries them.

    def _concerned(self, changes: Changes) -> set[str]:
        ledger = self._ledger
        ends = {host.mac for host in changes.hosts} | set(map(format_dpid, changes.switches))
        gone = [link for link in changes.links if link not in self._network.capacity]
        flow_ids = {each for end in ends for each in ledger.at_end.get(end, ())}
        flow_ids.update(*map(ledger.shares, gone))
        flow_ids.update(*(ledger.pairs.get(pair, ()) for pair in changes.ways))
        for link in changes.latencies if ledger.timed else ():
            flow_ids.update(ledger.shares(link).keys() & ledger.timed)
        return flow_ids

    def _links_to_leave(self) -> Iterator[Link]:
        """Those of what is drained, and of the switches that have been gone for long."""
        network = self._network
        lost = (dpid for dpid, state in network.trouble.items() if state is SwitchState.LOST)
        return network.links_of((*network.drained, *lost))

    def _suspend_broken(
        self, suspects: set[str], links: set[Link], put_back: Collection[str]
    ) -> None:
        """Release all that must move before placing any, so that none blocks another."""
        lifecycle, router = self._lifecycle, self._router
        broken: dict[str, Flow] = {}
        for flow in self._paced(self._in_order(self._without_sound_kinds(suspects))):
            if cause := self._fault(flow):
                broken[flow.id] = flow
                lifecycle.suspend(flow, cause)
        self._just_broken.update(broken)
        # Their legs count on a link that has shrunk like any other flow, by seniority.
        lifecycle.keep_legs(broken.values(), self._capacity_for)
        shed: list[Flow] = []
        for link in sorted(links):
            if (excess := -router.unreserved(link)) > 0:
                cause = f"{self._network.describe(link)} lost capacity"
                shed += self._shed(self._ledger.on_link[link], excess, cause, put_back)
        lifecycle.keep_legs(shed, lambda _: router.unreserved)
        shed = [
            x
            for link in sorted(links & self._ledger.booked_on.keys())
            for x in self._shed_ahead(link, put_back)
        ]
        lifecycle.keep_legs(shed, router.available_to)

    def _without_sound_kinds(self, suspects: set[str]) -> Iterator[str]:
        for first, *others in self._paced(by_kind(self._ledger, self._paced(suspects))):
            if not others or not speaks_for_its_kind(self._network, first) or self._fault(first):
                yield from (flow.id for flow in (first, *others))

    def _capacity_for(self, flow: Flow) -> Room:
        return self._router.capacity if flow.has_started else self._network.capacity_later

    def _shed_ahead(self, link: Link, first: Collection[str]) -> list[Flow]:
        """At each later moment at which the link is overbooked, the most junior flow gives way.
        One that runs does so only then. Return those that were suspended."""
        ledger, shed = self._ledger, []
        cause = f"{self._network.describe(link)} lost capacity"
        crowd = sorted(self._in_order(ledger.shares(link)), key=lambda flow: flow.id in first)
        while ahead := ledger.changes_ahead.get(link):
            self._lifecycle.pace.pause()
            spare = self._network.capacity_later(link) - ledger.reserved.get(link, 0)
            if (over := ahead.first_above(spare)) is None or over[0] == BEGUN:
                break
            flow = next(each for each in reversed(crowd) if each.window.holds(over[0]))
            crowd.remove(flow)
            self._just_broken.add(flow.id)
            if flow.has_started:
                self._lifecycle.cut_short(flow, over[0], cause)
            else:
                self._lifecycle.suspend(flow, cause)
                shed.append(flow)
        return shed

    def _shed(
        self, shares: Mapping[str, int], excess: int, cause: str, first: Collection[str] = ()
    ) -> list[Flow]:
        """Suspend the most junior of these flows until their shares cover the excess."""
        crowd = sorted(self._in_order(shares), key=lambda flow: flow.id in first)
        shed = []
        for flow in self._paced(reversed(crowd)):
            if excess <= 0:
                break
            shed.append(flow)
            excess -= shares[flow.id]
            self._lifecycle.suspend(flow, cause)
            self._just_broken.add(flow.id)
        return shed

    def relieve(self, link: Link, shares: Mapping[str, int], excess: int) -> None:
        """A link has shrunk under rules that cannot be changed, so these flows must give way."""
        shed = self._shed(shares, excess, f"{self._network.describe(link)} lost capacity")

        def spare(other: Link) -> int:
            return 0 if other == link else self._router.unreserved(other)

        self._lifecycle.keep_legs(shed, lambda _: spare)

    def _fault(self, flow: Flow) -> str | None:
        """What is wrong with a flow's placement, if anything."""
        if (placement := flow.placement) is None:
            return None
        for link in self._ledger.needs(flow.id):
            if link not in self._network.capacity and link.joins_switches:
                return f"link {self._network.describe(link)} is down"
        try:
            spec = self._router.resolve_flow(flow)
        except Problem as problem:
            if problem.code in ("untraceable", "asymmetric_way") and not problem.facts:
                return _NEW_WAY
            return f"{problem.facts.get('endpoint', 'an end')} is gone"
        if (spec.src, spec.dst, spec.keys) != (placement.src, placement.dst, flow.selector.ends):
            return "a host moved"
        if spec.gateways != placement.gateways:
            return _NEW_WAY
        if not self._router.is_within_bounds(spec, placement):
            return "its path exceeds max_latency_ms"
        if spec.apart and any(
            touches(x, spec.apart) for x in (*placement.links, *placement.backup)
        ):
            return "it shares a link with a flow that it must be diverse from"
        return None

    def _in_order(self, ids: Iterable[str]) -> list[Flow]:
        flows = self._ledger.flows
        return sorted((flows[each] for each in ids if each in flows), key=lambda f: f.seniority)

    # Placing them again.

    def resume_waiting(self) -> None:
        """In priority order, and among equals those that were running a moment ago first."""
        ledger = self._ledger
        queue = self._in_order(ledger.waiting - self._rejected.keys())
        queue.sort(key=lambda flow: (-flow.request.priority, flow.id not in self._just_broken))
        hopeless: dict[tuple[object, ...], int] = {}  # the least rate that failed, of those alike
        for flow in self._paced(queue):
            if ledger.flows[flow.id] is not flow:
                continue
            try:
                flow, spec = self._admission.afresh(flow)
            except Problem:
                continue
            has_own_room = flow.id in ledger.undecided or flow.slot in ledger.stranded
            failed_at = hopeless.get(_likeness(flow, spec), math.inf) if hopeless else math.inf
            if flow.least_rate >= failed_at and not has_own_room:
                continue
            if flow.id not in self._just_broken:
                flow = flow._replace(cause="there is room again")
            if not self._lifecycle.resume(flow, spec) and not has_own_room:
                hopeless[_likeness(flow, spec)] = flow.least_rate

    def _improve(self) -> None:
        """Find room for flows that were cut short. Move flows off what is drained and find them
        backups, where that displaces nobody. A booking that cannot leave what is drained waits."""
        flows = self._ledger.flows
        candidates, self._improvable = self._improvable, set()
        cut_short = self._in_order(x for x in candidates if x in flows and flows[x].yields_at)
        for flow in self._paced(cut_short):
            if flows[flow.id].yields_at and self._spec_to_move(flows[flow.id]):
                cause = flow.cause if flow.id in self._just_broken else "there is room for longer"
                self._lifecycle.secure(flows[flow.id]._replace(cause=cause))
            if flows[flow.id].yields_at:
                self._improvable.add(flow.id)
        if not self._is_anything_closed():
            present = filter(None, map(flows.get, self._paced(candidates)))
            candidates = {flow.id for flow in present if flow.lacks_backup}
        for flow in self._paced(self._in_order(candidates)):
            if flow.placement is None:
                continue
            if (spec := self._spec_to_move(flow)) is None:
                self._improvable.add(flow.id)
                continue
            leaving = self._admission.is_closed(spec, flow.placement)
            if not leaving and not flow.lacks_backup:
                continue
            spare = self._router.available_to(flow)
            if flow.request.pinned and not leaving:
                found = self._admission.backed_up(flow, spec)
            else:
                found = self._router.find(spec, spare)
            if leaving and not found and spec.protect:
                found = self._router.find(spec.unprotected, spare)
            if not found and not flow.has_started and self._is_on_drained(flow, spec):
                self._lifecycle.suspend(flow, "its path is drained")
            elif not found:
                self._improvable.add(flow.id)
            elif leaving:
                self._lifecycle.move(flow, found, "its path is drained or out of reach")
            else:
                cause = flow.cause if flow.id in self._just_broken else "a backup fits again"
                self._lifecycle.move(flow, found, cause)

    def _is_on_drained(self, flow: Flow, spec: PathSpec) -> bool:
        drained = spec.closed & self._network.drained
        return any(touches(link, drained) for link in self._ledger.needs(flow.id))

    def _spec_to_move(self, flow: Flow) -> PathSpec | None:
        """None if a running flow is best left alone: no path goes round a trouble at its ends."""
        try:
            _, spec = self._admission.afresh(flow)
        except Problem:
            return None
        is_troubled = flow.has_started and self._network.trouble.keys() & spec.end_switches
        return None if is_troubled else spec

    def install_failed(
        self, flow: Flow, dpid: int, running: Reservation | None, now: float
    ) -> bool:
        """This switch keeps a flow's rules from going in. The flow goes round it; failing that its
        operation is refused, or it stays on what it is ``running`` on, or it waits.

        Return whether it stays."""
        assert flow.placement
        lifecycle = self._lifecycle
        cause = f"switch {self._network.name(dpid)} did not take its rules"
        at_an_end = any(end.dpid == dpid for end in flow.placement.ends)
        mark = lifecycle.mark()
        lifecycle.suspend(flow, cause)
        if not at_an_end and lifecycle.resume_afresh(self._ledger.flows[flow.id]):
            return False
        lifecycle.roll_back(mark)
        if lifecycle.fail(flow.id, dpid):
            return False
        if running and running.selector == flow.selector:
            earlier = flow._replace(rate=flow.request.nearest_rate(running.rate))
            spare = self._router.available_to(flow)
            if placement := self._admission.still_fitting(earlier, running.placement, spare):
                lifecycle.move(earlier, placement, cause)
                return True
        lifecycle.suspend(flow, cause)
        if at_an_end and (problem := unavailable(self._router, dpid)).code == "switch_rejected":
            self._rejected[flow.id] = (now + RETRY_REJECTED, problem)
        return False

    # Shorter paths, a slice at a time.

    def tick(self, now: float) -> None:
        ledger = self._ledger
        for flow_id, (until, _) in list(self._rejected.items()):
            if until <= now or flow_id not in ledger.waiting:
                del self._rejected[flow_id]
                self._lifecycle.room_freed = True
        if now >= self._review_at and not self._to_review:
            ranks = [(*flow.seniority, flow.id) for flow in self._paced(ledger.flows.values())]
            self._to_review = [flow_id for *_, flow_id in sorted(ranks, reverse=True)]
            again = self._last_opening + self._hold_down
            self._review_at = again if again > now else math.inf
        searches = 0
        for _ in range(min(len(self._to_review), REVIEWS_PER_TICK)):
            if (flow := ledger.flows.get(self._to_review.pop())) and self._may_be_shortened(flow):
                self._review(flow, now)
                if (searches := searches + 1) == SEARCHES_PER_TICK:
                    break

    def _note_opening(self, now: float) -> None:
        self._last_opening = now
        self._review_at = min(self._review_at, now + self._hold_down)

    def _may_be_shortened(self, flow: Flow) -> bool:
        if flow.placement is None or not flow.placement.links or flow.request.pinned:
            return False
        if flow.id in self._ledger.undecided:  # it would go back to the room that it is giving up
            return False
        at, table = flow.placement, self._router.current_table()
        if table is None or at.backup or at.gateways or flow.request.metric != "hops":
            return True
        if not self._network.switches.keys() >= {at.src.dpid, at.dst.dpid}:
            return False  # the step that should have suspended it has raised
        best = table.route(at.src.dpid, at.dst.dpid, flow.rate)
        return best is not None and len(best.nodes) - 1 < len(at.links)

    def _review(self, flow: Flow, now: float) -> None:
        """Move a flow to a shorter path, if there is one whose links have been stable."""
        assert flow.placement
        if (spec := self._spec_to_move(flow)) is None:
            return
        spec = spec._replace(protect=bool(flow.placement.backup))
        own, free = self._ledger.needs(flow.id), self._router.available_to(flow)
        grown_at, stable_since = self._network.grown_at, now - self._hold_down

        def spare(link: Link) -> int:
            return free(link) if link in own or grown_at.get(link, now) <= stable_since else 0

        found = self._router.find(spec, spare)
        if found and self._admission.is_shorter(spec, found, flow.placement):
            self._lifecycle.move(flow, found, "a shorter path is stable")

"""Deciding where a flow goes, and which flows it preempts. Nothing here changes any state.

Requests, repairs and offline plans all come here, and ``lifecycle.py`` acts on the decision.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from pydantic import ValidationError

from controller.flows import windows
from controller.flows.detours import Detours, moves_fit
from controller.flows.displacement import Displacement
from controller.flows.meters import FlowMeters
from controller.model.elements import Link, SwitchState
from controller.model.flow import NO_METER_INDEX, Flow, Placement, segment_ends
from controller.model.names import find_parts, find_switch
from controller.model.problems import Problem, invalid
from controller.model.request import FlowChange, FlowRequest, window_of
from controller.model.selector import Selector
from controller.model.timeline import ALWAYS, NEVER, Window
from controller.routing.backups import backed_up
from controller.routing.bottlenecks import max_rate
from controller.routing.policy.chooser import REARRANGED, Choice, Chooser
from controller.routing.policy.policy import FIT, Policy
from controller.routing.refusals import explain, refuse, unavailable, with_later_start
from controller.routing.residual import STEPS_PER_UNIT
from controller.routing.router import WORTH_A_MOVE, Router
from controller.routing.segments import width
from controller.routing.spec import PathSpec, touches


class Decision(NamedTuple):
    flow: Flow  # with its new placement and rate
    victims: Sequence[Flow] = ()  # that it preempts; as a booking, if only for a part of its life


def placed(flow: Flow, spec: PathSpec, choice: Choice) -> Flow:
    rate = spec.rate if flow.rate else 0
    return flow._replace(placement=choice.placement, rate=rate, stand_in=choice.stand_in)


def check_partners(
    router: Router,
    named: Collection[str],
    flow_id: str | None = None,
    coming: Collection[str] = (),
    *,
    project: str | None = None,
) -> None:
    """Refuse an unknown id in ``diverse_from``, which would otherwise constrain nothing. A
    project knows only its own flows."""
    for other in named:
        if other == flow_id:
            raise Problem("invalid_request", f"Flow {other} cannot be diverse from itself.")
        flow = router.ledger.flows.get(other)
        if not (project in (None, flow.request.project) if flow else other in coming):
            detail = f"diverse_from names {other}, and no flow has that id. See /v1/flows."
            raise Problem("unknown_flow", detail, flow=other)


class Admission:
    def __init__(
        self,
        router: Router,
        max_flows: int,
        *,
        allows_unpoliced: bool = False,
        policy: Policy = FIT,
    ) -> None:
        self.router = router
        self.chooser = Chooser(router, policy)
        self._ledger = router.ledger
        self._network = router.network
        self.max_flows = max_flows
        self.meters = FlowMeters(router, allows_unpoliced=allows_unpoliced)

    # What users ask for. Each raises the Problem that refuses it.

    def new(
        self,
        flow_id: str,
        request: FlowRequest,
        now: float,
        planned: Placement | None = None,
        together: Collection[str] = (),
    ) -> Decision:
        """``planned`` is where a rearrangement has made room for it, and ``together`` are the ids
        that are requested with it."""
        if len(self._ledger.flows) >= self.max_flows:
            detail = f"There are {self.max_flows} flows already. Remove some or raise max_flows."
            raise Problem("limit_reached", detail)
        lifetime = window_of(request, now)
        check_partners(
            self.router, request.diverse_from, flow_id, together, project=request.project
        )
        spec = self.router.resolve(request, request.nearest_rate(0), flow_id=flow_id)
        if spec.src == spec.dst:
            raise Problem("invalid_request", "src and dst are the same. Name two different ends.")
        flow = Flow(
            flow_id,
            request.as_kept,
            Selector.of(request, *spec.keys),
            request.nearest_rate(0),
            serial=self._ledger.next_serial,
            meter_index=NO_METER_INDEX,
            created_at=now,
        )
        flow = flow if lifetime == ALWAYS else windows.within(flow, lifetime)
        self.check_project(flow)
        try:
            self.check(flow, spec)
        except Problem as problem:
            if problem.code != "overlap" or not flow.rate:
                raise
            claimed, over_time = self.claimed(flow, spec), Displacement(self.router, flow).over_time
            raise with_later_start(problem, self.router, spec, flow, claimed, over_time) from None
        return self._as_planned(flow, spec, planned) or self.admit(
            flow, spec, spec.rate, may_rearrange=not request.rearrange
        )

    def changed(
        self, old: Flow, change: FlowChange, now: float, planned: Placement | None = None
    ) -> Decision:
        """A change that needs no new path leaves the flow where it is, and asks no switch."""
        try:
            request = change.applied_to(old.request)
        except ValidationError as error:
            raise invalid(error) from None
        changed = change.model_fields_set
        for name in request.avoid if "avoid" in changed else ():
            find_parts(self._network, name)
        for name in request.via if "via" in changed else ():
            find_switch(self._network, name)
        if "path" in changed and request.path:
            self.router.resolve(request, old.rate, flow_id=old.id)
        added = [each for each in request.diverse_from if each not in old.request.diverse_from]
        check_partners(self.router, added, old.id, project=request.project)
        flow = old._replace(request=request, rate=request.nearest_rate(old.rate), cause="changed")
        flow = windows.retimed(old, flow, changed, now)
        self.check_project(flow)
        if old.placement is None:
            if flow.selectors != old.selectors or not old.lifetime.covers(flow.lifetime):
                self._check_overlap(flow, flow.selectors)
            return Decision(flow)
        was, spec = self.router.resolve_flow(old), self.router.resolve_flow(flow)
        if spec.only_tightens(was) and self._can_stay(old, flow, spec):
            return Decision(flow)
        self.check(flow, spec)
        if decision := self._as_planned(flow, spec, planned):
            return decision
        if old.lacks_backup and not self.router.find(spec, self.router.available_to(flow)):
            spec = spec.unprotected
        return self.admit(flow, spec, flow.least_rate, may_rearrange=not change.rearrange)

    def _can_stay(self, old: Flow, flow: Flow, spec: PathSpec) -> bool:
        """Whether its placement also fits its new window. Raises if its match would overlap."""
        assert old.placement
        if not old.lifetime.covers(flow.lifetime):
            self._check_overlap(flow, flow.selectors)
        if not moves_fit(self.router, flow, spec):
            return False
        if not flow.rate:
            closes = self._network.calendar.closes
            return self.router.fits(spec, old.placement, lambda x: not closes(x, flow.window))
        ledger, own, usable = (
            self._ledger,
            self._ledger.needs(old.id),
            self.router.available_to(flow),
        )
        is_no_longer = old.window.covers(flow.window)

        def residual(link: Link) -> int:
            is_wanted_later = link in ledger.booked_on or link in ledger.held_ahead
            is_wanted_later |= self._network.calendar.closes(link, flow.window)
            is_its_own = is_no_longer or (old.has_started and not is_wanted_later)
            return own.get(link, 0) if is_its_own else usable(link)

        return self.router.fits(spec, old.placement, residual)

    def prolonged(self, old: Flow, seconds: float) -> Flow:
        """The flow with a later end, unless a booking needs its bandwidth or its match by then."""
        start, end = old.lifetime
        flow = windows.within(old, Window(start, round(end + seconds, 3)))
        try:
            self.check_project(flow)
            if old.placement is None:
                self._check_overlap(flow, flow.selectors)
            elif not self._can_stay(old, flow, self.router.spec_of(flow)):
                return old
        except Problem:
            return old
        return flow

    def _as_planned(self, flow: Flow, spec: PathSpec, planned: Placement | None) -> Decision | None:
        if planned is None or (planned.links and bool(planned.backup) != spec.protect):
            return None
        is_open = not any(touches(link, spec.closed) for link in (*planned.links, *planned.backup))
        is_open = is_open and moves_fit(self.router, flow, spec)
        if is_open and self.router.fits(spec, planned, self.router.available_to(flow)):
            stand_in = self.chooser.overruled(flow, planned, REARRANGED)
            return Decision(placed(flow, spec, Choice(planned, stand_in)))
        return None

    def resized(self, flow: Flow, rate: int) -> Decision:
        """An active flow at a new rate. If an increase does not fit, it gets as much as does."""
        spec = self.router.resolve_flow(flow)
        spec = spec._replace(rate=rate, protect=spec.protect and not flow.lacks_backup)
        self.check(flow, spec)
        if flow.request.pinned and flow.placement:
            most = min(
                width(at, self.router.available_in(window, flow.id), flow.reverse_rate)
                for window, at in flow.itinerary
            )
            return Decision(flow._replace(rate=min(rate, max(most, flow.rate))))
        return self.admit(flow, spec, min(rate, flow.rate + 1))

    def claimed(self, flow: Flow, spec: PathSpec) -> list[Selector]:
        """The packets that no other flow may claim at the same time."""
        return flow.selectors_on(spec.src, spec.dst, spec.gateways)

    def check(self, flow: Flow, spec: PathSpec) -> None:
        """Refuse a flow whose match overlaps another's, whose end switch is out of reach, or that
        cannot be policed."""
        self._check_overlap(flow, self.claimed(flow, spec))
        may_be_cut_off = flow.has_started and self._network.trouble
        for ends in segment_ends(spec.src, spec.dst, spec.gateways) if may_be_cut_off else ():
            for end in ends:
                if self._network.is_silent(end.dpid):
                    raise unavailable(self.router, end.dpid)
        if problem := self.meters.refusal(flow, spec.src, spec.dst, spec.gateways):
            raise problem.copy()

    def check_project(self, flow: Flow) -> None:
        """Refuse a flow that is outside its project's limits."""
        if (name := flow.request.project) is not None:
            projects = self._ledger.projects
            self.router.budget.spend(projects.used(name).steps_read(flow.lifetime) / STEPS_PER_UNIT)
            if problem := projects.refusal(flow):
                raise problem.copy()

    def _check_overlap(self, flow: Flow, selectors: list[Selector]) -> None:
        for selector in selectors:
            for other, _ in self._ledger.rivals(flow, selector, flow.lifetime):
                raise self._overlap(flow, other)

    def _overlap(self, flow: Flow, other: str) -> Problem:
        is_timed = flow.lifetime != ALWAYS or other in self._ledger.starts.times
        when = " at the same time" if is_timed else ""
        rival = self._ledger.flows.get(other) or self._ledger.undecided.get(other)
        is_another_owners = flow.request.project != (rival and rival.request.project)
        if is_another_owners and flow.request.project:
            detail = f"Some of these packets are taken{when}. Ask the administrator."
            return Problem("overlap", detail)
        remedy = "keep the matches apart, since it is a project's"
        remedy = remedy if is_another_owners else "make one match lie wholly inside the other"
        detail = (
            f"Flow {other} claims some of the same packets{when}. Change that flow, or {remedy}."
        )
        return Problem("overlap", detail, flow=other)

    def admit(
        self, flow: Flow, spec: PathSpec, least: int, *, may_rearrange: bool = False
    ) -> Decision:
        """As ``place``, but raise the reason why not even the least rate fits. With
        ``may_rearrange``, that says whether asking for ``rearrange`` might help."""
        if decision := self.place(flow, spec, least):
            return decision
        flow = flow.without_moves
        spec, displacement = spec._replace(rate=least or 1), Displacement(self.router, flow)
        if self.chooser.decides(flow) and self.router.find(spec, displacement.residual):
            raise self.refused_by_policy()
        if not flow.rate:
            raise explain(self.router, spec, displacement.residual, flow.window)
        claimed, over_time = self.claimed(flow, spec), displacement.over_time
        raise refuse(self.router, spec, flow, claimed, over_time, may_rearrange=may_rearrange)

    def refused_by_policy(self) -> Problem:
        detail = f"A path has room, but the policy {self.chooser.policy.name} refuses the flow."
        return Problem("policy_refused", detail)

    # Finding room.

    def place(self, flow: Flow, spec: PathSpec, least: int) -> Decision | None:
        """The policy's path; failing that, one that preempts flows of lower priority;
        failing that, the same at the highest rate that fits, down to ``least``. If no one path
        lasts through all maintenance, it gets several in turn."""
        if flow.moves:
            if decision := self._in_turn(flow, spec, flow.yields_at, may_preempt=False):
                return decision
            flow = flow.without_moves
        if (choice := self.best(flow, spec)).placement:
            return Decision(placed(flow, spec, choice))
        first, *later = self._network.calendar.split(flow.window)
        may_move = later and flow.yields_at is None
        if may_move and (decision := self._in_turn(flow, spec, first.end, may_preempt=False)):
            return decision
        displacement = Displacement(self.router, flow)
        if displacement.possible:
            decision = self._preempting(flow, spec, displacement)
            if may_move and not decision:
                decision = self._in_turn(flow, spec, first.end, may_preempt=True)
            if decision:
                return decision
        if not 0 < least < spec.rate:
            return None
        is_refused = self.chooser.decides(flow) and self.router.find(spec, displacement.residual)
        most = least if is_refused else max_rate(self.router, spec, displacement.residual)
        return self.place(flow, spec._replace(rate=most), most) if most >= least else None

    def _in_turn(
        self, flow: Flow, spec: PathSpec, until: float | None, *, may_preempt: bool
    ) -> Decision | None:
        """A path until that moment, and moves for the rest of the time that it had or asks for."""
        head = flow._replace(yields_at=until)
        choice = self.best(head, spec)
        found = Decision(placed(head, spec, choice)) if choice.placement else None
        if may_preempt and not found:
            found = self._preempting(head, spec, Displacement(self.router, head))
        if found is None:
            return None
        is_strict = not (flow.waits_at or any(x.lacks_backup for x in flow.later_bookings))
        detours = Detours(
            self.router, found.flow, spec, may_preempt=may_preempt, is_strict=is_strict
        )
        planned = detours.plan()
        is_enough = (planned.waits_at or NEVER) >= (flow.waits_at or NEVER)
        return Decision(planned, [*found.victims, *detours.victims]) if is_enough else None

    def _preempting(self, flow: Flow, spec: PathSpec, others: Displacement) -> Decision | None:
        """The policy is shown the bandwidth of lower priorities as available."""
        stand_in = None
        if self.chooser.decides(flow):
            placement, stand_in = choice = self.chooser.choose(flow, spec, others.residual)
            if placement is None:
                return None
            if not stand_in:
                return Decision(placed(flow, spec, choice), others.victims(spec, placement))
        if found := others.find(spec):
            return Decision(placed(flow, spec, Choice(found[0], stand_in)), found[1])
        return None

    def best(self, flow: Flow, spec: PathSpec) -> Choice:
        """The policy's choice. A placed flow stays, unless a move gains it something."""
        residual = self.router.available_to(flow)
        choice, current = self.chooser.choose(flow, spec, residual), flow.placement
        if current is None:
            return choice
        if not spec.protect:
            current = current._replace(backup=())
        elif current.links and not current.backup:
            current = backed_up(self.router, flow, spec) if flow.request.pinned else None
        if current is None or not self.router.fits(spec, current, residual):
            return choice
        if (found := choice.placement) and self.is_closed(spec, current):
            return choice
        is_better = (
            found
            and not flow.request.pinned
            and (
                not choice.stand_in
                if self.chooser.decides(flow)
                else self.is_shorter(spec, found, current)
            )
        )
        return choice if is_better else Choice(current, flow.stand_in)

    def is_closed(self, spec: PathSpec, placement: Placement) -> bool:
        """Whether it uses something drained, or a switch that has been gone for long."""
        network = self._network
        to_leave = frozenset(
            part
            for part in spec.closed
            if part in network.drained
            or (isinstance(part, int) and network.state(part) is SwitchState.LOST)
        )
        return any(touches(link, to_leave) for link in (*placement.links, *placement.backup))

    def is_shorter(self, spec: PathSpec, new: Placement, old: Placement) -> bool:
        """A path and its backup count together. If they are no longer, the main path decides."""
        length = self.router.length(spec)
        margin = WORTH_A_MOVE if spec.metric == "latency" else 1
        new_main, old_main = (sum(map(length, x.links)) for x in (new, old))
        new_both = new_main + sum(map(length, new.backup))
        old_both = old_main + sum(map(length, old.backup))
        is_no_longer = new_both <= old_both
        return new_both < old_both * margin or (is_no_longer and new_main < old_main * margin)

    def afresh(self, flow: Flow) -> tuple[Flow, PathSpec]:
        """Look a flow's ends up again, since hosts move and addresses change hands."""
        spec = self.router.resolve_flow(flow)
        if spec.src == spec.dst:
            raise Problem("unreachable", "Both addresses belong to the same host now.")
        if flow.selector.ends != spec.keys:
            flow = flow._replace(selector=Selector.of(flow.request, *spec.keys))
        self.check(flow, spec)
        return flow, spec

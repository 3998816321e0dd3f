"""Planning a flow's moves round maintenance windows. Nothing here changes any state.

A window takes its time out of the itinerary of each flow on its links, which leaves a *gap*. A
*detour* is a path that is reserved for the gap alone. The flow keeps its own path for the time
afterwards, so nothing else can take either.

Each part of an itinerary is handled as a booking of its own, so the usual searches serve.
"""

from collections.abc import Iterable

from controller.flows.displacement import Displacement
from controller.model.budget import PER_FLOW
from controller.model.flow import Flow, Placement, Stay
from controller.model.maintenance import LEAD, Maintenance
from controller.model.timeline import Window
from controller.routing.backups import backed_up
from controller.routing.flaws import FLAWLESS
from controller.routing.router import Router
from controller.routing.spec import PathSpec, touches


def windows_on(router: Router, flow: Flow, placement: Placement) -> set[Maintenance]:
    return router.network.calendar.on(placement.needs(flow.rate, flow.reverse_rate))


def clear_of_windows(router: Router, flow: Flow) -> Flow:
    """The flow without the times at which its paths are out of service."""
    for (start, end), placement in flow.itinerary:
        for window in (each.window for each in windows_on(router, flow, placement)):
            lost = Window(max(start, window.start, router.ledger.present), min(end, window.end))
            flow = flow.without(lost)
    return flow


def is_sound(router: Router, booking: Flow, spec: PathSpec) -> bool:
    """Whether its placement fits throughout its window, and uses nothing that is drained."""
    assert booking.placement
    needs = booking.placement.needs(booking.rate, booking.reverse_rate)
    router.budget.spend(10 + len(needs))
    drained = spec.closed & router.network.drained
    if drained and any(touches(link, drained) for link in needs):
        return False
    return router.fits(spec, booking.placement, router.available_to(booking))


def moves_fit(router: Router, flow: Flow, spec: PathSpec) -> bool:
    return all(is_sound(router, each, spec) for each in flow.later_bookings)


def is_due_to_leave(router: Router, flow: Flow) -> bool:
    """Whether its next move is for a window that is about to start."""
    if not (flow.has_started and flow.moves):
        return False
    moment = flow.moves[0].window.start
    lead = LEAD if router.network.calendar.starts_at(moment) else 0
    return moment == flow.yields_at and moment <= router.ledger.present + lead


class Detours:
    """Plans one flow's itinerary, once. The first stay is left as it is, unless it gains a backup.
    With ``is_strict``, a gap or a missing backup ends the planning."""

    def __init__(
        self,
        router: Router,
        flow: Flow,
        spec: PathSpec,
        *,
        may_preempt: bool = True,
        is_strict: bool = False,
    ) -> None:
        self._router = router
        self._flow, self._spec = flow, spec
        self._may_preempt, self._is_strict = may_preempt, is_strict
        self.victims: list[Flow] = []  # each as a booking of the time that it loses

    def plan(self) -> Flow:
        flow, calendar = self._flow, self._router.network.calendar
        first, *moves = flow.itinerary
        self._router.budget.spend(PER_FLOW * (1 + len(moves)))
        stays = self._with_backups(first) if first.window.start < first.window.end else []
        rest = [*moves, *((gap, None) for gap in flow.gaps)]
        for window, own in sorted(rest, key=lambda each: each[0]):
            if own and (kept := self._first_sound(window, self._options(window, own, stays))):
                stays.append(Stay(window, kept))
                continue
            for part in calendar.split(window):
                if found := self._place(part, self._options(part, own, stays)):
                    stays.append(Stay(part, found))
                elif self._is_strict:
                    return flow.following(stays)
        return self._on_one_path(flow.following(stays))

    def _with_backups(self, first: Stay) -> list[Stay]:
        """Maintenance that leaves no room for a backup costs it only that time."""
        router, spec, (window, own) = self._router, self._spec, first
        if (
            not spec.protect
            or own.backup
            or not own.links
            or self._flow.id in router.ledger.undecided
        ):
            return [first]

        def protected(part: Window) -> Placement | None:
            found = part.end > router.ledger.present + LEAD and self._search(part, [own])
            return found if found and router.flaws(spec, found) == FLAWLESS else None

        if whole := protected(window):
            return [Stay(window, whole)]
        return [Stay(x, protected(x) or own) for x in router.network.calendar.split(window)]

    def _options(self, window: Window, own: Placement | None, stays: list[Stay]) -> list[Placement]:
        """The placements that it knows, those that save a move first. It does go back to a path
        when that path's maintenance ends."""
        flow, router = self._flow, self._router
        ends = [each.end for each in windows_on(router, flow, own)] if own else []
        if window.start in ends or (own and window.start <= router.ledger.present):
            known = [own, flow.placement]
        else:
            known = [flow.placement, own, stays[-1].placement if stays else None]
        return list(dict.fromkeys(filter(None, known)))

    def _first_sound(
        self, window: Window, options: Iterable[Placement], spec: PathSpec | None = None
    ) -> Placement | None:
        spec = spec or self._spec
        for option in options:
            is_enough = bool(option.backup) == (spec.protect and bool(option.links))
            if is_enough and is_sound(self._router, self._flow.as_booking(window, option), spec):
                return option
        return None

    def _search(self, window: Window, options: list[Placement]) -> Placement | None:
        """A pinned flow that has lost only its backup keeps its path."""
        router, spec, booking = self._router, self._spec, self._flow.as_booking(window, None)
        if spec.protect and booking.request.pinned:
            paths = (each.legs[0] for each in options)
            if path := self._first_sound(window, paths, spec.unprotected):
                return backed_up(router, booking._replace(placement=path), spec)
        return router.find(spec, router.available_to(booking))

    def _place(self, window: Window, options: list[Placement]) -> Placement | None:
        """As after a cut, a flow would sooner lose its backup than displace another."""
        router, spec = self._router, self._spec
        booking = self._flow.as_booking(window, None)
        found = self._first_sound(window, options) or self._search(window, options)
        if not found and spec.protect and not self._is_strict:
            spec = spec.unprotected
            found = self._first_sound(window, (x for each in options for x in each.legs), spec)
            found = found or router.find(spec, router.available_to(booking))
        if found or not (self._may_preempt and booking.rate):
            return found
        found, victims = Displacement(router, booking).find(spec) or (None, [])
        for victim in victims:
            start, end = victim.window
            lost = Window(max(start, window.start, router.ledger.present), min(end, window.end))
            self.victims.append(victim.as_booking(lost, victim.placement))
        return found

    def _on_one_path(self, flow: Flow) -> Flow:
        """A booking needs no move if one of its paths has room throughout."""
        if flow.has_started or not flow.moves or flow.request.pinned:
            return flow
        whole = self._first_sound(flow.lifetime, (stay.placement for stay in flow.itinerary))
        return flow.following([Stay(flow.lifetime, whole)]) if whole else flow


def moved_on(flow: Flow, move: Stay) -> Flow:
    """The flow once it has made that move, and those before it."""
    later = (each for each in flow.moves if each.window.start > move.window.start)
    first = Stay(Window(flow.lifetime.start, move.window.end), move.placement)
    return flow.following([first, *later])

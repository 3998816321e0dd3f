"""Preemption: making room for a request by displacing as little lower-priority traffic as
we can."""

from controller.flows.preemptible import Key, Preemptible, key_of
from controller.model.elements import Link
from controller.model.flow import Flow, Placement
from controller.model.ledger import needs_of
from controller.model.timeline import ALWAYS, BEGUN, Timeline, Window
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec


class Displacement:
    """Preemption for one request. The optimum is NP-hard, so victims are chosen link by link."""

    def __init__(self, router: Router, flow: Flow) -> None:
        self._router = router
        self._ledger = router.ledger
        self._flow = flow
        self._window = flow.window
        self._as_it_is = router.over_time(flow.id)
        self._free = self._as_it_is.during(flow.window)
        self._preemptible = Preemptible(router, flow.id, flow.request.priority)
        self._is_timeless = flow.window.start == BEGUN and self._ledger.only_shrinks
        # An undecided operation must stay undoable, so its flows neither preempt nor are preempted.
        self.possible = (
            min(self._ledger.priorities, default=0) < flow.request.priority
            and flow.id not in self._ledger.undecided
            and flow.request.reserve
        )
        # What the request could have if every preemptible flow gave way.
        self.over_time = (
            router.over_time(flow.id, self._preemptible) if self.possible else self._as_it_is
        )
        self.residual = (
            self.over_time.during(flow.window) if flow.rate else router.available_to(flow)
        )

    def find(self, spec: PathSpec) -> tuple[Placement, list[Flow]] | None:
        """A placement, and the flows that must leave it."""
        router = self._router
        shortest = router.find(spec, self.residual) if self.possible else None
        if shortest is None:
            return None
        options = [shortest]
        if not spec.protect and (gentlest := self._gentlest(spec, self.residual)):
            options.append(gentlest)
        choices = [(placement, self.victims(spec, placement)) for placement in options]
        return min(choices, key=lambda choice: sum(flow.rate for flow in choice[1]))

    def _gentlest(self, spec: PathSpec, residual: Residual) -> Placement | None:
        """The placement that displaces the least, link by link."""
        router = self._router
        if spec.gateways:
            return router.across_routers(spec, residual, self._gentlest)
        usable = router.usable(spec, residual)

        def victims(link: Link, need: int) -> list[Flow]:
            need += self.residual(link) - residual(link)  # what earlier segments have taken
            return (
                self._cover(link, self._lack(link, need), set()) if need > self._free(link) else []
            )

        def harm(link: Link) -> float | None:
            if usable(link) < spec.rate:
                return None
            needs = ((link, spec.rate), (link.reverse, spec.reverse_rate))
            return sum(flow.rate for x, need in needs if need for flow in victims(x, need))

        if (path := router.cheapest(spec, harm)) is None:
            return None
        placement = Placement(spec.src, spec.dst, path)
        return placement if router.fits(spec, placement, residual) else None

    def _lack(self, link: Link, need: int) -> Timeline:
        if self._is_timeless:
            self._router.budget.spend(5)
            return Timeline(need - self._free(link))
        return self._as_it_is.lack(link, need, is_later=not self._flow.has_started)

    def _charge(self, lack: Timeline) -> None:
        """Pay for a change to the timeline, after which its steps are summed and read again."""
        self._router.budget.spend(6 + len(lack.times) / 8)

    def _relieves(self, flow: Flow) -> Window:
        """The window in which preempting the flow reduces a ``_lack``."""
        return ALWAYS if self._is_timeless else flow.window

    def _cover(self, link: Link, lack: Timeline, gone: set[Key]) -> list[Flow]:
        """Choose victims until the link has room at all times. Updates ``lack`` and ``gone``."""
        chosen: list[Flow] = []
        while short := lack.first_above(0, self._window):
            moment, deficit = short
            self._charge(lack)
            if not (found := self._preemptible.best_fit(link, deficit, moment, gone)):
                break
            flow, share = found
            lack.add(self._relieves(flow), -share)
            gone.add(key_of(flow))
            chosen.append(flow)
        return chosen

    def victims(self, spec: PathSpec, placement: Placement) -> list[Flow]:
        needs, window = placement.needs(spec.rate, spec.reverse_rate), self._window
        lacks = {link: self._lack(link, need) for link, need in needs.items()}

        def count(flow: Flow, sign: int) -> list[Timeline]:
            shares = [(lacks[x], n) for x, n in needs_of(flow).items() if x in lacks]
            for lack, share in shares:
                self._charge(lack)
                lack.add(self._relieves(flow), sign * share)
            return [lack for lack, _ in shares]

        victims: dict[Key, Flow] = {}
        for link in sorted(needs, key=lambda link: -lacks[link].peak(window)):
            for flow in self._cover(link, lacks[link].copy(), set(victims)):
                victims[key_of(flow)] = flow
                count(flow, -1)
        # A later choice may have made an earlier one needless.
        for flow in sorted(victims.values(), key=lambda flow: flow.seniority):
            if all(lack.peak(window) <= 0 for lack in count(flow, +1)):
                del victims[key_of(flow)]
            else:
                count(flow, -1)
        return sorted(victims.values(), key=lambda flow: flow.seniority)

"""Choosing a flow's path: ask the policy, check its answer, and stand in for it if need be."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from controller.model.budget import OverBudget
from controller.model.elements import Link, Path
from controller.model.flow import Flow, Placement
from controller.routing.policy.layout import Layout
from controller.routing.policy.policy import FIT, Policy
from controller.routing.policy.question import Demand, Loads, PolicyError, Question
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec

NOT_ASKED = "the policy has not been asked yet"
MOVED_UNASKED = "the flow had to move before the policy could be asked"
UNASKED = (NOT_ASKED, MOVED_UNASKED)
"""Until the policy has been consulted. If it then refuses, only a flow that had lost its path goes
back to waiting."""
REARRANGED = "flows were rearranged"


class Choice(NamedTuple):
    placement: Placement | None
    stand_in: str | None = None  # why this is the built-in choice, and not the policy's


def _reason(error: PolicyError) -> str:
    """It is stored and logged, and may quote anything that the policy has raised or returned."""
    return "".join(x if x.isprintable() else " " for x in f"the policy {error}")


class Chooser:
    def __init__(self, router: Router, policy: Policy = FIT) -> None:
        self.router = router
        self.policy = policy
        self.measured: Callable[[Link], float | None] | None = None  # None if nothing is measured
        self.may_wait = True  # False on the event loop
        self._is_hurried = False
        self._layout: Layout | None = None

    def follow(self, running: "Chooser") -> None:
        """Make this the chooser of a snapshot."""
        self.may_wait = True
        if running.measured and running.policy is not FIT:
            links = self.router.network.capacity
            self.measured = dict(zip(links, map(running.measured, links), strict=True)).get

    def decides(self, flow: Flow) -> bool:
        """Whether a policy other than the default has a say in this flow's path."""
        return self.policy is not FIT and not flow.request.path

    def overruled(self, flow: Flow, placement: Placement, reason: str) -> str | None:
        """The ``stand_in`` of a flow that gets this placement without the policy's say."""
        return reason if self.decides(flow) and placement.links else None

    @contextmanager
    def hurried(self) -> Iterator[None]:
        """Meanwhile the built-in choice stands in for a policy that may hang."""
        was, self._is_hurried = self._is_hurried, True
        try:
            yield
        finally:
            self._is_hurried = was

    def shortest(
        self, flow: Flow, spec: PathSpec, residual: Residual, *, may_overload: bool = True
    ) -> Placement | None:
        """The built-in choice."""
        found = self.router.find(spec, residual)
        if found is None or flow.rate:
            return found
        roomy = self._with_room(spec, flow.request.asked_rate, self.loads(flow), residual)
        return roomy or (found if may_overload else None)

    def choose(self, flow: Flow, spec: PathSpec, residual: Residual) -> Choice:
        """The policy is asked only if something fits. If it would have to be waited for on the
        event loop, this raises OverBudget, like any work that belongs on a snapshot."""
        router = self.router
        found = self.shortest(flow, spec, residual)
        if not (found and found.links and self.decides(flow)):
            return Choice(found)
        if self.policy.may_hang and self._is_hurried:
            return Choice(found, MOVED_UNASKED if flow.placement else NOT_ASKED)
        if self.policy.may_hang and not self.may_wait:
            raise OverBudget

        def ask(part: PathSpec, free: Residual) -> Placement | None:
            if part.src.dpid == part.dst.dpid or (part is not spec and not router.find(part, free)):
                return router.find(part, free)
            path = self.policy.ask(self.question(flow, part, free))
            return self._placed(part, path, free, found) if path else None

        spec = router.as_sound(spec, found)
        if windows := router.network.calendar.during(flow.window):  # a policy sees them as drains
            spec = spec._replace(closed=spec.closed.union(*(each.parts for each in windows)))
        try:
            if spec.gateways:
                return Choice(router.across_routers(spec, residual, ask))
            return Choice(ask(spec, residual))
        except PolicyError as error:
            return Choice(found, _reason(error))

    def choose_unreserved(
        self, name: str, spec: PathSpec, rate: int, others: Mapping[Link, int]
    ) -> Choice:
        """For traffic that is no flow. ``others`` is the rest of such traffic on each link."""
        router, flows = self.router, self.router.ledger.unreserved

        def unreserved(link: Link) -> int:
            return others.get(link, 0) + flows.get(link, 0)

        loads, stand_in = self._loads(router.available, unreserved), None
        if self.policy is not FIT and spec.src.dpid != spec.dst.dpid:
            names = self.layout.names
            demand = Demand(name, names[spec.src.dpid], names[spec.dst.dpid], rate, reserve=False)
            try:
                path = self.policy.ask(Question(self.layout, demand, spec, loads))
                return Choice(Placement(spec.src, spec.dst, path) if path else None)
            except PolicyError as error:
                stand_in = _reason(error)
        found = self._with_room(spec, rate, loads, router.capacity) or router.find(
            spec, router.capacity
        )
        return Choice(found, stand_in)

    def question(self, flow: Flow, spec: PathSpec, residual: Residual) -> Question:
        layout, request = self.layout, flow.request
        demand = Demand(
            flow.id,
            layout.names[spec.src.dpid],
            layout.names[spec.dst.dpid],
            spec.rate if request.reserve else request.asked_rate,
            request.reserve,
            request.priority,
            spec.protect,
            tuple(map(layout.names.__getitem__, spec.via)),
            spec.metric,
            spec.max_hops,
            spec.max_latency_ms,
        )
        return Question(layout, demand, spec, self.loads(flow, residual))

    @property
    def layout(self) -> Layout:
        if self._layout is None or self._layout.version != self.router.network.version:
            self._layout = Layout(self.router)
        return self._layout

    def loads(self, flow: Flow, residual: Residual | None = None) -> Loads:
        router, ledger = self.router, self.router.ledger
        total = ledger.unreserved
        if flow.rate and residual:
            return self._loads(residual, lambda link: total.get(link, 0))
        own = ledger.unreserved_by(flow.id)
        free = router.available_in(flow.window, flow.id)
        return self._loads(free, lambda link: total.get(link, 0) - own.get(link, 0))

    def _loads(self, free: Residual, unreserved: Residual) -> Loads:
        def modelled(link: Link) -> int:
            capacity = self.router.capacity(link)
            return min(capacity - free(link) + unreserved(link), capacity)

        return Loads(free, unreserved, self.measured or modelled)

    def _with_room(
        self, spec: PathSpec, rate: int, loads: Loads, allowed: Residual
    ) -> Placement | None:
        """Traffic that reserves nothing still prefers a path with room for it."""
        free, unreserved, _ = loads

        def spare(link: Link) -> int:
            return allowed(link) and free(link) - unreserved(link) if link.joins_switches else rate

        return self.router.find(spec._replace(rate=rate), spare)

    def _placed(self, spec: PathSpec, path: Path, free: Residual, usual: Placement) -> Placement:
        """The policy chooses the main path. The backup is the shortest that this leaves."""
        placement = Placement(spec.src, spec.dst, path)
        if not spec.protect:
            return placement
        if usual[:3] == placement[:3]:
            return usual
        placement = placement._replace(backup=self.router.backup_for(spec, path, free) or ())
        if not (placement.backup and self.router.fits(spec, placement, free)):
            raise PolicyError("chose a path that leaves no backup")
        return placement

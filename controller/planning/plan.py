"""Placing a list of demands, one after another, through the controller's admission code."""

import functools
import math
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from pydantic import ValidationError

import topology
from controller.flows.admission import Admission, Decision
from controller.flows.lifecycle import Lifecycle
from controller.flows.move_search import find_plan
from controller.flows.operation import Operation, lacks_room
from controller.flows.rearranging import Rearranging
from controller.model.elements import Link
from controller.model.flow import Flow, Placement
from controller.model.ledger import Ledger
from controller.model.problems import Problem, invalid
from controller.model.request import FlowRequest, window_of
from controller.model.selector import Selector
from controller.model.timeline import ALWAYS, Timeline, Window
from controller.planning.offline import OfflineNetwork
from controller.routing.policy.policy import FIT, Policy
from controller.routing.router import Router
from controller.routing.spec import PathSpec
from topology.formats import Demand
from topology.times import format_moment, format_span, parse_rfc3339, with_times_as_text

if TYPE_CHECKING:
    from controller.routing.joint.optimiser import Solution

_MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}\+00:00")


class Offer(NamedTuple):
    """A demand as a request. Its id is the file's, or ``#N`` for the file's Nth demand."""

    id: str
    line: int | None
    src: int
    dst: int
    request: FlowRequest
    window: Window


class Result(NamedTuple):
    """A demand has a placement, or else the code and detail of a refusal."""

    offer: Offer
    request: FlowRequest  # at the plan's load
    placement: Placement | None
    code: str | None = None
    detail: str | None = None
    max_rate: int | None = None
    earliest_start_at: str | None = None
    stand_in: str | None = None

    @property
    def rate(self) -> int:
        return _fixed_rate(self.request)

    @property
    def both_ways(self) -> int:
        return self.rate + (self.request.reverse_rate or 0)


@dataclass(frozen=True)
class Plan:
    results: list[Result]
    admission: Admission
    lifecycle: Lifecycle
    as_written: Callable[[str], str]  # see ``Planner.as_written``
    proof: "Solution | None" = None  # the optimiser's, for its bound and its prices

    @functools.cached_property
    def reserved(self) -> dict[Link, int]:
        """On each link, at its fullest."""
        ledger = self.admission.router.ledger
        return {link: ledger.peak(link, ALWAYS) for link in ledger.on_link | ledger.booked_on}

    @functools.cached_property
    def unreserved(self) -> dict[Link, int]:
        """The same for the demands that reserve nothing."""
        on: dict[Link, list[tuple[Window, int]]] = {}
        for each in self.results:
            for link in each.placement.links if each.placement and not each.request.reserve else ():
                on.setdefault(link, []).append((each.offer.window, each.rate))
        return {link: most_at_once(rates) for link, rates in on.items()}


def most_at_once(rates: Iterable[tuple[Window, int]]) -> int:
    timeline = Timeline()
    for window, rate in rates:
        timeline.add(window, rate)
    return timeline.peak(ALWAYS)


class _DemandAdmission(Admission):
    def check(self, flow: Flow, spec: PathSpec) -> None:
        """Demands claim bandwidth, not packets, so two between the same nodes do not overlap."""

    def claimed(self, flow: Flow, spec: PathSpec) -> list[Selector]:
        return []

    def admit(self, flow: Flow, spec: PathSpec, least: int, **_: bool) -> Decision:
        """A refusal skips the search for whether rearranging might help."""
        return super().admit(flow, spec, least)


class UnexplainedAdmission(_DemandAdmission):
    """Explaining a refusal costs several searches, which a count of refusals can do without."""

    def admit(self, flow: Flow, spec: PathSpec, least: int, **_: bool) -> Decision:
        if decision := self.place(flow, spec, least):
            return decision
        raise Problem("no_capacity", "It does not fit.")


class Planner:
    def __init__(self, network: OfflineNetwork, demands: Sequence[Demand]) -> None:
        """Raises a Problem, with the demand's ``line``, if one makes no sense in this network."""
        self.network = network
        times = (x for each in demands if isinstance(x := each.options.get("start_at"), datetime))
        # A plan begins at its first start, whether or not that has passed.
        self.zero = min((each.timestamp() for each in times), default=round(time.time()))
        options = (value for demand in demands for value in demand.options.values())
        self._has_dates = any(isinstance(value, datetime) for value in options)
        self._ids = {str(demand.options["id"]) for demand in demands if "id" in demand.options}
        self.offers = list(self._read(demands))
        self._table: topology.Table | None = None
        with suppress(topology.TableTooLargeError):  # then it searches, as the controller does
            self._table = topology.all_pairs(network.snapshot())

    def _read(self, demands: Sequence[Demand]) -> Iterable[Offer]:
        for number, demand in enumerate(demands, 1):
            try:
                request = self._request(demand)
                window = window_of(request, self.zero)
            except Problem as problem:
                problem.facts["line"], problem.detail = demand.line, self.as_written(problem.detail)
                raise
            made_up = f"#{number}"
            while made_up in self._ids:
                made_up = f"#{made_up}"
            ends = int(request.src, 16), int(request.dst, 16)
            yield Offer(request.id or made_up, demand.line, *ends, request, window)

    def _request(self, demand: Demand) -> FlowRequest:
        fields = {"src": demand.src, "dst": demand.dst, "rate": demand.rate}
        fields |= with_times_as_text(demand.options, self.zero)
        try:
            request = FlowRequest(**self.network.translate(fields))
        except ValidationError as error:
            raise invalid(error) from None
        for other in set(request.diverse_from) - (self._ids - {request.id}):
            raise Problem(
                "unknown_flow", f"diverse_from names {other}: no other demand has that id."
            )
        return request

    def as_written(self, text: str) -> str:
        """If the demands name no date, each time in the text counts from the plan's start."""

        def since_start(found: re.Match[str]) -> str:
            seconds = parse_rfc3339(found[0]) - self.zero
            return f"{'-' if seconds < 0 else '+'}{format_span(abs(seconds))}"

        return text if self._has_dates else _MOMENT.sub(since_start, text)

    @property
    def has_windows(self) -> bool:
        return any(offer.window != ALWAYS for offer in self.offers)

    def place(
        self,
        policy: Policy = FIT,
        load: float = 1,
        *,
        explain: bool = True,
        rearranges: bool = True,
        advance: Callable[[], object] = lambda: None,
        places: Mapping[str, Placement] | None = None,
    ) -> Plan:
        """Offer each demand, at ``load`` times its rate, to an empty network. With ``places``, the
        demands that have one come first and go there, and no other moves any."""
        ledger = Ledger()
        router = Router(self.network, ledger)
        if self._table:
            router.use_table(self._table, self.network.version)
        admission_type = _DemandAdmission if explain else UnexplainedAdmission
        admission = admission_type(router, len(self.offers), policy=policy)
        lifecycle, may_rearrange = Lifecycle(admission), rearranges and places is None
        refused: dict[str, Result] = {}
        for offer in sorted(self.offers, key=lambda offer: offer.id not in (places or ())):
            named = [(offer.id, request := _scaled(offer.request, load))]
            propose = functools.partial(lifecycle.request, named, self.zero, expected=self._ids)
            [answer] = propose(places=places or {}).outcomes
            if request.rearrange and may_rearrange and lacks_room(answer):
                lifecycle.roll_back()
                made = _make_room(Rearranging(lifecycle), named, propose)
                [answer] = propose(places=made).outcomes
            if isinstance(answer, Problem):
                facts = answer.facts.get("max_rate_bps"), answer.facts.get("earliest_start_at")
                refused[offer.id] = Result(offer, request, None, answer.code, answer.detail, *facts)
            lifecycle.finalise()
            advance()
        # A later preemption may have freed bandwidth, which the controller's repair would use.
        for flow in ledger.in_order(ledger.waiting):
            lifecycle.resume_afresh(ledger.flows[flow.id])
        lifecycle.finalise()
        results = [refused.get(x.id) or _result(x, ledger.flows[x.id]) for x in self.offers]
        return Plan(results, admission, lifecycle, self.as_written)


def _make_room(
    rearranging: Rearranging,
    named: list[tuple[str, FlowRequest]],
    propose: Callable[..., Operation],
) -> dict[str, Placement]:
    plan = find_plan(
        rearranging,
        rearranging.demands_of(named),
        lambda plan: not lacks_room(*propose(places=plan.places).outcomes),
        lambda: math.inf,
    )
    if plan is None:
        return {}
    rearranging.rehearse(plan.moves)
    return plan.places


def _fixed_rate(request: FlowRequest) -> int:
    assert request.rate != "auto", "a demand's rate is a number"
    return request.rate


def _scaled(request: FlowRequest, load: float) -> FlowRequest:
    if load == 1:
        return request
    rates = {"rate": _fixed_rate(request), "reverse_rate": request.reverse_rate}
    return request.model_copy(
        update={name: max(round(rate * load), 1) for name, rate in rates.items() if rate}
    )


def _result(offer: Offer, flow: Flow) -> Result:
    if flow.placement and flow.yields_at is None:
        return Result(offer, flow.request, flow.placement, stand_in=flow.stand_in)
    detail = f"It was {flow.cause}, which has a higher priority, and no other path has room."
    if flow.yields_at is not None:
        detail += f" It runs until {format_moment(flow.yields_at)}."
    return Result(offer, flow.request, None, "displaced", detail)

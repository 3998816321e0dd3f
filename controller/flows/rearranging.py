"""Carrying out a rearrangement that was planned on a snapshot, while everything else goes on.

Its moves are made in *waves*. A wave is one operation, of moves that all fit at once, so the
switches may take them in any order. The bandwidth that a wave frees is held for the later ones.

A wave is stored, and confirmed by the switches, before the next begins. So if the controller dies,
each flow is on its path from before or after a wave. If a link is cut, the held bandwidth goes to
the repair, and moves that no longer fit are left out.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from controller.flows import windows
from controller.flows.lifecycle import Lifecycle
from controller.flows.move_planner import FlowDemand, Move, MovePlanner
from controller.flows.operation import Accepted, Operation
from controller.model.account import REARRANGEMENT
from controller.model.elements import Link, Port
from controller.model.flow import Flow
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest, window_of
from controller.model.timeline import Window
from controller.routing.hints import might_fit_after_moves
from controller.routing.policy.chooser import REARRANGED
from controller.routing.spec import PathSpec, touches

SEVERAL = 4
LARGEST_WAVE = 256
"""Moves that are checked at once, on the event loop."""


class Rearranging:
    def __init__(self, lifecycle: Lifecycle) -> None:
        self._lifecycle = lifecycle
        self._admission = lifecycle.admission
        self.router = lifecycle.router
        self._ledger = lifecycle.ledger
        self.is_under_way = False  # meanwhile, the bandwidth that waves free is held

    # What to plan for. A flow that no path could help has no demand.

    def demands_of(self, requests: Iterable[tuple[str, FlowRequest]]) -> list[FlowDemand]:
        demands: dict[str, FlowDemand] = {}
        for flow_id, request in requests:
            if request.reserve and flow_id not in self._ledger.flows and flow_id not in demands:
                with suppress(Problem):
                    spec = self.router.resolve(request, request.nearest_rate(0), flow_id=flow_id)
                    demand = FlowDemand(flow_id, spec, request.priority, request.rearrange)
                    demands[flow_id] = demand._replace(
                        window=window_of(request, self._ledger.present)
                    )
        return list(demands.values())

    def demands_of_change(self, flow_id: str, change: FlowChange) -> list[FlowDemand]:
        old = self._lifecycle.flow(flow_id)
        request = change.applied_to(old.request)
        with suppress(Problem):
            rate = request.nearest_rate(old.rate if old.placement else 0)
            flow = old._replace(request=request, rate=rate)
            flow = windows.retimed(old, flow, change.model_fields_set, self._ledger.present)
            present = old if old.window.overlaps(flow.window) else old._replace(placement=None)
            spec = self.router.resolve_flow(flow)
            return [FlowDemand(flow_id, spec, flow=present, window=flow.window)] if rate else []
        return []

    def demands_of_waiting(self) -> list[FlowDemand]:
        demands = []
        flows = (
            self._ledger.flows[x] for x in self._ledger.waiting - self._ledger.starts.times.keys()
        )
        for flow in sorted(filter(self._is_undisturbed, flows), key=lambda flow: flow.seniority):
            with suppress(Problem):
                _, spec = self._admission.afresh(flow)
                spec = spec._replace(rate=flow.least_rate, protect=False)
                demands.append(FlowDemand(flow.id, spec, flow.request.priority, window=flow.window))
        return demands

    def might_help(self, demand: FlowDemand) -> bool:
        """A quick test that avoids most hopeless searches."""
        return demand.may_move_others and might_fit_after_moves(
            self.router, demand.spec, demand.flow_id, demand.window
        )

    def planner(
        self,
        demands: Sequence[FlowDemand],
        *,
        of_all: bool = False,
        barred: Mapping[str, frozenset[Port]] = {},
    ) -> MovePlanner:
        """A planner that may move all running flows if ``of_all``, or else those that may block the
        demands. A flow is kept off the links that are ``barred`` to it."""
        router, ledger = self.router, self._ledger
        span = Window()
        if demands and not of_all:
            span = Window(min(x.window.start for x in demands), max(x.window.end for x in demands))
        links = (*router.network.capacity, *ledger.reserved, *ledger.held, *ledger.booked_on)
        residual, calendar = router.available_in(span), router.network.calendar
        available = {x: 0 if calendar.closes(x, span) else residual(x) for x in links}
        if of_all:
            flow_ids = {flow.id for flow in ledger.by_meter_index.values()}
        else:
            flow_ids = self._on_tight_links(demands, available, span)
        flows = (ledger.flows[each] for each in flow_ids - {demand.flow_id for demand in demands})
        movable = sorted(filter(self._is_movable, flows), key=lambda flow: flow.serial)

        def spec_of(flow: Flow) -> PathSpec:
            spec = router.spec_of(flow)
            closed = [barred.get(flow.id, ()), *(x.parts for x in calendar.during(flow.window))]
            return spec._replace(closed=spec.closed.union(*closed)) if any(closed) else spec

        specs = list(map(spec_of, movable))
        return MovePlanner(router.network, available, movable, specs, demands)

    def _on_tight_links(
        self, demands: Sequence[FlowDemand], available: dict[Link, int], span: Window
    ) -> set[str]:
        """The flows on links that lack room for the demands plus several of the flows found."""
        ledger, found = self._ledger, set[str]()
        in_use = (link for link in ledger.on_link | ledger.booked_on if link.joins_switches)
        rates = [demand.spec.rate + demand.spec.reverse_rate for demand in demands]
        wanted, largest = sum(rates), max(rates, default=0)
        for link in sorted(in_use, key=available.__getitem__):
            if available[link] >= wanted + SEVERAL * largest:
                break
            others = (ledger.flows[each] for each in ledger.shares(link).keys() - found)
            new = [flow for flow in others if flow.window.overlaps(span)]
            largest = max([largest, *(flow.both_ways for flow in new)])
            found.update(flow.id for flow in new)
        return found

    def _is_movable(self, flow: Flow) -> bool:
        """Its end switches must be working, since they move its traffic to the new path."""
        at, trouble = flow.placement, self.router.network.trouble
        if not at or not at.links or flow.request.pinned or not self._is_undisturbed(flow):
            return False
        if not self.router.network.capacity.keys() >= {*at.links, *at.backup}:
            return False  # it is booked for after their maintenance
        return not trouble or all(end.dpid not in trouble for end in at.ends)

    def _is_undisturbed(self, flow: Flow) -> bool:
        """A flow that reserves nothing neither needs room nor frees any."""
        return (
            flow.request.reserve
            and flow.id not in self._ledger.undecided
            and flow.meter_index not in self._ledger.pending_teardown
        )

    # Making moves. Like all of the lifecycle's, they are provisional.

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Take back all that is done meanwhile."""
        mark = self._lifecycle.mark()
        try:
            yield
        finally:
            self._lifecycle.roll_back(mark)

    def obstacles(self, move: Move) -> frozenset[Port]:
        """The ports of the links on which a move lacks room, or would break diversity."""
        if not (flow := self._ledger.flows.get(move.flow_id)) or not flow.placement:
            return frozenset()
        residual, apart = self.router.available_to(flow), self.router.spec_of(flow).apart
        needs = move.placement.needs(flow.rate, flow.reverse_rate).items()
        lacking = (link for link, need in needs if need > residual(link) or touches(link, apart))
        return frozenset(link.src for link in lacking if link.joins_switches)

    def rehearse(self, moves: Iterable[Move]) -> list[tuple[Move, Flow]]:
        """Make each move that is still possible, without waves, so never for real switches. Return
        those, each with its flow as it was."""
        made = []
        for move in moves:
            if moved := self._moved(move, {}):
                made.append((move, self._ledger.flows[move.flow_id]))
                self._lifecycle.put(moved.id, moved)
        return made

    def next_wave(self, moves: Sequence[Move]) -> tuple[Operation, list[Move]]:
        """Make the first moves, as far as none depends on another. Return them, and the rest.

        A move that is no longer possible is left out."""
        wave, added = dict[str, Flow](), Counter[Link]()
        for position, move in enumerate(moves):
            is_next = len(wave) == LARGEST_WAVE or self._must_follow(move.flow_id, wave)
            if not is_next and (moved := self._moved(move, added)):
                assert moved.placement
                needs = moved.placement.needs(moved.rate, moved.reverse_rate)
                added += Counter(needs) - Counter(self._ledger.needs(moved.id))
                wave[moved.id] = moved
            elif wave:
                return self._as_operation(wave), list(moves[position:])
        return self._as_operation(wave), []

    def _as_operation(self, moved: Mapping[str, Flow]) -> Operation:
        """Make the moves one operation, so that a flow goes back if a switch rejects its move."""
        wave = Operation([], is_wave=True)
        for flow in moved.values():
            wave.subjects[flow.id] = {flow.id: self._ledger.flows[flow.id]}
            wave.outcomes.append(Accepted(flow, False, []))
            self._lifecycle.put(flow.id, flow)
        return wave

    def _must_follow(self, flow_id: str, wave: Mapping[str, Flow]) -> bool:
        """Whether it is in the wave already, or must be diverse from a flow that is."""
        flow, naming = self._ledger.flows.get(flow_id), self._ledger.named_by.get(flow_id, ())
        named = flow.request.diverse_from if flow else ()
        return any(each in wave for each in (flow_id, *named, *naming))

    def _moved(self, move: Move, taken: dict[Link, int]) -> Flow | None:
        """The flow after the move, if it still fits beside what is ``taken`` by others."""
        flow, new = self._ledger.flows.get(move.flow_id), move.placement
        if not flow or not (self._is_movable if flow.placement else self._is_undisturbed)(flow):
            return None
        try:
            flow, spec = self._admission.afresh(flow)
        except Problem:
            return None
        if flow.placement is None:
            flow, spec = flow._replace(rate=flow.least_rate), spec._replace(rate=flow.least_rate)
        elif bool(new.backup) != bool(flow.placement.backup) or new == flow.placement:
            return None
        own, kept = self.router.available_to(flow), self._ledger.held_for(REARRANGEMENT)

        def residual(link: Link) -> int:
            return own(link) + kept.get(link, 0) - taken.get(link, 0)

        is_closed = any(touches(link, spec.closed) for link in (*new.links, *new.backup))
        if is_closed or not self.router.fits(spec, new, residual):
            return None
        cause = f"it makes room for flow {move.purpose}" if move.purpose else "flows were optimised"
        stand_in = self._admission.chooser.overruled(flow, new, REARRANGED)
        return flow._replace(placement=new, cause=cause, stand_in=stand_in)

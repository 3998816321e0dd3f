"""Rearranging a running network: plan on a snapshot, check again, and move wave by wave."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from controller.engine import inbox
from controller.flows.flows import Flows
from controller.flows.move_planner import FlowDemand, Move, Plan
from controller.flows.move_search import find_plan
from controller.flows.operation import Accepted, Moved, Operation, Outcome, lacks_room
from controller.flows.proposal import Proposal
from controller.model.budget import Budget, OverBudget
from controller.model.flow import Flow, FlowState, Placement
from controller.model.problems import Problem
from controller.runtime import previews
from controller.runtime.leadership import ATTEMPTS, Leadership, Turn

PLANS = 3
"""The most plans for one request. A new one is made whenever moves do not go as planned."""
SECONDS_FOR_A_REQUEST = 10.0
PREVIEWS_KEPT = 8

Propose = Callable[[Flows, Mapping[str, Placement]], Operation]
"""Makes a user's request or change, on these placements where they fit."""


class Rearrangement:
    """Keeps track of what has been moved, and for whom."""

    def __init__(self, leadership: Leadership) -> None:
        self._leadership = leadership
        self._running = leadership.engine.flows
        self._before: dict[str | None, dict[str, Flow]] = {}  # by purpose, then by id

    @contextmanager
    def under_way(self) -> Iterator[None]:
        with self._leadership.taking_turn([Turn.REARRANGE]):
            try:
                yield
            except Problem as problem:
                raise self.owning_up(self._running, problem).copy() from None
            finally:
                self._leadership.loop.put(inbox.RearrangementEnded())

    def rehearse(self, flows: Flows, moves: Sequence[Move]) -> None:
        """Make the moves for a dry run."""
        self._before = {}
        for move, was in flows.rearranging.rehearse(moves):
            self._before.setdefault(move.purpose, {}).setdefault(was.id, was)

    def carry_out(self, moves: Sequence[Move]) -> bool:
        """Return whether every move was made. It stops at a wave that did not go as planned."""
        leadership, made, rest = self._leadership, 0, moves
        purposes = {move.flow_id: move.purpose for move in reversed(moves)}
        while rest:
            wave, rest = self._begin_wave(rest)
            try:
                leadership.see_through(wave)
            finally:
                for flow_id, was in wave.before.items():
                    if was:
                        self._before.setdefault(purposes[flow_id], {}).setdefault(flow_id, was)
            flows = self._running.ledger.flows
            if any(flows.get(x.id, x).placement != x.placement for x in wave.flows):
                leadership.wait_for_switches(wave.flows)
                return False
            made += len(wave.subjects)
        return made == len(moves)

    def _begin_wave(self, moves: Sequence[Move]) -> tuple[Operation, Sequence[Move]]:
        """Commit the next wave. Return it, and the moves that are left. This needs no search."""

        def next_wave(flows: Flows) -> tuple[Operation, Proposal, Sequence[Move]]:
            wave, rest = flows.rearranging.next_wave(moves)
            return wave, Proposal.of(flows.lifecycle, wave), rest

        for _ in range(ATTEMPTS):
            with self._leadership.deciding():
                wave, proposal, rest = self._running.evaluate(next_wave, Budget())
                if self._leadership.commit(proposal=proposal):
                    return wave, rest
        return Operation([]), ()

    def moved(self, flows: Flows, purpose: str | None = None) -> list[Moved]:
        """What was moved for this flow; or with None, all that was."""
        groups = self._before.values() if purpose is None else [self._before.get(purpose, {})]
        before = {x: was for group in reversed(groups) for x, was in group.items()}
        now = flows.ledger.flows
        moved = (Moved(now[x], was.placement) for x, was in before.items() if x in now)
        return [each for each in moved if each.flow.placement != each.before]

    def owning_up(self, flows: Flows, problem: Problem, purpose: str | None = None) -> Problem:
        """Add the moved flows to a refusal, since it does not undo their moves."""
        if not (moved := self.moved(flows, purpose)):
            return problem
        names = ", ".join(each.flow.id for each in moved[:5]) + ", ..." * (len(moved) > 5)
        detail = f"{problem.detail} These flows had been moved by then, and stay so: {names}."
        facts = problem.facts | {"moved": (self._running.network, moved)}
        return Problem(problem.code, detail, **facts)


@dataclass
class RoomMaker:
    """Makes room for those of an operation's flows that ask for it."""

    leadership: Leadership
    flow_ids: Sequence[str]  # one for each of the operation's outcomes
    asking: Collection[str]
    propose: Propose
    demands: Callable[[Flows], list[FlowDemand]]
    dry_run: bool
    expected: str | None = None  # the fingerprint of the only outcome that will do
    _places: Mapping[str, Placement] = field(default_factory=dict)
    _moves: Sequence[Move] = ()

    def __post_init__(self) -> None:
        self.rearrangement = Rearrangement(self.leadership)

    def make_room(self) -> None:
        leadership = self.leadership
        # The flows of undecided operations could not be moved.
        leadership.wait_until_decided(leadership.engine.flows.undecided.operations)
        for _ in range(PLANS):
            with leadership.deciding(self.flow_ids, writes=False):
                served = leadership.evaluate(self._served_anyway, Turn.REHEARSE, len(self.flow_ids))
            if served is None:
                return
            time_left = leadership.countdown(SECONDS_FOR_A_REQUEST)
            plan = leadership.evaluate_on_snapshot(partial(self._plan, served, time_left))
            if plan is None:
                return
            self._places, self._moves = plan.places, plan.moves
            if self.expected:  # before any move, since a refusal does not undo them
                leadership.evaluate_on_snapshot(replace(self, dry_run=True).propose_in_the_room)
            if self.dry_run or self.rearrangement.carry_out(plan.moves):
                return

    def _served_anyway(self, flows: Flows) -> set[str] | None:
        """The flows that fit without any move. None if all that ask for room do."""
        flows.lifecycle.give_back()
        outcomes = self.propose(flows, {}).outcomes
        is_lacking = any(map(lacks_room, self._of_asking(outcomes).values()))
        return self._served(outcomes) if is_lacking else None

    def _plan(self, served: set[str], time_left: Callable[[], float], flows: Flows) -> Plan | None:
        def gains(plan: Plan) -> bool:
            return bool(self._served(self.propose(flows, plan.places).outcomes) - served)

        flows.lifecycle.give_back()
        with suppress(OverBudget):  # the request then gets what it would without moves
            return find_plan(flows.rearranging, self.demands(flows), gains, time_left)
        return None

    def _of_asking(self, outcomes: Sequence[Outcome]) -> dict[str, Outcome]:
        pairs = reversed(list(zip(self.flow_ids, outcomes, strict=True)))
        return {flow_id: outcome for flow_id, outcome in pairs if flow_id in self.asking}

    def _served(self, outcomes: Sequence[Outcome]) -> set[str]:
        each = self._of_asking(outcomes).items()
        return {
            x for x, outcome in each if isinstance(outcome, Accepted) and not lacks_room(outcome)
        }

    def propose_in_the_room(self, flows: Flows) -> Operation:
        """The freed bandwidth is held until this is applied, so that nothing else takes it."""
        flows.lifecycle.give_back()
        if self.dry_run:
            self.rearrangement.rehearse(flows, self._moves)
        operation = self.propose_as_expected(flows)
        operation.takes_kept = True
        return operation

    def propose_as_expected(self, flows: Flows) -> Operation:
        operation = self.propose(flows, self._places)
        if self.expected:
            previews.require(self.expected, self.told(flows, operation.outcomes))
        return operation

    def told(self, flows: Flows, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """The outcomes, each with what was moved for it."""
        return [
            outcome._replace(moved=self.rearrangement.moved(flows, flow_id))
            if isinstance(outcome, Accepted)
            else self.rearrangement.owning_up(flows, outcome, flow_id)
            for flow_id, outcome in zip(self.flow_ids, outcomes, strict=True)
        ]


class Optimised(NamedTuple):
    moved: list[Moved]  # with those that were waiting and now run
    carried_before: int
    carried: int
    bound: int
    waiting: int
    is_complete: bool  # False if time ran out, or some moves could not be made


def optimise(
    leadership: Leadership, seconds: float, *, dry_run: bool = False, expected: str | None = None
) -> Optimised:
    """Rearrange all flows, to place those that wait and then to shorten paths.

    With a dry run's fingerprint as ``expected``, that dry run's plan is used. A new search might
    not find it again, since how far a search gets depends on the time that it has.
    """
    running, rearrangement = leadership.engine.flows, Rearrangement(leadership)
    previewed = leadership.previewed_plans

    def make_plan(flows: Flows) -> tuple[Plan, Optimised]:
        """The plan, and the result that a dry run shows."""
        planner = flows.rearranging.planner(flows.rearranging.demands_of_waiting(), of_all=True)
        before = _carried(flows.ledger.flows.values())
        if not (plan := previewed.get(expected) if expected else planner.optimise(time_left)):
            raise previews.outcome_changed()
        bound = plan.bound + before - _carried(planner.movable)
        rehearsal = Rearrangement(leadership)
        rehearsal.rehearse(flows, plan.moves)
        return plan, _result(flows, rehearsal, before, bound, is_complete=plan.is_complete)

    with leadership.taking_turn([Turn.OPTIMISE]):
        leadership.wait_until_settled()
        leadership.wait_until_decided(running.undecided.operations)
        leadership.loop.catch_up()
        time_left = leadership.countdown(seconds)
        plan, foreseen = leadership.evaluate_on_snapshot(make_plan)
        fingerprint = previews.fingerprint_of_moves(foreseen.moved)
        if expected not in (None, fingerprint):
            raise previews.outcome_changed()
        if dry_run:
            previewed.pop(fingerprint, None)  # so that it becomes the newest
            previewed[fingerprint] = plan
            if len(previewed) > PREVIEWS_KEPT:
                del previewed[next(iter(previewed))]
            return foreseen
        with rearrangement.under_way():
            is_complete = rearrangement.carry_out(plan.moves) and plan.is_complete
        leadership.loop.catch_up()
        before, bound = foreseen.carried_before, foreseen.bound
        return _result(running, rearrangement, before, bound, is_complete=is_complete)


def _result(
    flows: Flows, made: Rearrangement, before: int, bound: int, *, is_complete: bool
) -> Optimised:
    carried, waiting = _carried(flows.ledger.flows.values()), len(flows.ledger.waiting)
    return Optimised(made.moved(flows), before, carried, max(bound, carried), waiting, is_complete)


def _carried(flows: Iterable[Flow]) -> int:
    return sum(flow.both_ways for flow in flows if flow.state is FlowState.ACTIVE)

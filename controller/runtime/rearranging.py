"""Rearranging a running network: plan in another thread, check again, and move wave by wave."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.flows.drafts import ROUNDS, Draft
from controller.flows.operation import Accepted, Moved, Operation, Outcome, lacks_room
from controller.flows.snapshot import Move, Plan, Wish
from controller.model.flow import Flow, FlowState, Placement
from controller.model.problems import Problem
from controller.runtime.leadership import Leadership

ATTEMPTS = 3
SECONDS_FOR_A_REQUEST = 5.0
_MOVING, _OPTIMISING = "\0moving", "\0optimising"
"""Turns to take. No flow can have these ids."""

Propose = Callable[[Mapping[str, Placement]], Operation]
"""Makes a user's request or change, on these placements where they fit."""


class Rearrangement:
    """Keeps track of what has been moved, and for whom."""

    def __init__(self, leadership: Leadership) -> None:
        self._leadership = leadership
        self._rearranging = leadership.engine.rearranging
        self._before: dict[str | None, dict[str, Flow]] = {}  # by purpose, then by id

    @contextmanager
    def under_way(self) -> Iterator[None]:
        with self._leadership.taking_turn([_MOVING]):
            try:
                yield
            except Problem as problem:
                raise self.owning_up(problem) from None
            finally:
                self._rearranging.end()

    def rehearse(self, moves: Sequence[Move]) -> None:
        """Make the moves for a dry run, as the writer."""
        self._before = {}
        for move, was in self._rearranging.rehearse(moves):
            self._before.setdefault(move.purpose, {}).setdefault(was.id, was)

    def carry_out(self, moves: Sequence[Move]) -> bool:
        """Return whether every move was made. It stops at a wave that did not go as planned."""
        leadership, made, rest = self._leadership, 0, moves
        purposes = {move.flow_id: move.purpose for move in reversed(moves)}
        while rest:
            with leadership.writing():
                self._rearranging.begin()
                wave, rest = self._rearranging.next_wave(rest)
                leadership.commit()
            try:
                leadership.see_through(wave)
            finally:
                for flow_id, was in wave.before.items():
                    if was:
                        self._before.setdefault(purposes[flow_id], {}).setdefault(flow_id, was)
            flows = leadership.reports.router.ledger.flows
            if any(flows.get(x.id, x).placement != x.placement for x in wave.flows):
                leadership.wait_for_switches(wave.flows)
                return False
            made += len(wave.subjects)
        return made == len(moves)

    def moved(self, purpose: str | None = None) -> list[Moved]:
        """What was moved for this flow; or with None, all that was."""
        groups = self._before.values() if purpose is None else [self._before.get(purpose, {})]
        before = {x: was for group in reversed(groups) for x, was in group.items()}
        flows = self._leadership.reports.router.ledger.flows
        moved = (Moved(flows[x], was.placement) for x, was in before.items() if x in flows)
        return [each for each in moved if each.flow.placement != each.before]

    def owning_up(self, problem: Problem, purpose: str | None = None) -> Problem:
        """A refusal does not undo the moves, so it lists them."""
        if not (moved := self.moved(purpose)):
            return problem
        names = ", ".join(each.flow.id for each in moved[:5]) + ", ..." * (len(moved) > 5)
        detail = f"{problem.detail} These flows had been moved by then, and stay so: {names}."
        facts = problem.facts | {"moved": (self._leadership.reports.network, moved)}
        return Problem(problem.code, detail, **facts)


@dataclass
class RoomMaker:
    """Makes room for those of an operation's flows that ask for it."""

    leadership: Leadership
    flow_ids: Sequence[str]  # one for each of the operation's outcomes
    asking: Collection[str]
    propose: Propose
    wishes: Callable[[], list[Wish]]
    dry_run: bool
    _places: Mapping[str, Placement] = field(default_factory=dict)
    _rehearsal: Sequence[Move] = ()
    _served_anyway: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._rearranging = self.leadership.engine.rearranging
        self.rearrangement = Rearrangement(self.leadership)

    def make_room(self) -> None:
        """Plan afresh whenever a plan turns out to be stale."""
        leadership, engine = self.leadership, self.leadership.engine
        leadership.wait_until_decided(engine.desk.undecided())  # their flows could not be moved
        draft, stale = Draft(self._rearranging, self._gains), 0
        for number in range(ROUNDS):
            with leadership.writing(self.flow_ids):
                self._rearranging.give_back()
                outcomes = self.propose({}).outcomes
                engine.desk.roll_back()
                if not any(map(lacks_room, self._of_asking(outcomes).values())):
                    return
                if not any(map(self._rearranging.might_help, wishes := self.wishes())):
                    return
                self._served_anyway, snapshot = self._served(outcomes), draft.snapshot(wishes)
            seconds = SECONDS_FOR_A_REQUEST / (1 if number < ATTEMPTS else ROUNDS)
            part = leadership.compute(snapshot.make_room, seconds)
            with leadership.writing(self.flow_ids):
                plan = draft.completed_by(part)
            if plan:
                self._places = plan.places
                self._rehearsal = plan.moves if self.dry_run else ()
                if self.dry_run or self.rearrangement.carry_out(plan.moves):
                    return
            if not draft.has_learnt:
                draft, stale = Draft(self._rearranging, self._gains), stale + 1
                if stale == ATTEMPTS or not part.places.keys() & self.asking:
                    return

    def _gains(self, plan: Plan) -> bool:
        return bool(self._served(self.propose(plan.places).outcomes) - self._served_anyway)

    def _of_asking(self, outcomes: Sequence[Outcome]) -> dict[str, Outcome]:
        pairs = reversed(list(zip(self.flow_ids, outcomes, strict=True)))
        return {flow_id: outcome for flow_id, outcome in pairs if flow_id in self.asking}

    def _served(self, outcomes: Sequence[Outcome]) -> set[str]:
        each = self._of_asking(outcomes).items()
        return {
            x for x, outcome in each if isinstance(outcome, Accepted) and not lacks_room(outcome)
        }

    def propose_in_the_room(self) -> Operation:
        """As the writer, so that nothing else can take the room first."""
        self._rearranging.end()
        self._rearranging.give_back()
        if self.dry_run:
            self.rearrangement.rehearse(self._rehearsal)
        return self.propose(self._places)

    def told(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """The outcomes, each with what was moved for it."""
        return [
            outcome._replace(moved=self.rearrangement.moved(flow_id))
            if isinstance(outcome, Accepted)
            else self.rearrangement.owning_up(outcome, flow_id)
            for flow_id, outcome in zip(self.flow_ids, outcomes, strict=True)
        ]


class Optimised(NamedTuple):
    moved: list[Moved]  # those that were waiting too
    carried_before: int
    carried: int
    bound: int
    waiting: int
    is_complete: bool  # False if time ran out, or some moves could not be made


def optimise(leadership: Leadership, seconds: float, *, dry_run: bool = False) -> Optimised:
    """Rearrange all flows, to place those that wait and then to shorten paths."""
    engine, reports = leadership.engine, leadership.reports
    rearrangement = Rearrangement(leadership)

    def result(is_complete: bool) -> Optimised:
        carried, waiting = _carried(reports.flows()), sum(not x.placement for x in reports.flows())
        bound = max(plan.bound + before - _carried(snapshot.movable), carried)
        moved = rearrangement.moved()
        return Optimised(moved, before, carried, bound, waiting, is_complete and plan.is_complete)

    with leadership.taking_turn([_OPTIMISING]):
        leadership.wait_until_decided(engine.desk.undecided())
        with leadership.writing():
            waiting = engine.rearranging.wishes_of_waiting()
            snapshot = engine.rearranging.snapshot(waiting, of_all=True)
            before = _carried(reports.flows())
        plan = leadership.compute(snapshot.optimise, seconds)
        with rearrangement.under_way():
            if dry_run:
                with leadership.writing():
                    rearrangement.rehearse(plan.moves)
                    return result(True)
            is_complete = rearrangement.carry_out(plan.moves)
        with leadership.writing():
            return result(is_complete)


def _carried(flows: Iterable[Flow]) -> int:
    return sum(flow.both_ways for flow in flows if flow.state is FlowState.ACTIVE)

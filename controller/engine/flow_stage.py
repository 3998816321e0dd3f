"""The second stage of a step: from changes in the network and users' decisions, to the ledger.

Its work has this order:

1. A proposal or an undo that has begun is finished, since nothing else may move flows meanwhile.
2. Running flows that have lost their path are repaired.
3. New proposals are applied, and operations ended.
4. Windows end and start.
5. Waiting flows are placed, and running ones improved.

The first two may take several steps. Their writes stay provisional until they are complete, and the
later stages hear nothing of them before.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from controller.engine import inbox
from controller.engine.held_back import Overload
from controller.engine.installs import Failure
from controller.engine.narrator import Narrator
from controller.engine.system_clock import SystemClock
from controller.flows.flows import Flows
from controller.flows.operation import Before, Operation
from controller.flows.proposal import Proposal, Replay
from controller.flows.undecided import IsRunning
from controller.model.budget import Budget
from controller.model.events import Events
from controller.model.flow import Flow
from controller.model.network import Changes
from controller.traffic.counters import Counters


@dataclass
class Moves:
    """What has become final in the ledger. Flows are listed as they were and as they are."""

    before: list[Before] = field(default_factory=list)  # every change, for the store
    repaired: list[Flow] = field(default_factory=list)  # by the controller itself
    requested: list[Flow] = field(default_factory=list)  # by an operation, once that is stored
    # Flows that keep their place even if their rules must wait.
    tolerated: list[Flow] = field(default_factory=list)
    ended: list[Flow] = field(default_factory=list)  # flows whose windows have ended


class FlowStage:
    def __init__(self, flows: Flows, counters: Counters, events: Events) -> None:
        self.flows = flows
        self.clock = SystemClock(events)
        self.narrator = Narrator(flows, events)
        self.unstored: Operation | None = None  # it is in the ledger, but not yet in the store
        self._ledger, self._lifecycle, self._repair = flows.ledger, flows.lifecycle, flows.repair
        self._count = flows.limits.flows_per_step
        self._counters = counters
        self._changes = Changes()
        self._checks_everything = self._is_time_due = self._is_operation_due = False
        self._proposals: deque[Proposal] = deque()
        self._replay: Replay | None = None
        self._undoing: Operation | None = None  # the operation that the replay undoes
        self._moves = Moves()
        self._untold: Before = {}

    @property
    def is_changing(self) -> bool:
        """Whether the ledger is halfway through a change, so that no rules may follow from it."""
        return bool(self._replay or self._lifecycle.writes) or self._repair.is_urgent

    @property
    def is_ready(self) -> bool:
        """Whether decisions can be made on the ledger as it is, and it can be stored."""
        is_void = self.unstored is not None and self.unstored.is_stored is False
        is_behind = self._changes or self._checks_everything or self._proposals or is_void
        return not (is_behind or self.is_changing or self.clock.is_adjusting)

    @property
    def has_work(self) -> bool:
        is_due = self._is_time_due or self._is_operation_due or self._has_news_to_tell
        return is_due or not self.is_ready or self._repair.has_work

    def handle(self, event: inbox.Event) -> None:
        match event:
            case inbox.Proposed(proposal):
                self._proposals.append(proposal)
            case inbox.Committed(is_stored) if self.unstored and self.unstored.is_stored is None:
                self.unstored.is_stored = is_stored
                if is_stored:
                    self._let_rules_follow(self.unstored)
            case inbox.ProjectSet(name, project):
                self._ledger.projects.set(name, project)
            case inbox.TimedOut(operation):
                operation.is_late = True
            case inbox.RearrangementEnded():
                self.flows.rearranging.is_under_way = False
            case inbox.TableComputed(table, version):
                self.flows.router.use_table(table, version)

    def note(self, changes: Changes, *, is_tick: bool) -> None:
        self._changes.add(changes)
        self._is_time_due |= is_tick or self.clock.is_adjusting

    def start_afresh(self) -> None:
        """Take back what is provisional, and have the next step check every flow."""
        self._drop_replay()
        self._repair.forget_work()
        self._checks_everything = True

    def step(self, is_running: IsRunning, now: float, *, is_tick: bool) -> Moves:
        repair = self._repair
        self._replay_some(is_running)
        if self._replay is None:
            if not self.flows.rearranging.is_under_way:
                self._lifecycle.give_back()
            if self._is_time_due and not repair.is_urgent:
                self._follow_time(now)
            if is_tick:
                repair.tick(now)
            repair.work(now)
            if not repair.is_urgent:
                self._finalise()
        moves, self._moves = self._moves, Moves()
        return moves

    def _follow_time(self, now: float) -> None:
        if self.clock.adjust_leases(self._lifecycle, self._count):
            self._finalise()
        if not self.clock.is_adjusting:
            ended, self._is_time_due = self._repair.advance(self.clock.time(now))
            self._moves.ended += ended

    # Proposals, and the ends of operations.

    def _replay_some(self, is_running: IsRunning) -> None:
        left = self._count
        while left > 0:
            if self._replay is None:
                self._tell_repair()
                self._replay = None if self._repair.is_urgent else self._next_replay(is_running)
            if (replay := self._replay) is None:
                return
            count, left = left, left - len(replay.writes) - 1
            if not replay.advance(count):
                self._drop_replay()
            elif not replay.writes:
                self._finish(replay.proposal)
        if self._replay is None:
            self._tell_repair()

    def _tell_repair(self) -> None:
        """Pass network changes on. Not during a replay, which may yet put a flow where
        they matter."""
        self._repair.note(self._changes, everything=self._checks_everything)
        self._changes, self._checks_everything = Changes(), False

    def _next_replay(self, is_running: IsRunning) -> Replay | None:
        if self._lifecycle.writes:
            self._finalise()
        if self._proposals:
            return Replay(self._lifecycle, self._proposals.popleft())
        if (operation := self.flows.undecided.next_due(is_running)) is None:
            return None
        writes, self._undoing = self.flows.undecided.undoing(operation), operation
        return Replay(self._lifecycle, Proposal(writes, self._ledger.version))

    def _drop_replay(self) -> None:
        self._lifecycle.roll_back()
        self._ledger.bandwidth_freed = True  # the roll-back may have reset this flag
        if self._replay:
            self._replay.proposal.is_applied = False
        self._replay = self._undoing = None

    def _finish(self, proposal: Proposal) -> None:
        if undone := self._undoing:
            self.flows.undecided.end(undone)
            self.narrator.note_undo(undone)
        changed = self._finalise(is_repair=proposal.operation is None)
        self._replay, self._undoing, proposal.is_applied = None, None, True
        # Measured latencies change too often to outdate every proposal.
        self._repair.suspension.check(self._ledger.timed & changed.keys())
        if undone:
            self._check_put_back(undone, changed)
        elif (operation := proposal.operation) and changed:
            operation.before, self.unstored = changed, operation
            operation.after = {x: self._ledger.flows.get(x) for x in changed}
            self.flows.undecided.begin(operation)
            self.flows.rearranging.is_under_way |= operation.is_wave
            self._ledger.unstored = {x.meter_index for x in self._versions(changed)}

    def _check_put_back(self, undone: Operation, changed: Before) -> None:
        """The network may have changed under the flows that an undo puts back."""
        if undone is self.unstored:
            self._let_rules_follow(undone)
        put_back = list(filter(None, map(self._ledger.flows.get, changed)))
        self._moves.tolerated += put_back if undone.is_stored else ()
        self._repair.note(Changes(), put_back={flow.id for flow in put_back})

    def _let_rules_follow(self, operation: Operation) -> None:
        self._moves.requested += self._versions(operation.before)
        self.unstored, self._ledger.unstored = None, set()

    def _versions(self, before: Before) -> list[Flow]:
        return [*filter(None, before.values()), *filter(None, map(self._ledger.flows.get, before))]

    def _finalise(self, *, is_repair: bool = True) -> Before:
        if changed := self._lifecycle.finalise():
            self._moves.before.append(changed)
            self._moves.repaired += self._versions(changed) if is_repair else ()
            self.narrator.note(changed)
            self._repair.note_flows(changed)
            for flow_id, flow in changed.items():
                self._untold.setdefault(flow_id, flow)
        return changed

    # What comes back from the rule stage. The next step carries on from these moves.

    def see_to_failures(self, failures: Iterable[Failure], now: float) -> None:
        """Handle flows whose rules a switch blocks. Each is routed round that switch. Failing that,
        its operation is refused, or it stays on its old path, or it waits."""
        for flow, dpid, running in failures:
            if self._repair.go_round(flow, dpid) or self.flows.undecided.fail(flow.id, dpid):
                continue
            if self._repair.fall_back(flow, dpid, running, now):
                self._moves.tolerated.append(self._ledger.flows[flow.id])

    def see_to_overloads(self, overloads: Iterable[Overload]) -> None:
        for overload in overloads:
            self._repair.suspension.relieve(*overload)

    def judge_operations(self, is_running: IsRunning) -> None:
        undecided, self._is_operation_due = self.flows.undecided, False
        if undecided.operations and not self.is_changing:
            judge = partial(undecided.fail_lost_and_late, is_running, self._repair.untried)
            self._lifecycle.within(Budget(self.flows.limits.search), judge)
            self._is_operation_due = undecided.next_due(is_running) is not None

    # Telling users.

    @property
    def _has_news_to_tell(self) -> bool:
        has_news = bool(self._untold) or self.narrator.has_work
        return has_news and not (self.unstored or self._repair.untried)

    def tell(self, now: float) -> list[Flow]:
        """Log what has become of some of the flows that have changed, and return them."""
        if not self._has_news_to_tell or self.is_changing:
            return []
        self.narrator.tell(self._count, now)
        told: list[Flow] = []
        for flow_id, before in list(islice(self._untold.items(), self._count)):
            flow = self._ledger.flows.get(flow_id)
            if flow is not before:
                reservation = flow and flow.reservation
                if reservation != (before and before.reservation):
                    self._counters.restart(flow_id, forget=reservation is None)
                told += filter(None, [flow or before])
            del self._untold[flow_id]
        if not self._untold:
            self._untold.clear()  # an emptied dict is as slow to iterate as a full one
        return told

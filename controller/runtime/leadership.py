"""One term as the leader, as clients see it: how they ask, decide, store and wait.

A question is first tried on the running flows, under a small budget. One that needs more is asked
again on a snapshot, in another thread. Either way it changes nothing. To change flows, one client
at a time has its answer applied as a proposal, and then stores it. The engine keeps stepping.
"""

import logging
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import partial
from typing import TypeVar

from controller.engine import inbox
from controller.engine.reports import Reports
from controller.engine.startup import QUIET
from controller.flows.flows import Flows
from controller.flows.move_planner import Plan
from controller.flows.operation import Operation
from controller.flows.proposal import Proposal
from controller.model.budget import PER_FLOW, Budget, OverBudget
from controller.model.events import Notice
from controller.model.flow import Flow
from controller.model.problems import Problem, over_budget
from controller.routing.refusals import with_cuts
from controller.runtime.actor import ACTOR
from controller.runtime.histograms import Histograms
from controller.runtime.loop import Loop
from controller.runtime.turns import Turns
from controller.settings import Settings
from controller.store import NotLeaderError, Store, StoreError
from controller.store.history import page_record
from controller.store.link_records import link_record
from controller.store.records import flow_record, held_record
from controller.store.window_records import window_record

LOG = logging.getLogger("fitroute")
TRY_STORE = 1.0
"""Seconds for which the readiness check trusts the outcome of the last write."""
PATIENCE = 10
"""How many times ``switch_timeout`` an operation waits for the switches at most."""
ATTEMPTS = 5
"""Times that a decision is made at most, if what it depends on keeps changing."""
CHECKED_AT_ONCE = 256
_STILL_BUSY = partial(Problem, "busy", "An earlier request is still open. Try again.")
T = TypeVar("T")


class Turn(Enum):
    """What only one client at a time may do."""

    WRITE = auto()  # decide on a change, and store it
    STORE = auto()
    CHECK = auto()  # probe a flow
    # Each of the rest may take a thread of its own, for work on a snapshot.
    READ = auto()
    REHEARSE = auto()
    DECIDE = auto()
    REARRANGE = auto()
    OPTIMISE = auto()


class Leadership:
    def __init__(
        self, loop: Loop, settings: Settings, store: Store, histograms: Histograms
    ) -> None:
        self.loop, self.engine, self.reports = loop, loop.engine, loop.engine.reports
        self.histograms = histograms
        self.store_error: str | None = None  # of the last write
        self.previewed_plans: dict[str, Plan] = {}  # of the optimiser, by fingerprint
        self._written_at = -math.inf
        self._patience = PATIENCE * settings.switch_timeout
        self._grace = settings.startup_grace
        self._store = store
        self._turns = Turns()
        self._opens_at = 0.0

    def expect_switches(self) -> None:
        """Some switches are connected already: hold requests back until their links are found."""
        self._opens_at = self.loop.now() + QUIET

    def obstacles(self) -> list[str]:
        """What keeps this leader from doing its job. A store that has not been written lately is
        tried, since nothing else would show that its disk has filled up, or been freed."""
        if self.engine.settled and self.loop.now() > self._written_at + TRY_STORE:
            with suppress(Problem), self._turns.queue([Turn.STORE]) as is_our_turn:
                if is_our_turn():
                    self._write({})
            self.loop.progress.fire()
        found = {
            "The network is still being discovered.": not self.engine.settled,
            "The store cannot be written.": self.store_error,
            "Repairs fail.": self.loop.failing_for(),
        }
        return [sentence for sentence, holds in found.items() if holds]

    # Waiting.

    def wait_until_settled(self) -> None:
        def is_settled() -> bool:
            now, startup = self.loop.now(), self.engine.network_stage.startup
            if now < self._opens_at and startup.has_found_everything():
                self._opens_at = 0.0
            return startup.settled and now >= self._opens_at

        if not self.loop.wait_until(is_settled, self._grace + 5):
            raise Problem("busy", "The controller is still discovering the network. Try again.")

    def wait_for_each(self, items: Iterable[T], is_done: Callable[[T], bool]) -> bool:
        pending = list(items)

        def all_done() -> bool:
            while pending and is_done(pending[-1]):
                pending.pop()
                if pending and len(pending) % CHECKED_AT_ONCE == 0:
                    self.loop.scheduler.share_time()
            return not pending

        return not pending or self.loop.wait_until(all_done, self._patience)

    def wait_for_switches(self, flows: Iterable[Flow]) -> bool:
        """Wait until these flows are confirmed, or are held up only by faulty switches."""
        return self.wait_for_each(flows, self.reports.is_at_rest)

    def wait_until_decided(self, operations: Iterable[Operation]) -> bool:
        undecided = self.engine.flows.undecided.operations
        return self.wait_for_each(operations, lambda each: each not in undecided)

    @contextmanager
    def taking_turn(self, keys: Iterable[Hashable]) -> Iterator[None]:
        """Wait for earlier clients with any of these flow ids or turns, and hold up later ones."""
        try:
            with self._turns.queue(keys) as is_our_turn:
                if not self.loop.wait_until(is_our_turn, 2 * self._patience + self._grace):
                    raise _STILL_BUSY()
                yield
        finally:
            self.loop.progress.fire()

    @contextmanager
    def deciding(self, flow_ids: Collection[str] = (), *, writes: bool = True) -> Iterator[None]:
        """Wait until the engine is ready, and no undecided operation concerns these flows. Only one
        client at a time ``writes``."""
        undecided = self.engine.flows.ledger.undecided
        self.wait_until_settled()
        while self.wait_for_each(flow_ids, lambda each: each not in undecided):
            with self.taking_turn([Turn.WRITE] if writes else []):
                self.loop.catch_up()
                if undecided.keys().isdisjoint(flow_ids):
                    yield
                    return
        raise _STILL_BUSY()

    def reading(self) -> Reports:
        """Wait until flows can be read. What is read before the next wait is consistent."""
        self.loop.catch_up()
        return self.reports

    # Asking.

    def evaluate(self, question: Callable[[Flows], T], turn: Turn = Turn.READ, size: int = 1) -> T:
        """Answer a question about ``size`` flows. It may be called twice, the second time on a
        snapshot."""
        flows = self.engine.flows
        if 2 * size * PER_FLOW <= flows.limits.search:
            flows.ledger.present = self.reports.time(self.loop.now())
            with suppress(OverBudget):
                return flows.evaluate(question, Budget(flows.limits.search, is_final=False))
        with self.taking_turn([turn]):
            return self.evaluate_on_snapshot(question)

    def evaluate_on_snapshot(self, question: Callable[[Flows], T]) -> T:
        """The caller must hold a ``Turn``, which limits the number of threads."""
        self.loop.catch_up(deferral=0)
        flows = self.engine.flows.snapshot()
        flows.ledger.present = self.reports.time(self.loop.now())

        def answer() -> T | Problem:
            try:
                return flows.lifecycle.within(Budget(flows.limits.request), lambda: question(flows))
            except Problem as problem:  # the thread pool would print its traceback
                return problem.as_value()
            except OverBudget:
                return over_budget()

        if isinstance(found := self.loop.scheduler.compute(answer), Problem):
            raise found.copy()
        return found

    def countdown(self, seconds: float) -> Callable[[], float]:
        """A function that tells another thread how much time is left."""
        loop, deadline = self.loop, self.loop.now() + seconds
        return lambda: 0.0 if loop.ended else deadline - loop.now()

    def why_waiting(self, flows: Iterable[Flow]) -> Mapping[str, Problem]:
        waiting = [flow for flow in flows if flow.placement is None]
        if not waiting:
            return {}
        reasons = self.evaluate(lambda every: every.why_waiting(waiting), size=len(waiting))
        down = self.reports.cables_down()
        return {x.id: with_cuts(reasons[x.id], down, x.least_rate) for x in waiting}

    # Writing.

    def apply(self, proposal: Proposal) -> bool:
        """Have the engine apply it. Return False if it no longer fits, and must be
        decided again."""
        self.loop.put(inbox.Proposed(proposal))
        self.loop.step()
        self.loop.wait_until(lambda: proposal.is_applied is not None, math.inf)
        return bool(proposal.is_applied)

    def commit(
        self,
        records: Mapping[str, str | None] = {},
        proposal: Proposal | None = None,
        notices: Sequence[Notice] = (),
    ) -> bool:
        """Apply the proposal, if any. Then store all that has changed and these other records, all
        or nothing. If that fails, the engine undoes the proposal. Return as ``apply`` does.

        The ``notices`` say what the records change, for the history and then the feed.
        """
        with self.taking_turn([Turn.STORE]):
            if proposal and not self.apply(proposal):
                return False
            self._store_changes(records, notices)
        return True

    def _store_changes(self, records: Mapping[str, str | None], notices: Sequence[Notice]) -> None:
        is_stored, loop, engine = False, self.loop, self.engine
        history, narrator = engine.history, engine.flow_stage.narrator
        try:
            loop.catch_up(deferral=0)
            if operation := engine.flow_stage.unstored:
                operation.first_event = history.next_id
            commit = engine.unsaved.begin_commit(operation)
            flows, held, links, windows, events, untold, withdrawals = commit
            now, actor = self.reports.time(loop.now()), ACTOR.get()
            of_flows = list(narrator.events(loop.paced(untold), now, actor))
            of_records = [notice.event(now, actor) for notice in notices]
            pages = history.changes(loop.paced([*events, *of_flows, *of_records]), withdrawals, now)
            changes = dict(flow_record(*each) for each in loop.paced(flows.items()))
            changes.update(held_record(*each) for each in loop.paced(held.items()))
            changes.update(link_record(*each) for each in loop.paced(links.items()))
            changes.update(window_record(*each) for each in windows.items())
            changes.update(page_record(*each) for each in pages.items())
            if changes := {**changes, **records}:
                self._write(changes)
            is_stored = True
            history.accept(pages)
            narrator.stored += of_flows
            for event in of_records:
                engine.events.publish(event)
        finally:
            loop.put(inbox.Committed(is_stored))
            loop.step()
            if not loop.ended:
                loop.wait_until(lambda: self.engine.flow_stage.unstored is None, math.inf)

    def _write(self, changes: Mapping[str, str | None]) -> None:
        self._written_at = self.loop.now()
        try:
            self._store.commit(changes, self.loop.scheduler.share_time)
        except NotLeaderError as error:
            self.loop.end()
            raise Problem("no_leader", f"{error} Repeat the request, with the same id.") from None
        except StoreError as error:
            if str(error) != self.store_error:
                LOG.warning("%s", error)
            self.store_error = str(error)
            raise Problem("store_failed", str(error)) from None
        self.store_error = None

    def see_through(self, operation: Operation) -> None:
        """Wait until a stored operation is decided, and any refusal is stored too."""
        if not self.wait_until_decided([operation]):
            self.loop.put(inbox.TimedOut(operation))
            if not self.wait_until_decided([operation]):
                raise Problem("internal_error", "The request is still undecided. The log says why.")
        if operation.refused:
            self.commit()  # a refusal, too, must outlast a crash

"""Driving the engine: events go into its inbox, it steps, and its output goes to the switches.

Between two steps everything else gets to run. A step never waits, so any green thread may make one.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

from controller.engine.engine import Engine, Output
from controller.engine.inbox import Event
from controller.model.elements import Address
from controller.model.flow import Flow
from controller.model.problems import Problem
from controller.runtime.scheduler import Scheduler

LOG = logging.getLogger("fitroute")
TICK = 0.05
RETRY_STEP = 0.5
"""Seconds before a step that raised is tried again."""
LONGEST_DEFERRAL, LONGEST_FOLLOWING = 1.0, 30.0
"""Seconds for which a client lets the engine place and improve other flows first, and seconds for
which it waits for the moves that its own change causes."""
T = TypeVar("T")


class Inbox:
    def __init__(self, engine: Engine, scheduler: Scheduler) -> None:
        self.engine = engine
        self.scheduler = scheduler
        self.news = scheduler.signal()

    def put(self, event: Event) -> None:
        self.engine.handle(event, self.scheduler.now())
        if self.engine.has_work:
            self.news.fire()

    def ask_hosts(self, question: bytes, vlan: int | None) -> bool:
        """Have a frame sent to all hosts in a VLAN. Return False if too many were sent just now."""
        self.news.fire()
        return self.engine.network_stage.discovery.relay.ask(question, vlan, self.scheduler.now())


class Transport(Protocol):
    """The connection to the switches. It puts their messages into the inbox."""

    def send(self, output: Output) -> None: ...

    def ask_for_host(self, address: Address) -> bool:
        """Return False if too many were asked for just now."""

    def read_local_shapers(self) -> None: ...

    def close(self) -> None: ...

    def is_adopting(self) -> bool:
        """Whether some switch is in the middle of telling us what it holds."""


class Loop:
    """Steps the engine, for one term as the leader."""

    def __init__(self, inbox: Inbox, transport: Transport) -> None:
        self.engine, self.scheduler, self.put = inbox.engine, inbox.scheduler, inbox.put
        self.now = inbox.scheduler.now
        self.transport = transport
        self.ended = False
        self.progress = self.scheduler.signal()  # fired after each step
        self.has_chores = self.scheduler.signal()  # the same, if there is work for another thread
        self.on_repair: Callable[[list[Flow], float], None] = lambda *_: None
        self._news = inbox.news
        self._tick_at = self._retry_at = self._first_failure = self._changed_at = 0.0
        self._watchers: list[list[Flow]] = []
        self.engine.flow_stage.clock.note_offset(self.scheduler.clock_offset(), self.now())

    def end(self) -> None:
        self.ended = True
        self.transport.close()
        self.progress.fire()

    @property
    def is_due(self) -> bool:
        """Whether a step should follow at once."""
        return self.engine.has_work and self.now() >= self._retry_at and not self.ended

    def drive(self) -> None:
        """Wait until there is something to do, and make one step."""
        if not self.is_due:
            self._news.wait(max(self._tick_at, self._retry_at, self.now()) - self.now())
            self.scheduler.let_switches_speak()
        if self.engine.flows.network.changes.switches:  # or new links would count at port speed
            self.transport.read_local_shapers()
        self.step()

    def step(self) -> None:
        """Make a step if there is work, or a tick is due. A step that raises loses nothing, so it
        is logged, and tried again shortly."""
        engine, now = self.engine, self.now()
        if self.ended or now < self._retry_at:
            return
        was_set = engine.flow_stage.clock.note_offset(self.scheduler.clock_offset(), now)
        if is_tick := was_set or now >= self._tick_at:
            self._tick_at = now + TICK
            # Reading a switch's many rules must not use up the time allowed for start-up.
            is_tick = engine.settled or not self.transport.is_adopting()
        if not (is_tick or engine.has_work):
            return
        if engine.flows.network.changes:
            self._changed_at = self._changed_at or now
        try:
            output = engine.step(now, is_tick=is_tick)
        except Exception:
            LOG.exception("A step failed, and will run again")
            if not self.failing_for():
                self._first_failure = now
            self._retry_at = now + RETRY_STEP
            return
        self.transport.send(output)
        self._wake_others(output.changed)

    def _wake_others(self, changed: list[Flow]) -> None:
        engine = self.engine
        for watcher in self._watchers:
            watcher += changed
        if changed and self._changed_at:
            self.on_repair(changed, self._changed_at)
        if engine.has_work:
            self._news.fire()
        else:
            self._changed_at = 0.0
        has_questions = engine.flows.repair.postponed or engine.rule_stage.steerer.by_policy.due
        if has_questions or not engine.flows.router.current_table():
            self.has_chores.fire()
        self.progress.fire()

    def failing_for(self) -> float:
        """For how many seconds the engine has raised again and again."""
        is_failing = self.now() < self._retry_at + 2 * RETRY_STEP
        return self._retry_at - self._first_failure if is_failing else 0.0

    # Waiting, for clients' threads.

    def wait_until(self, condition: Callable[[], object], timeout: float) -> bool:
        """If it returns True, nothing else has run since the condition held."""
        deadline = self.now() + timeout
        while True:
            self.scheduler.share_time()
            if self.ended:
                detail = "This controller has just lost the lead. Repeat the request."
                raise Problem("no_leader", detail)
            if condition():
                return True
            if self.now() >= deadline:
                return False
            self.progress.wait(min(deadline - self.now(), RETRY_STEP))

    def catch_up(self, deferral: float = LONGEST_DEFERRAL) -> None:
        """Wait until the engine is ready for a decision. A repair goes first however long it takes,
        and the flow stage's other work for so many seconds."""
        engine, until = self.engine, self.now() + deferral

        def is_our_turn() -> bool:
            self.step()  # or a network that keeps changing would never be found ready
            must_defer = engine.settled and engine.flow_stage.has_work and self.now() < until
            return engine.is_ready and not must_defer

        self.wait_until(is_our_turn, math.inf)

    def act_on(self, event: Event) -> list[Flow]:
        """Wait until flows have followed the event, and return those that changed meanwhile."""
        changed: list[Flow] = []
        self._watchers.append(changed)
        try:
            self.put(event)
            self.catch_up(deferral=LONGEST_FOLLOWING)
        finally:
            self._watchers = [each for each in self._watchers if each is not changed]
        return changed

    def paced(self, items: Iterable[T]) -> Iterator[T]:
        """Iterate for a client's long work, letting other green threads run between items."""
        for item in items:
            self.scheduler.share_time()
            yield item

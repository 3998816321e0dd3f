"""What a leader does by itself, each task on a green thread of its own."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import topology
from controller.engine import inbox
from controller.engine.startup import QUIET
from controller.flows import improvement
from controller.model.flow import Flow
from controller.model.problems import Problem
from controller.routing.policy.policy import FIT
from controller.runtime.leadership import Leadership
from controller.runtime.loop import TICK

LOG = logging.getLogger("fitroute")
COALESCE = 0.005
"""Seconds to let a burst of link changes finish before the table of paths is computed."""
RETRY_STORE = 2.0
HOSTS_SOUGHT_AT_ONCE, SEARCHES_AT_ONCE = 16, 8


class Background:
    """Each task is a method that waits for its work and does it once. The scheduler repeats it."""

    def __init__(self, leadership: Leadership) -> None:
        self._leadership = leadership
        self._loop, self._engine = leadership.loop, leadership.engine
        self._scheduler = leadership.loop.scheduler
        self._sought = 0
        self._has_warned = False
        self._loop.on_repair = lambda *what: self._scheduler.spawn(partial(self._time, *what))

    def start(self, *tasks: Callable[[], None]) -> None:
        """Start these tasks, or by default all; and with a policy, those that ask it."""
        everything = (self._loop.drive, self.save, self.search, self.compute_table, self.seek_hosts)
        has_policy = self._engine.flows.chooser.policy is not FIT
        for task in (
            *(tasks or everything),
            *([self.consult, self.route_pairs] if has_policy else []),
        ):
            self._scheduler.repeat(partial(_unless_refused, task), until=lambda: self._loop.ended)

    def save(self) -> None:
        """Store repairs and events, and delete old events. Traffic does not wait for this: a repair
        that a crash loses is made again."""
        leadership, engine = self._leadership, self._engine
        was_unsaved = bool(engine.unsaved)
        self._scheduler.sleep(RETRY_STORE if leadership.store_error else TICK)
        has_expired = engine.history.has_expired(leadership.reports.time(self._loop.now()))
        if (has_expired or (was_unsaved and engine.unsaved)) and engine.settled:
            leadership.loop.catch_up()
            leadership.commit()

    def search(self) -> None:
        """Make the searches that were too long for a step, those for waiting flows first."""
        has_policy = self._engine.flows.chooser.policy is not FIT
        self._carry_out(lambda kind: not (has_policy and kind is improvement.consult))

    def consult(self) -> None:
        """Ask the policy about flows, on a thread of its own, so that no search waits for it."""
        self._carry_out(lambda kind: kind is improvement.consult)

    def route_pairs(self) -> None:
        by_policy = self._engine.rule_stage.steerer.by_policy
        if (questions := by_policy.due) is None:
            self._loop.has_chores.wait(1)
            return
        try:
            choices = self._leadership.evaluate_on_snapshot(lambda x: questions.put_to(x.chooser))
        finally:
            by_policy.due = None
        self._loop.put(inbox.PairsRouted(choices))

    def _carry_out(self, is_ours: Callable[[object], bool]) -> None:
        leadership, flows = self._leadership, self._engine.flows
        postponed, running = flows.repair.postponed, flows.repair.in_progress
        tasks = {key: task for key, task in running.items() if is_ours(key[1])}
        ours = (key for key in postponed if is_ours(key[1]))
        first = sorted(ours, key=lambda key: key[0] not in flows.ledger.waiting)
        tasks.update((key, postponed.pop(key)) for key in first[: SEARCHES_AT_ONCE - len(tasks)])
        running.update(tasks)
        if not tasks:
            self._loop.has_chores.wait(1)
            return
        proposal = leadership.evaluate_on_snapshot(lambda snapshot: snapshot.carry_out(tasks))
        if not proposal.writes or leadership.apply(proposal):
            for key in tasks:
                del running[key]

    def compute_table(self) -> None:
        network, router = self._engine.flows.network, self._engine.flows.router
        if router.current_table():
            self._loop.has_chores.wait(1)
            return
        self._scheduler.sleep(COALESCE)
        started, version = self._loop.now(), network.version
        compute = router.table.updated if router.table else topology.all_pairs
        try:
            table = self._scheduler.compute(partial(compute, network.snapshot()))
            self._loop.put(inbox.TableComputed(table, version))
        except topology.TableTooLargeError as error:
            if not self._has_warned:
                LOG.warning("Routes are searched for, one at a time: %s", error)
            self._has_warned = True
            self._scheduler.sleep(60)
        self._leadership.histograms.table.observe(taken := self._loop.now() - started)
        self._scheduler.sleep(taken)  # so tables take at most half of the time

    def seek_hosts(self) -> None:
        """Ask for the hosts that flows are waiting for, a few at a time."""
        missing = self._engine.network_stage.missing_hosts()
        for _ in self._loop.paced(range(min(len(missing), HOSTS_SOUGHT_AT_ONCE))):
            self._sought += 1
            self._loop.transport.ask_for_host(missing[self._sought % len(missing)])
        # After a start, hosts must be asked for before stored flows are first checked.
        self._scheduler.sleep(1 if self._engine.settled else QUIET / 3)

    def _time(self, repaired: list[Flow], since: float) -> None:
        with suppress(Problem):
            if self._leadership.wait_for_switches(repaired):
                self._leadership.histograms.repair.observe(self._loop.now() - since)


def _unless_refused(task: Callable[[], None]) -> None:
    """Ignore a Problem: the store is failing, which has been logged, or the term has ended."""
    with suppress(Problem):
        task()

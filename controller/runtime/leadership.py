"""One term as the leader: the engine, the loops that drive it, and the one writer."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import eventlet
from eventlet import tpool
from eventlet.event import Event
from eventlet.semaphore import Semaphore

import topology
from controller.daemon import tasks
from controller.engine.reports import Reports
from controller.engine.startup import QUIET
from controller.flows.operation import Operation
from controller.model.events import Events
from controller.model.flow import Flow
from controller.model.network import Address
from controller.model.pace import Pace
from controller.model.problems import Problem
from controller.model.ways import Pair
from controller.openflow.connection import Connection
from controller.openflow.timeshare import TIMESHARE
from controller.runtime.clock import now, system_offset
from controller.runtime.histograms import Histograms
from controller.runtime.shaper_sources import LOCAL, ShaperSources
from controller.runtime.standby import Standby
from controller.runtime.switchboard import Switchboard
from controller.runtime.turns import Turns
from controller.settings import Settings
from controller.store import NotLeaderError, Store, StoreError
from controller.store.records import flow_record, held_record
from topology.formats.overrides import PortOverride

LOG = logging.getLogger("fitroute")
TICK = 0.05
COALESCE = 0.005
"""Seconds to let a burst of link changes finish before computing a table."""
SLICE = 0.01
"""Seconds after which long work lets the rest of the controller run."""
HOSTS_SOUGHT_AT_ONCE, ASKED_AT_ONCE = 16, 256
RETRY_STEP = 0.5
"""Seconds before a step that raised is tried again."""
TRY_STORE = 1.0
"""Seconds for which a write's outcome answers the readiness check."""
STEPS_IN_A_ROW = 3
"""The network may change during a step's pauses. If it keeps doing so, users get a turn too."""
PATIENCE = 10
"""How many times ``switch_timeout`` an operation waits for the switches at most."""
_STILL_BUSY = partial(Problem, "busy", "An earlier request for this flow is still open. Try again.")
T = TypeVar("T")


class Signal:
    """Wakes whoever is waiting. A fire() before wait() is lost, so check the condition first."""

    def __init__(self) -> None:
        self._event: Event | None = None

    def fire(self) -> None:
        if event := self._event:
            self._event = None
            event.send(True)

    def wait(self, timeout: float) -> None:
        self._event = self._event or Event()
        self._event.wait(timeout)


class Leadership:
    def __init__(
        self,
        settings: Settings,
        configured: Sequence[PortOverride],
        store: Store,
        generation: int,
        events: Events,
        histograms: Histograms,
        standby: Standby | None = None,
    ) -> None:
        self.generation = generation
        self.histograms = histograms
        self.pace = Pace(self._pause)
        standby = standby or Standby(settings, configured, events, now())
        self.engine = standby.take_over(store, self.pace)
        self.engine.schedule.note_clock(system_offset(), now())
        self.reports = self.engine.reports
        self.switchboard = Switchboard(self.engine, settings, generation, self._wake, store.leads)
        self._settings = settings
        self._turns = Turns()
        self.ended = False
        self._store = store
        self._writer = Semaphore()
        self._has_news = self._has_missed_news = self._is_driving = False
        self._pause_at = 0.0
        self._news, self._progress, self._new_version = Signal(), Signal(), Signal()
        self._shapers = ShaperSources()
        self._warned: dict[str, str] = {}
        self._ticked_at = self._save_at = self._opens_at = self._retry_at = 0.0
        self._first_failure = self._try_store_at = 0.0
        self._sought = 0
        self._stood_by_with: list[int] = []
        self._unread = {LOCAL, *settings.ovsdb}

    def start(self, connections: Iterable[Connection]) -> None:
        """Begin with the switches that connected while we stood by."""
        for connection in connections:
            eventlet.spawn_n(self.switchboard.adopt, connection)
            self._stood_by_with.append(connection.dpid)
            self._opens_at = now() + QUIET  # even with no flows to restore, see the network first
        self._repeat(self._drive, 0)
        self._repeat(self._refresh_table, 0)
        self._repeat(self._seek_hosts, 0)
        self._repeat(self.switchboard.audit_forever, 1)
        for source in (LOCAL, *self._settings.ovsdb):
            self._repeat(partial(self._poll_shapers, source), 1)

    def end(self) -> None:
        self.ended = True
        self.switchboard.close()
        self._progress.fire()

    def has_lost_every_switch(self) -> bool:
        """Not if it never had one: then no controller may have any, and the lead would go round."""
        network = self.reports.network
        return bool(network.switches) and all(map(network.is_silent, network.switches))

    def configure_ports(self, configured: Sequence[PortOverride]) -> None:
        self.engine.switches.configure_ports(configured, now())
        self._wake()

    def failing_for(self) -> float:
        """For how many seconds the engine has raised again and again."""
        is_failing = now() < self._retry_at + 2 * RETRY_STEP
        return self._retry_at - self._first_failure if is_failing else 0.0

    def obstacles(self) -> list[str]:
        """What keeps this leader from doing its job. A store that has not been written lately is
        tried, since nothing else would show that its disk has filled up, or been freed."""
        if self.engine.settled and not self._writer.locked() and now() > self._try_store_at:
            with suppress(Problem), self._alone():
                self._write({})
        refusing = self.switchboard.refusing()
        found = {
            "The network is still being discovered.": not self.engine.settled,
            f"{refusing} of the switches refuse this controller.": refusing,
            "The store cannot be written.": self._warned.get("store"),
            "Repairs fail.": self.failing_for(),
        }
        return [sentence for sentence, holds in found.items() if holds]

    def _repeat(self, work: Callable[[], None], pause: float) -> None:
        def in_its_turn() -> None:
            TIMESHARE.give_way()
            if not self.ended:
                work()

        tasks.repeat(in_its_turn, pause, until=lambda: self.ended)

    def _warn_once(self, topic: str, message: str | None) -> None:
        if message and self._warned.get(topic) != message:
            LOG.warning("%s", message)
        self._warned[topic] = message or ""

    # The loop that keeps flows and rules in line with the network.

    def _wake(self) -> None:
        self._has_news = True
        self._news.fire()

    def _drive(self) -> None:
        if not self._has_news:
            due = max(self._ticked_at + TICK, self._retry_at) - now()
            self._news.wait(TICK if self._writer.locked() else max(due, 0))
        self._has_missed_news = self._writer.locked() and (self._has_news or self._has_missed_news)
        self._has_news = False
        if self.engine.has_new_switches:  # before its links are found, at port speed
            self._read_shapers(LOCAL)
        # A writer that is waiting for the store catches up by itself when it is done.
        if not self.ended and not self._writer.locked() and now() >= self._retry_at:
            self._is_driving = True
            try:
                self._catch_up()
            finally:
                self._is_driving = False
        self._transmit()

    def _pause(self) -> None:
        """The switches start on the rules that are ready, while we work out the rest."""
        if now() >= self._pause_at:
            self.switchboard.transmit()
            eventlet.sleep(0)
            self._begin_slice()

    def fresh_pace(self) -> Pace:
        """For long work outside the engine, which begins with a whole slice."""
        self._begin_slice()
        return self.pace

    def paced(self, items: Iterable[T]) -> Iterator[T]:
        return self.fresh_pace().over(items)

    def _begin_slice(self) -> None:
        self._pause_at = now() + SLICE

    @contextmanager
    def _surviving_bugs(self) -> Iterator[None]:
        """The engine loses nothing when it raises, so log that and try again shortly."""
        try:
            yield
        except Exception:
            LOG.exception("A step failed, and will run again")
            if not self.failing_for():
                self._first_failure = now()
            self._retry_at = now() + RETRY_STEP

    def step(self) -> list[Flow]:
        """Act on what has changed. Return the flows that it changed."""
        changed: list[Flow] = []
        with self._surviving_bugs():
            for _ in range(STEPS_IN_A_ROW):
                changed += self.engine.step(now())
                if not self.engine.has_changes:
                    break
        return changed

    def _catch_up(self) -> None:
        started, engine = now(), self.engine
        self._begin_slice()
        if moved := self.step():
            eventlet.spawn_n(self._time_repair, moved, started)
        if engine.schedule.note_clock(system_offset(), now()) or now() >= self._ticked_at + TICK:
            self._pause()
            self._ticked_at = now()
            # Reading a large table takes long, and must not use up the time allowed for start-up.
            if engine.settled or not self.switchboard.is_adopting():
                with self._surviving_bugs():
                    engine.tick(now())
            self.step()
            if engine.desk.has_unsaved_flows and now() >= self._save_at:
                self._save_at = now() + 2 * TICK
                eventlet.spawn_after(TICK, self._save_repairs)

    def _transmit(self) -> None:
        self.switchboard.transmit()
        self._progress.fire()
        if not self.engine.is_table_current:
            self._new_version.fire()

    def _time_repair(self, flows: list[Flow], started: float) -> None:
        with suppress(Problem):
            if self.wait_for_switches(flows):
                self.histograms.repair.observe(now() - started)

    def _save_repairs(self) -> None:
        """Traffic does not wait for this: if it is lost, the next start repairs the same way."""
        with suppress(Problem), self.writing():
            self.commit()

    # Writing.

    def wait_until(self, condition: Callable[[], object], timeout: float) -> bool:
        deadline = now() + timeout
        while not self.ended:
            if condition():
                return True
            if now() >= deadline:
                return False
            self._progress.wait(deadline - now())
        raise Problem("no_leader", "This controller has just lost the lead. Repeat the request.")

    def wait_until_settled(self) -> None:
        def is_settled() -> bool:
            if now() < self._opens_at and self.engine.has_found_everything:
                self._opens_at = 0.0
            return self.engine.settled and now() >= self._opens_at

        if not self.wait_until(is_settled, self._settings.startup_grace + 5):
            raise Problem("busy", "The controller is still discovering the network. Try again.")

    def _wait_for_each(self, items: Iterable[T], is_done: Callable[[T], bool]) -> bool:
        pending = list(items)

        def all_done() -> bool:
            while pending and is_done(pending[-1]):
                pending.pop()
                if pending and len(pending) % ASKED_AT_ONCE == 0:
                    self._pause()
            return not pending

        return self.wait_until(all_done, PATIENCE * self._settings.switch_timeout)

    def wait_for_switches(self, flows: Iterable[Flow]) -> bool:
        """Wait until these flows are confirmed, or are held up only by faulty switches."""
        return self._wait_for_each(flows, self.engine.desk.is_at_rest)

    def wait_until_decided(self, operations: Iterable[Operation]) -> bool:
        return self._wait_for_each(operations, self.engine.desk.is_decided)

    def see_through(self, operation: Operation) -> None:
        """Wait until a stored operation is decided, and any refusal is stored too."""
        if not self.wait_until_decided([operation]):
            with self.writing():
                self.engine.desk.give_up(operation)
            if not self.wait_until_decided([operation]):
                raise Problem("internal_error", "The request is still undecided. The log says why.")
        if operation.refused:
            with self.writing():
                self.commit()  # a refusal, too, must outlast a crash

    def compute(self, work: Callable[[Callable[[], float]], T], seconds: float) -> T:
        """Run ``work`` on another thread. It is given a function that tells the time left."""
        deadline = now() + seconds
        result: T = tpool.execute(work, lambda: 0.0 if self.ended else deadline - now())
        return result

    @contextmanager
    def taking_turn(self, flow_ids: Iterable[str]) -> Iterator[None]:
        """Wait until the earlier operations on these flows are answered, and hold up later ones."""
        try:
            with self._turns.queue(flow_ids) as is_our_turn:
                self.wait_until_settled()
                if not self.wait_until(is_our_turn, 2 * PATIENCE * self._settings.switch_timeout):
                    raise _STILL_BUSY()
                yield
        finally:
            self._progress.fire()

    @contextmanager
    def writing(self, flow_ids: Collection[str] = ()) -> Iterator[None]:
        """Be the one writer, once no undecided operation has displaced any of these flows.
        Changes to flows that are not committed are taken back."""
        engine = self.engine
        self.wait_until_settled()
        while True:
            if not self._wait_for_each(
                flow_ids, lambda each: not engine.desk.is_in_operation(each)
            ):
                raise _STILL_BUSY()
            with self._alone():
                self.wait_until_settled()  # the term may have ended meanwhile
                self._catch_up()
                if any(map(engine.desk.is_in_operation, flow_ids)):
                    continue
                try:
                    yield
                finally:
                    engine.desk.roll_back()
                    self.step()
                    self._transmit()
                return

    @contextmanager
    def reading(self) -> Iterator[Reports]:
        """See only flows that are stored: a write may be waiting for the store just now."""
        with self._alone():
            yield self.reports

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """The driving loop never queues for the lock, since that would hold up its probes."""
        with self._writer:
            while self._is_driving:
                self._progress.wait(TICK)
            self._begin_slice()
            yield
        if self._has_missed_news:
            self._wake()

    def commit(self, records: Mapping[str, str | None] | None = None) -> None:
        """Store the changes to flows, and any other records, all or nothing."""
        flows = self.pace.over(self.engine.desk.unsaved_flows().items())
        held = self.pace.over(self.engine.desk.unsaved_held().items())
        changes = {**dict(flow_record(*each) for each in flows), **(records or {})}
        changes.update(held_record(*each) for each in held)
        if changes:
            self._write(changes)
        self._begin_slice()
        self.engine.desk.note_saved()

    def _write(self, changes: Mapping[str, str | None]) -> None:
        self._try_store_at = now() + TRY_STORE
        try:
            self._store.commit(changes, self.pace)
        except NotLeaderError as error:
            self.end()
            raise Problem("no_leader", f"{error} Repeat the request, with the same id.") from None
        except StoreError as error:
            self._save_at = now() + 2
            self._warn_once("store", str(error))
            raise Problem("store_failed", str(error)) from None
        self._warn_once("store", None)

    # The other loops.

    def _refresh_table(self) -> None:
        if self.engine.is_table_current:
            self._new_version.wait(1)
            return
        eventlet.sleep(COALESCE)
        started, job = now(), self.engine.table_job()
        try:
            compute = job.outdated.updated if job.outdated else topology.all_pairs
            self.engine.use_table(tpool.execute(compute, job.network), job.version)
        except topology.TableTooLargeError as error:
            self._warn_once("table", f"Routes are searched for, one at a time: {error}")
            eventlet.sleep(60)
        self.histograms.table.observe(now() - started)
        eventlet.sleep(now() - started)  # while links keep changing, leave half the time to them

    def _poll_shapers(self, source: str) -> None:
        started = now()
        self._read_shapers(source)
        eventlet.sleep(min(50 * (now() - started), 3))  # less often among many interfaces

    def _read_shapers(self, source: str) -> None:
        self.engine.switches.shapers_read(self._shapers.read(source), now())
        self._unread.discard(source)
        if not self._unread:  # or a link that is found might count at its port's speed
            self.engine.expect_switches(self._stood_by_with)

    def ask_for_host(self, address: Address) -> bool:
        """Return False if too many were asked for just now."""
        return self.switchboard.ask_for_host(address)

    def trace_ways(self, pairs: Iterable[Pair]) -> None:
        """Find out which way these pairs' packets take, unless that is known or likely."""
        if sought := self.engine.seek_ways(pairs, now()):
            self._transmit()
            self._wait_for_each(sought, self.engine.is_traced)

    def _seek_hosts(self) -> None:
        """Ask for the hosts that flows are waiting for, a few at a time."""
        missing = self.engine.missing_hosts()
        for _ in self.paced(range(min(len(missing), HOSTS_SOUGHT_AT_ONCE))):
            self._sought += 1
            self.ask_for_host(missing[self._sought % len(missing)])
        # After a start, a host must be asked for between its switch's return and the first judging.
        eventlet.sleep(1 if self.engine.settled else QUIET / 3)

"""The running controller: its store, whether it leads, and who gets the switches' messages."""

import logging
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import eventlet
from eventlet.patcher import original

from controller.daemon import tasks
from controller.engine.engine import Engine
from controller.engine.inbox import PortsConfigured
from controller.model.events import Events
from controller.model.problems import Problem
from controller.openflow import questions
from controller.openflow.connection import Connection, Disconnected, SwitchError
from controller.routing.warm import warm_up
from controller.runtime import collector
from controller.runtime.background import Background
from controller.runtime.clock import now
from controller.runtime.connections import Connections
from controller.runtime.histograms import Histograms
from controller.runtime.leadership import Leadership
from controller.runtime.loop import Inbox, Loop
from controller.runtime.policy_process import load_policy
from controller.runtime.scheduler import Scheduler, Signal
from controller.runtime.standby import Standby
from controller.runtime.switchboard import Switchboard
from controller.settings import Settings
from controller.settings_file import SettingsError
from controller.store import EtcdCredentials, StoreError, default_location, open_store
from topology.formats.overrides import PortOverride, load_overrides

LOG = logging.getLogger("fitroute")
CAMPAIGN_PAUSE = 0.2
LONGEST_STALL = 30.0
"""Seconds for which the event loop may be busy before it counts as hung, and loses the lead."""
LONGEST_FAILURE = 5.0
"""Seconds for which every step may raise before the term ends, and with it the engine's state."""
STEP_ASIDE = 3.5
"""Seconds without a campaign, in which our lease runs out and a standby can take the lead."""


class _Term(NamedTuple):
    loop: Loop
    leadership: Leadership
    switchboard: Switchboard


class Service:
    def __init__(self, settings: Settings, advertise: str) -> None:
        """Raises, with a message for the operator, if the store or a file cannot be used."""
        self.settings = settings
        self.scheduler = Scheduler()
        self.events = Events()
        self.histograms = Histograms()
        self._configured = _capacities(settings)
        try:
            self._policy = load_policy(settings.policy, settings.policy_timeout)
        except ValueError as error:
            raise SettingsError(f"{error}.") from None
        credentials = EtcdCredentials.of(settings)
        self._store = open_store(settings.store or default_location(), advertise, credentials)
        self._advertise = advertise
        self.connections = Connections(
            self.events, settings.switch_timeout, self._switch_connected, self._switch_disconnected
        )
        self._term: _Term | None = None
        self._standby: Standby | None = None
        self._vacancy = Signal()
        self._closed = False
        self._complaint: str | None = None  # why the last campaign failed
        self._had_switches_at = now()
        self._aside_until = 0.0
        self._collector = collector.Collector()
        warm_up()
        sys.setswitchinterval(0.0002)  # a worker thread must not keep the event loop waiting
        self._campaigned_at = now()
        logging.getLogger("urllib3").setLevel(logging.WARNING)  # a green lock guards the log
        tasks.start_os_thread(self._renew_lead_forever)
        self._campaign()

    def start(self) -> None:
        tasks.repeat(self._campaign_and_wait, until=lambda: self._closed)
        tasks.repeat(self._collector.collect, collector.INTERVAL)
        tasks.repeat(self.histograms.time_the_loop)

    def close(self) -> None:
        self._closed = True
        if self._term:
            self._term.loop.end()
        if self._standby:
            self._standby.stop()
        self._store.close()
        self._policy.close()

    @property
    def leads(self) -> bool:
        # After a freeze, requests may be read before the next campaign finds the term over.
        return self._term is not None and not self._term.loop.ended and self._store.leads()

    def leader(self) -> str | None:
        """The REST URL of the other controller that leads, if there is one."""
        leader = None if self.leads else self._store.leader()
        return leader if leader != self._advertise else None

    def leadership(self) -> Leadership:
        """The current term; or, on a standby, the Problem that points to the leader."""
        if self._term and self.leads:
            return self._term.leadership
        if leader := self.leader():
            raise Problem("not_leader", f"This is a standby. Ask {leader}.", leader=leader)
        raise Problem("no_leader", "No controller leads now. Check etcd, and try again shortly.")

    @property
    def packet_ins(self) -> int:
        return self._term.switchboard.packet_ins if self._term else 0

    def refused(self, problem: Problem, project: str | None = None) -> None:
        self.histograms.refusals.labels(problem.code).inc()
        message = f"A request was refused: {problem.detail}"
        self.events.add(
            self.scheduler.now(), "flow.refused", message, code=problem.code, project=project
        )

    def obstacles(self) -> list[str]:
        """What keeps this controller from doing its job, as sentences."""
        if self._term and self.leads:
            refusing = self._term.switchboard.refusing()
            locked_out = [f"{refusing} of the switches refuse this controller."] if refusing else []
            return self._term.leadership.obstacles() + locked_out
        if self._complaint or not (self._standby and self._standby.could_take_over):
            return ["The store cannot be read."]
        return [] if self.leader() else ["No controller leads."]

    def reconfigure(self, settings: Settings) -> None:
        """Take settings that differ only in what can be reloaded. If it raises, nothing changed."""
        self._configured = _capacities(settings)
        self.settings = settings
        self.events.add(now(), "setting.reloaded", "The settings were read again")
        if self._term:
            self._term.loop.put(PortsConfigured(self._configured))
        elif self._standby:
            self._standby.configure_ports(self._configured)

    def _campaign_and_wait(self) -> None:
        try:
            self._campaign()
            self._complaint = None
        except StoreError as error:
            if str(error) != self._complaint:
                LOG.error("%s", error)
            self._complaint = str(error)
        self._vacancy.wait(CAMPAIGN_PAUSE)

    def _renew_lead_forever(self) -> None:
        """On an OS thread of its own. Restoring or admitting thousands of flows outlasts a lease,
        and would outlast the next leader's too."""
        pause = original("time").sleep
        while not self._closed:
            if self._aside_until < now() < self._campaigned_at + LONGEST_STALL:
                self._store.renew_lead()
            pause(CAMPAIGN_PAUSE)

    def _stands_aside(self) -> bool:
        """A leader that has lost every switch can do nothing, and a standby may still have them."""
        term = self._term
        if not (term and term.switchboard.generation and term.switchboard.has_lost_every_switch()):
            self._had_switches_at = now()
        elif now() > self._had_switches_at + self.settings.switch_timeout:
            LOG.warning("No switch answers, so this controller leaves the lead to a standby")
            self._aside_until = now() + STEP_ASIDE
        return now() < self._aside_until

    def _campaign(self) -> None:
        generation, self._campaigned_at = None, now()
        if self._term and self._term.loop.failing_for() > LONGEST_FAILURE:
            LOG.error("Repairs keep failing, so this controller starts afresh from its store")
            self._term.loop.end()
        try:
            if not self._stands_aside():
                generation = self._store.campaign()
        finally:
            if self._term and (
                self._term.loop.ended or self._term.switchboard.generation != generation
            ):
                self._term.loop.end()
                self._term = None
                self.events.add(now(), "role.standby", "This controller no longer leads")
                self._collector.collect_everything()  # free what earlier terms left
        if self._term or self._closed:
            return
        if self._standby is None:
            engine = Engine(
                self.settings, self.events, now(), self._configured, policy=self._policy
            )
            self._standby = Standby(engine)
        if generation is None:
            self._standby.follow(self._store, self._vacancy.fire)
        else:
            standby, self._standby = self._standby, None
            self._lead(standby.take_over(self._store), generation)

    def _lead(self, engine: Engine, generation: int) -> None:
        inbox = Inbox(engine, self.scheduler)
        switchboard = Switchboard(inbox, self.settings, generation, self._store.leads)
        loop = Loop(inbox, switchboard)
        leadership = Leadership(loop, self.settings, self._store, self.histograms)
        self._term = _Term(loop, leadership, switchboard)
        if connections := list(self.connections):
            leadership.expect_switches()
        switchboard.start(connections)
        Background(leadership).start()
        restored = len(leadership.reports.flows)
        self.events.add(now(), "role.leader", f"Leading, with {restored} stored flows")

    def _switch_connected(self, connection: Connection) -> None:
        if self._term:
            eventlet.spawn_n(self._term.switchboard.adopt, connection)
        elif self._standby:
            eventlet.spawn_n(_stand_by, connection)

    def _switch_disconnected(self, connection: Connection) -> None:
        if self._term:
            self._term.switchboard.drop(connection)

    def answer(self, message: Any) -> bool:
        """Take a reply or an error. Return whether one of our questions was waiting for it."""
        connection = self.connections.of(message.datapath)
        return bool(connection and connection.reply(message))

    def receive(self, message: Any) -> None:
        connection = self.connections.sender_of(message)
        if self._term and connection:
            self._term.switchboard.receive(connection, message)


def _capacities(settings: Settings) -> list[PortOverride]:
    return load_overrides(settings.capacities) if settings.capacities else []


def _stand_by(connection: Connection) -> None:
    with suppress(SwitchError, Disconnected):  # the slave role only saves packet-ins
        questions.become_slave(connection)

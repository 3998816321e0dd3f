"""The running controller: its store, whether it leads, and who gets the switches' messages."""

import logging
import sys
from contextlib import suppress
from typing import Any

import eventlet
from eventlet.patcher import original

from controller.daemon import tasks
from controller.model.events import Events
from controller.model.problems import Problem
from controller.openflow import questions
from controller.openflow.connection import Connection, Disconnected, SwitchError
from controller.routing.warm import warm_up
from controller.runtime import collector
from controller.runtime.clock import now
from controller.runtime.connections import Connections
from controller.runtime.histograms import Histograms
from controller.runtime.leadership import Leadership, Signal
from controller.runtime.standby import Standby
from controller.settings import Settings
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


class Service:
    def __init__(self, settings: Settings, advertise: str) -> None:
        """Raises, with a message for the operator, if the store or a file cannot be used."""
        self.settings = settings
        self.events = Events()
        self.histograms = Histograms()
        self._configured = _capacities(settings)
        credentials = EtcdCredentials.of(settings)
        self._store = open_store(settings.store or default_location(), advertise, credentials)
        self._advertise = advertise
        self.connections = Connections(
            self.events, settings.switch_timeout, self._switch_connected, self._switch_disconnected
        )
        self._leadership: Leadership | None = None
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
        if self._leadership:
            self._leadership.end()
        if self._standby:
            self._standby.stop()
        self._store.close()

    @property
    def leads(self) -> bool:
        # After a freeze, requests may be read before the next campaign finds the term over.
        return self._leadership is not None and not self._leadership.ended and self._store.leads()

    def leader(self) -> str | None:
        """The REST URL of the other controller that leads, if there is one."""
        leader = None if self.leads else self._store.leader()
        return leader if leader != self._advertise else None

    def leadership(self) -> Leadership:
        """The current term; or, on a standby, the Problem that points to the leader."""
        if self._leadership and self.leads:
            return self._leadership
        if leader := self.leader():
            raise Problem("not_leader", f"This is a standby. Ask {leader}.", leader=leader)
        raise Problem("no_leader", "No controller leads now. Check etcd, and try again shortly.")

    def refused(self, problem: Problem) -> None:
        self.histograms.refusals.labels(problem.code).inc()
        message = f"A request was refused: {problem.detail}"
        self.events.add(now(), "flow.refused", message, code=problem.code)

    def obstacles(self) -> list[str]:
        """What keeps this controller from doing its job, as sentences."""
        if self._leadership and self.leads:
            return self._leadership.obstacles()
        if self._complaint or not (self._standby and self._standby.could_take_over):
            return ["The store cannot be read."]
        return [] if self.leader() else ["No controller leads."]

    def reconfigure(self, settings: Settings) -> None:
        """Take settings that differ only in what can be reloaded. If it raises, nothing changed."""
        self._configured = _capacities(settings)
        self.settings = settings
        if role := self._leadership or self._standby:
            role.configure_ports(self._configured)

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
        term = self._leadership
        if not (term and term.generation and term.has_lost_every_switch()):
            self._had_switches_at = now()
        elif now() > self._had_switches_at + self.settings.switch_timeout:
            LOG.warning("No switch answers, so this controller leaves the lead to a standby")
            self._aside_until = now() + STEP_ASIDE
        return now() < self._aside_until

    def _campaign(self) -> None:
        generation, self._campaigned_at = None, now()
        if self._leadership and self._leadership.failing_for() > LONGEST_FAILURE:
            LOG.error("Repairs keep failing, so this controller starts afresh from its store")
            self._leadership.end()
        try:
            if not self._stands_aside():
                generation = self._store.campaign()
        finally:
            if self._leadership and (
                self._leadership.ended or self._leadership.generation != generation
            ):
                self._leadership.end()
                self._leadership = None
                self.events.add(now(), "role.standby", "This controller no longer leads")
                self._collector.collect_everything()  # that earlier terms left
        if self._leadership or self._closed:
            return
        if generation is None:
            if self._standby is None:
                self._standby = Standby(self.settings, self._configured, self.events, now())
            self._standby.follow(self._store, self._vacancy.fire)
        else:
            standby, self._standby = self._standby, None
            self._leadership = leadership = Leadership(
                self.settings,
                self._configured,
                self._store,
                generation,
                self.events,
                self.histograms,
                standby,
            )
            leadership.start(self.connections)
            restored = len(list(leadership.reports.flows()))
            self.events.add(now(), "role.leader", f"Leading, with {restored} stored flows")

    def _switch_connected(self, connection: Connection) -> None:
        if self._leadership:
            eventlet.spawn_n(self._leadership.switchboard.adopt, connection)
        elif self._standby:
            eventlet.spawn_n(_stand_by, connection)

    def _switch_disconnected(self, connection: Connection) -> None:
        if self._leadership:
            self._leadership.switchboard.drop(connection)

    def answer(self, message: Any) -> bool:
        """Take a reply or an error. Return whether one of our questions was waiting for it."""
        connection = self.connections.of(message.datapath)
        return bool(connection and connection.reply(message))

    def receive(self, message: Any) -> None:
        connection = self.connections.sender_of(message)
        if self._leadership and connection:
            self._leadership.switchboard.receive(connection, message)


def _capacities(settings: Settings) -> list[PortOverride]:
    return load_overrides(settings.capacities) if settings.capacities else []


def _stand_by(connection: Connection) -> None:
    with suppress(SwitchError, Disconnected):  # it only spares us the packet-ins
        questions.become_slave(connection)

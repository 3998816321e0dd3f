"""One step of the controller: from what has changed, to flows, to the rules that are wanted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from controller.engine.presumption import PresumingInstalls
from controller.engine.steerer import Steerer
from controller.engine.teardowns import Teardowns
from controller.flows.lifecycle import Lifecycle
from controller.flows.narration import narrate
from controller.flows.operation import Before, Operation
from controller.flows.repair import Repair
from controller.model.events import Events
from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.model.network import Changes, Link, Network
from controller.rules.pipeline import Pipeline
from controller.rules.sync import Sync
from controller.traffic.counters import Counters

MAX_ROUNDS = 1000
"""A step takes a few rounds. One that took no end of them would freeze the controller."""
LINKS_AT_ONCE = 128


class Upkeep:
    """What a step has to see to is forgotten only once it has. So a step that raises loses
    nothing: the next one derives rules from the same changes, and checks every flow."""

    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        lifecycle: Lifecycle,
        repair: Repair,
        installs: PresumingInstalls,
        teardowns: Teardowns,
        pipeline: Pipeline,
        steerer: Steerer,
        sync: Sync,
        counters: Counters,
        events: Events,
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._lifecycle = lifecycle
        self._repair = repair
        self._installs = installs
        self._teardowns = teardowns
        self._pipeline = pipeline
        self._steerer = steerer
        self._sync = sync
        self._counters = counters
        self._events = events
        self._changes = Changes()  # that the rules for ordinary traffic have yet to follow
        self.news = Changes()  # that came during a step, so that flows hear of them in the next
        self._links: set[Link] = set()
        self._untold: Before = {}
        self._check_everything = False
        self.unsaved: set[str] = set()  # flows that changed since they were last stored

    @property
    def is_behind(self) -> bool:
        """Whether some flow may not have been judged, or have had its rules asked for."""
        return self._check_everything

    def start_afresh(self) -> None:
        """Have the next step check every flow, and derive the rules of every host and flow."""
        self._check_everything = True

    def finalise(self) -> None:
        """Make the lifecycle's moves final."""
        changed = self._lifecycle.finalise()
        self.unsaved.update(changed)
        self._teardowns.note_flows(changed.values())
        self._repair.note_flows(changed)
        for flow_id, before in self._lifecycle.pace.over(changed.items()):
            self._untold.setdefault(flow_id, before)
            self._installs.note_flows(filter(None, (before, self._ledger.flows.get(flow_id))))

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._lifecycle.roll_back()
            self._check_everything = True
            raise
        self.finalise()

    def step(self, now: float, *, settled: bool) -> list[Flow]:
        """Return the flows that changed. Until discovery has settled, none is judged."""
        self._hear()
        news, self.news = self.news, Changes()
        with self.all_or_nothing():
            if settled:
                return self._settle_flows(news, now)
            self._update_pipeline(now, settled=False)
            return []

    def _hear(self) -> None:
        fresh = self._network.take_changes()
        self._changes.add(fresh)
        self.news.add(fresh)

    def _settle_flows(self, news: Changes, now: float) -> list[Flow]:
        lifecycle, repair, installs = self._lifecycle, self._repair, self._installs
        everything = self._check_everything
        if everything:
            self._changes.hosts.update(self._network.hosts.values())
            self._changes.detours = news.detours = True
            installs.note_flows(self._ledger.flows.values())
        installs.note_network(Changes(detours=True) if everything else news)
        installs.end_presumption()
        installs.note_progress()
        repair.run(news, now, everything=everything)
        changed: list[Flow] = []
        for _ in range(MAX_ROUNDS):
            for operation in lifecycle.due_operations(installs.is_running):
                self._end(operation, now)
            repair.run(Changes(), now)
            self.finalise()
            self._update_pipeline(now, settled=True)
            installs.update()
            changed += self._tell(now)
            self._see_to_faulty_switches(now)
            has_moved = lifecycle.mark() or lifecycle.room_freed
            if not has_moved and not lifecycle.due_operations(installs.is_running):
                self._check_everything = False
                return changed
        raise RuntimeError("The flows do not come to rest.")

    def _end(self, operation: Operation, now: float) -> None:
        """The network may have changed under the flows that an undo puts back."""
        put_back = self._lifecycle.end(operation)
        self.finalise()
        for flow in put_back:
            self._installs.tolerate(flow)
        if put_back:
            self._repair.run(Changes(), now, put_back={flow.id for flow in put_back})

    def _see_to_faulty_switches(self, now: float) -> None:
        for flow, dpid, running in self._installs.failures():
            if self._repair.install_failed(flow, dpid, running, now):
                self._installs.tolerate(self._ledger.flows[flow.id])
        # A flow that has just been moved may no longer be in anybody's way.
        for overload in () if self._lifecycle.mark() else self._installs.overloads():
            self._repair.relieve(*overload)

    def _update_pipeline(self, now: float, *, settled: bool) -> None:
        pace = self._lifecycle.pace
        if not self._changes.switches:  # a pause would send their probes ahead of their rules
            pace.pause()
        self._hear()
        found = self._changes.links
        if len(found) > LINKS_AT_ONCE and found <= self._network.capacity.keys():
            for links in pace.over_runs(sorted(found), LINKS_AT_ONCE):
                self._sync.want_all(self._pipeline.prepare(links, now))
        self._links |= self._ledger.take_changed_links()
        for links in pace.over_runs(sorted(self._links), LINKS_AT_ONCE):
            self._want_rules(links, now, settled=settled)
        self._links = set()
        while self._pipeline.has_work_left:
            pace.pause()
            self._want_rules((), now, settled=settled)

    def _want_rules(self, links: Iterable[Link], now: float, *, settled: bool) -> None:
        # Flows can wait for the next step to hear what changed in a pause. These rules cannot.
        self._hear()
        self._sync.want_all(self._pipeline.update(self._changes, links, now, settled=settled))
        self._sync.want_all(self._steerer.update(self._changes, now))
        self._changes = Changes()

    def _tell(self, now: float) -> list[Flow]:
        changed: list[Flow] = []
        for flow_id, before in self._lifecycle.pace.over(list(self._untold.items())):
            flow = self._ledger.flows.get(flow_id)
            if flow is not before:
                type_, message = narrate(self._network, before, flow, self._ledger.present)
                self._events.add(now, type_, message, flow=flow_id)
                reservation = flow and flow.reservation
                if reservation != (before and before.reservation):
                    self._counters.restart(flow_id, forget=reservation is None)
                changed += filter(None, [flow or before])
            del self._untold[flow_id]
        self._untold.clear()  # frees its room
        while self._installs.paused:
            flow_id = self._installs.paused.pop().id
            message = (
                f"Flow {flow_id} is ordinary traffic for a moment, to swap places with another"
            )
            self._events.add(now, "flow.paused", message, flow=flow_id)
        return changed

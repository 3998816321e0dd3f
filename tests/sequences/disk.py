"""The model's store, and that nobody hears of an operation before it is there."""

from controller.rules.layout import MeterIds
from controller.rules.tunnels import flow_rules, transit_rules
from controller.store import StoreError
from controller.store.records import read_records
from simulator.store import MemoryStore
from tests.sequences.chronicle import Chronicle
from tests.store.samples import without_history


class Disk(MemoryStore):
    def __init__(self, world):
        super().__init__()
        self._world = world
        self.saved = read_records({})
        self.chronicle = Chronicle(world)
        self.revisions = set()  # every flow's id with each revision that has ever been stored
        self.failures = 0  # how many writes from now on find the disk full
        self.delays = []  # the seconds that the next writes take
        self.is_writing = False

    def mend(self):
        self.failures, self.delays = 0, []

    def commit(self, changes, pause=None):
        """The engine, the switches and the other clients go on while the disk works."""
        world, has_operation = self._world, self._world.engine.flow_stage.unstored is not None
        self._work(has_operation)
        if self.failures:
            self.failures -= 1
            world.seen["operation undone as the store failed"] += has_operation
            raise StoreError("The disk is full.")
        super().commit(changes)
        # The chronicle reads each page of the history once, which is much quicker.
        self.saved = read_records(without_history(self.records))
        self.chronicle.check_commit(changes, self.saved.flows)
        assert not self.saved.mended, "the store does not open as it was written"
        self.revisions.update((flow.id, flow.revision) for flow in self.saved.flows)
        world.fabric.overrides = self.saved.overrides
        world.threads.sleep()

    def _work(self, has_operation):
        world, before = self._world, dict(self._world.ledger.flows)
        self.is_writing = True
        try:
            if self.delays:
                world.threads.sleep(self.delays.pop())
            for _ in range(world.pauses.choice([0, 0, 2])):
                world.threads.sleep()
        finally:
            self.is_writing = False
        now = world.ledger.flows
        is_moved = any(x.placement != now.get(key, x).placement for key, x in before.items())
        world.seen["repair while an operation waits for the store"] += has_operation and is_moved


class Unstored:
    """No event tells of such an operation, and no switch is sent a rule that only it would need."""

    def __init__(self, world):
        self._world = world
        self._ids = MeterIds(world.settings.first_meter_id)
        self._known = {}  # each version that a flow has had apart from such operations

    def _is_stored(self, flow):
        return (flow.id, flow.revision) in self._world.store.revisions

    def _concerned(self):
        """The flows that it has displaced or moved keep their revisions."""
        operation = self._world.engine.flow_stage.unstored
        return operation.before if operation else {}

    def check_event(self, flow_id, message):
        world, flow = self._world, self._world.ledger.flows.get(flow_id)
        if "to swap places" in message:  # about its rules, and so about a stored version
            return
        is_stored = self._is_stored(flow) if flow else flow_id in dict(world.store.revisions)
        assert is_stored, f"told before it is stored: {message}"
        assert flow_id not in self._concerned(), f"told before it is stored: {message}"

    def check_updates(self, updates):
        world, concerned = self._world, self._concerned()
        provisional = world.engine.flows.lifecycle.changed()
        flows = world.ledger.flows
        for flow in filter(None, (flows | provisional | concerned).values()):
            if self._is_stored(flow):
                self._known[id(flow)] = flow
        early = [x for x in flows.values() if x.id in concerned or not self._is_stored(x)]
        if not early or not (sent := {new for x in updates for _, new in x.changes if new}):
            return
        if suspects := sent.intersection(x for flow in early for x in self._rules(flow)):
            suspects.difference_update(*map(self._rules, self._known.values()))
            assert not suspects, f"sent before it is stored: {suspects}"
        world.seen["rules sent beside an unstored operation"] += 1

    def _rules(self, flow):
        network = self._world.network
        if not flow.placement or not flow.placement.all_switches <= network.switches.keys():
            return ()
        if not flow.has_started:
            return transit_rules(flow.placement, network, two_way=bool(flow.reverse_rate)).transit
        rules = flow_rules(flow.reservation, network, self._ids)
        return *rules.ingress, *rules.transit

"""What users ask of the engine."""

from collections.abc import Mapping, Sequence

from controller.engine.parts import Parts
from controller.engine.teardowns import Held
from controller.flows.lifecycle import Revisions
from controller.flows.operation import Accepted, Operation, Outcome
from controller.model.flow import Flow, Placement
from controller.model.network import Port
from controller.model.request import FlowChange, FlowRequest


class Desk:
    """A change to flows is provisional until ``note_saved`` or ``roll_back``, and meanwhile the
    engine may neither step nor tick."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def request_flows(
        self,
        requests: Sequence[tuple[str, FlowRequest]],
        now: float,
        *,
        atomic: bool,
        places: Mapping[str, Placement] = {},
    ) -> Operation:
        return self._parts.lifecycle.request(
            requests, self._parts.schedule.time(now), atomic=atomic, places=places
        )

    def change_flow(
        self,
        flow_id: str,
        change: FlowChange,
        revisions: Revisions,
        now: float,
        planned: Placement | None = None,
    ) -> Operation:
        parts = self._parts
        lifecycle, flows = parts.lifecycle, parts.ledger.flows
        operation = lifecycle.change(flow_id, change, parts.schedule.time(now), revisions, planned)
        if operation.subjects or not lifecycle.room_freed:
            return operation
        # Who runs and who waits may change with it, and the answer must show that.
        parts.repair.resume_waiting()
        others = (was for was in lifecycle.changed().values() if was and was.id != flow_id)
        displaced = [flows[was.id] for was in others if was.placement]
        return Operation([Accepted(flows[flow_id], False, displaced)])

    def remove_flow(self, flow_id: str, revisions: Revisions) -> Flow:
        return self._parts.lifecycle.remove(flow_id, revisions)

    def unsaved_flows(self) -> dict[str, Flow | None]:
        """What the store lacks, provisional changes included. None is a flow that is gone."""
        flow_ids = {*self._parts.upkeep.unsaved, *self._parts.lifecycle.changed()}
        return {flow_id: self._parts.ledger.flows.get(flow_id) for flow_id in flow_ids}

    def unsaved_held(self) -> Held:
        """What those flows have given up and switches may still send, and what is released."""
        return self._parts.teardowns.unsaved(self._parts.lifecycle.changed().values())

    @property
    def has_unsaved_flows(self) -> bool:
        return bool(self._parts.upkeep.unsaved) or self._parts.teardowns.has_unsaved

    def note_saved(self) -> None:
        """The store holds ``unsaved_flows`` and ``unsaved_held``."""
        self._parts.upkeep.finalise()
        self._parts.teardowns.note_saved(self.unsaved_held())
        self._parts.upkeep.unsaved.clear()

    def roll_back(self) -> None:
        self._parts.lifecycle.roll_back()

    def undecided(self, *, weaker_than: int | None = None) -> list[Operation]:
        """The operations that wait for switches: all, or those with a flow of lower priority."""
        flows = self._parts.ledger.flows
        return [
            operation
            for operation, aside in self._parts.lifecycle.operations.items()
            if weaker_than is None
            or any(flows[x].request.priority < weaker_than for x in aside.before if x in flows)
        ]

    def is_decided(self, operation: Operation) -> bool:
        return operation not in self._parts.lifecycle.operations

    def is_in_operation(self, flow_id: str) -> bool:
        """Whether an undecided operation has changed or displaced the flow."""
        return flow_id in self._parts.ledger.undecided

    def give_up(self, operation: Operation) -> None:
        """Have the next step refuse what the switches have not confirmed."""
        self._parts.lifecycle.give_up(operation, self._parts.installs.is_running)

    def answers(self, operation: Operation) -> list[Outcome]:
        return operation.answers(self._parts.ledger.flows, self._parts.lifecycle.pace)

    def is_at_rest(self, flow: Flow) -> bool:
        """Whether the switches have confirmed what has become of it, or cannot for now."""
        return self._parts.startup.settled and self._parts.installs.is_at_rest(flow.slot)

    def is_rerouted(self) -> bool:
        """Whether ordinary traffic is on its best paths, in every switch that answers."""
        parts = self._parts
        awaited = (dpid for owner in parts.sync.unconfirmed for dpid in parts.sync.awaited(owner))
        return not parts.pipeline.can_improve and all(map(parts.network.is_silent, awaited))

    def set_capacity(self, port: Port, capacity: int | None, now: float) -> None:
        self._parts.discovery.set_override(port, capacity, now)

    def set_drained(self, part: int | Port, drained: bool, now: float) -> None:
        self._parts.network.set_drained(part, drained)
        words = "is drained for maintenance" if drained else "is back in service"
        message = f"{self._parts.network.describe_part(part)} {words}"
        self._parts.events.add(now, "drain.started" if drained else "drain.ended", message)

    def name_host(self, address: str, name: str | None, now: float) -> None:
        self._parts.network.host_names.set(address, name)
        words = f"is called {name}" if name else "has no name any more"
        self._parts.events.add(now, "host.named", f"Host {address} {words}")

"""Keeping flows to their windows: the clock that they go by, and what is done ahead of a start."""

from collections.abc import Callable

from controller.flows.lifecycle import Lifecycle
from controller.flows.repair import Repair
from controller.model.events import Events
from controller.model.flow import Flow, Placement
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.items import NOTHING
from controller.rules.policing import Policing
from controller.rules.sync import Sync
from controller.rules.tunnels import transit_rules

AHEAD = 5.0
"""Seconds before its start at which a booking's transit rules go in, and its hosts are sought."""
SMALLEST_STEP = 0.02
"""A smaller change of the clock's offset is noise in reading it."""


class Schedule:
    """The engine's ``now`` advances steadily. Windows go by the system clock, which can be set."""

    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        lifecycle: Lifecycle,
        repair: Repair,
        sync: Sync,
        policing: Policing,
        events: Events,
        is_running: Callable[[Flow], bool],
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._lifecycle = lifecycle
        self._repair = repair
        self._sync = sync
        self._policing = policing
        self._events = events
        self._is_running = is_running
        self._offset: float | None = None
        self._unheeded = 0.0  # by how much the clock was set since leases last followed it
        self._prepared: dict[str, tuple[Placement, int]] = {}

    def time(self, now: float) -> float:
        """What the system clock shows."""
        return now + (self._offset or 0.0)

    def note_clock(self, offset: float, now: float) -> bool:
        """Return whether it has been set. A tick must then come before any request."""
        if self._offset is None:
            self._offset = self._events.clock_offset = offset if abs(offset) > SMALLEST_STEP else 0
        elif abs(step := offset - self._offset) > SMALLEST_STEP:
            self._offset = self._events.clock_offset = offset
            self._unheeded += step
            way = "forward" if step > 0 else "back"
            self._events.add(
                now, "clock.set", f"The system clock was set {way} by {abs(step):.3f} s"
            )
            return True
        return False

    def advance(self, now: float) -> None:
        """Its moves are provisional."""
        if self._unheeded:
            self._lifecycle.set_clock(self._unheeded)
        for flow in self._lifecycle.pace.over(self._repair.advance(self.time(now))):
            if flow.placement and flow.request.is_booking:
                self._policing.loosen_soon(flow.placement.needs(1, flow.reverse_rate), now)
        self._unheeded = 0.0

    def imminent(self) -> list[str]:
        return self._ledger.starts.due(self._ledger.present + AHEAD)

    def prepare(self) -> None:
        """Have the transit rules of imminent bookings in the switches, until they run."""
        imminent = dict.fromkeys(self.imminent())
        for flow_id in self._lifecycle.pace.over({**self._prepared, **imminent}):
            flow, owner = self._ledger.flows.get(flow_id), ("ahead", flow_id)
            is_coming = flow and flow.has_started and not self._is_running(flow)
            if flow and (at := flow.placement) and (flow_id in imminent or is_coming):
                if self._prepared.get(flow_id) != (at, flow.reverse_rate):
                    two_way = bool(flow.reverse_rate)
                    self._sync.want(owner, transit_rules(at, self._network, two_way=two_way))
                    self._prepared[flow_id] = at, flow.reverse_rate
            elif flow_id in self._prepared:
                self._sync.want(owner, NOTHING)
                del self._prepared[flow_id]

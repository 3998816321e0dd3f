"""The system clock, which flows' windows go by. It can be set, unlike the engine's own time."""

from controller.flows.lifecycle import Lifecycle
from controller.model.events import Events

SMALLEST_STEP = 0.02
"""A smaller change of the clock's offset is noise in reading it."""


class SystemClock:
    def __init__(self, events: Events) -> None:
        self._events = events
        self._offset: float | None = None
        self._unheeded = 0.0  # seconds of clock steps that leases have yet to follow
        self._leases: list[tuple[str, float]] = []  # leases to move, each by so many seconds

    def time(self, now: float) -> float:
        """What the system clock shows at the engine's time ``now``."""
        return now + (self._offset or 0.0)

    def note_offset(self, offset: float, now: float) -> bool:
        """Return whether the clock has been set. A tick must then come before any request."""
        if self._offset is None:
            self._offset = self._events.clock_offset = offset if abs(offset) > SMALLEST_STEP else 0
        elif abs(step := offset - self._offset) > SMALLEST_STEP:
            self._offset = self._events.clock_offset = offset
            self._unheeded += step
            direction = "forward" if step > 0 else "back"
            self._events.add(
                now, "clock.set", f"The system clock was set {direction} by {abs(step):.3f} s"
            )
            return True
        return False

    @property
    def is_adjusting(self) -> bool:
        return bool(self._unheeded or self._leases)

    def adjust_leases(self, lifecycle: Lifecycle, count: int) -> bool:
        """Have some leases follow the clock. Return whether any did."""
        ledger = lifecycle.ledger
        if self._unheeded and not self._leases:
            self._leases = [(flow_id, self._unheeded) for flow_id in reversed(ledger.ends.times)]
            self._unheeded = 0.0
        some = self._leases[-count:]
        for flow_id, seconds in reversed(some):
            if flow := ledger.flows.get(flow_id):
                lifecycle.follow_clock(flow, seconds)
        del self._leases[-count:]
        return bool(some)

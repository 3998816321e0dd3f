"""An experiment's time, which passes as real time does, unless the controller falls behind."""

import time

MOST_LATE = 0.25
"""Seconds that traffic runs on while an event is being dealt with. Then it pauses, or the state
of that moment would count for more than its share."""


class Clock:
    def __init__(self) -> None:
        self._zero_and_end = time.monotonic(), 0.0  # one value, since two threads read it

    def now(self) -> float:
        zero, end = self._zero_and_end
        return min(time.monotonic() - zero, end)

    def run_to(self, event: float) -> None:
        """Go on from where it stands, towards the moment of the next event."""
        self._zero_and_end = time.monotonic() - self.now(), event + MOST_LATE

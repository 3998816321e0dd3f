"""A link's latency, from how long its probes take.

It is the shortest of the last few probe times, less half of each switch's control round trip.
"""

from collections import deque

SAMPLES = 8
SURE_AFTER = 4
"""Probes after which there is an estimate, even if no two of them agree."""
NOISE_MS = 0.5


class LatencyEstimate:
    """The estimate changes rarely, since each change makes latency-bound flows search again.

    There is none after one probe, which may have been delayed.
    """

    __slots__ = ("_journeys", "_probes_off", "milliseconds")

    def __init__(self) -> None:
        self.milliseconds: float | None = None
        self._journeys: deque[float] = deque(maxlen=SAMPLES)
        self._probes_off = 0

    def add(self, journey: float, control: float) -> None:
        """Take in the seconds that a probe took, of which ``control`` were on control channels.

        Queues only add time, so the least of the recent journeys is the best. A change of a tenth
        counts at once, and a smaller one when it has lasted.
        """
        self._journeys.append(journey)
        measured = round(max(min(self._journeys) - control, 0.0) * 1000, 2)
        if self.milliseconds is None:
            self.milliseconds = measured if self._is_sure(measured) else None
            return
        error = abs(measured - self.milliseconds)
        self._probes_off = self._probes_off + 1 if error >= NOISE_MS else 0
        if error >= _large_change(self.milliseconds) or self._probes_off >= SAMPLES:
            self.milliseconds, self._probes_off = measured, 0

    def _is_sure(self, measured: float) -> bool:
        least, *others = sorted(self._journeys)
        agrees = bool(others) and (others[0] - least) * 1000 < _large_change(measured)
        return agrees or len(self._journeys) >= SURE_AFTER


def _large_change(milliseconds: float) -> float:
    return max(NOISE_MS, milliseconds / 10)

"""Which flows have come due, without looking at those that have not."""

import heapq


class Agenda:
    """A flow stays due until it gets a new time, or is removed with ``strike_off``."""

    def __init__(self) -> None:
        self.times: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []  # it also holds outdated entries
        self._due: dict[str, None] = {}

    def __copy__(self) -> "Agenda":
        twin = Agenda()
        twin.times, twin._heap, twin._due = dict(self.times), self._heap[:], dict(self._due)
        return twin

    def set(self, flow_id: str, moment: float) -> None:
        self.times[flow_id] = moment
        heapq.heappush(self._heap, (moment, flow_id))
        if len(self._heap) > 2 * len(self.times) + 64:
            self._heap = sorted((when, each) for each, when in self.times.items())

    def strike_off(self, flow_id: str) -> None:
        if self.times.pop(flow_id, None) is not None:
            self._due.pop(flow_id, None)

    def due(self, now: float) -> list[str]:
        while self._heap and self._heap[0][0] <= now:
            moment, flow_id = heapq.heappop(self._heap)
            if self.times.get(flow_id) == moment:
                self._due[flow_id] = None
        return [each for each in self._due if self.times[each] <= now]

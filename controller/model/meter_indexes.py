"""Meter indexes: the small number that each started flow gets, from which its meter ids follow."""

import heapq
from collections.abc import Iterator
from itertools import filterfalse

from controller.model.elements import Switch
from controller.model.flow import NO_METER_INDEX

INDEXES = 2**20
"""The store takes no index from this on."""


class MeterIndexes:
    """Indexes are reference-counted, since a flow's rules, or an undo, may outlast the flow."""

    def __init__(self) -> None:
        self._holders: dict[int, int] = {}
        self._freed: list[int] = []
        self._next = 0
        self.highest = 0  # that has ever been held

    def __copy__(self) -> "MeterIndexes":
        twin = MeterIndexes()
        twin._holders, twin._freed, twin._next = self._holders.copy(), self._freed[:], self._next
        twin.highest = self.highest
        return twin

    @property
    def directions(self) -> int:
        """How many directions' numbers may be in use, with those of one more flow."""
        return 2 * (self.highest + 2)

    def share_meters_of(self, switch: Switch) -> bool:
        """Whether several indexes may give the same one of its meters."""
        return 0 < switch.flow_meters < self.directions

    def lowest_free(self) -> int:
        """Low meter indexes are reused first, since switches may offer few meter ids."""
        while self._freed and self._freed[0] in self._holders:
            heapq.heappop(self._freed)
        while self._next in self._holders:
            self._next += 1
        return min(self._freed[0], self._next) if self._freed else self._next

    def free_below(self, end: int) -> Iterator[int]:
        return filterfalse(self._holders.__contains__, range(self.lowest_free(), end))

    def hold(self, index: int) -> None:
        if index != NO_METER_INDEX:
            self._holders[index] = self._holders.get(index, 0) + 1
            self._next += index == self._next
            self.highest = max(self.highest, index)

    def release(self, index: int) -> None:
        if index == NO_METER_INDEX:
            return
        self._holders[index] -= 1
        if not self._holders[index]:
            del self._holders[index]
            heapq.heappush(self._freed, index)

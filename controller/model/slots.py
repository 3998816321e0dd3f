"""Meter indexes: the small number that each started flow gets, from which its meter ids follow."""

import heapq

from controller.model.flow import NO_SLOT


class Slots:
    """Indexes are reference-counted, since a flow's rules, or an undo, may outlast the flow."""

    def __init__(self) -> None:
        self._holders: dict[int, int] = {}
        self._freed: list[int] = []
        self._next = 0

    def __copy__(self) -> "Slots":
        twin = Slots()
        twin._holders, twin._freed, twin._next = self._holders.copy(), self._freed[:], self._next
        return twin

    def lowest_free(self) -> int:
        """Low slots are reused first, since switches may offer few meter ids."""
        while self._freed and self._freed[0] in self._holders:
            heapq.heappop(self._freed)
        while self._next in self._holders:
            self._next += 1
        return min(self._freed[0], self._next) if self._freed else self._next

    def hold(self, slot: int) -> None:
        if slot != NO_SLOT:
            self._holders[slot] = self._holders.get(slot, 0) + 1
            self._next += slot == self._next

    def release(self, slot: int) -> None:
        if slot == NO_SLOT:
            return
        self._holders[slot] -= 1
        if not self._holders[slot]:
            del self._holders[slot]
            heapq.heappush(self._freed, slot)

"""Storing the reservations that flows have given up, until the switches confirm their removal.

They go into the commit that gives them up. Their record is deleted by whichever commit follows the
confirmation, so no request waits for that.
"""

from collections.abc import Iterable, Mapping, Sequence

from controller.engine.footprints import Footprints
from controller.model.flow import Direction, Flow
from controller.model.ledger import Ledger

Held = Mapping[int, Sequence[Direction]]
"""By slot, since rules can outlast their flow."""


class Teardowns:
    def __init__(self, ledger: Ledger, footprints: Footprints) -> None:
        self._ledger = ledger
        self._footprints = footprints
        self._stored: dict[int, Sequence[Direction]] = {}
        self._given_up: set[int] = set()  # the slots whose flows changed since the last commit

    def note_flows(self, flows: Iterable[Flow | None]) -> None:
        """These have changed, and are given as they were."""
        self._given_up.update(flow.slot for flow in flows if flow)

    @property
    def has_unsaved(self) -> bool:
        return not self._stored.keys().isdisjoint(self._footprints.changed)

    def unsaved(self, changing: Iterable[Flow | None]) -> Held:
        """What the store lacks, with ``changing`` as the flows were before provisional changes."""
        slots = {flow.slot for flow in changing if flow} | self._given_up
        slots.update(filter(self._stored.__contains__, self._footprints.changed))
        held = ((slot, self._held(slot)) for slot in slots)
        return {slot: each for slot, each in held if each != self._stored.get(slot, [])}

    def note_saved(self, held: Held) -> None:
        for slot, directions in held.items():
            self._stored[slot] = directions
            if not directions:
                del self._stored[slot]
        self._given_up, self._footprints.changed = set(), set()

    def _held(self, slot: int) -> list[Direction]:
        """What the slot's rules may send, unless its flow's own record covers that."""
        flow = self._ledger.in_slot.get(slot)
        intended = flow.reservation.directions if flow and flow.reservation else []
        rates = {(x.placement, x.is_reverse, x.stretch): x.rate for x in intended}
        live = self._footprints.live(slot)
        return [x for x in live if x.rate > rates.get((x.placement, x.is_reverse, x.stretch), 0)]

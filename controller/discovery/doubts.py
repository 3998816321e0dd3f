"""Links whose probes have stopped arriving: when to probe again, and when to give one up."""

from collections.abc import Callable
from dataclasses import dataclass

from controller.discovery.health import Health
from controller.model.elements import Link

MISS_AFTER = 0.25
MISSES = 5


@dataclass(slots=True)
class _Doubt:
    probed_at: float
    misses: int = 0


class Doubts:
    def __init__(self, health: Health, is_busy: Callable[[Link], bool]) -> None:
        self._health = health
        self._is_busy = is_busy
        self._doubts: dict[Link, _Doubt] = {}

    def begin(self, link: Link, now: float) -> None:
        self._doubts.setdefault(link, _Doubt(now))

    def end(self, link: Link) -> None:
        self._doubts.pop(link, None)

    def tick(self, now: float) -> tuple[list[Link], list[Link]]:
        """Return the links to probe again, and those that are dead."""
        to_probe: list[Link] = []
        dead: list[Link] = []
        for link, doubt in self._doubts.items():
            if self._is_missed(link, doubt.probed_at + MISS_AFTER, now):
                doubt.misses = 0 if self._is_busy(link) else doubt.misses + 1
                doubt.probed_at = now
                (to_probe if doubt.misses < MISSES else dead).append(link)
        return to_probe, dead

    def _is_missed(self, link: Link, deadline: float, now: float) -> bool:
        """A probe counts as missed only once both switches have answered something sent well
        after it. So the timeout stretches by itself when they, or we, are slow."""
        if now < deadline:
            return False
        return not [end for end in link if not self._health.has_answered(end.dpid, deadline)]

"""Finding a link's MTU, by bisection with padded probes."""

from collections import Counter

from controller.discovery.bursts import ETHERNET_HEADER, SMALLEST, Arrivals, Frames

ETHERNET_MTU = 1500
LARGEST = 10_000
"""More than jumbo frames hold. Patch ports carry this much, and no wire does."""
CONFIRMATIONS = 4
"""Times that a probe of one byte more must be lost, since any probe may be."""
MOST_ROUNDS = 80
_LIKELY = (LARGEST, ETHERNET_MTU, ETHERNET_MTU + 1, 9000, 9001)


class MtuSearch:
    """Send each ``burst`` and ``add`` its arrivals, until it ``is_over``."""

    def __init__(self, known: int | None) -> None:
        self._guesses = (known, min(known + 1, LARGEST), *_LIKELY) if known else _LIKELY
        self._passed = SMALLEST - ETHERNET_HEADER
        self._losses: Counter[int] = Counter()  # by size
        self._rounds = 0

    @property
    def mtu(self) -> int | None:
        is_found = self._passed == LARGEST or self._losses[self._passed + 1] >= CONFIRMATIONS
        return self._passed if is_found else None

    @property
    def is_over(self) -> bool:
        return self.mtu is not None or self._rounds >= MOST_ROUNDS

    def _size(self) -> int:
        lost = min((size for size in self._losses if size > self._passed), default=LARGEST + 1)
        guesses = (size for size in self._guesses if self._passed < size < lost)
        return next(guesses, (self._passed + lost + 1) // 2)

    def burst(self) -> list[Frames]:
        """The probe, and markers that must arrive for its loss to count. A full queue drops long
        frames too, so the size that decides is followed by two that are one byte shorter."""
        size = self._size()
        is_decisive = size == self._passed + 1
        followers = [Frames(self._passed + ETHERNET_HEADER)] * 2 if is_decisive else [Frames()]
        return [Frames(size + ETHERNET_HEADER), *followers]

    def add(self, arrivals: Arrivals) -> None:
        self._rounds += 1
        if 0 in arrivals.markers:
            self._passed = self._size()
        elif len(arrivals.markers) == len(self.burst()) - 1:
            self._losses[self._size()] += 1

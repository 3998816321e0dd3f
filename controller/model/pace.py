"""Letting the rest of the controller run in the middle of long work."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Pace:
    """During a ``pause``, news from the switches may change the network and confirm rules, and
    lookups may read the ledger. Nobody else changes a flow, steps or ticks."""

    pause: Callable[[], None] = lambda: None

    def over(self, items: Iterable[T]) -> Iterator[T]:
        """With a pause before each item."""
        for item in items:
            self.pause()
            yield item

    def over_runs(self, items: Sequence[T], length: int) -> Iterator[Sequence[T]]:
        """With a pause between one run of items and the next. Even no items make one run."""
        for start in range(0, len(items) or 1, length):
            if start:
                self.pause()
            yield items[start : start + length]


UNBROKEN = Pace()

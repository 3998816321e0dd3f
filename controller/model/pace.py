"""Letting the rest of the controller run in the middle of long work."""

from collections.abc import Callable, Iterable, Iterator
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


UNBROKEN = Pace()

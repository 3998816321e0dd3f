"""Operations on one thing, such as a flow, take turns in the order in which they came."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager


class Turns:
    """An operation joins all its queues at once, so no two can wait for each other."""

    def __init__(self) -> None:
        self._queues: dict[Hashable, list[object]] = {}

    @contextmanager
    def queue(self, keys: Iterable[Hashable]) -> Iterator[Callable[[], bool]]:
        """Stand in line for the length of the block. Yields a function: is it our turn?"""
        ticket, ours = object(), set(keys)
        for key in ours:
            self._queues.setdefault(key, []).append(ticket)
        behind = list(ours)

        def is_our_turn() -> bool:
            while behind and self._queues[behind[-1]][0] is ticket:
                behind.pop()
            return not behind

        try:
            yield is_our_turn
        finally:
            for key in ours:
                self._queues[key].remove(ticket)
                if not self._queues[key]:
                    del self._queues[key]

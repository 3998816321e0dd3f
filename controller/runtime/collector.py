"""Keeping garbage collections short.

A collection stops every thread, even the one that renews the etcd lease, for as long as it takes to
go over all the flows. So what survives a long one is *frozen*: left out of later ones.
A frozen object that is part of a reference cycle is never freed, so what is made again and again
must have none. Collections are timed by the processor, or a busy machine would make each seem long.
"""

import gc
from time import thread_time

LONGEST_COLLECTION = 0.008
INTERVAL = 0.1
_YOUNG, _ALL = 1, 2  # the oldest generation that a collection covers


class Collector:
    def __init__(self) -> None:
        self._began = 0.0
        self._piled_up = 0.0  # seconds of young collections since the last full one
        gc.freeze()
        gc.set_threshold(10_000, 2, 2)
        gc.callbacks.append(self._time_collection)

    def _time_collection(self, phase: str, details: dict[str, int]) -> None:
        if phase == "start":
            self._began = thread_time()
            return
        taken = thread_time() - self._began
        self._piled_up = 0.0 if details["generation"] == _ALL else self._piled_up + taken
        if taken > LONGEST_COLLECTION:
            gc.freeze()
            self._piled_up = 0.0

    def collect(self) -> None:
        """Call it every INTERVAL. Python collects only as objects grow in number, so those that
        replace others, as when all rules are derived again, would pile up for one long pause."""
        gc.collect(_ALL if self._piled_up > LONGEST_COLLECTION else _YOUNG)

    def collect_everything(self) -> None:
        """For a moment at which a long pause does no harm."""
        gc.unfreeze()
        gc.collect()

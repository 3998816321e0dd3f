"""Keeping garbage collections short.

A collection stops every thread, the one that renews the lead too, for as long as it takes to go
over all the flows. So what survives a long one is *frozen*: left out of later ones.
"""

import gc

import eventlet

from controller.runtime.clock import now

LONGEST_COLLECTION = 0.008
RECOUNT_PAUSE = 0.1


class Collector:
    def __init__(self) -> None:
        self._began = 0.0
        self._has_frozen = False
        self._freeze()
        gc.set_threshold(10_000, 2, 2)
        gc.callbacks.append(self._time_collection)

    def _time_collection(self, phase: str, _details: object) -> None:
        if phase == "start":
            self._began = now()
        elif now() > self._began + LONGEST_COLLECTION:
            self._freeze()

    def _freeze(self) -> None:
        gc.freeze()
        self._has_frozen = True

    def recount_forever(self) -> None:
        """Python puts a full collection off until the objects have grown by a quarter since the
        last. Until another has run, it counts the frozen ones too, and so waits far too long."""
        while True:
            if self._has_frozen:
                self._has_frozen = False
                gc.collect()
            eventlet.sleep(RECOUNT_PAUSE)

    def collect_everything(self) -> None:
        """For a moment at which a long pause does no harm."""
        gc.unfreeze()
        gc.collect()

"""What an event costs the engine: in processor time, or in lines of Python, which never vary."""

import gc
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

from benchmarks.growth.events import Event, Scene
from benchmarks.growth.rig import Rig
from controller.routing.warm import warm_up

PODS = 4


class Cost(NamedTuple):
    total: float
    longest: float  # of the calls on the event loop, such as steps


class Stopwatch:
    def __init__(self) -> None:
        self.cost = Cost(0, 0)
        self._began = 0.0

    def read(self) -> float:
        return time.thread_time()

    def __enter__(self) -> None:
        self._began = self.read()

    def __exit__(self, *_: object) -> None:
        taken = self.read() - self._began
        self.cost = Cost(self.cost.total + taken, max(self.cost.longest, taken))


class LineCounter(Stopwatch):
    """It misses what a built-in does in one line, such as copying a set."""

    lines = 0

    def read(self) -> float:
        return self.lines

    def _trace(self, frame: FrameType, event: str, argument: Any) -> Callable[..., Any]:
        self.lines += 1
        return self._trace

    def __enter__(self) -> None:
        super().__enter__()
        sys.settrace(self._trace)

    def __exit__(self, *_: object) -> None:
        sys.settrace(None)
        super().__exit__()


def cost(event: Event, kind: str, n: int, meter: Stopwatch) -> Cost:
    """The garbage collector is off, since a controller keeps its passes short by other means."""
    warm_up()
    gc.disable()
    try:
        rig = Rig(PODS)
        action = event(Scene(rig, kind, n))
        rig.counted, rig.counted_apart = meter, (apart := type(meter)())
        action()
    finally:
        gc.enable()
    return Cost(meter.cost.total + apart.cost.total, meter.cost.longest)
